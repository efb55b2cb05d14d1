package pipeline

import (
	"bytes"
	"maps"
	"slices"
	"time"
)

// retiredID is what is remembered of an id that holds no open place. A conversion names no request,
// so these have a key each, and expire by whole generations.
type retiredID struct {
	Exposed bool `cbor:"1,keyasint,omitempty"`
	// Unused says that the exposure counted in no round.
	Unused    bool `cbor:"2,keyasint,omitempty"`
	Converted bool `cbor:"3,keyasint,omitempty"`
	// Clicks came before any exposure.
	Clicks []click `cbor:"4,keyasint,omitempty"`
	Arm    int     `cbor:"5,keyasint,omitempty"`
}

func (e *experiment) retiredKey(generation uint64, id idHash) []byte {
	return append(e.key(subRetired, generation), id[:]...)
}

func (e *experiment) retired(id idHash) retiredID {
	if past, unsaved := e.retiring[id]; unsaved {
		return past
	}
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
	if e.retiring == nil {
		e.retiring = map[idHash]retiredID{}
	}
	e.retiring[id] = past
}

// saveRetired writes in key order, which Pebble takes several times faster.
func (e *experiment) saveRetired() {
	for _, id := range slices.SortedFunc(maps.Keys(e.retiring), func(a, b idHash) int { return bytes.Compare(a[:], b[:]) }) {
		e.m.put(e.retiredKey(e.head.Generation, id), e.retiring[id])
	}
	e.retiring = nil
}

func (e *experiment) startGeneration() {
	e.startTimer(timerRetired, max(time.Duration(e.spec.DedupeWindow), e.settleWait()))
}

// forgetRetired drops the older generation, so an id is kept for at least one window.
func (e *experiment) forgetRetired() {
	e.saveRetired()
	h := &e.head
	// An open round must go on knowing its exposures, however long it takes.
	for _, rounds := range e.lanes {
		if seq := rounds[0].Seq; h.Retired[1] && seq != 0 && seq <= h.GenerationSeq {
			e.startGeneration()
			return
		}
	}
	h.GenerationSeq = e.m.head.Seq
	if h.Retired[1] {
		e.m.batch.DeletePrefix(e.key(subRetired, h.Generation-1))
	}
	h.Generation++
	if h.Retired = [2]bool{false, h.Retired[0]}; h.Retired[1] {
		e.startGeneration()
	}
}
