package pipeline

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/zeebo/xxh3"
)

// idHash stands for an id. With 128 bits, the chance that any two of a trillion ids collide is about 10^-15.
type idHash [16]byte

func hashID(id []byte) idHash { return xxh3.Hash128(id).Bytes() }

// slotFactor keeps senders from choosing ids that crowd one part of a table. It affects nothing but speed.
var slotFactor = rand.Uint64() | 1

// idSet is a table with linear probing, in which the zero hash marks a free slot.
// It costs one cache miss for each reward, where a map costs several.
type idSet struct {
	slots []idHash
	count int
}

// slot is where the id is, or would go.
func (s *idSet) slot(id idHash) *idHash {
	mask := uint64(len(s.slots) - 1)
	for i := (binary.LittleEndian.Uint64(id[:]) * slotFactor) >> 24; ; i++ {
		if slot := &s.slots[i&mask]; *slot == id || *slot == (idHash{}) {
			return slot
		}
	}
}

func (s *idSet) has(id idHash) bool { return s.count > 0 && *s.slot(id) == id }

func (s *idSet) add(id idHash) {
	if 4*(s.count+1) > 3*len(s.slots) {
		old := s.slots
		s.slots = make([]idHash, max(2*len(old), 2))
		for _, kept := range old {
			if kept != (idHash{}) {
				*s.slot(kept) = kept
			}
		}
	}
	if slot := s.slot(id); *slot != id {
		*slot = id
		s.count++
	}
}
