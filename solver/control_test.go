package solver

import (
	"cmp"
	"errors"
	"flag"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

var (
	liftRuns  = flag.Int("lift-runs", 100, "runs of each case in the tests of how often a lift misses and a control is dropped")
	liftDelta = flag.Float64("lift-delta", 0.2, "the delta of those runs")
)

// randomControlCase is randomCase with up to four controls, and for a goal that allows it, with ties.
func randomControlCase(seed uint64) (matroid.Matroid, Config, *testWorld) {
	m, cfg, w := randomCase(seed)
	allowed := matroid.Greedy(m, w.random.Perm(m.Size()))
	cfg.Controls = &Controls{Arms: allowed[:min(len(allowed), 1+w.random.IntN(4))]}
	if cfg.Growth += 0.1; cfg.Goal != Exact {
		for arm, mean := range w.means {
			w.means[arm] = 0.1 + math.Floor(mean*4)/5 + 0.03*float64(w.random.IntN(2))
		}
	}
	return m, cfg, w
}

// replacements lists, by the independence test, the arms that a control which is out could take the place of.
func replacements(m matroid.Matroid, basis []int, controls []int, control int) (arms []int) {
	for i, f := range basis {
		swapped := slices.Clone(basis)
		if swapped[i] = control; !slices.Contains(basis, control) && !slices.Contains(controls, f) && m.Independent(swapped) {
			arms = append(arms, f)
		}
	}
	return arms
}

func TestAControlIsOutOnlyForArmsThatBeatIt(t *testing.T) {
	var kept, dropped int
	for seed := range uint64(45) {
		m, cfg, w := randomControlCase(seed)
		s := startAdaptive(m, cfg)
		for round := 0; s.State() == Running; round++ {
			if w.step(t, s); s.samples > 1e7 {
				t.Fatalf("seed %d: the run does not end", seed)
			}
			if round%4 != 0 && s.State() == Running {
				continue
			}
			basis := s.Report().Basis
			for _, c := range cfg.Controls.Arms {
				for _, f := range replacements(m, basis, cfg.Controls.Arms, c) {
					l, at := s.lanes[s.Lane(c)], s.seats[f].arm
					if l.standing[at] == contested && newNaiveLane(l).swapTolerance(at, s.seats[c].arm) > 1e-8 {
						t.Fatalf("seed %d, round %d: arm %d stands in the place of control %d, unproved", seed, round, f, c)
					}
					if w.means[f] <= w.means[c] && s.State() == Done {
						t.Errorf("seed %d: arm %d is no better than control %d, which it replaced", seed, f, c)
					}
					dropped++
				}
			}
		}
		loss := matroid.Shortfall(m, w.means, s.Report().Basis)
		if s.State() != Done || loss.Average > s.margin() || cfg.Goal != Average && loss.Swap > s.margin() {
			t.Errorf("seed %d: %s, with a loss of %+v", seed, s.State(), loss)
		}
		if loss.Swap > 0 && slices.ContainsFunc(cfg.Controls.Arms, s.Chosen) {
			kept++
		}
	}
	if kept == 0 || dropped == 0 {
		t.Errorf("%d runs kept a control in an answer short of the best, and a control was out %d times", kept, dropped)
	}
}

func TestARunWithControlsIsRestoredAndAssessedAlike(t *testing.T) {
	for seed := range uint64(fewer(25)) {
		m, cfg, w := randomControlCase(seed)
		s, saved := startAdaptive(m, cfg), startAdaptive(m, cfg)
		var folded []foldedRound
		for f, ok := w.step(t, s); ok; f, ok = w.step(t, s) {
			if folded = append(folded, f); len(folded)%3 == 0 {
				saved = sure(Restore(m, cfg, sure(saved.MarshalBinary()))).(*adaptive)
			}
			handOut(saved)
			if err := saved.Fold(f.Lane, f.totals); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			if len(folded) == 9 && seed%2 == 0 { // No record says when epsilon was raised.
				if epsilon := 0.08 * s.cfg.Reward.width(); errors.Join(s.Relax(0, epsilon), saved.Relax(0, epsilon)) != nil {
					t.Fatal("epsilon was refused")
				}
			}
			if !reflect.DeepEqual(handOut(s), handOut(saved)) {
				t.Fatalf("seed %d: after %d rounds a restored run asks for others", seed, len(folded))
			}
		}
		r := s.Report()
		again := sure(Assess(m, cfg, asRounds(folded), r.Basis))
		if lifts := s.Lifts(); again.Tolerance != r.Tolerance || !reflect.DeepEqual(again.Lifts, lifts) || len(lifts) == 0 {
			t.Errorf("seed %d: tolerance %g and %+v, but assessed %g and %+v", seed, r.Tolerance, lifts, again.Tolerance, again.Lifts)
		}
	}
}

// The pairs of a control and a worse arm are not all null pairs, so the union must pay for them too.
func TestUnionPaysForControls(t *testing.T) {
	beyondNullPairs := 0
	for seed := range uint64(fewer(25)) {
		m, cfg, w := randomControlCase(seed)
		s := startAdaptive(m, cfg)
		w.finish(t, s)
		best := matroid.Best(m, w.means)
		for _, l := range s.lanes {
			for _, focus := range l.foci {
				var total float64
				var weights []float64
				for e, dimE := range focus.dimness {
					weights = append(weights, math.Exp(logWeights[dimE]))
					for f, dimF := range focus.dimness {
						null := slices.Contains(best, l.members[e]) && !slices.Contains(best, l.members[f])
						if (null || l.isControl(e) && !l.isControl(f)) && w.means[l.members[e]] > w.means[l.members[f]] {
							total += math.Exp(logWeights[dimE] + logWeights[dimF])
						}
					}
				}
				if total > math.Exp(focus.logPairs) {
					t.Fatalf("seed %d: pairs weigh %g, and %g are paid for", seed, total, math.Exp(focus.logPairs))
				}
				if total > 0 && total > mostPairs(weights, l.rank)+1e-9 {
					beyondNullPairs++
				}
			}
		}
	}
	if beyondNullPairs == 0 {
		t.Error("no case needed more than the null pairs' share")
	}
}

func TestABetterControlIsRarelyDropped(t *testing.T) {
	delta := *liftDelta
	uniform := func(n, k int) matroid.Matroid { return sure(matroid.Uniform(n, k)) }
	halved := func(mean float64, served int64) float64 { return mean / float64(1+min(served/300, 1)) }
	for _, c := range []struct {
		name     string
		m        matroid.Matroid
		controls []int
		cfg      Config
		trend    func(mean float64, served int64) float64
	}{
		{name: "two arms", m: uniform(2, 1), controls: []int{1}},
		{name: "five arms", m: uniform(5, 1), controls: []int{2}},
		{name: "five arms, rates halve", m: uniform(5, 1), controls: []int{2}, trend: halved},
		{name: "average of two groups", m: inGroups(6, 2, 1), controls: []int{0, 1}, cfg: Config{Goal: Average}},
		{name: "two controls in a lane", m: uniform(5, 2), controls: []int{0, 4}},
		{name: "split, rates halve", m: uniform(3, 1), controls: []int{0}, cfg: Config{Split: true}, trend: halved},
	} {
		// A control leads all others by a hair. A run counts if any guess along the way leaves one out.
		count := func(runs int, weakening float64) (ever, atStop int) {
			for seed := range uint64(runs) {
				w := newTestWorld(seed, slices.Repeat([]float64{0.5}, c.m.Size()))
				for _, arm := range c.controls {
					w.means[arm] += hair
				}
				w.trend = c.trend
				c.cfg.Seed, c.cfg.Epsilon, c.cfg.Delta, c.cfg.Growth, c.cfg.Controls = seed, 0.08, delta, 0.1, &Controls{Arms: c.controls}
				s, out, wasOut := startAdaptive(c.m, c.cfg), false, false
				for _, l := range s.lanes {
					l.threshold -= math.Log(weakening)
				}
				for platform := (splitWorld{testWorld: w}); s.State() == Running; wasOut = wasOut || out {
					if c.cfg.Split {
						platform.step(t, s)
					} else {
						w.step(t, s)
					}
					out = slices.ContainsFunc(c.controls, func(arm int) bool { return !s.Chosen(arm) })
				}
				ever, atStop = ever+oneIf(wasOut), atStop+oneIf(out)
			}
			return ever, atStop
		}
		runs := *liftRuns
		ever, atStop := count(runs, 1)
		weakened, _ := count(50, 40)
		t.Logf("%s: of %d runs, %d dropped a control at the stop and %d ever; weakened, %d of 50", c.name, runs, atStop, ever, weakened)
		if float64(ever) > delta*float64(runs) || !tooMany(weakened, 50, delta) {
			t.Errorf("%s: want at most delta, and clearly more when weakened", c.name)
		}
	}
}

func oneIf(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

func observed(sums ...float64) (round []ArmTotals) {
	for arm, sum := range sums {
		round = append(round, ArmTotals{arm, Totals{Count: 1000, Sum: sum}})
	}
	return round
}

func TestTheGuessIsTheBestArmThatBeatsTheControl(t *testing.T) {
	m, cfg := sure(matroid.Uniform(3, 1)), Config{Epsilon: 0.01, Controls: &Controls{Arms: []int{0}}}
	if r := sure(Assess(m, cfg, [][]ArmTotals{observed(100, 115, 110)}, nil)); r.Basis[0] != 0 || r.State != Undecided || r.Remaining == 0 {
		t.Errorf("with nothing proved: %+v", r)
	}
	// Arm 2 looks best, on far too little.
	round := append(observed(100, 200), ArmTotals{2, Totals{Count: 3, Sum: 1}})
	if r := sure(Assess(m, cfg, [][]ArmTotals{round}, nil)); r.Basis[0] != 1 {
		t.Errorf("with arm 1 proved better: %+v", r)
	}
	for _, goal := range []Goal{PAC, Average} {
		cfg.Goal, cfg.Epsilon = goal, 0.2
		if r := sure(Assess(m, cfg, [][]ArmTotals{observed(100, 115, 110)}, []int{1})); r.State != Undecided || r.Tolerance != 1 {
			t.Errorf("%s: an imposed basis that drops the control unproved gets %+v", goal, r)
		}
	}
}

func TestAControlThatIsOutIsSampledForItsLift(t *testing.T) {
	useful, spent, all := 0, int64(0), int64(0)
	for seed := range uint64(10) {
		s := startAdaptive(sure(matroid.Uniform(3, 1)), Config{Epsilon: 0.005, Seed: seed, Controls: &Controls{Arms: []int{0}}})
		newTestWorld(seed, []float64{0.2, 0.3, 0.3}).finish(t, s)
		r := s.Report()
		x := s.Lifts()[r.Basis[0]-1]
		useful, spent, all = useful+oneIf(x.Low > x.Lift/3), spent+r.Arms[0].Count, all+r.Samples
	}
	if useful < 8 || spent > all/10 {
		t.Errorf("%d of 10 lifts are well above 0, and the control took %d of %d samples", useful, spent, all)
	}
}

func TestControlsUnderChanges(t *testing.T) {
	uniform := func(n int) matroid.Matroid { return sure(matroid.Uniform(n, 1)) }
	for seed := range uint64(5) {
		start := func(means ...float64) (*adaptive, *testWorld) {
			s := startAdaptive(uniform(3), Config{Epsilon: 0.04, Seed: seed, Controls: &Controls{Arms: []int{0}}})
			w := newTestWorld(seed, means)
			w.step(t, s)
			return s, w
		}
		after := func(s *adaptive, w *testWorld, c Change) Report {
			if err := s.Change(c); err != nil {
				t.Fatal(err)
			}
			w.finish(t, s)
			return s.Report()
		}
		s, w := start(0.5, 0.5, 0.3, 0.5)
		if r := after(s, w, Change{Grown: uniform(4)}); r.State != Done || r.Basis[0] != 0 || len(s.Lifts()) != 3 {
			t.Errorf("seed %d: with a tied arm added: %+v", seed, r)
		}
		s, w = start(0.5, 0.6, 0.3)
		if r := after(s, w, Change{Pause: []int{0}}); r.State != Running || r.Basis[0] != 0 {
			t.Errorf("seed %d: with the control paused: %+v", seed, r)
		}
		if r := after(s, w, Change{Resume: []int{0}}); r.State != Done || r.Basis[0] != 1 {
			t.Errorf("seed %d: with the control resumed: %+v", seed, r)
		}
		s, w = start(0.9, 0.6, 0.3)
		r := after(s, w, Change{Retire: []int{0}})
		if lifts := s.Lifts(); r.State != Done || r.Basis[0] != 1 || len(lifts) != 1 || lifts[0].Against != 2 {
			t.Errorf("seed %d: with the control retired: %+v, %+v", seed, r, lifts)
		}
	}
}

func TestBadControlsAreRefused(t *testing.T) {
	m := inGroups(4, 2, 1)
	for _, cfg := range []Config{
		{Controls: &Controls{Arms: []int{4}}}, {Controls: &Controls{Arms: []int{-1}}}, {Controls: &Controls{Arms: []int{1, 1}}},
		{Controls: &Controls{Arms: []int{0, 2}}}, {Controls: &Controls{Arms: []int{0}}, Algorithm: ExactExpGap},
	} {
		_, err := New(m, cfg)
		if fault, ok := errors.AsType[*ConfigError](err); !ok || fault.Field != "control" {
			t.Errorf("%v under %s: got %v", cfg.Controls.Arms, cmp.Or(cfg.Algorithm, Adaptive), err)
		}
	}
}
