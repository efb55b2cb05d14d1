package engine

import (
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

const (
	// strayLife is how long a conversion is kept after the exposures have come up to it.
	strayLife = 10 * time.Minute
	// Beyond MaxStrays they are kept only until the exposures have come up to them, and no more are read meanwhile.
	MaxStrays = 500_000
)

// strays keeps the latest conversions that name no experiment, since any experiment's exposure may still come for one.
// Most belong to none, so they are kept once for the whole home, in runs that are written and dropped whole.
type strays struct {
	sources *sources
	*straysHead
	runs kv.Key
	// byID is nil until it is needed. Each id's are in the order of arrival.
	byID    *dedupe.Table[[]stray]
	unsaved []stray
}

type straysHead struct {
	// The stored runs are those from First up to Next. Together they hold Count.
	First uint64 `cbor:"1,keyasint,omitempty"`
	Next  uint64 `cbor:"2,keyasint,omitempty"`
	Count int    `cbor:"3,keyasint,omitempty"`
	// Those that came before the record Aged have had their life on the partition's clock.
	Aged uint64 `cbor:"4,keyasint,omitempty"`
	// Forgotten is the latest time in any that has been dropped, in microseconds.
	Forgotten int64 `cbor:"5,keyasint,omitempty"`
	// Oldest describes the first run, if there is any.
	Oldest strayRun `cbor:"6,keyasint,omitzero"`
}

type strayRun struct {
	Source string `cbor:"1,keyasint"`
	// It came with the record Seq, at the time of day Came.
	Seq    uint64  `cbor:"2,keyasint"`
	Came   int64   `cbor:"3,keyasint"`
	Strays []stray `cbor:"4,keyasint,omitempty"`
}

type stray struct {
	_         struct{} `cbor:",toarray"`
	ID        dedupe.ID
	Time      int64
	Reward    float64
	Priced    bool
	Partition int
	source    string
}

func (s *strays) crowded() bool { return s.Count > MaxStrays }

func (s *strays) index() *dedupe.Table[[]stray] {
	if s.byID == nil {
		s.byID = new(dedupe.NewTable[[]stray](s.sources.turn.tableSecret()))
		for _, value := range s.runs.All(s.First) {
			var run strayRun
			s.runs.Decode(value, &run)
			for _, c := range run.Strays {
				c.source = run.Source
				s.enter(c)
			}
		}
	}
	return s.byID
}

func (s *strays) enter(c stray) {
	earlier, _ := s.index().Get(c.ID)
	s.byID.Set(c.ID, append(earlier, c))
}

func (s *strays) add(id dedupe.ID, source string, partition int, o *observation.Observation) {
	c := stray{ID: id, Time: o.Time, Reward: o.Reward, Priced: o.HasReward, Partition: partition, source: source}
	s.enter(c)
	s.unsaved = append(s.unsaved, c)
}

// seal stores those of one delivery.
func (s *strays) seal(source string, now int64) {
	if len(s.unsaved) == 0 {
		return
	}
	clock := s.sources.turn.clock
	run := strayRun{Source: source, Seq: clock.Seq, Came: now}
	if s.Count == 0 {
		s.Oldest = run
	}
	run.Strays = s.unsaved
	s.runs.At(s.Next).Save(run)
	s.Next, s.Count, s.unsaved = s.Next+1, s.Count+len(s.unsaved), s.unsaved[:0]
	clock.start("", 0, timerStrays, strayLife)
}

func (s *strays) age(a alarm) {
	s.sources.touch()
	s.Aged = a.upto
	s.forget(a.now)
}

// forget drops the oldest runs that no exposure is expected for.
func (s *strays) forget(now int64) {
	for s.Count > 0 && s.expendable() {
		var run, next strayRun
		byID, key := s.index(), s.runs.At(s.First)
		if !key.Load(&run) {
			return
		}
		key.Delete()
		for _, c := range run.Strays {
			if all := byID.Take(c.ID); len(all) > 1 {
				byID.Set(c.ID, all[1:])
			}
			s.Forgotten = max(s.Forgotten, min(c.Time, 1000*min(run.Came, now)))
		}
		s.First, s.Count = s.First+1, s.Count-len(run.Strays)
		s.runs.At(s.First).Load(&next)
		next.Strays = nil
		s.Oldest = next
	}
	if s.Count == 0 {
		s.byID = nil
	}
}

func (s *strays) expendable() bool {
	needed := s.Oldest.Came
	if !s.crowded() {
		if needed += strayLife.Milliseconds(); s.Oldest.Seq >= s.Aged {
			return false
		}
	}
	return !slices.ContainsFunc(s.sources.Known, func(known *SourceState) bool {
		return known.Source.Kind == observation.Exposure && slices.ContainsFunc(s.sources.Joining, known.Source.Serves) && s.sources.awaits(known, needed)
	})
}

func (e *experiment) joined() *joined {
	for _, r := range e.rewardings {
		if r, ok := r.(*joined); ok {
			return r
		}
	}
	return nil
}

func (r *joined) expect(w *dedupe.Warmup, id dedupe.ID) {
	r.join.Expect(w, id)
	if strays := r.e.turn.sources.strays.byID; strays != nil {
		strays.Expect(w, id)
	}
}

// exposeWithStrays takes an exposure, and then any conversions that came before it and name no experiment.
func (r *joined) exposeWithStrays(id dedupe.ID, o *observation.Observation) (verdict, error) {
	e, s := r.e, r.e.turn.sources
	var early []stray
	if s.strays.Count > 0 {
		early, _ = s.strays.index().Get(id)
	}
	if len(early) == 0 || r.join.Knows(id) {
		return r.expose(id, o)
	}
	v, err := r.expose(id, o)
	if !r.join.Knows(id) {
		return v, err
	}
	for _, c := range early {
		if _, known := s.find(c.source); known != nil && known.Source.Serves(e.spec.Name) {
			// A rejection is counted, and raises its doubt.
			_ = s.feed(e, c.source, c.Partition, &observation.Observation{Kind: observation.Conversion, ID: o.ID, Time: c.Time, Reward: c.Reward, HasReward: c.Priced}, nil)
		}
	}
	return v, err
}

// noteOverdue counts an exposure that may have missed its conversion.
func (e *experiment) noteOverdue(arm int, o *observation.Observation) {
	s, h := e.turn.sources, &e.head
	if s.strays.Forgotten == 0 || o.Time > s.strays.Forgotten ||
		!slices.ContainsFunc(s.serving(e.spec.Name, observation.Conversion), func(known *SourceState) bool { return known.Source.Nameless }) {
		return
	}
	if h.Overdue == nil {
		h.Overdue = map[int]int64{}
	}
	h.Overdue[arm]++
}
