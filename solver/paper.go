package solver

import (
	"cmp"
	"fmt"
	"math/rand/v2"

	"github.com/bestbasis/bestbasis/matroid"
)

var entryProcedure = map[Algorithm]procedure{
	NaiveI:          procNaiveI,
	NaiveII:         procNaiveII,
	PACSamplePrune:  procSamplePrune,
	ExactExpGap:     procExpGap,
	AvgPACRecurElim: procRecurElim,
}

// paper turns the paper's procedures into a Solver, with one lane and one round open at a time.
type paper struct {
	cfg   Config
	stack callStack
	// totals pools each arm's rewards for reports. The procedures see only the round that they asked for.
	totals  []moments
	samples int64
	folded  int
	// starved says that a round came back short, which the procedures cannot make use of.
	starved bool

	draws  []Draw // Of the round that the stack waits for, or nil if the run is over.
	handed bool
	cached *Report
}

func newPaper(m matroid.Matroid, cfg Config, constants paperConstants) *paper {
	s := &paper{cfg: cfg, totals: make([]moments, m.Size())}
	s.stack = callStack{whole: m, constants: constants, source: rand.NewPCG(cfg.Seed, 0)}
	s.stack.start(entryProcedure[cfg.Algorithm], min(1, cfg.Epsilon/cfg.Reward.width()), cfg.Delta)
	s.plan()
	return s
}

// plan writes out the round that the top frame wants, unless it exceeds the budget.
func (s *paper) plan() {
	s.draws = nil
	if s.starved || len(s.stack.Frames) == 0 {
		return
	}
	f := s.stack.top()
	room := min(cmp.Or(s.cfg.Budget, sampleLimit), sampleLimit) - s.samples
	draws, pivots := make([]Draw, len(f.Arms)), f.Pivot
	for i, arm := range f.Arms {
		count := f.Count
		if len(pivots) > 0 && pivots[0] == arm {
			count, pivots = f.PivotCount, pivots[1:]
		}
		if fits := count <= float64(room); !fits {
			return
		}
		draws[i] = Draw{Arm: arm, Count: int64(count)}
		room -= draws[i].Count
	}
	s.draws = draws
}

func (s *paper) round() Round { return Round{Number: s.folded + 1, Draws: s.draws} }

func (s *paper) Next() (Round, bool) {
	if s.draws == nil || s.handed {
		return Round{}, false
	}
	s.handed = true
	return s.round(), true
}

func (s *paper) Open() []Round {
	if !s.handed {
		return nil
	}
	return []Round{s.round()}
}

func (s *paper) State() State {
	switch {
	case len(s.stack.Frames) == 0:
		return Done
	case s.draws == nil:
		return Undecided
	}
	return Running
}

func (s *paper) Fold(lane int, totals []Totals) error {
	if lane != 0 || !s.handed {
		return fmt.Errorf("lane %d has no open round", lane)
	}
	scaled, err := s.scale(totals)
	if err != nil {
		return err
	}
	means := make([]float64, len(scaled))
	for i, d := range s.draws {
		s.totals[d.Arm], s.samples = s.totals[d.Arm].plus(scaled[i]), s.samples+totals[i].Count
		s.starved = s.starved || totals[i].Count < d.Count
		means[i] = scaled[i].sum / float64(d.Count)
	}
	s.folded, s.handed, s.cached = s.folded+1, false, nil
	if !s.starved {
		s.stack.sampled(means)
	}
	s.plan()
	return nil
}

func (s *paper) scale(totals []Totals) ([]moments, error) {
	if len(totals) != len(s.draws) {
		return nil, fmt.Errorf("round %d has %d draws, not %d", s.folded+1, len(s.draws), len(totals))
	}
	scaled := make([]moments, len(totals))
	for i, d := range s.draws {
		if totals[i].Count > d.Count {
			return nil, fmt.Errorf("arm %d: round %d asked for %d samples, not %d", d.Arm, s.folded+1, d.Count, totals[i].Count)
		}
		var err error
		if scaled[i], err = s.cfg.Reward.moments(totals[i]); err != nil {
			return nil, fmt.Errorf("arm %d: %w", d.Arm, err)
		}
	}
	return scaled, nil
}
