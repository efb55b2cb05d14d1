package pipeline

import "encoding/binary"

// maxRun is about the most bytes in a stored run of exposures.
const maxRun = 64 << 10

// queuedExposure is an entry of the queue in which exposures wait, in the order of the log.
type queuedExposure struct {
	id                        idHash
	time                      int64
	seq                       uint64
	lane, round, arm, reissue int
}

func (e *experiment) queueExposure(x queuedExposure) {
	run := binary.AppendVarint(append(e.join.unsaved, x.id[:]...), x.time)
	for _, n := range [...]uint64{x.seq, uint64(x.lane), uint64(x.round), uint64(x.arm), uint64(x.reissue)} {
		run = binary.AppendUvarint(run, n)
	}
	if e.join.unsaved = run; len(run) > maxRun {
		e.saveExposures()
	}
}

func readExposure(run []byte) (x queuedExposure, rest []byte) {
	x.id, rest = idHash(run), run[len(x.id):]
	var size int
	x.time, size = binary.Varint(rest)
	next := func() (n uint64) {
		rest = rest[size:]
		n, size = binary.Uvarint(rest)
		return n
	}
	x.seq, x.lane, x.round, x.arm, x.reissue = next(), int(next()), int(next()), int(next()), int(next())
	return x, rest[size:]
}

func (e *experiment) saveExposures() {
	if len(e.join.unsaved) > 0 {
		e.m.batch.Set(e.key(subExposures, e.head.NextExposures), e.join.unsaved)
		e.head.NextExposures++
		e.join.unsaved = e.join.unsaved[:0]
	}
}

// dequeueExposures removes the oldest exposures for as long as take accepts them.
func (e *experiment) dequeueExposures(take func(queuedExposure) bool) {
	e.saveExposures()
	for h := &e.head; h.FirstExposures < h.NextExposures; h.FirstExposures++ {
		key := e.key(subExposures, h.FirstExposures)
		for run := e.m.batch.Get(key); len(run) > 0; {
			x, rest := readExposure(run)
			if !take(x) {
				e.m.batch.Set(key, run)
				return
			}
			run = rest
		}
		e.m.batch.Delete(key)
	}
}

func (e *experiment) loadJoin() {
	if e.spec.Attribution == nil {
		return
	}
	e.m.batch.Scan(e.key(subExposures), e.key(subExposures, e.head.FirstExposures), func(_, run []byte) bool {
		for len(run) > 0 {
			var x queuedExposure
			x, run = readExposure(run)
			e.join.exposures[x.id] = x.time
		}
		return true
	})
	prefix := e.key(subClicks)
	e.m.batch.Scan(prefix, nil, func(key, value []byte) bool {
		var clicks []click
		e.m.decode(value, &clicks)
		e.join.clicks[idHash(key[len(prefix):])] = clicks
		return true
	})
}
