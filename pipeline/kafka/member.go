package kafka

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// handoverTimeout bounds the last snapshot of a partition that is given up.
	handoverTimeout = 20 * time.Second
	leaveTimeout    = 2 * time.Second
)

// member is this instance in the consumer group. It runs an owner for each partition of its share.
// Partitions that stay through a rebalance keep running.
type member struct {
	log *topicLog
	// subscription ends when the instance shuts down.
	subscription context.Context
	batches      chan *message.Message

	// Only the goroutine that talks to the coordinator uses these.
	instance, id string

	share atomic.Pointer[share]
	// renewed is a time before the coordinator last confirmed the share.
	renewed atomic.Pointer[time.Time]
	// settled is false during a rebalance, which may give any partition away.
	settled atomic.Bool

	mu sync.Mutex
	// owners holds each partition's latest owner, which may have been stopped.
	owners map[int]*owner
}

func newMember(subscription context.Context, l *topicLog) (*member, error) {
	m := &member{log: l, subscription: subscription, batches: make(chan *message.Message), owners: map[int]*owner{}}
	return m, m.loadInstance()
}

// run stays in the group until the last snapshots are written, so that whoever takes over finds them.
func (m *member) run() {
	defer close(m.batches)
	ctx, cancel := context.WithCancel(m.log.life)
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
		err := m.log.health.retry(ctx, "join the group "+m.log.config.Group, func() (err error) {
			given, asked, err = m.join(ctx)
			return err
		})
		if err != nil {
			return
		}
		m.renewed.Store(&asked)
		m.adopt(given)
		m.settled.Store(true)
		for !m.outdated(given) && m.heartbeat(ctx, given) && sleep(ctx, m.log.timing.heartbeat) {
		}
	}
}

// heartbeat renews the lease, through any outage. It returns false when the group wants us to join again.
func (m *member) heartbeat(ctx context.Context, s *share) bool {
	config := m.log.config
	return nil == m.log.health.retry(ctx, "stay in the group "+config.Group, func() error {
		ctx, cancel := context.WithTimeout(ctx, config.SessionTimeout/2)
		defer cancel()
		asked := time.Now()
		request := &kmsg.HeartbeatRequest{Group: config.Group, Generation: int32(s.generation), MemberID: s.member, InstanceID: &s.instance}
		answer, err := m.log.cluster.send(ctx, toCoordinator(config.Group), request, 4)
		if err == nil {
			err = brokerError(answer.(*kmsg.HeartbeatResponse).ErrorCode)
		}
		if endsGeneration(err) {
			return permanent{err}
		}
		if err == nil {
			m.renewed.Store(&asked)
		}
		return err
	})
}

func endsGeneration(err error) bool {
	return errors.Is(err, kafka.RebalanceInProgress) || errors.Is(err, kafka.IllegalGeneration) ||
		errors.Is(err, kafka.UnknownMemberId) || errors.Is(err, kafka.FencedInstanceID)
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
	for _, partition := range given.partitions {
		if previous := m.owners[partition]; m.subscription.Err() == nil && (previous == nil || previous.stopped()) {
			m.owners[partition] = startOwner(m, partition, previous)
		}
	}
	m.share.Store(given)
	if old == nil || !slices.Equal(old.partitions, given.partitions) {
		m.log.logger.Info("the group shared out the partitions", "mine", given.partitions, "instances", len(given.roster.Addresses))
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

func (m *member) lease() time.Duration { return m.log.config.SessionTimeout * 4 / 5 }

// lapsed consults both clocks: the monotonic one stands still while a machine is suspended, and the other can be set back.
func lapsed(since time.Time, limit time.Duration) bool {
	return time.Since(since) > limit || time.Since(since.Round(0)) > limit
}

func (m *member) leave() {
	if m.log.unreachable.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(m.log.life, leaveTimeout)
	defer cancel()
	if s := m.share.Load(); s != nil {
		// Lag monitors alone depend on it.
		_ = m.commit(ctx, s, map[int]int64{})
	}
	// The instance's name is enough, and we have no member id if the first join was cut short.
	request := &kmsg.LeaveGroupRequest{Group: m.log.config.Group, Members: []kmsg.LeaveGroupRequestMember{{MemberID: m.id, InstanceID: &m.instance}}}
	answer, err := m.log.cluster.send(ctx, toCoordinator(request.Group), request, 4)
	if err == nil {
		err = brokerError(answer.(*kmsg.LeaveGroupResponse).ErrorCode)
	}
	if err != nil && m.share.Load() != nil && m.log.life.Err() == nil {
		m.log.logger.Warn("could not leave the group; the others take over after the session timeout", "cause", err)
	}
}
