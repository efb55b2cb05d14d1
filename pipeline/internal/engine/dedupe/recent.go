package dedupe

import (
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

const (
	// Each Get pays for reading readAhead stored ids into a filter, and at most maxCredit are saved up.
	// So a restart need not read them all before it goes on.
	readAhead = 128
	maxCredit = 64 << 10
	// maxUnsaved bounds the notes that a Get looks through. A shard can sort 1<<16.
	maxUnsaved = 4 << 10
)

// Recent keeps a note on each id that names no request. These have a key each, and expire by whole generations.
type Recent struct {
	head *Generations
	// Under notes stand a generation and an id.
	notes       kv.Key
	startWindow func()
	// shards is made on first use, since most experiments keep no notes.
	shards *[256]shard
	credit int
}

// NewRecent calls startWindow when a generation begins, and wants [Recent.Forget] when that window ends.
func NewRecent(space *kv.Space, head *Generations, startWindow func()) *Recent {
	return &Recent{head: head, notes: space.Claim('g'), startWindow: startWindow}
}

// Get returns the note on an id, or the zero one.
func Get[Note any](r *Recent, id ID) Note {
	data := r.find(id)
	if data == nil {
		var none Note
		return none
	}
	note := new(Note)
	r.notes.Decode(data, note)
	return *note
}

func (r *Recent) find(id ID) []byte {
	if r.head.InUse == [2]bool{} {
		return nil
	}
	s := r.shardOf(id)
	if r.credit = min(r.credit+readAhead, maxCredit); s.room <= 0 && r.credit > 0 {
		stored := r.stored(id[0])
		r.credit -= len(stored)
		s.build(stored)
	}
	if !s.mayHold(id) {
		return nil
	}
	data := s.newest(id)
	for age, inUse := range r.head.InUse {
		if data == nil && inUse {
			data = r.generation(age).With(id[:]...).Get()
		}
	}
	return data
}

func (r *Recent) shardOf(id ID) *shard {
	if r.shards == nil {
		r.shards = new([256]shard)
	}
	return &r.shards[id[0]]
}

func (r *Recent) generation(age int) kv.Key { return r.notes.At(r.head.Generation - uint64(age)) }

// stored reads the ids that begin with a byte.
func (r *Recent) stored(first byte) (ids []ID) {
	for age, inUse := range r.head.InUse {
		if !inUse {
			continue
		}
		for rest := range r.generation(age).With(first).All() {
			id := ID{first}
			copy(id[1:], rest)
			ids = append(ids, id)
		}
	}
	return ids
}

// Put replaces the note on an id.
func (r *Recent) Put(id ID, note any) { r.PutEncoded(id, control.Encode(note)) }

// PutEncoded is Put for a note that many ids share.
func (r *Recent) PutEncoded(id ID, note []byte) {
	if r.head.InUse == [2]bool{} {
		r.startWindow()
	}
	r.head.InUse[0] = true
	s := r.shardOf(id)
	if s.put(id, note); len(s.unsaved) == maxUnsaved {
		s.save(r.generation(0).Bytes(), r.notes.Store().Set)
	}
}

// Save ends a batch, in which no Get may follow.
func (r *Recent) Save() { r.save(r.notes.Store().SetLast) }

func (r *Recent) save(set func(key, value []byte)) {
	if r.shards == nil {
		return
	}
	prefix := r.generation(0).Bytes()
	for i := range r.shards {
		if s := &r.shards[i]; s.unsaved != nil {
			s.save(prefix, set)
		}
	}
}

// Forget drops the older generation at the record seq, so an id is kept for at least one window.
// An open round goes on knowing its ids, however long it takes.
func (r *Recent) Forget(seq uint64, open []*ledger.Round) {
	r.save(r.notes.Store().Set)
	h := r.head
	if h.InUse[1] {
		if slices.ContainsFunc(open, func(round *ledger.Round) bool { return round.Seq != 0 && round.Seq <= h.GenerationSeq }) {
			r.startWindow()
			return
		}
		r.generation(1).DeleteAll()
	}
	h.Generation, h.GenerationSeq, h.InUse = h.Generation+1, seq, [2]bool{false, h.InUse[0]}
	if h.InUse[1] {
		r.startWindow()
	}
}
