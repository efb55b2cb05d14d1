package kafka

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/source"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

const (
	// chunkBytes is about the most events that a follower hands over at once, and chunkFaults the most reasons.
	chunkBytes  = 128 << 10
	chunkFaults = toldPerMinute
	retryPause  = 250 * time.Millisecond
)

// follower reads one partition of a source for a session, from the earliest bookmark of its recipients.
type follower struct {
	session *session
	cursor  *wire.Cursor
	mapper  *source.Mapper
	record  source.Record
	// starts has each recipient's bookmark, and uncounted is the first offset that the counters lack.
	starts    []control.Bookmark
	uncounted int64
	// mark is after the last record that is in the chunk or has been handed over, and handed after the last of those.
	mark      control.Bookmark
	handed    int64
	partition int
	chunk     *chunk
	trouble   atomic.Pointer[trouble]
}

// trouble is a failure that has lasted from a time on.
type trouble struct {
	error
	since time.Time
}

// note keeps the latest failure, or none.
func note(latest *atomic.Pointer[trouble], err error) {
	switch old := latest.Load(); {
	case err == nil && old != nil:
		latest.Store(nil)
	case err != nil && old != nil:
		latest.Store(&trouble{err, old.since})
	case err != nil:
		latest.Store(&trouble{err, time.Now()})
	}
}

// chunk is what a stretch of a partition holds for each recipient.
type chunk struct {
	partition int
	mark      control.Bookmark
	shares    []portion
	bytes     int

	taken, offered, passed, bad int64
	// broken, unless it is unbroken, keeps a reader from going on from the offset at.
	broken wire.Break
	at     int64
}

type portion struct {
	events     control.Bundle
	unreadable map[string]int64
	faults     []control.Fault
}

func (s *session) startFollowers(ctx context.Context, tasks *sync.WaitGroup) {
	for _, partition := range s.topic.Partitions {
		f := &follower{session: s, partition: partition, mapper: s.NewMapper(), uncounted: s.counted[partition]}
		for _, to := range s.recipients {
			f.starts = append(f.starts, to.next.Progress.Bookmarks[partition])
		}
		f.mark = slices.MinFunc(f.starts, func(a, b control.Bookmark) int { return cmp.Compare(a.Next, b.Next) })
		f.handed, f.cursor = f.mark.Next, f.cursorAt(f.mark)
		f.newChunk()
		s.followers = append(s.followers, f)
		tasks.Go(func() { f.run(ctx) })
	}
}

func (f *follower) cursorAt(mark control.Bookmark) *wire.Cursor {
	s := f.session
	c := s.journal.client.Cursor(s.Topic, s.topic.ID, f.partition, mark.Next)
	c.LeaderEpoch = mark.Epoch
	return c
}

func (f *follower) newChunk() {
	shares := make([]portion, len(f.starts))
	if f.chunk != nil {
		// The next is much like the last, and growing to that size costs several copies.
		for i := range shares {
			shares[i].events = make(control.Bundle, 0, len(f.chunk.shares[i].events)*9/8)
		}
	}
	f.chunk = &chunk{partition: f.partition, shares: shares}
}

func (f *follower) run(ctx context.Context) {
	// The log may have been cut back between the earliest bookmark and a later one, and grown again.
	checked := []int64{f.mark.Next}
	for _, mark := range f.starts {
		if c := f.cursorAt(mark); !slices.Contains(checked, mark.Next) {
			checked = append(checked, mark.Next)
			if !f.persist(ctx, c, func() error {
				_, err := c.Fetch(ctx, 0, 1)
				return err
			}) {
				return
			}
		}
	}
	for f.persist(ctx, f.cursor, func() error { return f.step(ctx) }) {
	}
}

// persist reports whether an attempt succeeded in the end. Unlike the client's Retry it leaves the service's health alone,
// since a source's trouble must hold back only what depends on it.
func (f *follower) persist(ctx context.Context, c *wire.Cursor, attempt func() error) bool {
	for damaged := 0; ctx.Err() == nil; wire.Sleep(ctx, retryPause) {
		err := c.Diagnose(ctx, attempt())
		if note(&f.trouble, err); err == nil {
			return true
		}
		switch broken := wire.BreakIn(err); broken.Kind {
		case wire.Unbroken, wire.Replaced:
			// The session sees for itself that the topic is another.
		case wire.Damaged:
			if damaged++; damaged < damageTries {
				continue
			}
			fallthrough
		default:
			f.chunk.broken, f.chunk.at = broken, c.Next
			f.handOver(ctx)
			return false
		}
	}
	return false
}

