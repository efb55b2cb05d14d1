package dedupe

import (
	"bytes"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// Generations is the part of an experiment's head that belongs to [Recent].
type Generations struct {
	Generation uint64 `cbor:"19,keyasint,omitempty"`
	// InUse says whether the current generation has any ids, and whether the one before it has.
	InUse [2]bool `cbor:"20,keyasint"`
	// GenerationSeq is the record with which the current generation began.
	GenerationSeq uint64 `cbor:"23,keyasint,omitempty"`
}

// Recent keeps a note on each id that names no request. These have a key each, and expire by whole generations.
type Recent struct {
	head *Generations
	// Under notes stand a generation and an id.
	notes       kv.Key
	startWindow func()
	unsaved     map[ID][]byte
}

// NewRecent calls startWindow when a generation begins, and wants [Recent.Forget] when that window ends.
func NewRecent(space *kv.Space, head *Generations, startWindow func()) *Recent {
	return &Recent{head: head, notes: space.Claim('g'), startWindow: startWindow}
}

// Get returns the note on an id, or the zero one.
func Get[Note any](r *Recent, id ID) Note {
	data := r.unsaved[id]
	for age, inUse := range r.head.InUse {
		if data == nil && inUse {
			data = r.notes.At(r.head.Generation - uint64(age)).With(id[:]...).Get()
		}
	}
	if data == nil {
		var none Note
		return none
	}
	note := new(Note)
	r.notes.Decode(data, note)
	return *note
}

// Put replaces the note on an id.
func (r *Recent) Put(id ID, note any) {
	if r.head.InUse == [2]bool{} {
		r.startWindow()
	}
	r.head.InUse[0] = true
	if r.unsaved == nil {
		r.unsaved = map[ID][]byte{}
	}
	r.unsaved[id] = control.Encode(note)
}

// Save writes in key order, which Pebble takes several times faster.
func (r *Recent) Save() {
	generation := r.notes.At(r.head.Generation)
	for _, id := range slices.SortedFunc(maps.Keys(r.unsaved), func(a, b ID) int { return bytes.Compare(a[:], b[:]) }) {
		generation.With(id[:]...).Set(r.unsaved[id])
	}
	r.unsaved = nil
}

// Forget drops the older generation at the record seq, so an id is kept for at least one window.
// An open round goes on knowing its ids, however long it takes.
func (r *Recent) Forget(seq uint64, open []*ledger.Round) {
	r.Save()
	h := r.head
	if h.InUse[1] {
		if slices.ContainsFunc(open, func(round *ledger.Round) bool { return round.Seq != 0 && round.Seq <= h.GenerationSeq }) {
			r.startWindow()
			return
		}
		r.notes.At(h.Generation - 1).DeleteAll()
	}
	h.Generation, h.GenerationSeq, h.InUse = h.Generation+1, seq, [2]bool{false, h.InUse[0]}
	if h.InUse[1] {
		r.startWindow()
	}
}
