// Package kafka runs the pipeline on Apache Kafka. [New] gives the journal for a service, which also reads any [Source].
//
// A partition's state is a function of its records, and the store keeps the offset with the state. So the consumer
// group only decides who works on a partition: two instances that both think they own one compute the same state and
// send the same messages. What must not overlap is answering calls, which a lease on the consumer group's heartbeat guards.
//
// A partition never skips a record by itself. If records are gone it halts, with a message that holds a token for
// [Config.AcceptLoss]. Everything else that fails is retried, and shows in the service's readiness meanwhile.
package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/statetopic"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

// journal connects a pipeline to a Kafka cluster.
type journal struct {
	config Config
	timing timing
	client *wire.Client
	member *member
	relays []*relay

	// Set by Open.
	store      *state.Store
	host       transport.Host
	stateTopic *statetopic.Topic
	compacted  bool
	opened     atomic.Bool

	unreachable atomic.Bool
	// halts holds the token of each halted partition, so that the latest message can list them all.
	halts sync.Map

	// life ends once the subscription has wound down, and with it every call.
	life context.Context
	end  context.CancelFunc

	mu sync.Mutex
	// unsubscribe is set by Subscribe, or by a Close that comes first.
	unsubscribe         context.CancelFunc
	subscription, calls sync.WaitGroup
}

// timing holds the intervals that tests shorten.
type timing struct {
	watch, heartbeat, commit, snapshot time.Duration
	// transaction is how long one may hold up a partition before it is logged.
	transaction time.Duration
}

var (
	errClosed     = errors.New("the connection to Kafka is closed")
	errConnecting = errors.New("still connecting to Kafka")
)

// New returns the Log for a pipeline's Config, and the pipeline opens and closes it. New checks the settings,
// and does not contact the cluster.
func New(config Config) (pipeline.Log, error) {
	config = config.withDefaults()
	if err := config.validate(); err != nil {
		return nil, err
	}
	sources, err := config.compileSources()
	if err != nil {
		return nil, err
	}
	client, err := wire.NewClient(wire.Config{
		Brokers: config.Brokers, Topics: config.Topics.all(), Foreign: config.sourceTopics(), TLS: wire.TLS(config.TLS), Logger: config.Logger,
		SASL: wire.SASL{Mechanism: config.SASL.Mechanism, Username: config.SASL.Username, Password: config.SASL.Password, OAuth: wire.OAuth(config.OAuth)},
	})
	if err != nil {
		return nil, err
	}
	j := &journal{config: config, client: client, timing: timing{
		watch:       time.Second,
		heartbeat:   min(config.SessionTimeout/10, 500*time.Millisecond),
		commit:      100 * time.Millisecond,
		snapshot:    20 * time.Second,
		transaction: 15 * time.Second,
	}}
	for _, s := range sources {
		j.relays = append(j.relays, newRelay(j, s))
	}
	j.life, j.end = context.WithCancel(context.Background())
	j.member = &member{journal: j, batches: make(chan *message.Message), owners: map[int]*owner{}}
	return j, nil
}

// Open waits for the cluster, creates the missing topics and agrees on the layout with the other instances.
func (j *journal) Open(ctx context.Context, store *state.Store, host transport.Host) (transport.Layout, error) {
	ctx, done, err := j.track(ctx)
	if err != nil {
		return transport.Layout{}, err
	}
	defer done()
	j.store, j.host = store, host
	if err := j.open(ctx); err != nil {
		return transport.Layout{}, err
	}
	j.opened.Store(true)
	j.calls.Go(func() { j.watch(j.life) })
	if err := j.addSources(ctx); err != nil {
		return transport.Layout{}, err
	}
	return transport.Layout{Homes: j.stateTopic.Layout.Homes, Key: slices.Clone(j.stateTopic.Layout.Key)}, nil
}

// Subscribe joins the consumer group and delivers the batches of the partitions that this instance is given.
// When ctx ends it writes their snapshots, leaves the consumer group and closes the channel.
func (j *journal) Subscribe(ctx context.Context, topic string) (<-chan *message.Message, error) {
	if topic != transport.Observations {
		return nil, fmt.Errorf("only %s can be subscribed to, not %s", transport.Observations, topic)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case j.life.Err() != nil:
		return nil, errClosed
	case !j.opened.Load() || j.unsubscribe != nil:
		return nil, errors.New("subscribe once, after Open")
	}
	if err := j.member.takeSeat(); err != nil {
		return nil, err
	}
	j.member.subscription, j.unsubscribe = context.WithCancel(ctx)
	j.member.running.Store(true)
	j.subscription.Go(j.member.run)
	j.subscription.Go(func() { j.relaySources(j.member.subscription) })
	return j.member.batches, nil
}

// Close ends the subscription and every call in progress. It may be called again.
func (j *journal) Close() error {
	j.mu.Lock()
	if j.unsubscribe == nil {
		j.unsubscribe = func() {}
	}
	j.unsubscribe()
	j.mu.Unlock()
	j.subscription.Wait()
	j.mu.Lock()
	j.end()
	j.mu.Unlock()
	j.calls.Wait()
	j.client.Close()
	return nil
}

// track ties a call to the journal's life. The caller must call done.
func (j *journal) track(ctx context.Context) (_ context.Context, done func(), _ error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.life.Err() != nil {
		return nil, nil, errClosed
	}
	j.calls.Add(1)
	ctx, cancel := context.WithCancel(ctx)
	unbind := context.AfterFunc(j.life, cancel)
	return ctx, func() {
		unbind()
		cancel()
		j.calls.Done()
	}, nil
}

// enter is track for the calls that need Open to have succeeded.
func (j *journal) enter(ctx context.Context) (_ context.Context, done func(), _ error) {
	if !j.opened.Load() {
		return nil, nil, errConnecting
	}
	return j.track(ctx)
}

// Health says why Kafka cannot be used now, or nil.
func (j *journal) Health() error {
	if j.life.Err() != nil {
		return errClosed
	}
	if err := j.client.Health(); err != nil {
		return err
	}
	m, s := j.member, j.member.share.Load()
	if s == nil {
		return errConnecting
	}
	patience := m.lease()
	if !m.settled.Load() {
		patience += s.RebalanceTimeout
	}
	if renewed := m.renewed.Load(); lapsed(*renewed, patience) {
		return fmt.Errorf("the coordinator of the group %s has not answered for %v", j.config.Group, time.Since(*renewed).Round(time.Second))
	}
	for _, o := range m.allOwners() {
		if !o.introduced.Load() && !o.stopped() {
			return fmt.Errorf("partition %d is being restored", o.number)
		}
	}
	return nil
}

// Holds reports whether the consumer group is sure not to have given the partition to another instance.
func (j *journal) Holds(partition int) bool { return j.member.holds(partition) }

// Owner returns the advertised URL of the other instance that owns the partition, or "".
func (j *journal) Owner(_ context.Context, partition int) string {
	if s := j.member.share.Load(); s != nil && !s.has(partition) {
		return s.roster.address(partition)
	}
	return ""
}
