package state

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// The byte after a partition's prefix.
const (
	partData     = 'd'
	partScrubbed = 'e'
	partOutbox   = 'o'
	partPosition = 'z'
)

// Position is a place in a partition of the journal.
type Position struct {
	// Epoch rises whenever an operator moves the position by hand, since offsets may then start again.
	Epoch int64
	// Next is the offset of the first record not applied.
	Next int64
}

// Partition is the state of one partition of the journal. One goroutine at a time may write batches to it,
// while others send its outbox, append to its journal and take snapshots.
type Partition struct {
	db       *pebble.DB
	scrubber *scrubber
	prefix   []byte
	journal  journal

	mu       sync.Mutex
	position Position
	// The outbox holds the messages numbered from sent up to queued.
	sent, queued uint64
	changes      *changes
}

// Partition returns the state of the numbered partition, the same one each time.
func (s *Store) Partition(number int) (*Partition, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.partitions[number]; p != nil {
		return p, nil
	}
	p := &Partition{db: s.db, scrubber: s.scrubber, prefix: binary.BigEndian.AppendUint32([]byte{spacePartition}, uint32(number))}
	p.journal.prefix = binary.BigEndian.AppendUint32([]byte{spaceJournal}, uint32(number))
	if err := p.load(); err != nil {
		return nil, fmt.Errorf("partition %d: %w", number, err)
	}
	s.partitions[number] = p
	return p, nil
}

func (p *Partition) load() error {
	p.position, p.sent, p.queued, p.changes = Position{}, 0, 0, nil
	value, err := get(p.db, p.key(partPosition, nil))
	switch {
	case err != nil:
		return err
	case value == nil:
		// Restore writes the position last, so keys without one are what an interrupted Restore left.
		if err := p.clear(); err != nil {
			return err
		}
	case len(value) != 24:
		return fmt.Errorf("its stored position has %d bytes", len(value))
	default:
		p.position = Position{Epoch: int64(binary.BigEndian.Uint64(value)), Next: int64(binary.BigEndian.Uint64(value[8:]))}
		p.queued = binary.BigEndian.Uint64(value[16:])
	}
	p.sent = p.queued
	err = scan(p.db, p.outboxKey(0), p.outboxKey(p.queued), func(key, _ []byte) bool {
		p.sent = binary.BigEndian.Uint64(key[len(key)-8:])
		return false
	})
	if err != nil {
		return err
	}
	return p.journal.load(p.db, p.position.Next)
}

// clear removes and scrubs all that the partition holds.
func (p *Partition) clear() error {
	if found, err := holdsAny(p.db, p.prefix, after(p.prefix)); err != nil || !found {
		return err
	}
	batch := p.db.NewBatch()
	defer batch.Close()
	if err := errors.Join(batch.DeleteRange(p.prefix, after(p.prefix), nil), order{Prefixes: [][]byte{p.prefix}}.save(batch)); err != nil {
		return err
	}
	defer p.scrubber.wake()
	return batch.Commit(pebble.Sync)
}

func (p *Partition) key(part byte, rest []byte) []byte {
	return slices.Concat(p.prefix, []byte{part}, rest)
}

func encodePosition(position Position, queued uint64) []byte {
	value := binary.BigEndian.AppendUint64(nil, uint64(position.Epoch))
	value = binary.BigEndian.AppendUint64(value, uint64(position.Next))
	return binary.BigEndian.AppendUint64(value, queued)
}

// Position says how far the journal has been applied. It is zero for a new partition.
func (p *Partition) Position() Position {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.position
}

// Reposition moves the position without applying anything, to go on after records were lost.
// The new epoch must exceed every one that the partition has had on any instance. No batch may be open.
func (p *Partition) Reposition(position Position) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.db.Set(p.key(partPosition, nil), encodePosition(position, p.queued), pebble.Sync); err != nil {
		return err
	}
	p.position = position
	return nil
}
