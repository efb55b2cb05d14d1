// Package kv gives each part of the engine keys of its own, in whichever batch is in hand.
package kv

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math/bits"
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
)

// Batch is sorted keys that read their own writes, as a state.Batch is. Its first error sticks, and reads then find nothing.
type Batch interface {
	Get(key []byte) []byte
	Scan(prefix, from []byte, visit func(key, value []byte) bool)
	Set(key, value []byte)
	// SetLast is a cheaper Set, which takes effect after all else in the batch, and so is not seen by its reads.
	SetLast(key, value []byte)
	Delete(key []byte)
	DeletePrefix(prefix []byte)
	Scrub(prefix []byte)
	Fail(err error)
	Err() error
}

// Store holds the batch in hand, so that keys last from one batch to the next.
type Store struct {
	Batch
	// Passing is where any record may lie for a while, so every Scrub covers it.
	Passing Key
}

// Root is the prefix of all keys.
func (s *Store) Root() Key { return Key{store: s} }

// Space divides the keys under a prefix among their owners, by the letter that follows it. The letters are stored.
type Space struct {
	Key
	claimed []byte
}

// Claim returns a letter's keys. It panics if another owner has them.
func (s *Space) Claim(letter byte) Key {
	if slices.Contains(s.claimed, letter) {
		panic(fmt.Sprintf("the keys under %q have two owners", letter))
	}
	s.claimed = append(s.claimed, letter)
	return s.With(letter)
}

// Key names a value, and is the prefix of longer keys.
type Key struct {
	store *Store
	path  []byte
}

// With appends bytes.
func (k Key) With(suffix ...byte) Key { return Key{k.store, slices.Concat(k.path, suffix)} }

// At appends numbers in a form that sorts as they do, and is short for small ones.
func (k Key) At(numbers ...uint64) Key {
	return Key{k.store, k.Append(make([]byte, 0, len(k.path)+40), numbers...)}
}

// Append adds the bytes of the key that At would give.
func (k Key) Append(path []byte, numbers ...uint64) []byte {
	path = append(path, k.path...)
	for _, n := range numbers {
		var digits [8]byte
		binary.BigEndian.PutUint64(digits[:], n)
		size := (bits.Len64(n) + 7) / 8
		path = append(append(path, byte(size)), digits[8-size:]...)
	}
	return path
}

// Numbers reads what At appended.
func Numbers(suffix []byte) []uint64 {
	var numbers []uint64
	for ; len(suffix) > 0; suffix = suffix[1+suffix[0]:] {
		var n uint64
		for _, digit := range suffix[1 : 1+suffix[0]] {
			n = n<<8 | uint64(digit)
		}
		numbers = append(numbers, n)
	}
	return numbers
}

// Bytes returns the key.
func (k Key) Bytes() []byte { return k.path }

// Store is the batch in hand, for work that needs no Key.
func (k Key) Store() *Store { return k.store }

// Get returns the value, or nil.
func (k Key) Get() []byte { return k.store.Get(k.path) }

// Set stores a copy of the value.
func (k Key) Set(value []byte) { k.store.Set(k.path, value) }

// Delete removes the key.
func (k Key) Delete() { k.store.Delete(k.path) }

// DeleteAll removes every key with this prefix. It suits a few large ranges.
func (k Key) DeleteAll() { k.store.DeletePrefix(k.path) }

// Scrub has all that was deleted or overwritten under this prefix, up to the end of the batch, removed from the files
// and snapshots within a minute. The narrower the prefix, the less is rewritten. The prefix itself may stay.
func (k Key) Scrub() {
	k.store.Scrub(k.path)
	k.store.Scrub(k.store.Passing.path)
}

// Save stores a value as CBOR.
func (k Key) Save(value any) { k.Set(control.Encode(value)) }

// Load reads what Save stored, and reports whether there was any.
func (k Key) Load(value any) bool { return k.Decode(k.Get(), value) }

// Decode is Load for data in hand. Damage fails the batch.
func (k Key) Decode(data []byte, value any) bool {
	if data == nil {
		return false
	}
	err := control.Decode(data, value)
	if err != nil {
		k.store.Fail(fmt.Errorf("a stored %T is damaged: %w", value, err))
	}
	return err == nil
}

// All yields the suffix and value of each key with this prefix, in order, from the one at the given numbers.
// They last for one turn of the loop, which does not see its own writes.
func (k Key) All(from ...uint64) iter.Seq2[[]byte, []byte] {
	return func(yield func(suffix, value []byte) bool) {
		k.store.Scan(k.path, k.At(from...).path, func(key, value []byte) bool { return yield(key[len(k.path):], value) })
	}
}
