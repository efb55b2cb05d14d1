package kafka

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/s2"
	"golang.org/x/sync/errgroup"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/source"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

const (
	// Events are delivered every relayPeriod, or once a home has deliveryBytes of them.
	relayPeriod   = 100 * time.Millisecond
	deliveryBytes = 1 << 20
	// idlePeriod is how often a home is told of progress that no wait needs.
	idlePeriod = 5 * time.Second
	// toldPerMinute bounds the unreadable events of a source that are published. All are counted.
	toldPerMinute = 100
)

// relay reads one source for the homes that this instance owns.
//
// Each home keeps its own place in the source, and takes a delivery only if that follows on from there. So the relay has
// no state to lose: whenever anything changes or fails, it starts a new session from what the homes have.
type relay struct {
	*source.Source
	journal *journal
	homes   transport.Homes

	taken, passed, bad, unmatched, watermark atomic.Int64
	failing                                  atomic.Bool

	// delivered says when each home was last told anything, and counted how far the counters cover each partition.
	delivered map[int]time.Time
	counted   map[int]int64
	told      int
	toldSince time.Time
	// flowing is when it first knew of an event.
	flowing time.Time
}

func newRelay(j *journal, s *source.Source) *relay {
	return &relay{Source: s, journal: j, delivered: map[int]time.Time{}, counted: map[int]int64{}}
}

// recipient is a home, as a session reads for it.
type recipient struct {
	number int
	view   *engine.SourcesView
	// from is what it knew of the source when the session began.
	from *engine.SourceState
	// listens says that it may have a use for conversions that name no experiment.
	listens bool

	// next and events make its next delivery. Sent is the progress in the last one, without its bookmarks.
	next   control.Delivery
	events control.Bundle
	sent   control.Progress
	moved  bool
}

// session reads for one set of homes and experiments, from one topic.
type session struct {
	*relay
	topic      wire.Topic
	recipients []*recipient
	// homeOf has the experiments that the source serves. It gives an index into recipients.
	homeOf    map[string]int
	followers []*follower
	chunks    chan *chunk
	gauge     gauge
	// trouble keeps it from reading at all.
	trouble error
	// offered counts the events in the next deliveries that name no experiment. Only the homes can tell whose they are.
	offered int64
}

func (r *relay) run(ctx context.Context) {
	for ctx.Err() == nil {
		s := &session{relay: r, recipients: r.findRecipients(ctx), homeOf: map[string]int{}, chunks: make(chan *chunk)}
		if len(s.recipients) == 0 {
			wire.Sleep(ctx, relayPeriod)
		} else if err := s.run(ctx); err != nil {
			r.journal.config.Logger.Debug("a source is read on from where its homes are", "source", r.Name, "cause", err)
			wire.Sleep(ctx, relayPeriod)
		}
	}
}

// findRecipients leaves out the homes for which the source is halted.
func (r *relay) findRecipients(ctx context.Context) (found []*recipient) {
	failing, watermark := false, int64(0)
	for number := range r.journal.stateTopic.Layout.Homes {
		view, running := r.homes.Sources(number)
		known := view.Find(r.Name)
		if running && known == nil {
			// It was retired, or its addition was among records that were lost. After a failure this is tried again.
			_, _ = r.homes.Deliver(ctx, number, r.addition(ctx))
		}
		if known == nil {
			continue
		}
		if mark := max(known.Progress.Watermark, known.Added); watermark == 0 || mark < watermark {
			watermark = mark
		}
		if failing = failing || known.Progress.Failing; !known.Progress.Halted || r.maySkip(view, known.Progress.Broken) {
			found = append(found, &recipient{number: number, view: view, from: known})
		}
	}
	r.failing.Store(failing)
	r.watermark.Store(watermark)
	return found
}

// maySkip holds if the operator has accepted the loss, or if no running experiment can suffer from it.
func (r *relay) maySkip(view *engine.SourcesView, broken int64) bool {
	return !slices.ContainsFunc(view.Running, r.Serves) || r.journal.excuses("skip", r.Name, broken)
}

