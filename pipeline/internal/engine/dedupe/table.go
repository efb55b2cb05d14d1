package dedupe

import "encoding/binary"

// Table is a map with linear probing, in which the zero ID marks a free slot.
// It costs one cache miss for each message, where a Go map costs several.
type Table[V any] struct {
	// factor is odd and secret, so that senders cannot choose ids that crowd together. It affects nothing but speed.
	factor uint64
	slots  []slot[V]
	count  int
}

type slot[V any] struct {
	// value comes first, where an empty one takes no room.
	value V
	id    ID
}

// NewTable returns an empty one.
func NewTable[V any](secret uint64) Table[V] { return Table[V]{factor: secret | 1} }

func (t *Table[V]) wrap(i uint64) uint64 { return i & uint64(len(t.slots)-1) }

// home is where the search for an id begins.
func (t *Table[V]) home(id ID) uint64 {
	return t.wrap(binary.LittleEndian.Uint64(id[:]) * t.factor >> 24)
}

// find returns where the id is, or would go.
func (t *Table[V]) find(id ID) uint64 {
	for i := t.home(id); ; i = t.wrap(i + 1) {
		if s := &t.slots[i]; s.id == id || s.id == (ID{}) {
			return i
		}
	}
}

// Get returns an id's value, or the zero one.
func (t *Table[V]) Get(id ID) (value V, found bool) {
	if t.count == 0 {
		return value, false
	}
	s := &t.slots[t.find(id)]
	return s.value, s.id == id
}

// Set adds an id, or replaces its value.
func (t *Table[V]) Set(id ID, value V) {
	if 4*(t.count+1) > 3*len(t.slots) {
		old := t.slots
		t.slots = make([]slot[V], max(2*len(old), 2))
		for _, kept := range old {
			if kept.id != (ID{}) {
				t.slots[t.find(kept.id)] = kept
			}
		}
	}
	s := &t.slots[t.find(id)]
	if s.id != id {
		t.count++
	}
	*s = slot[V]{value, id}
}

// Take removes an id, and returns its value or the zero one.
func (t *Table[V]) Take(id ID) (value V) {
	if t.count == 0 {
		return value
	}
	gap := t.find(id)
	if t.slots[gap].id != id {
		return value
	}
	value = t.slots[gap].value
	// Each later id whose search would end at the gap moves into it.
	for i := t.wrap(gap + 1); t.slots[i].id != (ID{}); i = t.wrap(i + 1) {
		if t.wrap(i-t.home(t.slots[i].id)) >= t.wrap(i-gap) {
			t.slots[gap], gap = t.slots[i], i
		}
	}
	t.slots[gap] = slot[V]{}
	if t.count--; t.count == 0 {
		t.slots = nil
	}
	return value
}
