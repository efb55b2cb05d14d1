package state

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// scrubDelay lets the outbox be sent, and scrubRest gathers a run of erasures into few passes.
	scrubDelay = time.Second
	scrubRest  = 10 * time.Second
	// maxPrefixes is how many ranges of data one pass rewrites. More are merged.
	maxPrefixes = 16
)

// Scrub has all that was deleted or overwritten under the prefix, up to the end of this batch, removed from the files
// soon after Commit, even across a crash. The same goes for applied records and sent messages. The next snapshot is whole.
func (b *Batch) Scrub(prefix []byte) { b.scrubs = append(b.scrubs, b.partition.key(partData, prefix)) }

// orderScrubs writes the order with the batch. The caller holds the partition's lock.
func (b *Batch) orderScrubs(position Position) error {
	if b.scrubs == nil {
		return nil
	}
	p := b.partition
	o := order{Prefixes: cover(b.scrubs), Outbox: [2][]byte{p.outboxKey(p.sent), p.outboxKey(p.queued + b.outgoing)}}
	return errors.Join(o.save(b.batch), b.batch.Set(p.key(partScrubbed, nil), encodePosition(position, 0), nil))
}

// Scrubbed is the position after the last batch that called Scrub, or zero. Snapshots carry it.
func (p *Partition) Scrubbed() (Position, error) {
	value, err := get(p.db, p.key(partScrubbed, nil))
	if len(value) < 16 {
		return Position{}, err
	}
	return Position{Epoch: int64(binary.BigEndian.Uint64(value)), Next: int64(binary.BigEndian.Uint64(value[8:]))}, nil
}

// ScrubSent has the messages that were sent removed from the files, for an erasure in a store that they were sent to.
func (s *Store) ScrubSent() error {
	defer s.scrubber.wake()
	return order{}.save(s.db)
}

// order is stored until a pass has carried it out.
type order struct {
	Prefixes [][]byte `json:"prefixes,omitempty"`
	// Outbox bounds the messages that were unsent. The order stands until they are gone too.
	Outbox [2][]byte `json:"outbox,omitzero"`
}

func (o order) save(to pebble.Writer) error {
	encoded, _ := json.Marshal(o)
	return to.Set(append([]byte{spaceScrub}, rand.Text()...), encoded, pebble.Sync)
}

// cover shortens prefixes until there are few, and leaves out those that another includes. It reuses the slice.
func cover(prefixes [][]byte) [][]byte {
	slices.SortFunc(prefixes, bytes.Compare)
	for {
		kept, longest := prefixes[:0], 0
		for _, prefix := range prefixes {
			if len(kept) == 0 || !bytes.HasPrefix(prefix, kept[len(kept)-1]) {
				kept, longest = append(kept, prefix), max(longest, len(prefix))
			}
		}
		if prefixes = kept; len(kept) <= maxPrefixes {
			return kept
		}
		for i, prefix := range prefixes {
			prefixes[i] = prefix[:min(len(prefix), longest-1)]
		}
	}
}

// scrubber carries out the stored orders in the background.
type scrubber struct {
	db     *pebble.DB
	disk   *disk
	logger *slog.Logger
	// passing is held for a pass.
	passing sync.Mutex

	mu sync.Mutex
	// timer is set while a pass is due, which is not before rested.
	timer  *time.Timer
	rested time.Time
	closed bool
	due    sync.WaitGroup
}

// resume takes up the orders of an earlier process.
func (s *scrubber) resume() error {
	found, err := holdsAny(s.db, []byte{spaceScrub}, []byte{spaceScrub + 1})
	if found {
		s.wake()
	}
	return err
}

func (s *scrubber) wake() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.timer != nil || s.closed {
		return
	}
	s.due.Add(1)
	s.timer = time.AfterFunc(max(scrubDelay, time.Until(s.rested)), func() {
		defer s.due.Done()
		err := s.scrub()
		s.mu.Lock()
		s.timer, s.rested = nil, time.Now().Add(scrubRest)
		s.mu.Unlock()
		if err = errors.Join(err, s.resume()); err != nil {
			s.logger.Error("what was erased is still in the store's files; trying again", "cause", err)
		}
	})
}

func (s *scrubber) close() error {
	s.mu.Lock()
	if s.closed = true; s.timer != nil && s.timer.Stop() {
		s.due.Done()
	}
	s.mu.Unlock()
	s.due.Wait()
	return s.scrub()
}

// scrub makes one pass for all the orders, if there are any.
func (s *scrubber) scrub() error {
	s.passing.Lock()
	defer s.passing.Unlock()
	done := s.db.NewBatch()
	defer done.Close()
	var prefixes [][]byte
	var ordered bool
	var failure error
	err := scan(s.db, []byte{spaceScrub}, []byte{spaceScrub + 1}, func(key, value []byte) bool {
		var o order
		var unsent bool
		if failure = json.Unmarshal(value, &o); o.Outbox[0] != nil {
			unsent, failure = holdsAny(s.db, o.Outbox[0], o.Outbox[1])
		}
		if failure == nil && !unsent {
			failure = done.Delete(key, nil)
		}
		prefixes, ordered = append(prefixes, o.Prefixes...), true
		return failure == nil
	})
	if err = errors.Join(err, failure); err != nil || !ordered {
		return err
	}
	began := time.Now()
	if err := s.rewrite(cover(prefixes)); err != nil {
		return err
	}
	s.logger.Debug("scrubbed the store's files", "took", time.Since(began))
	return done.Commit(pebble.Sync)
}
