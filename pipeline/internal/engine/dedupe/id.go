// Package dedupe remembers ids, so that a message counts once: [Requests] those that came for a request,
// and [Recent] those that name none.
package dedupe

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"
)

// ID stands for a message's id. With 128 bits, the chance that any two of a trillion ids collide is about 10^-15.
type ID [16]byte

// Hash makes an ID.
func Hash(id []byte) ID { return xxh3.Hash128(id).Bytes() }

// table is a set with linear probing, in which the zero ID marks a free slot.
// It costs one cache miss for each reward, where a map costs several.
type table struct {
	// factor is odd and secret, so that senders cannot choose ids that crowd together. It affects nothing but speed.
	factor uint64
	slots  []ID
	count  int
}

// slot is where the id is, or would go.
func (t *table) slot(id ID) *ID {
	mask := uint64(len(t.slots) - 1)
	for i := (binary.LittleEndian.Uint64(id[:]) * t.factor) >> 24; ; i++ {
		if slot := &t.slots[i&mask]; *slot == id || *slot == (ID{}) {
			return slot
		}
	}
}

func (t *table) has(id ID) bool { return t.count > 0 && *t.slot(id) == id }

func (t *table) add(id ID) {
	if 4*(t.count+1) > 3*len(t.slots) {
		old := t.slots
		t.slots = make([]ID, max(2*len(old), 2))
		for _, kept := range old {
			if kept != (ID{}) {
				*t.slot(kept) = kept
			}
		}
	}
	if slot := t.slot(id); *slot != id {
		*slot = id
		t.count++
	}
}