// run returns nil when it is time for another session.
func (s *session) run(ctx context.Context) error {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if s.trouble = s.prepare(ctx); s.trouble == nil {
		if replaced := s.replaced(); replaced != nil {
			return s.overcome(ctx, replaced)
		}
		s.startFollowers(ctx, &tasks)
		tasks.Go(func() { s.gauge.keepSounding(ctx, s) })
	}
	ticker := time.NewTicker(relayPeriod)
	defer ticker.Stop()
	for began := time.Now(); ; {
		chunks := s.chunks
		if s.crowded() {
			chunks = nil
		}
		select {
		case <-ctx.Done():
			return nil
		case c := <-chunks:
			if s.merge(c); c.broken.Kind != wire.Unbroken {
				return s.overcome(ctx, c)
			}
			if !slices.ContainsFunc(s.recipients, func(to *recipient) bool { return len(to.events) >= deliveryBytes }) {
				continue
			}
		case <-ticker.C:
			if s.outdated(ctx) || s.trouble != nil && time.Since(began) > s.journal.timing.watch {
				return nil
			}
		}
		if err := s.deliver(ctx); err != nil {
			return err
		}
	}
}

// prepare gives each recipient a bookmark in each partition, unless it fails.
func (s *session) prepare(ctx context.Context) error {
	for i, to := range s.recipients {
		to.next = control.Delivery{Source: s.Source.Source, Progress: to.from.Progress, After: to.from.Taken, Audience: to.view.Audience}
		to.next.Progress.Bookmarks, to.next.Progress.Halted = map[int]control.Bookmark{}, false
		maps.Copy(to.next.Progress.Bookmarks, to.from.Progress.Bookmarks)
		to.sent, to.listens = to.from.Progress, s.Nameless && slices.ContainsFunc(to.view.Joining, s.Serves)
		for _, name := range to.view.Experiments {
			if s.Serves(name) {
				s.homeOf[name] = i
			}
		}
		// The home has to learn of changed settings.
		was := to.from.Source
		to.moved = was.Kind != s.Kind || was.Nameless != s.Nameless || !slices.Equal(was.Patterns, s.Patterns)
	}
	found := s.journal.client.Latest()
	if s.topic = found.Topics[s.Topic]; found.Check(s.Topic) != nil {
		return found.Check(s.Topic)
	}
	for _, to := range s.recipients {
		p := &to.next.Progress
		if len(p.Bookmarks) == 0 {
			marks, err := s.bookmarksAt(ctx, wire.Start, s.topic.Partitions)
			if err != nil {
				return err
			}
			p.Topic, p.Bookmarks, to.moved = s.topic.ID, marks, true
		}
		for _, partition := range s.topic.Partitions {
			if _, known := p.Bookmarks[partition]; !known {
				p.Bookmarks[partition] = control.Bookmark{Epoch: wire.NoEpoch}
			}
		}
	}
	return nil
}

func (s *session) replaced() *chunk {
	if slices.ContainsFunc(s.recipients, func(to *recipient) bool { return s.topic.ID.Replaces(to.next.Progress.Topic) }) {
		return &chunk{broken: wire.Break{Kind: wire.Replaced}}
	}
	return nil
}

func (s *session) outdated(ctx context.Context) bool {
	topic := s.journal.client.Latest().Topics[s.Topic]
	same := func(a, b *recipient) bool { return a.number == b.number && a.view.Audience == b.view.Audience }
	return !slices.EqualFunc(s.findRecipients(ctx), s.recipients, same) ||
		len(topic.Partitions) > 0 && (topic.ID != s.topic.ID || len(topic.Partitions) > len(s.topic.Partitions))
}

// crowded says that a home has no room for more conversions until the exposures have caught up.
func (s *session) crowded() bool {
	return slices.ContainsFunc(s.recipients, func(to *recipient) bool {
		view, _ := s.homes.Sources(to.number)
		return to.listens && view != nil && view.Crowded
	})
}

// merge adds what a follower has read to the next deliveries.
func (s *session) merge(c *chunk) {
	for i, to := range s.recipients {
		if marks := to.next.Progress.Bookmarks; c.mark.Next > marks[c.partition].Next {
			marks[c.partition], to.moved = c.mark, true
		}
		share := &c.shares[i]
		to.events = append(to.events, share.events...)
		for name, count := range share.unreadable {
			if to.next.Unreadable == nil {
				to.next.Unreadable = map[string]int64{}
			}
			to.next.Unreadable[name] += count
		}
		for _, f := range share.faults {
			// Every home hears of an event that is too bad to name its experiment, and the first speaks for them.
			f.Told = (f.Experiment != control.Nameless || to.number == 0) && s.mayTell()
			if f.Told || len(to.next.Faults) == 0 {
				to.next.Faults = append(to.next.Faults, f)
			}
		}
	}
	s.counted[c.partition] = max(s.counted[c.partition], c.mark.Next)
	s.taken.Add(c.taken)
	s.passed.Add(c.passed)
	s.bad.Add(c.bad)
	s.offered += c.offered
}

