package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill"
	"github.com/ThreeDotsLabs/watermill/message"
	"golang.org/x/sync/semaphore"

	"github.com/bestbasis/bestbasis/pipeline/internal/pubsub"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// Config sets up a Service. Only Store is needed.
type Config struct {
	// Store must stay open until Run returns. It serves one Service at a time.
	Store *state.Store
	// Log comes from package kafka. Without it the service keeps its own journal in the store.
	Log Log
	// Logger defaults to slog's.
	Logger *slog.Logger
	// PeerClient calls the other instances that share the Log.
	PeerClient *http.Client

	// Subscriber brings observations from any Watermill Pub/Sub. Each message is acknowledged once it is durable and
	// applied. Deadlines then run only while the service is waiting for the Subscriber, so that they wait for a backlog.
	// It cannot go with Log. The caller closes it after Run has returned.
	Subscriber message.Subscriber
	// Publisher takes requests, results and rejections, each at least once, and always with the same UUID.
	// It cannot go with Log. The caller closes it after Run has returned.
	Publisher message.Publisher
	// TopicPrefix comes before "observations", "requests", "results" and "rejected" in the names of the Subscriber's
	// and the Publisher's topics. The default is "bestbasis.".
	TopicPrefix string
	// Pinger says whether the Subscriber's broker can be reached, as a *sql.DB does. It is asked every second, and must heed its context.
	// Without it an outage would look like a silence, in which deadlines run out, so Create refuses a spec that has any.
	Pinger interface{ PingContext(context.Context) error }
}

// Service is one instance. Its methods are safe for concurrent use, and work alike on every instance of a journal.
// A write is durable and applied when its method returns, and every later call sees it.
type Service struct {
	store   *state.Store
	journal transport.Journal
	logger  *slog.Logger
	peers   *http.Client
	// publishes says that the outboxes go to the caller's Publisher.
	publishes bool
	// blind says that an outage of the caller's Subscriber would not show.
	blind bool
	// ownJournal says that the journal is in the store. Restored then names the last restore, which cut it short.
	ownJournal bool
	restored   string
	// misconfigured is Run's to report, since New returns no error.
	misconfigured error
	ran           atomic.Bool

	// layout is nil until the journal is open.
	layout atomic.Pointer[transport.Layout]
	// stopping is closed when Run begins to shut down.
	stopping chan struct{}
	// waitingBytes bounds the writes that wait to be applied.
	waitingBytes *semaphore.Weighted
	uptime       uptime

	mu         sync.Mutex
	partitions map[int]*partition
	halted     map[int]error
	counters   Stats
}

var storesInUse sync.Map

// New returns a Service that does nothing until Run.
func New(config Config) *Service {
	s := &Service{
		store: config.Store, journal: config.Log, logger: config.Logger, peers: config.PeerClient, ownJournal: config.Log == nil,
		stopping: make(chan struct{}), waitingBytes: semaphore.NewWeighted(maxWaitingBytes),
		partitions: map[int]*partition{}, halted: map[int]error{},
	}
	if s.logger == nil {
		s.logger = slog.Default()
	}
	bridged := config.Subscriber != nil || config.Publisher != nil
	switch {
	case s.store == nil:
		s.journal, s.misconfigured = new(storedJournal), errors.New("the Config has no Store; state.Open makes one")
	case s.journal != nil && bridged:
		s.misconfigured = errors.New("a Config with a Log cannot have a Subscriber or a Publisher: Kafka's topics take their place")
	case bridged:
		bridge := pubsub.New(new(storedJournal), pubsub.Config{
			Subscriber: config.Subscriber, Publisher: config.Publisher,
			Prefix: cmp.Or(config.TopicPrefix, "bestbasis."), Pinger: config.Pinger, Logger: s.logger,
		})
		s.journal, s.publishes = bridge, config.Publisher != nil
		if config.Subscriber != nil {
			s.uptime.source, s.blind = bridge.Now, config.Pinger == nil
		}
	case s.journal == nil:
		s.journal = new(storedJournal)
	}
	if s.peers == nil {
		s.peers = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute}}
	}
	return s
}

