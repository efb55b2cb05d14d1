package kafka

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bestbasis/bestbasis/state"
)

// owner runs one partition for as long as the group leaves it with this instance.
type owner struct {
	log    *topicLog
	member *member
	number int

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

	partition *state.Partition
	archive   *archive
}

// errRefused says that the host has halted the partition itself.
var errRefused = errors.New("the pipeline refused the partition")

// startOwner starts once the partition's previous owner on this instance, if any, has let go.
func startOwner(m *member, number int, previous *owner) *owner {
	o := &owner{log: m.log, member: m, number: number, done: make(chan struct{})}
	o.lastFlushed.Store(-1)
	o.tenure, o.stop = context.WithCancel(m.subscription)
	handover, abandon := context.WithCancel(m.log.life)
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
		return o.log.host.Flushed(o.number)
	}
	return o.lastFlushed.Load()
}

func (o *owner) run(ctx context.Context) {
	err := o.load()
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
		o.log.host.Release(o.number)
	}
}

func (o *owner) halt(cause error) {
	o.log.host.Halt(o.number, cause)
	o.introduced.Store(true)
}

func (o *owner) load() (err error) {
	if o.partition, err = o.log.store.Partition(o.number); err != nil {
		return err
	}
	o.archive = openArchive(o.log, o.number, o.partition)
	return nil
}

// serve brings the partition up to its newest snapshot and feeds it from the log, until ctx ends or records are lost.
func (o *owner) serve(ctx context.Context) error {
	if err := o.archive.restore(ctx); err != nil {
		return err
	}
	if lost := o.archive.recordedLoss(); lost != nil {
		return lost
	}
	topic, err := o.archive.sourceTopic(o.partition.Position())
	if err != nil {
		return err
	}
	host := o.log.host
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
	tasks.Go(func() { o.archive.keepSaving(reading) })
	feed := newFeed(o, topic)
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
		if next.end != o.partition.Position().Next {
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
			o.log.host.CaughtUp(o.number)
		}
	}
}

// handOver writes the last snapshot. The log still holds the records, so it does not wait for a cluster that is down.
func (o *owner) handOver(ctx context.Context) {
	if o.archive == nil || !o.archive.hasNews() {
		return
	}
	attempt, cancel := context.WithTimeout(ctx, handoverTimeout)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for sleep(attempt, longPause) && !o.log.unreachable.Load() {
		}
		cancel()
	})
	err := o.archive.save(attempt)
	cancel()
	watcher.Wait()
	if err != nil && ctx.Err() == nil {
		o.log.logger.Warn("the last snapshot was not written; the next owner replays the log instead", "partition", o.number, "cause", err)
	}
}

// recheckEvery is how often a halted partition looks for a snapshot that another instance wrote.
func (o *owner) recheckEvery() time.Duration { return o.log.timing.snapshot / 10 }
