package pubsub

import (
	"sync"
	"time"
)

// After a start or an outage, a backlog is likely and the Subscriber may still be connecting. So the clock is held
// until the subscription has been silent for drainedAfter. A steady stream never is, and ends the hold at longestHold.
const (
	drainedAfter = 15 * time.Second
	longestHold  = 10 * time.Minute
)

// clock adds up the time for which the service waited on a Subscriber that had nothing to give.
// Conversions and outcomes that lie in a backlog would otherwise find their windows closed.
type clock struct {
	mu    sync.Mutex
	total time.Duration
	// since is when the present wait began. It is zero before the subscription.
	since     time.Time
	heldUntil time.Time
	unacked   int
}

// wait is how much of the present wait counts.
func (c *clock) wait(now time.Time) time.Duration {
	switch {
	case c.since.IsZero():
		return 0
	case c.since.Before(c.heldUntil):
		return max(0, now.Sub(c.since)-drainedAfter, now.Sub(c.heldUntil))
	}
	return now.Sub(c.since)
}

// known leaves out a wait in which the Subscriber may only be holding back for an ack.
func (c *clock) known(now time.Time) time.Duration {
	if c.unacked > 0 {
		return c.total
	}
	return c.total + c.wait(now)
}

func (c *clock) read() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.known(time.Now())
}

func (c *clock) hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.total, c.since, c.heldUntil = c.known(now), now, now.Add(longestHold)
}

// arrived ends a wait. No ack came during it, so the Subscriber was not holding back for one, and it counts.
func (c *clock) arrived() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if wait := c.wait(now); wait > 0 {
		c.total, c.heldUntil = c.total+wait, time.Time{}
	}
	c.since = now
	c.unacked++
}

// busy discards the wait so far, which was the service's own doing, and notes how many messages it has acknowledged.
func (c *clock) busy(acked int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.since = time.Now()
	c.unacked -= acked
}
