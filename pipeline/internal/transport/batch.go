package transport

import (
	"encoding/binary"
	"iter"

	"github.com/ThreeDotsLabs/watermill/message"
)

const (
	batchHead  = 16 // The partition, the next offset, and the leader epoch plus one.
	recordHead = 12 // An offset and a length.
)

// Batch is consecutive records of one partition, laid out as the payload of a Watermill message.
// It never leaves the process. Keys and timestamps are left out, because producers choose them.
type Batch []byte

// NewBatch starts a batch with room for about size bytes.
func NewBatch(partition, size int) Batch {
	batch := make(Batch, batchHead, batchHead+size)
	binary.LittleEndian.PutUint32(batch, uint32(partition))
	return batch
}

// Add appends a copy of a record. A null value is added as an empty one.
func (b Batch) Add(offset int64, value []byte) Batch {
	b = binary.LittleEndian.AppendUint64(b, uint64(offset))
	b = binary.LittleEndian.AppendUint32(b, uint32(len(value)))
	return append(b, value...)
}

// Message closes the batch. Next is the offset to read on from, which may lie past gaps, markers and aborted records.
// A batch with no records just moves the position.
func (b Batch) Message(next int64) *message.Message {
	binary.LittleEndian.PutUint64(b[4:], uint64(next))
	return message.NewMessage("", message.Payload(b))
}

// Partition is where the records come from.
func (b Batch) Partition() int { return int(binary.LittleEndian.Uint32(b)) }

// Next is the offset that follows the batch.
func (b Batch) Next() int64 { return int64(binary.LittleEndian.Uint64(b[4:])) }

// Records yields each offset and value.
func (b Batch) Records() iter.Seq2[int64, []byte] {
	return func(yield func(int64, []byte) bool) {
		for rest := b[batchHead:]; len(rest) > 0; {
			end := recordHead + int(binary.LittleEndian.Uint32(rest[8:]))
			if !yield(int64(binary.LittleEndian.Uint64(rest)), rest[recordHead:end:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}
