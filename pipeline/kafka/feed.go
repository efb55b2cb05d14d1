package kafka

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

const (
	// fetchWait is how long a broker holds a fetch that has nothing to return.
	fetchWait = 2 * time.Second
	// batchBytes is where a batch for the pipeline is cut. Each costs one sync of the store.
	batchBytes = 2 << 20
	// damageTries tells a batch that is damaged in the log from one that was damaged on the way.
	damageTries = 3
)

// feed reads a partition ahead of the pipeline. It holds at most one batch that waits and one that it is filling.
type feed struct {
	owner  *owner
	cursor *cursor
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

func newFeed(o *owner, topic topicID) *feed {
	from := o.partition.Position().Next
	if layout := o.log.layout; layout.Afresh && o.predatesService(from) {
		from = layout.Ends[o.number]
	}
	c := o.log.cluster.cursor(o.log.config.Topics.Observations, topic, o.number, from)
	return &feed{owner: o, cursor: c, ready: make(chan fetched, 1), offered: -1}
}

// fill fetches until ctx ends or records are lost.
func (f *feed) fill(ctx context.Context) {
	c := f.cursor
	task := fmt.Sprintf("read partition %d of %s", c.partition, c.topic)
	var target int64
	err := f.owner.log.health.retry(ctx, task, func() (err error) {
		if err := f.checkTopic(); err != nil {
			return err
		}
		target, err = c.cluster.offset(ctx, c.topic, stableEnd, c.partition)
		return f.diagnose(ctx, err)
	})
	// The first fetch does not wait: it proves that the position is in the log before calls are answered.
	for wait := time.Duration(0); err == nil && ctx.Err() == nil; wait = fetchWait {
		damaged := 0
		err = f.owner.log.health.retry(ctx, task, func() error {
			err := f.step(ctx, wait, target)
			var broken damage
			if errors.As(err, &broken) {
				if damaged++; damaged == damageTries {
					return permanent{f.owner.unreadable(c.next, broken)}
				}
			}
			return f.diagnose(ctx, err)
		})
	}
	if err != nil {
		f.offer(ctx, fetched{batch: transport.NewBatch(c.partition, 0), end: c.next, err: err})
	}
}

// step makes one fetch and offers what it brought.
func (f *feed) step(ctx context.Context, wait time.Duration, target int64) error {
	c := f.cursor
	reply, err := c.fetch(ctx, wait, fetchBytes)
	if err != nil {
		return err
	}
	f.noteOpenTransaction(reply)
	if len(reply.RecordBatches) == 0 && c.next == f.offered {
		return nil
	}
	from, removed := c.next, c.removed
	// A batch frames a record in a few more bytes than Kafka does, and growing it would copy it whole.
	size := min(len(reply.RecordBatches), batchBytes) * 9 / 8
	batch := f.startBatch(size)
	err = c.read(reply, func(offset int64, _, value []byte) bool {
		if batch = batch.Add(offset, value); len(batch) >= batchBytes {
			if !f.offer(ctx, fetched{batch: batch, end: c.next}) {
				return false
			}
			batch = transport.NewBatch(c.partition, size)
		}
		return true
	})
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if c.removed > removed {
		f.owner.log.logger.Warn("compaction removed records before they were read; any that were not repeats are lost",
			"partition", c.partition, "records", c.removed-removed, "from", from, "to", c.next-1)
	}
	f.offer(ctx, fetched{batch: batch, end: c.next, caughtUp: c.next >= target})
	return err
}

// noteOpenTransaction says so when a producer keeps the partition waiting, which nothing else would explain.
func (f *feed) noteOpenTransaction(reply *page) {
	switch {
	case len(reply.RecordBatches) > 0 || reply.LastStableOffset >= reply.HighWatermark:
		f.heldSince = time.Time{}
	case f.heldSince.IsZero():
		f.heldSince = time.Now()
	case time.Since(f.heldSince) > f.owner.log.timing.transaction:
		f.heldSince = time.Now()
		f.owner.log.logger.Warn("a producer's open transaction holds up the partition, until it ends or the broker aborts it",
			"partition", f.cursor.partition, "offset", reply.LastStableOffset, "waiting", reply.HighWatermark-reply.LastStableOffset)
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
	return transport.NewBatch(f.cursor.partition, size)
}

// offer refuses everything once ctx has ended: records may have been dropped since, and a later batch would move
// the position past them.
func (f *feed) offer(ctx context.Context, next fetched) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case f.ready <- next:
		f.offered = next.end
		return true
	case <-ctx.Done():
		return false
	}
}

// diagnose turns a failure into a permanent loss if that is what caused it.
func (f *feed) diagnose(ctx context.Context, cause error) error {
	if cause == nil {
		return nil
	}
	c := f.cursor
	if _, err := c.cluster.describe(ctx); err != nil {
		return err
	}
	if err := f.checkTopic(); err != nil {
		return err
	}
	var cut truncation
	if errors.As(cause, &cut) {
		return permanent{f.owner.truncated(c.next, cut.end)}
	}
	if !errors.Is(cause, kafka.OffsetOutOfRange) {
		return cause
	}
	start, err := c.cluster.offset(ctx, c.topic, logStart, c.partition)
	if err != nil {
		return err
	}
	end, err := c.cluster.offset(ctx, c.topic, logEnd, c.partition)
	switch {
	case err != nil:
		return err
	case c.next > end:
		return permanent{f.owner.truncated(c.next, end)}
	case c.next < start && !f.owner.predatesService(start):
		return permanent{f.owner.expired(c.next, start)}
	case c.next < start:
		c.next, c.leaderEpoch = start, -1
	default:
		// A broker also answers so when it does not know the epoch.
		c.leaderEpoch = -1
	}
	return cause
}

func (f *feed) checkTopic() error {
	c := f.cursor
	if current := c.cluster.latest.Load().topics[c.topic].id; current.replaces(c.topicID) {
		return permanent{f.owner.recreated(c.next, current)}
	}
	return nil
}
