package wire

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// tolerance is how long something may fail before it counts as a problem. Leaders move all the time.
	tolerance   = time.Second
	remindEvery = 30 * time.Second
	firstPause  = 10 * time.Millisecond
	longPause   = 500 * time.Millisecond
)

type problem struct {
	err    error
	logged time.Time
}

type permanent struct{ error }

func (p permanent) Unwrap() error { return p.error }

// Permanent marks an error that retrying cannot cure.
func Permanent(err error) error { return permanent{err} }

// Retry repeats an attempt until it succeeds, fails with a permanent error, or ctx ends.
// The task completes "cannot ...".
func (c *Client) Retry(ctx context.Context, task string, attempt func() error) error {
	var failing problem
	var since time.Time
	for pause := firstPause; ; pause = min(2*pause, longPause) {
		err := attempt()
		if err == nil {
			c.clearProblem(&failing, task, true)
			return nil
		}
		var hopeless permanent
		if errors.As(err, &hopeless) {
			c.clearProblem(&failing, task, false)
			return hopeless.error
		}
		err = fmt.Errorf("cannot %s: %w", task, err)
		if since.IsZero() {
			since = time.Now()
		}
		if ctx.Err() == nil && time.Since(since) >= tolerance {
			c.reportProblem(&failing, err)
		}
		if !Sleep(ctx, pause/2+rand.N(pause/2)) {
			c.clearProblem(&failing, task, false)
			return fmt.Errorf("%w (%w)", err, ctx.Err())
		}
	}
}

func (c *Client) reportProblem(p *problem, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p.err == nil {
		c.problems = append(c.problems, p)
	}
	p.err = err
	if p == c.problems[0] && time.Since(p.logged) >= remindEvery {
		p.logged = time.Now()
		c.Logger.Error("Kafka is failing; retrying", "cause", err)
	}
}

func (c *Client) clearProblem(p *problem, task string, cured bool) {
	if p.err == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.problems = slices.DeleteFunc(c.problems, func(other *problem) bool { return other == p })
	if cured && !p.logged.IsZero() {
		c.Logger.Info("Kafka works again", "task", task)
	}
}

// Health is the oldest failure that Retry has not got past for a while, or nil.
func (c *Client) Health() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.problems) == 0 {
		return nil
	}
	return c.problems[0].err
}

// Sleep reports whether the time passed before ctx ended.
func Sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return ctx.Err() == nil
	}
}
