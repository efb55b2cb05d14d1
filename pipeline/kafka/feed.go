package kafka

import (
	"context"
	"fmt"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

const (
	// fetchWait is how long a broker holds a fetch that has nothing to return.
	fetchWait = 2 * time.Second
	// batchBytes is where a batch for the pipeline is cut. Each costs one sync of the store.
	batchBytes = 2 << 20
	// damageTries tells a batch that is damaged in the journal from one that was damaged on the way.
	damageTries = 3
)

// feed reads a partition ahead of the pipeline. It holds at most one batch that waits and one that it is filling.
type feed struct {
	owner  *owner
	cursor *wire.Cursor
	ready  chan fetched
	// offered is the end of the last batch offered, or -1.
	offered int64
	// heldSince is when an open transaction was first seen to hold the cursor up, or zero.
	heldSince time.Time
}

type fetched struct {
	batch transport.Batch
	// end is the offset after the batch.
	end int64
	// caughtUp says that the batch reaches where the partition ended when the feed began.
	caughtUp bool
	// err says why nothing follows the batch.
	err error
}

func newFeed(o *owner, topic wire.TopicID, leaderEpoch int32) *feed {
	from := o.archive.Partition.Position().Next
	if layout := o.journal.stateTopic.Layout; layout.Afresh && o.predatesService(from) {
		from = layout.Ends[o.number]
	}
	c := o.journal.client.Cursor(o.journal.config.Topics.Observations, topic, o.number, from)
	c.LeaderEpoch = leaderEpoch
	return &feed{owner: o, cursor: c, ready: make(chan fetched, 1), offered: -1}
}

// fill fetches until ctx ends or records are lost.
func (f *feed) fill(ctx context.Context) {
	c, client := f.cursor, f.owner.journal.client
	task := fmt.Sprintf("read partition %d of %s", f.owner.number, f.owner.journal.config.Topics.Observations)
	var target int64
	err := client.Retry(ctx, task, func() (err error) {
		if err = c.CheckTopic(); err == nil {
			target, err = c.Offset(ctx, wire.StableEnd)
		}
		return f.judge(c.Diagnose(ctx, err))
	})
	// The first fetch does not wait: it proves that the position is in the journal before calls are answered.
	for wait := time.Duration(0); err == nil && ctx.Err() == nil; wait = fetchWait {
		damaged := 0
		err = client.Retry(ctx, task, func() error {
			err := f.step(ctx, wait, target)
			if broken := wire.BreakIn(err); broken.Kind == wire.Damaged {
				if damaged++; damaged == damageTries {
					return wire.Permanent(f.owner.lossAt(c.Next, broken))
				}
			}
			return f.judge(c.Diagnose(ctx, err))
		})
	}
	if err != nil {
		f.offer(ctx, fetched{batch: transport.NewBatch(f.owner.number, 0), end: c.Next, err: err})
	}
}

// judge turns a break into a permanent loss, unless trying again may pass it.
func (f *feed) judge(err error) error {
	switch broken := wire.BreakIn(err); {
	case broken.Kind == wire.Expired && f.owner.predatesService(broken.Resume):
		f.cursor.MoveTo(broken.Resume)
	case broken.Kind != wire.Unbroken && broken.Kind != wire.Damaged:
		return wire.Permanent(f.owner.lossAt(f.cursor.Next, broken))
	}
	return err
}

// step makes one fetch and offers what it brought.
func (f *feed) step(ctx context.Context, wait time.Duration, target int64) error {
	c := f.cursor
	page, err := c.Fetch(ctx, wait, wire.FetchBytes)
	if err != nil {
		return err
	}
	f.noteOpenTransaction(page)
	if page.Bytes == 0 && c.Next == f.offered {
		return nil
	}
	from, removed := c.Next, c.Removed
	// A batch frames a record in a few more bytes than Kafka does, and growing it would copy it whole.
	size := min(page.Bytes, batchBytes) * 9 / 8
	batch := f.startBatch(size)
	err = c.Read(page, func(entry *wire.Entry) bool {
		if batch = batch.Add(entry.Offset, entry.Value); len(batch) >= batchBytes {
			if !f.offer(ctx, fetched{batch: batch, end: c.Next}) {
				return false
			}
			batch = transport.NewBatch(f.owner.number, size)
		}
		return true
	})
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if c.Removed > removed {
		f.owner.journal.config.Logger.Warn("compaction removed records before they were read; any that were not repeats are lost",
			"partition", f.owner.number, "records", c.Removed-removed, "from", from, "to", c.Next-1)
	}
	f.offer(ctx, fetched{batch: batch, end: c.Next, caughtUp: c.Next >= target})
	return err
}

// noteOpenTransaction says so when a producer keeps the partition waiting, which nothing else would explain.
func (f *feed) noteOpenTransaction(page *wire.Page) {
	switch {
	case page.Bytes > 0 || page.StableEnd >= page.End:
		f.heldSince = time.Time{}
	case f.heldSince.IsZero():
		f.heldSince = time.Now()
	case time.Since(f.heldSince) > f.owner.journal.timing.transaction:
		f.heldSince = time.Now()
		f.owner.journal.config.Logger.Warn("a producer's open transaction holds up the partition, until it ends or the broker aborts it",
			"partition", f.owner.number, "offset", page.StableEnd, "waiting", page.End-page.StableEnd)
	}
}

// startBatch takes back a small batch that still waits, so that all that arrives during one sync shares the next.
func (f *feed) startBatch(size int) transport.Batch {
	select {
	case waiting := <-f.ready:
		if len(waiting.batch)+size < batchBytes {
			return waiting.batch
		}
		f.ready <- waiting
	default:
	}
	return transport.NewBatch(f.owner.number, size)
}

// offer refuses everything once ctx has ended: records may have been dropped since, and a later batch would move
// the position past them.
func (f *feed) offer(ctx context.Context, next fetched) bool {
	if ctx.Err() != nil {
		return false
	}
	next.batch.SetLeaderEpoch(f.cursor.LeaderEpoch)
	if host, ok := f.owner.journal.host.(transport.Previewer); ok {
		host.Preview(next.batch, next.end)
	}
	select {
	case f.ready <- next:
		f.offered = next.end
		return true
	case <-ctx.Done():
		return false
	}
}
