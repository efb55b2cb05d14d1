package pipeline

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// maxUnsent is how many messages may wait in an outbox before its partition stops reading the log.
const maxUnsent = 10_000

// partition is a machine that this instance owns, with those who wait on it.
type partition struct {
	number int
	store  *state.Partition
	// ctx ends when the partition is released.
	ctx    context.Context
	cancel context.CancelFunc

	// mu is held from the start of a batch to its commit, so nobody reads what is not durable.
	mu sync.Mutex
	// machine is nil once the partition is released or has failed.
	machine   *machine
	appending sync.RWMutex

	caughtUp atomic.Bool
	// waiters maps a command's id to its waiter, and backlog adds up their sizes.
	waiters sync.Map
	backlog atomic.Int64
	view    atomic.Pointer[view]

	committed, sent chan struct{}
	sender          sync.WaitGroup
	flushed, unsent atomic.Int64

	// clock belongs to the goroutine that writes ticks.
	clock tickClock
}

// waiter stands for a command that this instance has written.
type waiter struct {
	answered chan answer
	size     int64
}

func (p *partition) answer(id control.ID, a answer) {
	if found, ok := p.waiters.LoadAndDelete(id); ok {
		w := found.(*waiter)
		p.backlog.Add(-w.size)
		w.answered <- a
	}
}

// view is what others may know of a machine without waiting for its batch.
type view struct {
	seq, ticks       uint64
	clock, nextAlarm int64
	unstamped        bool
	experiments      map[string]int
}

func (p *partition) updateView() {
	m := p.machine
	v := &view{
		seq: m.head.Seq, ticks: m.head.Ticks, clock: m.head.Clock, nextAlarm: m.nextAlarm,
		unstamped: len(m.head.Unstamped) > 0, experiments: map[string]int{},
	}
	for _, l := range m.listings {
		v.experiments[l.Summary.State]++
	}
	p.view.Store(v)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func internalError(cause any) error {
	return fmt.Errorf("an internal error, which is a bug to report: %v\n%s", cause, debug.Stack())
}

// handle applies one batch of the log. The router acknowledges it when this returns nil.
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
	if p.machine == nil {
		return errReleased
	}
	outcome, err := p.machine.apply(batch)
	if err != nil {
		s.abandon(p, err)
		return err
	}
	p.machine.unloadIdle(time.Now())
	p.updateView()
	p.unsent.Store(int64(p.store.Unsent()))
	signal(p.committed)
	s.record(&outcome)
	for id, a := range outcome.answers {
		p.answer(id, a)
	}
	return nil
}

// record counts and logs what a batch did.
func (s *Service) record(outcome *applied) {
	for _, e := range outcome.ended {
		s.logger.Info("experiment ended", "experiment", e.Name, "state", e.State, "samples", e.Samples, "tolerance", e.Tolerance)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c := &s.counters
	c.Accepted += outcome.verdicts[accepted]
	c.Duplicate += outcome.verdicts[duplicate]
	c.Late += outcome.verdicts[late]
	c.Rejected += outcome.verdicts[rejected]
	c.Records += outcome.records
	c.Rounds += outcome.rounds
	c.Batches++
}

func (s *Service) partition(number int) *partition {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.partitions[number]
}

// abandon throws away a machine whose memory may be ahead of the store. The caller holds its lock.
func (s *Service) abandon(p *partition, cause error) {
	p.machine = nil
	host{s}.Halt(p.number, cause)
	p.cancel()
}

// host keeps what the log calls out of the Service's own methods.
type host struct{ *Service }

func (h host) Claim(number int) error {
	store, err := h.store.Partition(number)
	var m *machine
	if err == nil {
		m, err = openMachine(number, *h.layout.Load(), store)
	}
	if err != nil {
		h.Halt(number, err)
		return err
	}
	p := &partition{number: number, store: store, machine: m, committed: make(chan struct{}, 1), sent: make(chan struct{}, 1)}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.flushed.Store(-1)
	p.updateView()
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
		p.machine = nil
		p.mu.Unlock()
		p.cancel()
		p.sender.Wait()
		p.appending.Lock()
		defer p.appending.Unlock()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.partitions, number)
	delete(h.halted, number)
}

func (h host) Flushed(number int) int64 {
	if p := h.partition(number); p != nil {
		return p.flushed.Load()
	}
	return -1
}
