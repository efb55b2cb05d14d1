package solver

import (
	"cmp"
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/matroid"
)

// setup is what is fixed before any data, and so what the evidence may depend on.
type setup struct {
	*rules
	whole        matroid.Matroid
	cfg          Config
	strategies   []strategy
	tunedEpsilon float64 // The original epsilon, scaled.
	scanner      scanner // Lanes take turns with it, to share its buffers.

	// What changes have done. No stake or weight depends on it.
	changed  bool
	presence []presence // By arm.

	// strataFloor is the fewest samples that a round asks of an arm, budget allowing.
	strataFloor float64
}

// adaptive samples the arms of unrefuted swaps until none is left.
type adaptive struct {
	*setup
	budget  int64
	epsilon float64

	lanes []*lane
	// fixed holds the arms that are in every basis or in none. It only counts what is observed of them.
	fixed  *lane
	always []int
	seats  []seat // By arm.
	rank   int
	// founders counts the arms that the run began with.
	founders int

	observed  int // Rounds taken by Observe or FoldPools.
	samples   int64
	reserved  int64 // Samples in open rounds.
	unsettled int
	// waiting counts the rounds that Next has yet to return. None is in a lane before firstWaiting.
	waiting, firstWaiting int

	// purse is worked out when first needed, and forgotten whenever a lane that is or was settled is reviewed.
	purse *purse

	satOut int64 // Units of arms that sat a round of a split out.
	// absence has, for each arm whose last count under a split was 0, the surprise of all such counts in a row.
	absence map[int]float64
}

// seat locates an arm. The lane after the last is adaptive.fixed.
type seat struct{ lane, arm int }

var _ Splitter = (*adaptive)(nil)

func newAdaptive(m matroid.Matroid, cfg Config) *adaptive {
	given := &setup{rules: cfg.rules(), whole: m, cfg: cfg, tunedEpsilon: min(1, cfg.Epsilon/cfg.Reward.width())}
	s := &adaptive{setup: given, budget: cfg.Budget, epsilon: cfg.Epsilon, absence: map[int]float64{}}
	s.founders, s.presence = m.Size(), make([]presence, m.Size())
	all, chosen := make([]int, m.Size()), make([]bool, m.Size())
	for arm := range all {
		all[arm] = arm
	}
	for _, arm := range matroid.Greedy(m, all) {
		chosen[arm] = true
		s.rank++
	}
	var fixed []int
	for _, members := range matroid.Components(m) {
		if len(members) == 1 {
			fixed = append(fixed, members[0])
			if chosen[members[0]] {
				s.always = append(s.always, members[0])
			}
			continue
		}
		rank := 0
		for _, arm := range members {
			if chosen[arm] {
				rank++
			}
		}
		s.lanes = append(s.lanes, newLane(given, members, rank))
	}
	s.fixed, s.unsettled = newLane(given, fixed, len(s.always)), len(s.lanes)
	s.seatAll()
	pairs := 1.0
	for _, l := range s.lanes {
		pairs = max(pairs, l.pairs())
	}
	s.strategies = s.strategiesFor(cfg, pairs)
	for _, l := range s.lanes {
		l.foci = make([]focus, len(s.strategies))
		l.share = float64(len(l.members)) / float64(m.Size()-len(fixed))
		l.threshold = s.thresholdFor(l.share)
	}
	return s
}

// thresholdFor is the log evidence that a share of delta asks for.
func (s *setup) thresholdFor(share float64) float64 {
	threshold := -math.Log(share) - math.Log(s.cfg.Delta)
	if s.cfg.Split {
		threshold -= math.Log1p(-s.checkShare)
	}
	return threshold
}

func (s *adaptive) lane(index int) *lane {
	if index == len(s.lanes) {
		return s.fixed
	}
	return s.lanes[index]
}

// margin is epsilon scaled, and rounded down so that a tolerance within it is within epsilon.
func (s *adaptive) margin() float64 {
	width := s.cfg.Reward.width()
	margin := math.Floor(min(1, s.epsilon/width)/marginStep) * marginStep
	if margin*width > s.epsilon {
		margin -= marginStep
	}
	return margin
}

