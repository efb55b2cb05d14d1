package kafka

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const (
	// tolerance is how long something may fail before it counts as a problem. Leaders move all the time.
	tolerance   = time.Second
	remindEvery = 30 * time.Second
	firstPause  = 10 * time.Millisecond
	longPause   = 500 * time.Millisecond
)

// health retries what fails, and knows what has been failing for a while.
type health struct {
	logger *slog.Logger

	mu sync.Mutex
	// problems are in order of age. One outage fails everything at once, so only the oldest is logged.
	problems []*problem
}

type problem struct {
	err    error
	logged time.Time
}

// permanent marks an error that retrying cannot cure.
type permanent struct{ error }

func (p permanent) Unwrap() error { return p.error }

// retry repeats an attempt until it succeeds, fails with a permanent error, or ctx ends.
// The task completes "cannot ...".
func (h *health) retry(ctx context.Context, task string, attempt func() error) error {
	var failing problem
	var since time.Time
	for pause := firstPause; ; pause = min(2*pause, longPause) {
		err := attempt()
		if err == nil {
			h.clear(&failing, task, true)
			return nil
		}
		var hopeless permanent
		if errors.As(err, &hopeless) {
			h.clear(&failing, task, false)
			return hopeless.error
		}
		err = fmt.Errorf("cannot %s: %w", task, err)
		if since.IsZero() {
			since = time.Now()
		}
		if ctx.Err() == nil && time.Since(since) >= tolerance {
			h.report(&failing, err)
		}
		if !sleep(ctx, pause/2+rand.N(pause/2)) {
			h.clear(&failing, task, false)
			return fmt.Errorf("%w (%w)", err, ctx.Err())
		}
	}
}

func (h *health) report(p *problem, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if p.err == nil {
		h.problems = append(h.problems, p)
	}
	p.err = err
	if p == h.problems[0] && time.Since(p.logged) >= remindEvery {
		p.logged = time.Now()
		h.logger.Error("Kafka is failing; retrying", "cause", err)
	}
}

func (h *health) clear(p *problem, task string, cured bool) {
	if p.err == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.problems = slices.DeleteFunc(h.problems, func(other *problem) bool { return other == p })
	if cured && !p.logged.IsZero() {
		h.logger.Info("Kafka works again", "task", task)
	}
}

func (h *health) err() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.problems) == 0 {
		return nil
	}
	return h.problems[0].err
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return ctx.Err() == nil
	}
}
