package dedupe

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	// A filter is built with a word for every idsPerWord ids, and again once they have grown by the factor regrowth.
	// By then it takes about 2% of new ids for known ones. Past maxWords that share rises, and the memory does not.
	idsPerWord = 2
	regrowth   = 3
	minWords   = 8
	maxWords   = 64 << 10
)

// shard is what [Recent] has in memory of the ids that begin with one byte.
type shard struct {
	// filter is a Bloom filter of them all, or nil. It tells that an id is new without a lookup in the store.
	filter []uint64
	// room counts the ids that can still be added before the filter is due to be built.
	room    int
	unsaved []entry
	// notes holds those of the unsaved, in the order put. Without pointers, the entries cost the garbage collector nothing.
	notes []byte
}

// entry has its note at notes[from:to].
type entry struct {
	id       ID
	from, to uint32
}

// build makes the filter anew.
func (s *shard) build(stored []ID) {
	words := max((len(stored)+len(s.unsaved))/idsPerWord, minWords)
	s.filter, s.room = make([]uint64, min(words, maxWords)), words*idsPerWord*regrowth
	for _, id := range stored {
		s.mark(id)
	}
	for _, e := range s.unsaved {
		s.mark(e.id)
	}
}

// locate takes an id's word and its five bits from the id itself, which is a hash already.
func (s *shard) locate(id ID) (word *uint64, mask uint64) {
	i, _ := bits.Mul64(binary.BigEndian.Uint64(id[1:]), uint64(len(s.filter)))
	for _, b := range id[11:] {
		mask |= 1 << (b % 64)
	}
	return &s.filter[i], mask
}

func (s *shard) mark(id ID) {
	word, mask := s.locate(id)
	*word |= mask
	s.room--
}

// mayHold is false only for an id that has no note.
func (s *shard) mayHold(id ID) bool {
	if s.filter == nil {
		return true
	}
	word, mask := s.locate(id)
	return *word&mask == mask
}

func (s *shard) put(id ID, note []byte) {
	from := uint32(len(s.notes))
	s.notes = append(s.notes, note...)
	if s.unsaved = append(s.unsaved, entry{id, from, uint32(len(s.notes))}); s.filter != nil {
		s.mark(id)
	}
}

// newest returns the id's last unsaved note, or nil.
func (s *shard) newest(id ID) []byte {
	for i := len(s.unsaved) - 1; i >= 0; i-- {
		if e := &s.unsaved[i]; e.id == id {
			return s.notes[e.from:e.to]
		}
	}
	return nil
}

// save goes in key order, which Pebble takes several times faster.
func (s *shard) save(prefix []byte, set func(key, value []byte)) {
	// Plain numbers sort fastest. Each is the start of an id and then its place, so an id's last note is still written last.
	const place = 1<<16 - 1
	order := make([]uint64, len(s.unsaved))
	for i, e := range s.unsaved {
		order[i] = binary.BigEndian.Uint64(e.id[1:])&^place | uint64(i)
	}
	slices.Sort(order)
	for _, n := range order {
		e := &s.unsaved[n&place]
		set(append(prefix, e.id[:]...), s.notes[e.from:e.to])
	}
	s.unsaved, s.notes = nil, nil
}