func (f *follower) step(ctx context.Context) error {
	c := f.cursor
	page, err := c.Fetch(ctx, fetchWait, wire.FetchBytes)
	if err != nil {
		return err
	}
	now, removed := time.Now().UnixMilli(), c.Removed
	noteGap := func(last int64) {
		if c.Removed > removed {
			f.addFault(last, c.Removed-removed, control.Nameless, fmt.Sprintf("compaction removed %d records before they were read", c.Removed-removed))
			removed = c.Removed
		}
	}
	err = c.Read(page, func(entry *wire.Entry) bool {
		noteGap(entry.Offset - 1)
		e := f.decide(ctx, entry)
		if e == nil {
			return false
		}
		f.add(entry.Offset, e, now)
		f.mark.Next, f.mark.Epoch, f.mark.Used = c.Next, c.LeaderEpoch, true
		return f.chunk.bytes < chunkBytes || f.handOver(ctx)
	})
	// The cursor is past the record at which it was stopped.
	if ctx.Err() != nil {
		return ctx.Err()
	}
	noteGap(c.Next - 1)
	if f.mark.Next, f.mark.Epoch = c.Next, c.LeaderEpoch; f.mark.Next > f.handed {
		f.handOver(ctx)
	}
	return err
}

// decide waits for the registry for as long as it takes. It returns nil if ctx ends.
func (f *follower) decide(ctx context.Context, entry *wire.Entry) *source.Event {
	for {
		e, err := f.mapper.Map(ctx, asRecord(entry, &f.record))
		if note(&f.trouble, err); err == nil {
			return e
		}
		if f.mark.Next > f.handed && !f.handOver(ctx) || !wire.Sleep(ctx, 4*retryPause) {
			return nil
		}
	}
}

func asRecord(entry *wire.Entry, r *source.Record) *source.Record {
	r.Key, r.Value, r.Timestamp, r.Headers = entry.Key, entry.Value, entry.Timestamp, r.Headers[:0]
	for _, header := range entry.Headers {
		r.Headers = append(r.Headers, source.Header(header))
	}
	return r
}

// each visits the recipients that have not had a record yet, and that an event about an experiment concerns.
func (f *follower) each(offset int64, experiment []byte, visit func(*recipient, *portion)) (concerns bool) {
	s := f.session
	first, last := 0, len(s.recipients)-1
	if string(experiment) != control.Nameless {
		if first, concerns = s.homeOf[string(experiment)]; !concerns {
			return false
		}
		last = first
	}
	for i := first; i <= last; i++ {
		if offset >= f.starts[i].Next {
			visit(s.recipients[i], &f.chunk.shares[i])
		}
	}
	return true
}

func (f *follower) add(offset int64, e *source.Event, now int64) {
	c, counter := f.chunk, &f.chunk.passed
	if e.Fault != nil {
		f.addFault(offset, 1, string(e.Experiment), e.Fault.Error())
		return
	}
	if e.Passed == "" || e.Time != 0 {
		// A time in the future is no proof that earlier events have come.
		f.mark.Dated, f.mark.Heard = min(e.Time, now), now
	}
	if nameless := string(e.Experiment) == control.Nameless; e.Passed == "" {
		f.each(offset, e.Experiment, func(to *recipient, p *portion) {
			if nameless && !to.listens {
				return
			}
			p.events, c.bytes = p.events.Add(control.Position{int64(f.partition), offset}, e.Message), c.bytes+len(e.Message)
			if counter = &c.taken; nameless {
				counter = &c.offered
			}
		})
	}
	if offset >= f.uncounted {
		*counter++
	}
}

func (f *follower) addFault(offset, count int64, experiment, reason string) {
	counter := &f.chunk.passed
	if f.each(offset, []byte(experiment), func(_ *recipient, p *portion) {
		if p.unreadable == nil {
			p.unreadable = map[string]int64{}
		}
		if p.unreadable[experiment] += count; len(p.faults) < chunkFaults {
			p.faults = append(p.faults, control.Fault{Partition: f.partition, Offset: offset, Experiment: experiment, Reason: reason})
		}
	}) {
		counter = &f.chunk.bad
	}
	if offset >= f.uncounted {
		*counter += count
	}
}

func (f *follower) handOver(ctx context.Context) bool {
	f.chunk.mark = f.mark
	select {
	case f.session.chunks <- f.chunk:
		f.handed = f.mark.Next
		f.newChunk()
		return true
	case <-ctx.Done():
		return false
	}
}
