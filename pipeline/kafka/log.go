// Package kafka runs the pipeline on Apache Kafka. [New] gives a Watermill Publisher and Subscriber written on kafka-go.
//
// A partition's state is a function of its records, and the store keeps the offset with the state. So the consumer
// group only decides who works on a partition: two instances that both think they own one compute the same state and
// send the same messages. What must not overlap is answering calls, which a lease on the group's heartbeat guards.
//
// A partition never skips a record by itself. If records are gone it halts, with a message that holds a token for
// [Config.AcceptLoss]. Everything else that fails is retried, and shows in the service's readiness meanwhile.
package kafka

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// topicLog connects a pipeline to a Kafka cluster.
type topicLog struct {
	config  Config
	timing  timing
	logger  *slog.Logger
	cluster *cluster
	health  *health

	// Set by Open.
	store      *state.Store
	host       transport.Host
	layout     *layout
	compacted  bool
	stateTopic atomic.Pointer[topicID]
	opened     atomic.Bool

	unreachable atomic.Bool
	member      atomic.Pointer[member]
	halts       halts

	// life ends once the subscription has wound down, and with it every call.
	life context.Context
	end  context.CancelFunc

	mu sync.Mutex
	// unsubscribe stops the subscription and waits for it.
	unsubscribe func()
	calls       sync.WaitGroup
}

// timing holds the intervals that tests shorten.
type timing struct {
	watch, heartbeat, commit, snapshot time.Duration
	// transaction is how long one may hold up a partition before it is logged.
	transaction time.Duration
}

var errClosed = errors.New("the connection to Kafka is closed")

// New returns the Log for a pipeline's Config, and the pipeline opens and closes it. New checks the settings,
// and does not contact the cluster.
func New(config Config) (pipeline.Log, error) {
	l, err := newTopicLog(config)
	if err != nil {
		return nil, err
	}
	return l, nil
}

func newTopicLog(config Config) (*topicLog, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config = config.withDefaults()
	cluster, err := newCluster(config)
	if err != nil {
		return nil, err
	}
	life, end := context.WithCancel(context.Background())
	return &topicLog{
		config: config, logger: config.Logger, cluster: cluster, health: &health{logger: config.Logger}, life: life, end: end,
		timing: timing{
			watch:       time.Second,
			heartbeat:   min(config.SessionTimeout/10, 500*time.Millisecond),
			commit:      100 * time.Millisecond,
			snapshot:    20 * time.Second,
			transaction: 15 * time.Second,
		},
	}, nil
}

// Open waits for the cluster, creates the missing topics and agrees on the layout with the other instances.
func (l *topicLog) Open(ctx context.Context, store *state.Store, host transport.Host) (transport.Layout, error) {
	ctx, done, err := l.track(ctx)
	if err != nil {
		return transport.Layout{}, err
	}
	defer done()
	l.store, l.host = store, host
	if err := l.open(ctx); err != nil {
		return transport.Layout{}, err
	}
	l.opened.Store(true)
	l.calls.Go(func() { l.watch(l.life) })
	return transport.Layout{Homes: l.layout.Homes, Key: slices.Clone(l.layout.Key)}, nil
}

func (l *topicLog) open(ctx context.Context) error {
	found, err := l.reach(ctx)
	if err != nil {
		return err
	}
	identity := fmt.Sprintf("the topic %s in the Kafka cluster %s", l.config.Topics.Observations, found.clusterID)
	if err := transport.Adopt(l.store, identity); err != nil {
		return err
	}
	if found, err = l.ensureTopics(ctx); err != nil {
		return err
	}
	if err := l.checkTopicSettings(ctx); err != nil {
		return err
	}
	return l.openLayout(ctx, found)
}

// Subscribe joins the consumer group and delivers the batches of the partitions that this instance is given.
// When ctx ends it writes their snapshots, leaves the group and closes the channel.
func (l *topicLog) Subscribe(ctx context.Context, topic string) (<-chan *message.Message, error) {
	if topic != transport.Observations {
		return nil, fmt.Errorf("only %s can be subscribed to, not %s", transport.Observations, topic)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.life.Err() != nil:
		return nil, errClosed
	case !l.opened.Load() || l.unsubscribe != nil:
		return nil, errors.New("subscribe once, after Open")
	}
	ctx, cancel := context.WithCancel(ctx)
	m, err := newMember(ctx, l)
	if err != nil {
		cancel()
		return nil, err
	}
	l.member.Store(m)
	left := make(chan struct{})
	l.unsubscribe = func() {
		cancel()
		<-left
	}
	go func() {
		defer close(left)
		m.run()
	}()
	return m.batches, nil
}

// Close ends the subscription and every call in progress. It may be called again.
func (l *topicLog) Close() error {
	l.mu.Lock()
	unsubscribe := l.unsubscribe
	if unsubscribe == nil {
		l.unsubscribe = func() {}
	}
	l.mu.Unlock()
	if unsubscribe != nil {
		unsubscribe()
	}
	l.mu.Lock()
	l.end()
	l.mu.Unlock()
	l.calls.Wait()
	l.cluster.close()
	return nil
}

// track ties a call to the log's life. The caller must call done.
func (l *topicLog) track(ctx context.Context) (_ context.Context, done func(), _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.life.Err() != nil {
		return nil, nil, errClosed
	}
	l.calls.Add(1)
	ctx, cancel := context.WithCancel(ctx)
	unbind := context.AfterFunc(l.life, cancel)
	return ctx, func() {
		unbind()
		cancel()
		l.calls.Done()
	}, nil
}

// enter is track for the calls that need Open to have succeeded.
func (l *topicLog) enter(ctx context.Context) (_ context.Context, done func(), _ error) {
	if !l.opened.Load() {
		return nil, nil, errConnecting
	}
	return l.track(ctx)
}

var errConnecting = errors.New("still connecting to Kafka")

// Health says why Kafka cannot be used now, or nil.
func (l *topicLog) Health() error {
	if l.life.Err() != nil {
		return errClosed
	}
	if err := l.health.err(); err != nil {
		return err
	}
	m := l.member.Load()
	if m == nil || m.share.Load() == nil {
		return errConnecting
	}
	patience := m.lease()
	if !m.settled.Load() {
		patience += m.rebalanceTimeout()
	}
	if renewed := m.renewed.Load(); lapsed(*renewed, patience) {
		return fmt.Errorf("the coordinator of the group %s has not answered for %v", l.config.Group, time.Since(*renewed).Round(time.Second))
	}
	for _, o := range m.allOwners() {
		if !o.introduced.Load() && !o.stopped() {
			return fmt.Errorf("partition %d is being restored", o.number)
		}
	}
	return nil
}

// Holds reports whether the group is sure not to have given the partition to another instance.
func (l *topicLog) Holds(partition int) bool {
	m := l.member.Load()
	return m != nil && m.holds(partition)
}

// Owner returns the advertised URL of the other instance that owns the partition, or "".
func (l *topicLog) Owner(_ context.Context, partition int) string {
	if m := l.member.Load(); m != nil {
		return m.share.Load().otherOwner(partition)
	}
	return ""
}
