// Package pubsub connects the journal in the store to any Watermill Pub/Sub.
//
// Observations from the Subscriber become records of the journal, as they would on Kafka, and what the pipeline
// sends goes to the Publisher. The order, the ids and the outboxes are all the journal's, so nothing new is stored.
package pubsub

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

const (
	pingPeriod  = time.Second
	pingTimeout = 5 * time.Second
	// publishPatience is how long a Publish may block before that shows as a fault.
	publishPatience = 30 * time.Second
)

// Journal is one that takes a platform's records from within the process.
type Journal interface {
	transport.Journal
	// Produce appends a record to a partition, and returns its offset.
	Produce(partition int, record []byte) (offset int64, err error)
	// Await returns nil once a record is applied and durable. One goroutine at a time may call it.
	Await(ctx context.Context, partition int, offset int64) error
}

// Config holds the caller's side. Any of Subscriber, Publisher and Pinger may be nil.
type Config struct {
	Subscriber message.Subscriber
	Publisher  message.Publisher
	Prefix     string
	Pinger     interface{ PingContext(context.Context) error }
	Logger     *slog.Logger
}

// Bridge is a [transport.Journal]. It closes neither the Subscriber nor the Publisher.
type Bridge struct {
	Journal
	config Config
	clock  clock
	tasks  sync.WaitGroup

	// running ends when the service shuts down.
	running      context.Context
	homes        int
	observations <-chan *message.Message

	mu sync.Mutex
	// ended says why the subscription did, and ping why the Pub/Sub is out of reach.
	ended, ping error
	// unpublished holds, by UUID, the errors of the messages that are being tried again.
	unpublished map[string]error
}

// New puts a Pub/Sub around a journal.
func New(journal Journal, config Config) *Bridge {
	return &Bridge{Journal: journal, config: config, unpublished: map[string]error{}}
}

// Open subscribes before any outbox is sent, since a Pub/Sub may drop the replies that nobody listens for.
func (b *Bridge) Open(ctx context.Context, store *state.Store, host transport.Host) (transport.Layout, error) {
	layout, err := b.Journal.Open(ctx, store, host)
	b.running, b.homes, layout.Polled = ctx, layout.Homes, b.config.Publisher == nil
	if err != nil || b.config.Subscriber == nil {
		return layout, err
	}
	name := b.config.Prefix + transport.Observations
	// Subscribe need not heed its context, so at shutdown the call is left behind.
	subscribed := make(chan error, 1)
	go func() {
		var err error
		b.observations, err = b.config.Subscriber.Subscribe(ctx, name)
		subscribed <- err
	}()
	select {
	case err = <-subscribed:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return layout, fmt.Errorf("the Subscriber refused the topic %q: %w", name, err)
	}
	return layout, nil
}

// Subscribe delivers the journal for as long as the Subscriber delivers to it.
func (b *Bridge) Subscribe(ctx context.Context, topic string) (<-chan *message.Message, error) {
	if b.config.Subscriber == nil {
		return b.Journal.Subscribe(ctx, topic)
	}
	b.clock.hold()
	ctx, cancel := context.WithCancel(ctx)
	b.tasks.Go(func() {
		defer cancel()
		err := b.take(ctx, b.observations)
		b.mu.Lock()
		defer b.mu.Unlock()
		b.ended = fmt.Errorf("the subscription to %q has ended: %w", b.config.Prefix+topic, err)
	})
	if b.config.Pinger != nil {
		b.tasks.Go(func() { b.watch(ctx) })
	}
	return b.Journal.Subscribe(ctx, topic)
}

// watch tells an outage from a silence, which a subscription cannot.
func (b *Bridge) watch(ctx context.Context) {
	for {
		attempt, cancel := context.WithTimeout(ctx, pingTimeout)
		err := b.config.Pinger.PingContext(attempt)
		cancel()
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			b.clock.hold()
			err = fmt.Errorf("the Pub/Sub cannot be reached: %w", err)
		}
		b.mu.Lock()
		began := err != nil && b.ping == nil
		b.ping = err
		b.mu.Unlock()
		if began {
			b.config.Logger.Warn("deadlines stand still until the Pub/Sub answers", "cause", err)
		}
		select {
		case <-time.After(pingPeriod):
		case <-ctx.Done():
			return
		}
	}
}

// Health reports a subscription that has ended, a failed ping, or a message that the Publisher refuses.
func (b *Bridge) Health() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, err := range b.unpublished {
		return errors.Join(b.ended, b.ping, err)
	}
	return errors.Join(b.ended, b.ping)
}

// Now reads the clock that deadlines run on. Only differences between its readings mean anything.
func (b *Bridge) Now() time.Time { return time.Unix(0, 0).Add(b.clock.read()) }

// Close waits for the subscription and the journal to end.
func (b *Bridge) Close() error {
	b.tasks.Wait()
	return b.Journal.Close()
}
