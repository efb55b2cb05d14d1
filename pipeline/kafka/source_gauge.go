package kafka

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

const (
	// A failure counts as one once it has lasted for failingAfter. Leaders move all the time.
	failingAfter = 3 * time.Second
	// emptyPatience is how long a partition that has never had a record is waited for, once others have events.
	emptyPatience = 3 * time.Second
)

// gauge finds a source's watermark: the time up to which all its events have been read.
//
// That takes two things. The topic must have been read to where it ended at that time, which covers a backlog.
// And each partition's last event must be dated no earlier, which covers a producer that is behind or down.
type gauge struct {
	// sounding is the one that the session is to reach next, if there is any. Reached is the time of the last.
	sounding atomic.Pointer[sounding]
	reached  int64
	awaited  atomic.Bool
	trouble  atomic.Pointer[trouble]
}

// sounding is where the partitions ended, no earlier than at a time.
type sounding struct {
	at   int64
	ends map[int]int64
}

func (g *gauge) keepSounding(ctx context.Context, s *session) {
	var last time.Time
	for ; ctx.Err() == nil; wire.Sleep(ctx, relayPeriod) {
		if g.sounding.Load() != nil || !g.awaited.Load() && time.Since(last) < s.journal.timing.watch {
			continue
		}
		last = time.Now()
		// The end lies past any open transaction, whose events may yet be committed.
		ends, err := s.journal.client.Offsets(ctx, s.Topic, wire.End, s.topic.Partitions...)
		if note(&g.trouble, err); err == nil {
			g.sounding.Store(&sounding{last.UnixMilli(), ends})
		}
	}
}

// note sees whether every recipient has reached the sounding.
func (g *gauge) note(s *session) {
	next := g.sounding.Load()
	if next == nil || slices.ContainsFunc(s.recipients, func(to *recipient) bool { return next.ahead(to) > 0 }) {
		return
	}
	g.reached = next.at
	g.sounding.Store(nil)
	for _, to := range s.recipients {
		to.next.Progress.Broken = 0
	}
}

// ahead counts the records that a recipient has yet to get.
func (x *sounding) ahead(to *recipient) (count int64) {
	for partition, end := range x.ends {
		count += max(0, end-to.next.Progress.Bookmarks[partition].Next)
	}
	return count
}

// read moves a recipient's watermark on, and says what holds it.
func (g *gauge) read(s *session, to *recipient) {
	p := &to.next.Progress
	dated, slowest := g.dated(s, to)
	p.Watermark, p.Failing = max(p.Watermark, min(g.reached, dated)), false
	const remedy = "If its producer is behind or down, they will go on once it has caught up. If the topic is only quiet, set the source's max_silence."
	worst := g.trouble.Load()
	for _, f := range s.followers {
		if t := f.trouble.Load(); t != nil && (worst == nil || t.since.Before(worst.since)) {
			worst = t
		}
	}
	if s.trouble != nil {
		worst = &trouble{error: s.trouble}
	}
	switch next := g.sounding.Load(); {
	case worst != nil && (time.Since(worst.since) > failingAfter || to.sent.Failing):
		p.Delay, p.Failing = fmt.Sprintf("It cannot be read: %.400s.", worst.Error()), true
	case s.crowded():
		p.Delay = "It is ahead of the exposures, and waits for their source."
	case next != nil && time.Since(time.UnixMilli(next.at)) > failingAfter:
		p.Delay = fmt.Sprintf("At least %d of its records are still to be read, or wait for an open transaction.", next.ahead(to))
	case p.Bookmarks[slowest].Dated == 0:
		p.Delay = fmt.Sprintf("Its partition %d has had no event yet that passes the filter, which `bestbasis peek` can check. %s", slowest, remedy)
	default:
		p.Delay = fmt.Sprintf("The last event in its partition %d is dated %s. %s", slowest, time.UnixMilli(p.Bookmarks[slowest].Dated).UTC().Format(time.RFC3339), remedy)
	}
}

// dated is the time that the producers of all partitions have come up to, and slowest is the partition that sets it.
func (g *gauge) dated(s *session, to *recipient) (dated int64, slowest int) {
	marks := to.next.Progress.Bookmarks
	if s.flowing.IsZero() && slices.ContainsFunc(s.topic.Partitions, func(partition int) bool { return marks[partition].Heard > 0 }) {
		s.flowing = time.Now()
	}
	ignoresEmpty := !s.flowing.IsZero() && time.Since(s.flowing) > emptyPatience
	dated = math.MaxInt64
	for _, partition := range s.topic.Partitions {
		if mark := marks[partition]; mark.Used || !ignoresEmpty {
			if at := g.vouched(mark, to.from.Added, s.MaxSilence.Milliseconds()); at < dated {
				dated, slowest = at, partition
			}
		}
	}
	if dated == math.MaxInt64 {
		return 0, 0
	}
	return dated, slowest
}

// vouched is the time that one partition's producers have come up to. After a long silence they are taken to be no further behind than that.
func (g *gauge) vouched(mark control.Bookmark, added, maxSilence int64) int64 {
	if maxSilence > 0 && g.reached-max(mark.Heard, added) >= maxSilence {
		return max(mark.Dated, g.reached-maxSilence)
	}
	return mark.Dated
}
