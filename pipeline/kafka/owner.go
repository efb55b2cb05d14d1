package kafka

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/statetopic"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// handoverTimeout bounds the last snapshot of a partition that is given up.
const handoverTimeout = 20 * time.Second

// owner runs one partition for as long as the consumer group leaves it with this instance.
type owner struct {
	journal *journal
	member  *member
	number  int

	tenure context.Context
	stop   context.CancelFunc
	// abandon cuts the last snapshot short.
	abandon context.CancelFunc
	done    chan struct{}

	// introduced is true once the host knows of the partition, by a claim or a halt.
	introduced atomic.Bool
	claimed    atomic.Bool
	// lastFlushed stands in for the host's offset while the partition is not claimed.
	lastFlushed atomic.Int64

	archive *statetopic.Archive
}

// errRefused says that the host has halted the partition itself.
var errRefused = errors.New("the pipeline refused the partition")

// startOwner starts once the partition's previous owner on this instance, if any, has let go.
func startOwner(m *member, number int, previous *owner) *owner {
	o := &owner{journal: m.journal, member: m, number: number, done: make(chan struct{})}
	o.lastFlushed.Store(-1)
	o.tenure, o.stop = context.WithCancel(m.subscription)
	handover, abandon := context.WithCancel(m.journal.life)
	o.abandon = abandon
	go func() {
		defer close(o.done)
		defer abandon()
		if previous != nil {
			previous.abandon()
			<-previous.done
		}
		o.run(o.tenure)
		o.handOver(handover)
		o.dropCopy(handover)
	}()
	return o
}

func (o *owner) stopped() bool { return o.tenure.Err() != nil }

// flushed is the offset to commit, or -1.
func (o *owner) flushed() int64 {
	switch {
	case o == nil:
		return -1
	case o.claimed.Load():
		return o.journal.host.Flushed(o.number)
	}
	return o.lastFlushed.Load()
}

func (o *owner) run(ctx context.Context) {
	var err error
	o.archive, err = o.journal.stateTopic.Archive(o.number)
	for err == nil && ctx.Err() == nil {
		var lost *loss
		if err = o.serve(ctx); errors.As(err, &lost) {
			o.lastFlushed.Store(-1)
			err = o.overcome(ctx, lost)
		}
	}
	if ctx.Err() == nil {
		o.halt(err)
		<-ctx.Done()
		o.journal.host.Release(o.number)
	}
}

func (o *owner) halt(cause error) {
	o.journal.host.Halt(o.number, cause)
	o.introduced.Store(true)
}

// serve brings the partition up to its newest snapshot and feeds it from the journal, until ctx ends or records are lost.
func (o *owner) serve(ctx context.Context) error {
	if err := o.archive.Restore(ctx); err != nil {
		return err
	}
	if lost := o.archive.RecordedLoss(); lost != nil {
		return &loss{Loss: *lost, rewinds: true}
	}
	topic, err := o.archive.SourceTopic(o.archive.Partition.Position())
	if err != nil {
		return err
	}
	leaderEpoch, err := transport.LeaderEpoch(o.archive.Partition)
	if err != nil {
		return err
	}
	host := o.journal.host
	defer host.Release(o.number)
	err = host.Claim(o.number)
	o.introduced.Store(true)
	if err != nil {
		<-ctx.Done()
		return ctx.Err()
	}
	o.claimed.Store(true)
	defer func() {
		o.lastFlushed.Store(host.Flushed(o.number))
		o.claimed.Store(false)
	}()

	var tasks sync.WaitGroup
	defer tasks.Wait()
	reading, cancel := context.WithCancel(ctx)
	defer cancel()
	tasks.Go(func() { o.archive.KeepSaving(reading, o.journal.timing.snapshot) })
	feed := newFeed(o, topic, leaderEpoch)
	tasks.Go(func() { feed.fill(reading) })
	if err = o.deliver(reading, feed); errors.Is(err, errRefused) {
		// Releasing now would lift the host's halt.
		<-ctx.Done()
	}
	return err
}

// deliver hands the feed's batches to the pipeline, each after the one before it is committed.
func (o *owner) deliver(ctx context.Context, f *feed) error {
	subscription := o.member.subscription
	for caughtUp := false; ; {
		var next fetched
		select {
		case next = <-f.ready:
		case <-ctx.Done():
			return ctx.Err()
		}
		if next.end != o.archive.Partition.Position().Next {
			batch := next.batch.Message(next.end)
			batch.SetContext(ctx)
			select {
			case o.member.batches <- batch:
			case <-ctx.Done():
				return ctx.Err()
			}
			// A rebalance waits for the outcome, or the batch could reach the partition's next tenure.
			select {
			case <-batch.Acked():
			case <-batch.Nacked():
				return errRefused
			case <-subscription.Done():
				return subscription.Err()
			}
		}
		if next.err != nil {
			return next.err
		}
		if next.caughtUp && !caughtUp {
			caughtUp = true
			o.journal.host.CaughtUp(o.number)
		}
	}
}

// handOver writes the last snapshot. The journal still holds the records, so it does not wait for a cluster that is down.
func (o *owner) handOver(ctx context.Context) {
	if o.archive == nil || !o.archive.HasNews() {
		return
	}
	attempt, cancel := context.WithTimeout(ctx, handoverTimeout)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for wire.Sleep(attempt, time.Second/2) && !o.journal.unreachable.Load() {
		}
		cancel()
	})
	err := o.archive.Save(attempt)
	cancel()
	watcher.Wait()
	if err != nil && ctx.Err() == nil {
		o.journal.config.Logger.Warn("the last snapshot was not written; the next owner replays the journal instead", "partition", o.number, "cause", err)
	}
}
