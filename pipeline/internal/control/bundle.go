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

// Next reads the first message.
func (b Bundle) Next() (position Position, message []byte, rest Bundle) {
	var head [4]int64
	for i := range head {
		n, size := binary.Uvarint(b)
		head[i], b = int64(n), b[size:]
	}
	size := head[3]
	return Position(head[:3]), b[:size:size], b[size:]
}

// All yields the messages in the order added.
func (b Bundle) All() iter.Seq2[Position, []byte] {
	return func(yield func(Position, []byte) bool) {
		for rest := b; len(rest) > 0; {
			var position Position
			var message []byte
			if position, message, rest = rest.Next(); !yield(position, message) {
				return
			}
		}
	}
}
