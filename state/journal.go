package state

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// journal is a partition of the journal for a service that has no broker. It holds only records not yet applied.
type journal struct {
	prefix []byte
	mu     sync.Mutex
	end    int64
}

func (j *journal) key(offset int64) []byte {
	return binary.BigEndian.AppendUint64(slices.Clone(j.prefix), uint64(offset))
}

func (j *journal) load(db *pebble.DB, next int64) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.end = next
	return scan(db, j.key(next), after(j.prefix), func(_, _ []byte) bool {
		j.end++
		return true
	})
}

func (j *journal) trim(batch *pebble.Batch, from, to int64) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	for offset := from; offset < min(to, j.end); offset++ {
		if err := batch.Delete(j.key(offset), nil); err != nil {
			return err
		}
	}
	return nil
}

// Append adds a record to the partition's journal. The commit that applies it makes it durable, and removes it.
func (p *Partition) Append(record []byte) error {
	j := &p.journal
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := p.db.Set(j.key(j.end), record, pebble.NoSync); err != nil {
		return err
	}
	j.end++
	return nil
}

// Journal visits the records not yet applied, until visit returns false. A record lasts for one call.
func (p *Partition) Journal(visit func(offset int64, record []byte) bool) error {
	return scan(p.db, p.journal.key(p.Position().Next), after(p.journal.prefix), func(key, value []byte) bool {
		return visit(int64(binary.BigEndian.Uint64(key[len(key)-8:])), value)
	})
}