// Run applies the journal until ctx ends, then shuts down cleanly and returns nil. It may be called once.
// It waits for a broker that is down, and returns an error if waiting cannot help, as when the Subscriber closes.
func (s *Service) Run(ctx context.Context) (err error) {
	if s.ran.Swap(true) {
		return errors.New("a Service runs once; make a new one")
	}
	// Two services would each apply records to their own memory, and overwrite what the other had acknowledged.
	if _, inUse := storesInUse.LoadOrStore(s.store, nil); inUse {
		s.misconfigured = errors.New("another Service is running on the store; wait for its Run to return")
	} else {
		defer storesInUse.Delete(s.store)
	}
	ctx, cancel := context.WithCancel(ctx)
	var background sync.WaitGroup
	background.Go(func() {
		<-ctx.Done()
		close(s.stopping)
	})
	defer func() {
		cancel()
		background.Wait()
		err = errors.Join(err, s.journal.Close())
		s.peers.CloseIdleConnections()
	}()

	if s.misconfigured != nil {
		return s.misconfigured
	}
	if s.ownJournal {
		mark, err := s.store.Setting("restored")
		if s.restored = string(mark); err != nil {
			return err
		}
	}
	layout, err := s.journal.Open(ctx, s.store, host{s})
	if err != nil {
		return unlessEnded(ctx, err)
	}
	s.layout.Store(&layout)
	router, err := message.NewRouter(message.RouterConfig{}, routerLogger(s.logger))
	if err != nil {
		return err
	}
	router.AddConsumerHandler("apply", transport.Observations, s.journal, s.handle)
	background.Go(func() { s.keepUptime(ctx) })
	background.Go(func() { s.writeTicks(ctx) })
	if err = router.Run(ctx); err == nil {
		err = errors.Join(errors.New("the journal stopped delivering records"), s.journal.Health())
	}
	return unlessEnded(ctx, err)
}

func unlessEnded(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return nil
	default:
		return err
	}
}

// routerLogger keeps the router quiet: whatever it would report, the handler reports better.
func routerLogger(logger *slog.Logger) watermill.LoggerAdapter {
	return watermill.NewSlogLoggerWithLevelMapping(logger, map[slog.Level]slog.Level{
		slog.LevelInfo: slog.LevelDebug, slog.LevelError: slog.LevelDebug,
	})
}

func (s *Service) stopped() bool {
	select {
	case <-s.stopping:
		return true
	default:
		return false
	}
}

// Ready says why this instance should get no traffic now, or returns nil.
func (s *Service) Ready() error {
	if s.stopped() {
		return errors.New("the service is shutting down")
	}
	if err := s.journal.Health(); err != nil {
		return err
	}
	if s.layout.Load() == nil {
		return errors.New("the service is starting")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.halted) > 0 {
		number := slices.Min(slices.Collect(maps.Keys(s.halted)))
		return fmt.Errorf("partition %d has stopped: %w", number, s.halted[number])
	}
	for number, p := range s.partitions {
		if !p.caughtUp.Load() {
			return fmt.Errorf("partition %d is catching up", number)
		}
	}
	return nil
}

// WaitReady returns once every partition is served, here or by another instance.
func (s *Service) WaitReady(ctx context.Context) error {
	for {
		err := s.Ready()
		if err == nil {
			if _, err = s.List(ctx); err == nil {
				return nil
			}
		}
		if !s.pause(ctx) {
			return errors.Join(ctx.Err(), err)
		}
	}
}

// pause waits a moment before another try, and reports whether one is still wanted.
func (s *Service) pause(ctx context.Context) bool {
	select {
	case <-time.After(10 * time.Millisecond):
		return true
	case <-ctx.Done():
	case <-s.stopping:
	}
	return false
}

// Stats describes this instance. It waits for no batch.
func (s *Service) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.counters
	stats.Owned, stats.Halted, stats.Experiments = len(s.partitions), len(s.halted), map[string]int{}
	for _, p := range s.partitions {
		view := p.view.Load()
		stats.Unsent += int(p.unsent.Load())
		for state, count := range view.Experiments {
			stats.Experiments[state] += count
		}
	}
	if reader, ok := s.journal.(transport.SourceReader); ok {
		stats.Sources = reader.SourceStats()
	}
	return stats
}