func (r *relay) mayTell() bool {
	if time.Since(r.toldSince) > time.Minute {
		r.told, r.toldSince = 0, time.Now()
	}
	r.told++
	return r.told <= toldPerMinute
}

// deliver tells each home what it needs to know by now.
func (s *session) deliver(ctx context.Context) error {
	var due []*recipient
	awaited := false
	s.gauge.note(s)
	for _, to := range s.recipients {
		p, since := &to.next.Progress, time.Since(s.delivered[to.number])
		s.gauge.read(s, to)
		view, _ := s.homes.Sources(to.number)
		known := view.Find(s.Name)
		awaits := known != nil && known.Awaited > to.sent.Watermark
		awaited = awaited || awaits
		if len(to.events) > 0 || len(to.next.Unreadable) > 0 || p.Failing != to.sent.Failing || p.Broken != to.sent.Broken ||
			awaits && p.Watermark > to.sent.Watermark && since >= 2*relayPeriod || since >= idlePeriod && (awaits || to.moved || p.Watermark > to.sent.Watermark+time.Minute.Milliseconds()) {
			due = append(due, to)
		}
	}
	s.gauge.awaited.Store(awaited)
	return s.send(ctx, due)
}

func (s *session) send(ctx context.Context, due []*recipient) error {
	var writers errgroup.Group
	var matched atomic.Int64
	for _, to := range due {
		d := to.next
		c := &control.Command{Kind: control.Deliver, Delivery: &d}
		if d.Progress.Failing && !to.sent.Failing || d.Progress.Halted {
			s.journal.config.Logger.Error("a source cannot be read, and holds back the rounds that depend on it", "source", s.Name, "partition", to.number, "cause", d.Progress.Delay)
		}
		events := to.events
		writers.Go(func() error {
			if len(events) > 0 {
				c.Packed = s2.EncodeSnappy(nil, events)
			}
			count, err := s.homes.Deliver(ctx, to.number, c)
			matched.Add(count)
			return err
		})
		to.next.After, to.next.Unreadable, to.next.Faults, to.next.Skipped = d.After+1, nil, nil, false
		to.events, to.sent, to.moved, s.delivered[to.number] = events[:0], d.Progress, false, time.Now()
	}
	err := writers.Wait()
	taken := min(matched.Load(), s.offered)
	s.taken.Add(taken)
	s.unmatched.Add(s.offered - taken)
	s.offered = 0
	return err
}

// overcome halts the source for the homes that have lost records, or moves them past the loss where that is allowed.
func (s *session) overcome(ctx context.Context, c *chunk) error {
	for _, to := range s.recipients {
		p := &to.next.Progress
		mark, lost := p.Bookmarks[c.partition], ""
		switch resume := c.broken.Resume; {
		case c.broken.Kind == wire.Replaced && s.topic.ID.Replaces(p.Topic):
			lost = "the topic is not the one that was read before, so any events that were left in that are lost"
		case c.broken.Kind == wire.Truncated && mark.Next == c.at:
			lost = fmt.Sprintf("partition %d was read up to offset %d, and then %v", c.partition, c.at, c.broken)
		case c.broken.Kind == wire.Expired && mark.Next < resume:
			lost = fmt.Sprintf("the records at offsets %d to %d of partition %d were deleted before they were read", mark.Next, resume-1, c.partition)
		case c.broken.Kind == wire.Damaged && mark.Next >= c.at && mark.Next < resume:
			lost = fmt.Sprintf("the records at offsets %d to %d of partition %d are damaged: %v", mark.Next, resume-1, c.partition, c.broken)
		default:
			continue
		}
		if p.Broken == 0 {
			p.Broken = time.Now().UnixMilli()
		}
		if !s.maySkip(to.view, p.Broken) {
			p.Halted, p.Failing = true, true
			p.Delay = fmt.Sprintf("It has halted: in %s, %s. To go on regardless, restart any instance with --accept-loss %s", s.Topic, lost, sourceToken("skip", s.Name, p.Broken))
			continue
		}
		s.journal.config.Logger.Warn("going on after a loss in a source", "source", s.Name, "partition", to.number, "loss", lost)
		mark.Next, mark.Epoch, to.next.Skipped, p.Failing = c.broken.Resume, wire.NoEpoch, true, false
		if p.Bookmarks[c.partition] = mark; c.broken.Kind == wire.Replaced {
			p.Topic, p.Bookmarks = s.topic.ID, nil
		}
		delete(s.counted, c.partition)
	}
	return s.send(ctx, s.recipients)
}
