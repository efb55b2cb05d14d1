package solver

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// Assess applies the adaptive solver's test to all the rounds of a run, and reports Done or Undecided.
//
// A round may span lanes, and its counts may be unequal if they were chosen without sight of its rewards.
// Two arms are compared only in rounds that hold both. Assess judges basis, or if that is nil chooses one,
// and then cfg.Seed has no effect. Given a run's original cfg with its Rules, its rounds in the order folded and its
// basis, Assess gives that run's Tolerance, Arms and Lifts. A basis that drops a control which is not proved worse
// has nothing certified, and so the whole range for its tolerance.
func Assess(m matroid.Matroid, cfg Config, rounds [][]ArmTotals, basis []int) (Report, error) {
	cfg.Split = false
	return assess(m, cfg, len(rounds), basis, func(s *adaptive, i int) error { return s.observe(rounds[i], nil) })
}

// Step is a round of a run, with any changes that came just before it was folded.
type Step struct {
	Changes []Change
	// Totals is as in Assess, with the places that were Untaken by arm. Under a split there are Pools instead,
	// as [Splitter.FoldPools] takes them.
	Totals  []ArmTotals
	Untaken map[int]int64
	Pools   [][]Drawn
}

// AssessSteps is Assess for a run that began with m, and had changes or cfg.Split. Changes after the last round go in
// a last step that has no round. It also returns the arms that sat out each step.
func AssessSteps(m matroid.Matroid, cfg Config, steps []Step, basis []int) (Report, [][]int, error) {
	satOut := make([][]int, len(steps))
	report, err := assess(m, cfg, len(steps), basis, func(s *adaptive, i int) (err error) {
		for _, c := range steps[i].Changes {
			if err := s.change(c); err != nil {
				return fmt.Errorf("a change before it: %w", err)
			}
		}
		if !cfg.Split {
			return s.observe(steps[i].Totals, steps[i].Untaken)
		}
		satOut[i], err = s.FoldPools(steps[i].Pools)
		return err
	})
	return report, satOut, err
}

func assess(m matroid.Matroid, cfg Config, rounds int, basis []int, fold func(s *adaptive, round int) error) (Report, error) {
	cfg.Algorithm = Adaptive
	if err := cmp.Or(cfg.Validate(), cfg.Controls.check(m)); err != nil {
		return Report{}, err
	}
	if basis == nil {
		cfg.Seed = 0
	}
	s := newAdaptive(m, cfg.withDefaults())
	for i := range rounds {
		if err := fold(s, i); err != nil {
			return Report{}, fmt.Errorf("round %d: %w", i+1, err)
		}
	}
	if basis != nil {
		if err := s.checkBasis(basis); err != nil {
			return Report{}, err
		}
	}
	byLane := make([][]int, len(s.lanes)+1)
	for _, arm := range basis {
		at := s.seats[arm]
		byLane[at.lane] = append(byLane[at.lane], at.arm)
	}
	for index, l := range s.lanes {
		if basis != nil {
			l.impose(byLane[index])
		}
		s.review(l)
	}
	r := s.report(true)
	if r.Lifts = s.Lifts(); r.State != Done {
		r.State = Undecided
	}
	return r, nil
}

func (s *adaptive) checkBasis(basis []int) error {
	sorted := slices.Sorted(slices.Values(basis))
	for i, arm := range sorted {
		if arm < 0 || arm >= len(s.seats) {
			return fmt.Errorf("the basis names arm %d, and there are %d arms", arm, len(s.seats))
		}
		if s.presence[arm] == retired {
			return fmt.Errorf("the basis names arm %d, which is retired", arm)
		}
		if i > 0 && arm == sorted[i-1] {
			return fmt.Errorf("the basis names arm %d twice", arm)
		}
	}
	if len(sorted) != s.rank {
		return fmt.Errorf("a basis has %d arms, not %d", s.rank, len(sorted))
	}
	if !s.whole.Independent(sorted) {
		return errors.New("the constraint does not allow the arms of the basis together")
	}
	return nil
}

// impose makes the lane judge a basis that it did not choose. It can fold no more rounds.
func (l *lane) impose(basis []int) {
	l.prepare()
	slices.Sort(basis)
	if slices.Equal(basis, l.basis) {
		return
	}
	l.setBasis(basis)
	l.unsafe = l.dropsUnbeaten()
	// An arm proved to be on the other side needs its evidence back, to say by how much.
	for arm, s := range l.standing {
		if s != contested && l.inBasis[arm] != (s == provedIn) {
			l.standing[arm] = contested
		}
	}
	l.replay()
	l.listSwaps()
}
