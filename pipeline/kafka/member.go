package kafka

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

const leaveTimeout = 2 * time.Second

// member is this instance in the consumer group. It runs an owner for each partition of its share.
// Partitions that stay through a rebalance keep running.
type member struct {
	journal *journal
	// subscription ends when the instance shuts down.
	subscription context.Context
	// running is set once there is a subscription.
	running atomic.Bool
	batches chan *message.Message

	// seat is the one to join from. Only the goroutine that talks to the coordinator uses it.
	seat wire.Seat

	share atomic.Pointer[share]
	// renewed is a time before the coordinator last confirmed the share.
	renewed atomic.Pointer[time.Time]
	// settled is false during a rebalance, which may give any partition away.
	settled atomic.Bool

	mu sync.Mutex
	// owners holds each partition's latest owner, which may have been stopped.
	owners map[int]*owner
}

// run stays in the consumer group until the last snapshots are written, so that whoever takes over finds them.
func (m *member) run() {
	defer close(m.batches)
	ctx, cancel := context.WithCancel(m.journal.life)
	var tasks sync.WaitGroup
	tasks.Go(func() { m.participate(ctx) })
	tasks.Go(func() { m.commitOffsets(ctx) })
	<-m.subscription.Done()
	for _, o := range m.allOwners() {
		<-o.done
	}
	cancel()
	tasks.Wait()
	m.settled.Store(false)
	m.leave()
}

func (m *member) allOwners() []*owner {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Values(m.owners))
}

func (m *member) owner(partition int) *owner {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.owners[partition]
}

func (m *member) participate(ctx context.Context) {
	for ctx.Err() == nil {
		m.settled.Store(false)
		var given *share
		var asked time.Time
		err := m.journal.client.Retry(ctx, "join the group "+m.journal.config.Group, func() (err error) {
			given, asked, err = m.join(ctx)
			return err
		})
		if err != nil {
			return
		}
		m.renewed.Store(&asked)
		m.adopt(given)
		m.settled.Store(true)
		for !m.outdated(given) && m.heartbeat(ctx, given) && wire.Sleep(ctx, m.journal.timing.heartbeat) {
		}
	}
}

// heartbeat renews the lease, through any outage. It returns false when the consumer group wants us to join again.
func (m *member) heartbeat(ctx context.Context, s *share) bool {
	return nil == m.journal.client.Retry(ctx, "stay in the group "+s.ConsumerGroup, func() error {
		ctx, cancel := context.WithTimeout(ctx, s.SessionTimeout/2)
		defer cancel()
		asked := time.Now()
		err := m.journal.client.Heartbeat(ctx, s.Seat)
		if wire.EndsGeneration(err) {
			return wire.Permanent(err)
		}
		if err == nil {
			m.renewed.Store(&asked)
		}
		return err
	})
}

// adopt starts and stops owners to match a share.
func (m *member) adopt(given *share) {
	old := m.share.Load()
	m.mu.Lock()
	defer m.mu.Unlock()
	for partition, o := range m.owners {
		// After a gap another instance may have answered for the partition, so it must catch up before it answers again.
		if !given.has(partition) || !given.follows(old) {
			o.stop()
		}
	}
	for _, partition := range given.Partitions {
		if previous := m.owners[partition]; m.subscription.Err() == nil && (previous == nil || previous.stopped()) {
			m.owners[partition] = startOwner(m, partition, previous)
		}
	}
	m.watchCopies(len(given.roster.Owners))
	m.share.Store(given)
	if old == nil || !slices.Equal(old.Partitions, given.Partitions) {
		m.journal.config.Logger.Info("the group shared out the partitions", "mine", given.Partitions, "instances", len(given.roster.Addresses))
	}
}

// holds is the lease. The coordinator gives a partition away only after we join again or after a session timeout
// of silence, so until a little before that nobody else can have it.
func (m *member) holds(partition int) bool {
	// In this order, a lease that was renewed by joining again is never paired with the owners from before.
	if renewed := m.renewed.Load(); renewed == nil || lapsed(*renewed, m.lease()) || !m.settled.Load() {
		return false
	}
	o := m.owner(partition)
	return o != nil && o.claimed.Load() && !o.stopped()
}

func (m *member) lease() time.Duration { return m.journal.config.SessionTimeout * 4 / 5 }

// lapsed consults both clocks: the monotonic one stands still while a machine is suspended, and the other can be set back.
func lapsed(since time.Time, limit time.Duration) bool {
	return time.Since(since) > limit || time.Since(since.Round(0)) > limit
}

func (m *member) leave() {
	if m.journal.unreachable.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(m.journal.life, leaveTimeout)
	defer cancel()
	if s := m.share.Load(); s != nil {
		// Lag monitors alone depend on it.
		_ = m.commit(ctx, s, map[int]int64{})
	}
	if err := m.journal.client.Leave(ctx, m.seat); err != nil && m.share.Load() != nil && m.journal.life.Err() == nil {
		m.journal.config.Logger.Warn("could not leave the group; the others take over after the session timeout", "cause", err)
	}
}
