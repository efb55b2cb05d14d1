package state

import (
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// pieceBytes is what Pebble keeps of a closed batch for the next.
	pieceBytes = 1 << 20
	// Past fewMessages, indexing the rest would cost more than joining the two parts of a batch does.
	fewMessages = 1000
)

// Batch collects changes to a partition. It reads its own writes, and nobody else sees them before Commit.
//
// Its first error sticks: later reads find nothing, and Err and Commit return it.
type Batch struct {
	partition *Partition
	batch     *pebble.Batch
	// last holds what SetLast wrote, and the later messages. It is cheap since it has no index, and comes in pieces that need not grow.
	last []*pebble.Batch
	// These are reused, for a key and for a message with its key.
	scratch, message []byte
	outgoing         uint64
	scrubs           [][]byte
	err              error
}

// Begin starts a batch, which must be closed. One that is never committed serves for reading.
func (p *Partition) Begin() *Batch {
	return &Batch{partition: p, batch: p.db.NewIndexedBatch(), scratch: p.key(partData, nil)}
}

func (b *Batch) dataKey(key []byte) []byte {
	b.scratch = append(b.scratch[:len(b.partition.prefix)+1], key...)
	return b.scratch
}

// Fail makes err the batch's error, unless it has one already. Nil changes nothing.
func (b *Batch) Fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

// Err is the batch's first error.
func (b *Batch) Err() error { return b.err }

// Get returns a copy of a key's value, or nil.
func (b *Batch) Get(key []byte) []byte {
	if b.err != nil {
		return nil
	}
	value, err := get(b.batch, b.dataKey(key))
	b.Fail(err)
	return value
}

// Scan visits in order the keys that have the prefix and are not below from, until visit returns false.
// Its arguments last for one call. It does not see what visit itself writes.
func (b *Batch) Scan(prefix, from []byte, visit func(key, value []byte) bool) {
	if b.err != nil {
		return
	}
	if from == nil {
		from = prefix
	}
	p := b.partition
	b.Fail(scan(b.batch, p.key(partData, from), after(p.key(partData, prefix)), func(key, value []byte) bool {
		return visit(key[len(p.prefix)+1:], value) && b.err == nil
	}))
}

// Set stores a copy of the value.
func (b *Batch) Set(key, value []byte) { b.Fail(b.batch.Set(b.dataKey(key), value, nil)) }

// SetLast is a cheaper Set, for many small values that are seldom replaced. It takes effect after all else in the batch,
// even a later Delete of the key, and the batch's reads do not see it.
func (b *Batch) SetLast(key, value []byte) { b.Fail(b.lastPiece().Set(b.dataKey(key), value, nil)) }

func (b *Batch) lastPiece() *pebble.Batch {
	if n := len(b.last); n == 0 {
		b.last = append(b.last, b.partition.db.NewBatch())
	} else if b.last[n-1].Len() > pieceBytes*15/16 {
		b.last = append(b.last, b.partition.db.NewBatchWithSize(pieceBytes))
	}
	return b.last[len(b.last)-1]
}

// Delete removes a key.
func (b *Batch) Delete(key []byte) { b.Fail(b.batch.Delete(b.dataKey(key), nil)) }

// DeletePrefix removes all keys with the prefix. It suits a few large ranges: many of them slow every read.
func (b *Batch) DeletePrefix(prefix []byte) {
	low := b.dataKey(prefix)
	b.Fail(b.batch.DeleteRange(low, after(low), nil))
}

// Send adds a message to the outbox.
func (b *Batch) Send(message Message) {
	to := b.batch
	if b.outgoing >= fewMessages {
		to = b.lastPiece()
	}
	b.message = b.partition.appendOutboxKey(b.message[:0], b.partition.queued+b.outgoing)
	keySize := len(b.message)
	b.message = message.append(b.message)
	b.Fail(to.Set(b.message[:keySize], b.message[keySize:], nil))
	b.outgoing++
}

// Commit makes the batch durable, together with the offset of the next record to apply.
func (b *Batch) Commit(next int64) error {
	p := b.partition
	p.mu.Lock()
	defer p.mu.Unlock()
	position := Position{Epoch: p.position.Epoch, Next: next}
	b.Fail(b.batch.Set(p.key(partPosition, nil), encodePosition(position, p.queued+b.outgoing), nil))
	b.Fail(b.orderScrubs(position))
	b.Fail(p.journal.trim(b.batch, p.position.Next, next))
	if b.err != nil {
		return b.err
	}
	// Pebble may take the contents of a large batch away when it commits.
	p.changes = p.changes.with(b.batch, p.key(partData, nil))
	if b.last != nil {
		for _, piece := range b.last {
			p.changes = p.changes.withLast(piece, p.key(partData, nil))
		}
		if err := b.appendLast(); err != nil {
			return err
		}
	}
	if err := b.batch.Commit(pebble.Sync); err != nil {
		return err
	}
	p.position = position
	p.queued += b.outgoing
	if b.scrubs != nil {
		// An increment would rest on what was erased.
		p.changes = nil
		p.scrubber.wake()
	}
	return nil
}

// appendLast joins both parts in a batch without an index.
func (b *Batch) appendLast() error {
	parts, size := append([]*pebble.Batch{b.batch}, b.last...), 0
	for _, part := range parts {
		size += part.Len()
	}
	// Pebble wants room for the longest lengths before it adds a key, and would double the buffer for the last.
	whole, join := b.partition.db.NewBatchWithSize(size+2*binary.MaxVarintLen64), concatenate
	if size > mergeBytes {
		join = merge
	}
	err := join(whole, parts)
	b.Close()
	b.batch, b.last = whole, nil
	return err
}

// Close releases the batch, dropping its changes if it was not committed.
func (b *Batch) Close() {
	_ = b.batch.Close()
	for _, piece := range b.last {
		_ = piece.Close()
	}
}
