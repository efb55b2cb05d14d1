package pipeline

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"golang.org/x/sync/singleflight"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/durable"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// maxUnsent is how many messages may wait in an outbox, besides its burst, before its partition stops reading the journal.
const maxUnsent = 10_000

// After a batch that took longBatch, queries stand back for writesFirst, so that the writes which waited for it need not wait for them too.
const (
	longBatch   = 100 * time.Millisecond
	writesFirst = 50 * time.Millisecond
)

// partition is an engine that this instance owns, with those who wait on it.
type partition struct {
	number int
	store  *state.Partition
	// ctx ends when the partition is released.
	ctx    context.Context
	cancel context.CancelFunc

	// mu is held from the start of a batch to its commit, so nobody reads what is not durable.
	mu sync.Mutex
	// engine is nil once the partition is released or has failed.
	engine *durable.Engine
	// queriesFrom is when queries may go on after a long batch.
	queriesFrom time.Time
	// using is read-locked for work on the store or the journal outside mu, so that a release can wait for it.
	using    sync.RWMutex
	preloads singleflight.Group

	caughtUp atomic.Bool
	// waiters maps a command's id to its waiter, and backlog adds up their sizes.
	waiters sync.Map
	backlog atomic.Int64
	view    atomic.Pointer[engine.View]

	committed, sent chan struct{}
	sender          sync.WaitGroup
	flushed, unsent atomic.Int64
	// burst is the most messages of one batch since the outbox was last empty. A large round's requests go out while the partition reads on.
	burst   atomic.Int64
	preview preview

	// clock belongs to the goroutine that writes ticks.
	clock tickClock
}

// waiter stands for a command that this instance has written.
type waiter struct {
	answered chan engine.Answer
	size     int64
}

func (p *partition) answer(id control.ID, a engine.Answer) {
	if found, ok := p.waiters.LoadAndDelete(id); ok {
		w := found.(*waiter)
		p.backlog.Add(-w.size)
		w.answered <- a
	}
}

// preload brings an experiment into memory without holding up the partition's others.
func (p *partition) preload(name string) {
	_, _, _ = p.preloads.Do(name, func() (any, error) {
		p.using.RLock()
		defer p.using.RUnlock()
		var load *engine.Preload
		if p.withEngine(func(g *durable.Engine) { load = g.Preload(name) }); load != nil {
			durable.Run(load, p.store)
			p.withEngine(func(g *durable.Engine) { g.Adopt(load) })
		}
		return nil, nil
	})
}

func (p *partition) withEngine(work func(*durable.Engine)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.engine != nil {
		work(p.engine)
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// handle applies one batch of the journal. The router acknowledges it when this returns nil.
func (s *Service) handle(msg *message.Message) error {
	batch := transport.Batch(msg.Payload)
	p := s.partition(batch.Partition())
	errReleased := errors.New("the partition is not running here")
	if p == nil {
		return errReleased
	}
	for s.mustDrain(p) {
		select {
		case <-p.sent:
		case <-p.ctx.Done():
			return errReleased
		case <-msg.Context().Done():
			return errReleased
		case <-s.stopping:
			return errReleased
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if p.engine == nil {
		return errReleased
	}
	began := time.Now()
	effects, err := p.engine.Apply(batch)
	if err != nil {
		s.abandon(p, err)
		return err
	}
	if time.Since(began) > longBatch {
		p.queriesFrom = time.Now().Add(writesFirst)
	}
	p.engine.Trim(time.Now())
	p.view.Store(p.engine.View())
	if count := int64(len(effects.Messages)); p.unsent.Load() == 0 || count > p.burst.Load() {
		p.burst.Store(count)
	}
	p.unsent.Store(int64(p.store.Unsent()))
	forwards := slices.ContainsFunc(effects.Messages, func(m engine.Message) bool { return m.Topic == transport.Observations })
	p.preview.advance(p.store.Position().Next, forwards, time.Now())
	signal(p.committed)
	for _, name := range effects.Cold {
		go p.preload(name)
	}
	s.count(&effects)
	for id, a := range effects.Answers {
		p.answer(id, a)
	}
	return nil
}

// count adds a batch to the counters, and tells of the experiments that it ended.
func (s *Service) count(effects *engine.Effects) {
	for _, e := range effects.Ended {
		s.logger.Info("experiment ended", "experiment", e.Name, "state", e.State, "samples", e.Samples, "tolerance", e.Tolerance)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c := &s.counters
	c.Accepted += effects.Verdicts[observation.Accepted]
	c.Duplicate += effects.Verdicts[observation.Duplicate]
	c.Late += effects.Verdicts[observation.Late]
	c.Rejected += effects.Verdicts[observation.Rejected]
	c.Records += effects.Records
	c.Rounds += effects.Rounds
	c.Batches++
}

func (s *Service) partition(number int) *partition {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.partitions[number]
}

// abandon throws away an engine whose memory may be ahead of the store. The caller holds its lock.
func (s *Service) abandon(p *partition, cause error) {
	p.engine = nil
	host{s}.Halt(p.number, cause)
	p.cancel()
}

// host keeps what the journal calls out of the Service's own methods.
type host struct{ *Service }

func (h host) Claim(number int) error {
	store, err := h.store.Partition(number)
	var g *durable.Engine
	if err == nil {
		g, err = durable.Open(number, *h.layout.Load(), store)
	}
	if err != nil {
		h.Halt(number, err)
		return err
	}
	p := &partition{number: number, store: store, engine: g, committed: make(chan struct{}, 1), sent: make(chan struct{}, 1)}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.flushed.Store(-1)
	// Nobody has looked at what the outbox holds.
	p.preview.advance(store.Position().Next, true, time.Now())
	p.view.Store(p.engine.View())
	p.sender.Go(func() { h.sendOutbox(p) })
	h.mu.Lock()
	defer h.mu.Unlock()
	h.partitions[number] = p
	return nil
}

func (h host) CaughtUp(number int) {
	if p := h.partition(number); p != nil {
		p.caughtUp.Store(true)
	}
}

func (h host) Halt(number int, cause error) {
	h.logger.Error("a partition has stopped, and its experiments with it", "partition", number, "cause", cause)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.halted[number] == nil {
		h.halted[number] = cause
	}
}

func (h host) Release(number int) {
	if p := h.partition(number); p != nil {
		p.mu.Lock()
		p.engine = nil
		p.mu.Unlock()
		p.cancel()
		p.sender.Wait()
		p.using.Lock()
		defer p.using.Unlock()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.partitions, number)
	delete(h.halted, number)
}

func (h host) Preview(records transport.Batch, end int64) {
	if p := h.partition(records.Partition()); p != nil {
		p.preview.announce(records, end, time.Now())
	}
}

func (h host) Flushed(number int) int64 {
	p := h.partition(number)
	if p == nil {
		return -1
	}
	if p.ctx.Err() != nil {
		return p.flushed.Load()
	}
	return p.preview.reach(p.flushed.Load(), durable.Place(number, *h.layout.Load()), time.Now())
}
