package pipeline

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	// handoverWait is how long a call waits for its partition to have an owner, and writeWait for its record to be applied.
	handoverWait = 2 * time.Second
	writeWait    = 20 * time.Second
	// A waiting write counts as at least leastBytes of maxWaitingBytes.
	maxWaitingBytes = 256 << 20
	leastBytes      = 64 << 10
	// maxBacklog bounds the writes that a partition has in its journal and has not applied.
	maxBacklog = 128 << 20
)

// call is a query or a command for one partition's owner.
type call struct {
	Partition int
	Query     engine.Query
	Name      string
	Cursor    string
	Command   *control.Command
	// Strata limits a query for units.
	Strata []string `cbor:",omitempty"`
}

func (s *Service) awaitLayout(ctx context.Context) (*transport.Layout, error) {
	for deadline := time.Now().Add(handoverWait); ; {
		if layout := s.layout.Load(); layout != nil {
			return layout, nil
		}
		if time.Now().After(deadline) || !s.pause(ctx) {
			return nil, engine.Fail(ErrUnavailable, "the service is not ready: %v", s.Ready())
		}
	}
}

// admit reserves room for a write, or refuses it at once.
func (s *Service) admit(size int) (release func(), err error) {
	weight := int64(min(max(size, leastBytes), maxWaitingBytes/2))
	if !s.waitingBytes.TryAcquire(weight) {
		return nil, engine.Fail(ErrBusy, "too many writes are waiting to be applied; try again in a moment")
	}
	return func() { s.waitingBytes.Release(weight) }, nil
}

func (s *Service) command(ctx context.Context, c *control.Command) (engine.Answer, error) {
	release, err := s.admit(len(c.Spec) + len(c.Allocations))
	if err != nil {
		return engine.Answer{}, err
	}
	defer release()
	return s.callHome(ctx, &call{Name: c.Name, Command: c})
}

func (s *Service) callHome(ctx context.Context, c *call) (engine.Answer, error) {
	if err := callerOf(ctx).sign(c); err != nil {
		return engine.Answer{}, err
	}
	layout, err := s.awaitLayout(ctx)
	if err != nil {
		return engine.Answer{}, err
	}
	c.Partition = transport.Home([]byte(c.Name), layout.Homes)
	return s.route(ctx, c)
}

// route takes a call to its partition's owner, waiting a little if there is none just now.
func (s *Service) route(ctx context.Context, c *call) (engine.Answer, error) {
	for deadline := time.Now().Add(handoverWait); ; {
		a, served := s.serve(ctx, c)
		if !served {
			if owner := s.journal.Owner(ctx, c.Partition); owner != "" {
				a, served = s.callPeer(ctx, owner, c), true
			}
		}
		switch {
		case served && a.Failure == nil:
			return a, nil
		case served:
			return engine.Answer{}, a.Failure
		case time.Now().After(deadline) || !s.pause(ctx):
			return engine.Answer{}, a.Failure
		}
	}
}

// serve answers a call here. If this instance cannot yet, served is false and the answer says why.
func (s *Service) serve(ctx context.Context, c *call) (a engine.Answer, served bool) {
	s.mu.Lock()
	p, halted := s.partitions[c.Partition], s.halted[c.Partition]
	s.mu.Unlock()
	switch {
	case halted != nil:
		return engine.Refuse(ErrUnavailable, "partition %d has stopped: %v", c.Partition, halted), true
	case p == nil && s.stopped():
		return engine.Refuse(ErrUnavailable, "%v", s.Ready()), true
	case p == nil || !s.journal.Holds(c.Partition):
		return engine.Refuse(ErrUnavailable, "partition %d is between owners; try again", c.Partition), false
	case !p.caughtUp.Load():
		return engine.Refuse(ErrUnavailable, "partition %d is catching up; try again", c.Partition), false
	case c.Command != nil:
		return s.write(ctx, p, c.Command), true
	}
	if c.Query == engine.QueryStatus {
		c.Cursor = s.restored
	}
	if a = s.read(p, c); a.Behind {
		a = s.write(ctx, p, &control.Command{Kind: control.Observe, Name: c.Name, Query: string(c.Query), Cursor: c.Cursor, Strata: c.Strata})
	}
	return a.Finished(), true
}

// write appends a command to the journal and waits until it has been applied.
func (s *Service) write(ctx context.Context, p *partition, c *control.Command) engine.Answer {
	ctx, cancel := context.WithTimeout(ctx, writeWait)
	defer cancel()
	_, _ = rand.Read(c.ID[:]) // It never fails.
	c.Time = time.Now().UnixMilli()
	// The owner chooses, since the instance that took the call may have newer rules than it.
	if c.Kind == control.Create {
		c.Rules = solver.NewestRules
	}
	if p.backlog.Load() > maxBacklog {
		return engine.Refuse(ErrBusy, "partition %d is behind with earlier writes; try again in a moment", p.number)
	}
	// The waiter stays until the record is applied, even if its caller has left, so that retries cannot pile up unseen.
	w := &waiter{answered: make(chan engine.Answer, 1), size: int64(leastBytes + len(c.Spec) + len(c.Messages))}
	p.backlog.Add(w.size)
	p.waiters.Store(c.ID, w)

	if err := s.append(ctx, p, c); err != nil {
		p.answer(c.ID, engine.Answer{})
		return engine.Refuse(ErrUnavailable, "the journal did not take the write: %v", err)
	}
	select {
	case a := <-w.answered:
		return a
	case <-p.ctx.Done():
		return engine.Refuse(ErrUnavailable, "partition %d was given up before the write was applied; try again", p.number)
	case <-ctx.Done():
		return engine.Refuse(ErrUnavailable, "the write is in the journal, but was not applied in time; try again")
	}
}

// append writes a command to a partition's journal. Releasing the partition waits for it, and so does closing the store.
func (s *Service) append(ctx context.Context, p *partition, c *control.Command) error {
	p.using.RLock()
	defer p.using.RUnlock()
	if p.ctx.Err() != nil {
		return errors.New("the partition was given up")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.ctx, cancel)()
	var records []*message.Message
	c.Restore = s.restored
	for _, record := range control.Key(s.layout.Load().Key).Seal(p.number, c) {
		records = append(records, outgoing(ctx, c.Name, p.number, record))
	}
	return s.journal.Publish(transport.Observations, records...)
}

func (s *Service) read(p *partition, c *call) engine.Answer {
	p.mu.Lock()
	defer p.mu.Unlock()
	if wait := time.Until(p.queriesFrom); wait > 0 {
		p.mu.Unlock()
		time.Sleep(wait)
		p.mu.Lock()
	}
	if p.engine != nil && p.engine.Preload(c.Name) != nil {
		p.mu.Unlock()
		p.preload(c.Name)
		p.mu.Lock()
	}
	if p.engine == nil {
		return engine.Refuse(ErrUnavailable, "partition %d was given up; try again", p.number)
	}
	a, err := p.engine.Ask(c.Query, c.Name, c.Cursor, time.Now(), c.Strata...)
	if err != nil {
		s.abandon(p, err)
		return engine.Refuse(ErrUnavailable, "partition %d has stopped: %v", p.number, err)
	}
	return a
}