// room is the number of samples that may still be asked for.
func (s *adaptive) room() int64 {
	return min(cmp.Or(s.budget, sampleLimit), sampleLimit) - s.samples - s.satOut - s.reserved
}

// review checks a lane's certificate. It reports whether that dropped open rounds.
func (s *adaptive) review(l *lane) bool {
	settled := l.meets(s.margin())
	if settled || l.settled {
		s.purse = nil
	}
	if settled != l.settled {
		l.settled = settled
		if settled {
			s.unsettled--
		} else {
			s.unsettled++
		}
	}
	if s.changed {
		return s.dropAllIfDone()
	}
	if !l.settled || len(l.open) == 0 {
		return false
	}
	s.dropOpen(l)
	return true
}

func (s *adaptive) dropOpen(l *lane) {
	s.reserved -= totalCount(l.open)
	s.waiting -= len(l.open) - l.handed
	l.open, l.handed = nil, 0
}

func (s *adaptive) reviewAll() {
	for _, l := range s.lanes {
		s.review(l)
	}
	s.topUpAll()
}

func (s *adaptive) topUpAll() {
	s.purse = nil
	all := make([]int, len(s.lanes))
	for i := range all {
		all[i] = i
	}
	s.topUp(all...)
}

func (s *adaptive) Next() (Round, bool) {
	for ; s.waiting > 0; s.firstWaiting++ {
		if l := s.lanes[s.firstWaiting]; l.handed < len(l.open) {
			l.handed++
			s.waiting--
			return l.open[l.handed-1], true
		}
	}
	return Round{}, false
}

func (s *adaptive) Open() []Round {
	var open []Round
	for _, l := range s.lanes {
		open = append(open, l.open[:l.handed]...)
	}
	return open
}

func (s *adaptive) State() State {
	switch {
	case s.unsettled == 0:
		return Done
	case s.reserved > 0, !s.cfg.asksForCounts() && s.room() > 0, s.waitsForPaused():
		return Running
	}
	return Undecided
}

func (s *adaptive) Fold(index int, totals []Totals) error {
	return s.FoldCut(index, totals, make([]int64, len(totals)))
}

func (s *adaptive) FoldCut(index int, totals []Totals, untaken []int64) error {
	if index < 0 || index >= len(s.lanes) || s.lanes[index].handed == 0 {
		return fmt.Errorf("lane %d has no open round", index)
	}
	l := s.lanes[index]
	round := l.open[0]
	if len(totals) != len(round.Draws) {
		return fmt.Errorf("round %d of lane %d has %d draws, not %d", round.Number, index, len(round.Draws), len(totals))
	}
	if len(untaken) != len(totals) {
		return fmt.Errorf("%d totals need as many counts of untaken places, not %d", len(totals), len(untaken))
	}
	entries, taken := make([]entry, 0, len(totals)), int64(0)
	for i, d := range round.Draws {
		e, err := s.cfg.Reward.entry(totals[i])
		if err != nil {
			return fmt.Errorf("arm %d: %w", d.Arm, err)
		}
		if totals[i].Count > d.Count {
			return fmt.Errorf("arm %d: round %d asked for %d samples, not %d", d.Arm, round.Number, d.Count, totals[i].Count)
		}
		if untaken[i] < 0 || untaken[i] > d.Count-totals[i].Count {
			return fmt.Errorf("arm %d: round %d cannot have %d untaken places beside %d samples", d.Arm, round.Number, untaken[i], totals[i].Count)
		}
		if e.arm, e.untaken = s.seats[d.Arm].arm, float64(untaken[i]); e.size() > 0 {
			entries, taken = append(entries, e), taken+totals[i].Count
		}
	}
	asked := totalCount(l.open[:1])
	s.reserved, s.samples = s.reserved-asked, s.samples+taken
	l.open, l.handed = l.open[1:], l.handed-1
	index = s.seats[round.Draws[0].Arm].lane // Another one, if the lane has been joined since.
	l = s.lanes[index]
	l.fold(round.Number, entries)
	if dropped := s.review(l); (dropped || taken < asked) && s.budget > 0 {
		s.topUpAll() // Another lane may have been waiting for the samples set free.
	} else {
		s.topUp(index)
	}
	return nil
}
