package pipeline

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
)

const (
	tickPeriod = 200 * time.Millisecond
	// A restart forgets the time since the last tick. So while any alarm is set there is a tick every idlePeriod,
	// and every nearPeriod when one is due within idlePeriod.
	idlePeriod = 30 * time.Second
	nearPeriod = time.Second
	// tickPatience is how long a tick may be on its way before it is written again.
	tickPatience = 2 * time.Second
	// maxStall is the most that counts of a time in which the process did not run.
	maxStall = time.Second
)

// uptime counts the time for which platforms could reach the journal. Deadlines run on it, because during an outage
// conversions and outcomes pile up on their side, and must not find their windows closed when it ends.
type uptime struct {
	mu    sync.Mutex
	total time.Duration
	read  time.Time
	// source, if set, takes the place of the system's clock.
	source func() time.Time
}

func (u *uptime) now(healthy bool) time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	now := time.Now()
	if u.source != nil {
		now = u.source()
	}
	if healthy && !u.read.IsZero() {
		u.total += min(now.Sub(u.read), maxStall)
	}
	u.read = now
	return u.total
}

func (s *Service) keepUptime(ctx context.Context) {
	every(ctx, tickPeriod, func() { s.uptime.now(s.journal.Health() == nil) })
}

func every(ctx context.Context, period time.Duration, work func()) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			work()
		case <-ctx.Done():
			return
		}
	}
}

// tickClock ties a partition's clock to this instance's uptime.
type tickClock struct {
	started bool
	// ticks is the number applied when last seen. The clock is the uptime plus offset.
	ticks  uint64
	offset time.Duration
	// pending is the tick that is on its way, and written is when it left.
	pending *control.Command
	written time.Time
}

// next returns the tick that the partition needs now, if any. The uptime must be read after the view.
func (c *tickClock) next(v *engine.View, uptime time.Duration, now time.Time) *control.Command {
	if !c.started || v.Ticks != c.ticks {
		own := c.pending != nil && v.Ticks == c.ticks+1 && v.Clock == c.pending.Clock
		if !own {
			c.offset = time.Duration(v.Clock)*time.Millisecond - uptime
		}
		c.started, c.ticks, c.pending = true, v.Ticks, nil
	}
	if c.pending != nil {
		if now.Sub(c.written) < tickPatience {
			return nil
		}
		// It goes again unchanged, so that whichever copy lands is known as ours.
		c.written = now
		return c.pending
	}
	clock := (uptime + c.offset).Milliseconds()
	period := idlePeriod
	if v.NextAlarm-clock < idlePeriod.Milliseconds() {
		period = nearPeriod
	}
	if !v.Unstamped && v.NextAlarm > clock && (v.NextAlarm == engine.Never || clock-v.Clock < period.Milliseconds()) {
		return nil
	}
	c.pending, c.written = &control.Command{Kind: control.Tick, Time: now.UnixMilli(), Clock: clock, Ticks: v.Ticks, Upto: v.Seq}, now
	return c.pending
}

// writeTicks puts the passing of time into the journal.
func (s *Service) writeTicks(ctx context.Context) {
	every(ctx, tickPeriod, func() {
		s.mu.Lock()
		partitions := slices.Collect(maps.Values(s.partitions))
		s.mu.Unlock()
		ticks := map[*partition]*control.Command{}
		for _, p := range partitions {
			if !p.caughtUp.Load() || !s.journal.Holds(p.number) {
				continue
			}
			v := p.view.Load()
			if tick := p.clock.next(v, s.uptime.now(s.journal.Health() == nil), time.Now()); tick != nil {
				ticks[p] = tick
			}
		}
		// What reached any partition before the ticks' time gets home before they do, so a backlog expires nothing.
		if len(ticks) == 0 || s.journal.Barrier(ctx) != nil {
			return
		}
		var writers sync.WaitGroup
		for p, tick := range ticks {
			writers.Go(func() {
				if err := s.append(ctx, p, tick); err != nil {
					s.logger.Debug("a tick could not be written", "partition", p.number, "cause", err)
				}
				p.clock.written = time.Now()
			})
		}
		writers.Wait()
	})
}
