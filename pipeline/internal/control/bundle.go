package control

import (
	"encoding/binary"
	"iter"
)

// Position is where a message stood: its partition's epoch, its record's offset, and its position within that record or body.
type Position [3]int64

// Bundle holds messages, each after its position and its length. One string decodes far faster than as many CBOR items.
type Bundle []byte

// Add appends a copy of a message.
func (b Bundle) Add(position Position, message []byte) Bundle {
	for _, n := range position {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return append(binary.AppendUvarint(b, uint64(len(message))), message...)
}

// All yields the messages in the order added.
func (b Bundle) All() iter.Seq2[Position, []byte] {
	return func(yield func(Position, []byte) bool) {
		rest := b
		next := func() int64 {
			n, size := binary.Uvarint(rest)
			rest = rest[size:]
			return int64(n)
		}
		for len(rest) > 0 {
			position, size := Position{next(), next(), next()}, next()
			if !yield(position, rest[:size:size]) {
				return
			}
			rest = rest[size:]
		}
	}
}
