package simulate

import (
	"container/heap"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// clock times the rounds of a run. Each source of units serves rounds in the order they were planned,
// and a round is due one delay after its last unit starts.
type clock struct {
	now      float64
	delay    float64
	sources  []*source
	sourceOf []*source // By arm.
	events   eventQueue
	sequence int
	// served counts the units started, also for rounds that were then withdrawn.
	served float64
}

type source struct {
	rate  float64 // Units a day, or 0 for no limit.
	queue []*job  // The first is being served.
	// busy is the time spent serving, and until is when it last served.
	busy, until float64
}

// job is one source's part of a round.
type job struct {
	flight *flight
	source *source
	units  float64
	start  float64
}

// flight is a round under way.
type flight struct {
	solver.Round
	jobs      []*job // Those not served yet.
	due       bool   // All its outcomes are in.
	withdrawn bool
}

func newClock(s *api.Spec, pace Pace) *clock {
	c := &clock{delay: pace.Delay, sources: []*source{{rate: pace.Traffic}}, sourceOf: make([]*source, len(s.Arms))}
	byGroup := map[string]*source{}
	for i, arm := range s.Arms {
		c.sourceOf[i] = c.sources[0]
		if rate, own := pace.ByGroup[arm.Group]; own {
			if byGroup[arm.Group] == nil {
				byGroup[arm.Group] = &source{rate: rate}
				c.sources = append(c.sources, byGroup[arm.Group])
			}
			c.sourceOf[i] = byGroup[arm.Group]
		}
	}
	return c
}

func (c *clock) launch(round solver.Round) *flight {
	f := &flight{Round: round}
	for _, draw := range round.Draws {
		from := c.sourceOf[draw.Arm]
		if n := len(from.queue); n == 0 || from.queue[n-1].flight != f {
			j := &job{flight: f, source: from}
			from.queue, f.jobs = append(from.queue, j), append(f.jobs, j)
		}
		from.queue[len(from.queue)-1].units += float64(draw.Count)
	}
	for _, j := range f.jobs {
		if j.source.queue[0] == j {
			c.begin(j)
		}
	}
	return f
}

func (c *clock) begin(j *job) {
	j.start = c.now
	end := c.now
	if j.source.rate > 0 {
		end += j.units / j.source.rate
	}
	c.schedule(event{time: end, flight: j.flight, job: j})
}

// release ends the job that a source is serving, after so many units, and begins its next.
func (c *clock) release(from *source, units float64) {
	c.served += units
	if spent := c.now - from.queue[0].start; spent > 0 {
		from.busy, from.until = from.busy+spent, c.now
	}
	if from.queue = from.queue[1:]; len(from.queue) > 0 {
		c.begin(from.queue[0])
	}
}

// withdraw stops serving a round that is no longer wanted.
func (c *clock) withdraw(f *flight) {
	f.withdrawn = true
	for _, j := range f.jobs {
		if from := j.source; from.queue[0] == j {
			c.release(from, min(j.units, (c.now-j.start)*from.rate))
		} else {
			from.queue = slices.DeleteFunc(from.queue, func(other *job) bool { return other == j })
		}
	}
}

// next moves on to when a round's outcomes are all in. It returns nil if no round is under way.
func (c *clock) next() *flight {
	for len(c.events) > 0 {
		e := heap.Pop(&c.events).(event)
		f := e.flight
		if f.withdrawn {
			continue
		}
		if c.now = e.time; e.job == nil {
			return f
		}
		c.release(e.job.source, e.job.units)
		if f.jobs = slices.DeleteFunc(f.jobs, func(j *job) bool { return j == e.job }); len(f.jobs) == 0 {
			c.schedule(event{time: c.now + c.delay, flight: f})
		}
	}
	return nil
}

// idle is the share of its time that the source which served last spent waiting for a round.
func (c *clock) idle() float64 {
	last := c.sources[0]
	for _, from := range c.sources {
		if from.until > last.until {
			last = from
		}
	}
	if last.until == 0 {
		return 0
	}
	return max(0, 1-last.busy/last.until)
}

// event is the end of a job, or without one, the time when a flight is due.
type event struct {
	time     float64
	sequence int
	flight   *flight
	job      *job
}

func (c *clock) schedule(e event) {
	c.sequence++
	e.sequence = c.sequence
	heap.Push(&c.events, e)
}

type eventQueue []event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *eventQueue) Push(e any)   { *q = append(*q, e.(event)) }

// Less puts the ends of jobs before folds at the same time, so unlimited traffic serves every round it is given.
func (q eventQueue) Less(i, j int) bool {
	a, b := q[i], q[j]
	if a.time != b.time {
		return a.time < b.time
	}
	if (a.job == nil) != (b.job == nil) {
		return a.job != nil
	}
	return a.sequence < b.sequence
}

func (q *eventQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
