package pipeline

import (
	"encoding/binary"
	"time"
)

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

// retiredID is what is remembered of an id that holds no open place. A conversion names no request,
// so these have a key each, and expire by whole generations.
type retiredID struct {
	Exposed bool `cbor:"1,keyasint,omitempty"`
	// Unused says that the exposure counted in no round.
	Unused    bool `cbor:"2,keyasint,omitempty"`
	Converted bool `cbor:"3,keyasint,omitempty"`
	// Clicks came before any exposure.
	Clicks []click `cbor:"4,keyasint,omitempty"`
}

func (e *experiment) retiredKey(generation uint64, id idHash) []byte {
	return append(e.key(subRetired, generation), id[:]...)
}

func (e *experiment) retired(id idHash) retiredID {
	for age, inUse := range e.head.Retired {
		if !inUse {
			continue
		}
		if data := e.m.batch.Get(e.retiredKey(e.head.Generation-uint64(age), id)); data != nil {
			var past retiredID
			e.m.decode(data, &past)
			return past
		}
	}
	return retiredID{}
}

func (e *experiment) retire(id idHash, past retiredID) {
	if e.head.Retired == [2]bool{} {
		e.startGeneration()
	}
	e.head.Retired[0] = true
	e.m.put(e.retiredKey(e.head.Generation, id), past)
}

func (e *experiment) startGeneration() {
	e.startTimer(timerRetired, max(time.Duration(e.spec.DedupeWindow), e.settleWait()))
}

// forgetRetired drops the older generation, so an id is kept for between one and two windows.
func (e *experiment) forgetRetired() {
	h := &e.head
	if h.Retired[1] {
		e.m.batch.DeletePrefix(e.key(subRetired, h.Generation-1))
	}
	h.Generation++
	if h.Retired = [2]bool{false, h.Retired[0]}; h.Retired[1] {
		e.startGeneration()
	}
}
