package pipeline

import (
	"fmt"
	"slices"
	"time"
)

// A lookup in the store for each id would be ten times too slow. So a request's ids are in memory while its round is
// open, and stored as appended runs, which are read back only if something comes for the request after it has closed.

const (
	// The cache of closed requests goes after closedLife without use, or at maxClosedIDs. A request counts as closedWeight ids more.
	closedLife   = 10 * time.Second
	maxClosedIDs = 1 << 24
	closedWeight = 16
)

// request finds the request with an id, open or closed.
func (e *experiment) request(id []byte) (*request, error) {
	if q := e.open[string(id)]; q != nil {
		return q, nil
	}
	e.closedIdleSince = time.Time{}
	if q := e.closed[string(id)]; q != nil {
		return q, nil
	}
	ref, err := e.parseRequestID(id)
	if err != nil {
		return nil, err
	}
	if e.openDraw(ref.lane, ref.round, ref.arm) != nil {
		return nil, fmt.Errorf("unknown request: %q is not in this experiment's round %d; was it restored from an older state?", id, ref.round)
	}
	q := &request{id: string(id), ref: ref, forgotten: true}
	prefix := e.key(subSeen, ref.numbers()...)
	e.m.batch.Scan(prefix, nil, func(key, value []byte) bool {
		if len(key) == len(prefix) {
			q.forgotten = !e.m.decode(value, q)
		} else {
			q.addRun(value)
		}
		return true
	})
	e.cacheClosed(q)
	return q, nil
}

func (e *experiment) cacheClosed(q *request) {
	e.closed[q.id] = q
	e.closedIDs += q.seen.count + closedWeight
}

func (q *request) addRun(run []byte) {
	for id := range slices.Chunk(run, len(idHash{})) {
		q.seen.add(idHash(id))
	}
}

func (e *experiment) markSeen(q *request, id idHash) {
	if q.forgotten {
		return
	}
	if len(q.unsaved) == 0 {
		e.newlySeen = append(e.newlySeen, q)
	}
	q.seen.add(id)
	q.unsaved = append(q.unsaved, id[:]...)
	if q.draw == nil {
		e.closedIDs++
	}
}

func (e *experiment) saveSeen() {
	for _, q := range e.newlySeen {
		e.head.Runs++
		e.m.batch.Set(e.key(subSeen, append(q.ref.numbers(), e.head.Runs)...), q.unsaved)
		q.unsaved = nil
	}
	e.newlySeen = nil
	if e.closedIDs > maxClosedIDs {
		e.clearClosed()
	}
}

func (e *experiment) clearClosed() { e.closed, e.closedIDs = map[string]*request{}, 0 }

func (e *experiment) loadSeen(r *round) {
	prefix := e.key(subSeen)
	e.m.batch.Scan(e.key(subSeen, uint64(r.Lane), uint64(r.Number)), nil, func(key, run []byte) bool {
		n := keyNumbers(key, prefix)
		r.draws[int(n[2])].Requests[n[3]].addRun(run)
		return true
	})
}

func (e *experiment) closeRequest(q *request) {
	q.draw = nil
	delete(e.open, q.id)
	e.cacheClosed(q)
	e.m.put(e.key(subSeen, q.ref.numbers()...), q)
}

// rememberClosed keeps a closed round's ids for the dedupe window.
func (e *experiment) rememberClosed(r *round) {
	e.m.batch.Set(e.key(subClosed, e.m.head.Seq, uint64(r.Lane), uint64(r.Number)), nil)
	e.startTimer(timerClosed, time.Duration(e.spec.DedupeWindow))
}

func (e *experiment) forgetClosed(upto uint64) {
	e.saveSeen()
	e.clearClosed()
	batch, prefix := e.m.batch, e.key(subClosed)
	batch.Scan(prefix, e.key(subClosed, e.head.ForgottenUpto), func(closed, _ []byte) bool {
		n := keyNumbers(closed, prefix)
		if n[0] >= upto {
			return false
		}
		batch.Scan(e.key(subSeen, n[1], n[2]), nil, func(key, _ []byte) bool {
			batch.Delete(key)
			return true
		})
		batch.Delete(closed)
		return true
	})
	e.head.ForgottenUpto = upto
}
