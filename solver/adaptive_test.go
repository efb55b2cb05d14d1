package solver

import (
	"cmp"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

// checkAssess holds Assess to a run's own report.
func checkAssess(t *testing.T, m matroid.Matroid, cfg Config, folded []foldedRound, want Report) {
	t.Helper()
	got := sure(Assess(m, cfg, asRounds(folded), want.Basis))
	if got.Tolerance != want.Tolerance || got.Samples != want.Samples || !slices.Equal(got.Arms, want.Arms) || !slices.Equal(got.Basis, want.Basis) {
		t.Fatalf("seed %d: Assess gives\n%+v\nand the run\n%+v", cfg.Seed, got, want)
	}
}

func TestRunsMeetTheirGoal(t *testing.T) {
	wrong, runs := 0, fewer(150)
	for seed := range uint64(runs) {
		m, cfg, w := randomCase(seed)
		s := startAdaptive(m, cfg)
		folded := w.finish(t, s)
		r := s.Report()
		if r.State != Done || r.Tolerance > cfg.Epsilon || r.Remaining != 0 || len(r.Basis) != s.rank || !m.Independent(r.Basis) {
			t.Fatalf("seed %d: %+v", seed, r)
		}
		if loss := matroid.Shortfall(m, w.means, r.Basis); loss.Average > s.margin() || cfg.Goal != Average && loss.Swap > s.margin() {
			wrong++
		}
		for _, arm := range s.fixed.members {
			if r.Arms[arm].Count != 0 {
				t.Fatalf("seed %d: arm %d is in every basis or none, and was sampled", seed, arm)
			}
		}
		checkAssess(t, m, cfg, folded, r)
	}
	if wrong > runs/20 {
		t.Errorf("%d wrong of %d", wrong, runs)
	}
}

func TestResultsDependOnlyOnTotals(t *testing.T) {
	t.Parallel()
	for seed := range uint64(fewer(45)) {
		m, cfg, w := randomCase(seed)
		plain := startAdaptive(m, cfg)
		folded := w.finish(t, plain)

		// Replay lane by lane, with a restart and a report between any two calls.
		slices.SortStableFunc(folded, func(a, b foldedRound) int { return b.Lane - a.Lane })
		s := Solver(startAdaptive(m, cfg))
		restart := func() {
			before := s.Report()
			s = sure(Restore(m, cfg, sure(s.MarshalBinary())))
			if after := sure(Restore(m, cfg, sure(s.MarshalBinary()))).Report(); !reflect.DeepEqual(before, after) {
				t.Fatalf("seed %d: a restart turned\n%+v\ninto\n%+v", seed, before, after)
			}
		}
		for _, f := range folded {
			for _, ok := s.Next(); ok; _, ok = s.Next() {
				s = sure(Restore(m, cfg, sure(s.MarshalBinary())))
			}
			open := s.Open()
			if got := open[slices.IndexFunc(open, func(r Round) bool { return r.Lane == f.Lane })]; !reflect.DeepEqual(got, f.Round) {
				t.Fatalf("seed %d: planned %v, want %v", seed, got, f.Round)
			}
			if err := s.Fold(f.Lane, f.totals); err != nil {
				t.Fatal(err)
			}
			restart()
		}
		if !slices.Equal(sure(s.MarshalBinary()), sure(plain.MarshalBinary())) || !reflect.DeepEqual(s.Report(), plain.Report()) {
			t.Fatalf("seed %d: the results differ", seed)
		}
	}
}

func TestBudgetIsKeptAndRelaxResumes(t *testing.T) {
	for seed := range uint64(fewer(90)) {
		m, cfg, w := randomCase(seed)
		cfg.Budget = 1 + w.random.Int64N(600)
		s := Flexible(startAdaptive(m, cfg))
		var folded []foldedRound
		for budget := cfg.Budget; ; budget *= 3 {
			for s.State() == Running {
				if asked := s.Report().Samples + totalCount(handOut(s)); asked > budget {
					t.Fatalf("seed %d: %d samples asked of %d", seed, asked, budget)
				}
				f, _ := w.step(t, s)
				folded = append(folded, f)
			}
			r := s.Report()
			if len(handOut(s)) > 0 || r.State == Undecided && r.Samples <= budget-int64(m.Size()) {
				t.Fatalf("seed %d: %s with %d samples of %d, and %v open", seed, r.State, r.Samples, budget, s.Open())
			}
			checkAssess(t, m, cfg, folded, r)
			if r.State == Done {
				break
			}
			epsilon := float64(seed%2) * 0.1 * cfg.withDefaults().Reward.width()
			if err := s.Relax(3*budget, epsilon); err != nil {
				t.Fatal(err)
			}
			s = sure(Restore(m, cfg, sure(s.MarshalBinary()))).(Flexible)
		}
	}
}

func TestLanesShareASmallBudget(t *testing.T) {
	open := handOut(startAdaptive(inGroups(12, 3, 1), Config{Budget: 600, MinRoundSize: 1000, InFlight: 2}))
	if len(open) != 3 {
		t.Fatalf("open: %v", open)
	}
	for _, r := range open {
		if got := totalCount([]Round{r}); got < 199 || got > 201 {
			t.Errorf("lane %d has %d of 600 samples", r.Lane, got)
		}
	}
}

func TestRoundsFollowTheirSettings(t *testing.T) {
	cfg := Config{MinRoundSize: 101, Growth: 0.5, InFlight: 3}
	s, w := startAdaptive(sure(matroid.Uniform(5, 1)), cfg), newTestWorld(1, []float64{0.5, 0.49, 0.47, 0.4, 0.2})
	if open := handOut(s); len(open) != 3 {
		t.Fatalf("open at the start: %v", open)
	}
	before := 0.0
	for i, f := range w.finish(t, s) {
		size, want := float64(totalCount([]Round{f.Round})), max(101, before/2)
		if f.Number != i+1 || size < 101 || math.Abs(size-want) > 10 {
			t.Errorf("round %d is number %d with %g samples, want %g", i+1, f.Number, size, want)
		}
		before += size
	}
}

func TestRelaxedEpsilonCanEndARun(t *testing.T) {
	s := startAdaptive(sure(matroid.Uniform(2, 1)), Config{Budget: 5000})
	newTestWorld(1, []float64{0.5, 0.5}).finish(t, s)
	tolerance := s.Tolerance()
	for _, c := range []struct {
		epsilon float64
		want    State
	}{{0, Undecided}, {tolerance * 0.999, Undecided}, {tolerance, Done}} {
		if err := s.Relax(0, c.epsilon); err != nil || s.State() != c.want || s.Tolerance() != tolerance {
			t.Errorf("at epsilon %g: %s, tolerance %g, error %v", c.epsilon, s.State(), s.Tolerance(), err)
		}
	}
	for _, err := range []error{s.Relax(4999, 0), s.Relax(-1, 0), s.Relax(0, tolerance/2), s.Relax(0, math.NaN())} {
		if _, ok := err.(*ConfigError); !ok { //nolint:errorlint // It is never wrapped.
			t.Errorf("got %v, want a ConfigError", err)
		}
	}
}

func TestAmendJudgesAgain(t *testing.T) {
	reopened := 0
	for seed := range uint64(fewer(60)) {
		m, cfg, w := randomCase(seed)
		s := startAdaptive(m, cfg)
		folded, basis := w.finish(t, s), s.Report().Basis
		last := folded[len(folded)-1]
		used := s.lanes[last.Lane].planned
		i := max(0, slices.IndexFunc(last.Draws, func(d Draw) bool { return slices.Contains(basis, d.Arm) }))
		n, worst := float64(last.Draws[i].Count), s.cfg.Reward.unscale(0)
		last.totals[i] = Totals{Count: last.Draws[i].Count, Sum: n * worst, SumSquares: n * worst * worst}
		if err := s.Amend(last.Number, last.armTotals()[i]); err != nil {
			t.Fatal(err)
		}
		checkAssess(t, m, cfg, folded, s.Report())
		if open := handOut(s); len(open) > 0 {
			if reopened++; s.State() != Running || open[0].Number != used+1 {
				t.Fatalf("seed %d: %s with round %d, after %d were used", seed, s.State(), open[0].Number, used)
			}
		}
		folded = append(folded, w.finish(t, s)...)
		checkAssess(t, m, cfg, folded, s.Report())
	}
	if reopened == 0 {
		t.Error("no correction reopened a lane")
	}
}

func TestPassiveCountsEverything(t *testing.T) {
	m := sure(matroid.Partition([]int{0, 0, 1, 2, 2}, []int{1, 1, 1})) // Arm 2 is in every basis.
	cfg := Config{Passive: true, Budget: 1000}
	s := startAdaptive(m, cfg)
	round := []ArmTotals{{4, Totals{Count: 100, Sum: 50}}, {2, Totals{Count: 50, Sum: 5}}, {0, Totals{Count: 200, Sum: 10}}, {1, Totals{Count: 150, Sum: 140}}}
	for _, want := range []State{Running, Undecided} {
		if err := s.Observe(round); err != nil || s.State() != want || len(handOut(s)) > 0 {
			t.Fatalf("%s, want %s; error %v", s.State(), want, err)
		}
	}
	if err := s.Amend(2, ArmTotals{2, Totals{Count: 50, Sum: 15}}); err != nil {
		t.Fatal(err)
	}
	r := sure(Restore(m, cfg, sure(s.MarshalBinary()))).Report()
	if r.Samples != 1000 || r.Arms[2].Mean != 0.2 || r.Tolerance != 1 || !slices.Equal(r.Basis, []int{1, 2, 4}) || r.Remaining != 0 {
		t.Errorf("%+v", r)
	}
}

func TestShortRoundsReturnTheirSamples(t *testing.T) {
	s := startAdaptive(sure(matroid.Uniform(2, 1)), Config{Budget: 100, MinRoundSize: 100})
	for _, totals := range [][]Totals{{{}, {}}, {{Count: 30, Sum: 3}, {}}} {
		handOut(s)
		if err := s.Fold(0, totals); err != nil {
			t.Fatal(err)
		}
	}
	if open := handOut(s); totalCount(open) != 70 || open[0].Number != 3 || s.Tolerance() != 1 {
		t.Errorf("open %v, tolerance %g", open, s.Tolerance())
	}
}

func TestTiesEndWithoutOverflow(t *testing.T) {
	for _, mean := range []float64{0, 0.5, 1} {
		for _, cfg := range []Config{{}, {Growth: maxGrowth, InFlight: 20}, {Epsilon: 1e-300, MinRoundSize: sampleLimit, Budget: math.MaxInt64}} {
			cfg.Delta = 1e-6
			s := startAdaptive(sure(matroid.Uniform(3, 1)), cfg)
			rounds := len(newTestWorld(1, []float64{mean, mean, mean}).finish(t, s))
			if r := s.Report(); r.State != Undecided || r.Samples < sampleLimit-3 || r.Samples > sampleLimit || !(r.Tolerance > 0 && r.Tolerance < 1e-5) {
				t.Errorf("mean %g, %+v: after %d rounds %+v", mean, cfg, rounds, r)
			}
		}
	}
}

func TestNothingToDecide(t *testing.T) {
	for _, c := range []struct {
		n, k int
	}{{0, 0}, {3, 0}, {3, 3}} {
		s := startAdaptive(sure(matroid.Uniform(c.n, c.k)), Config{})
		if r := s.Report(); r.State != Done || len(r.Basis) != c.k || len(handOut(s)) > 0 {
			t.Errorf("%+v: %+v", c, r)
		}
	}
}

func TestRemainingCoversTheNextRound(t *testing.T) {
	s := startAdaptive(sure(matroid.Uniform(2, 1)), Config{MinRoundSize: 1000, Delta: 1e-9})
	handOut(s)
	if err := s.Fold(0, []Totals{{Count: 500, Sum: 300}, {Count: 500, Sum: 200}}); err != nil {
		t.Fatal(err)
	}
	if r := s.Report(); r.State != Running || r.Remaining != 1000 {
		t.Errorf("%+v", r)
	}
}

func TestReportSaysWhatRemains(t *testing.T) {
	var ratios []float64
	for seed := range uint64(21) {
		m, w := sure(matroid.Uniform(14, 2)), newTestWorld(seed, append([]float64{0.6, 0.6}, slices.Repeat([]float64{0.5}, 12)...))
		s := startAdaptive(m, Config{Seed: seed})
		for s.samples < 5000 {
			w.step(t, s)
		}
		r := s.Report()
		sorted := slices.IsSortedFunc(r.Contests, func(a, b Contest) int { return cmp.Compare(b.Tolerance, a.Tolerance) })
		if first := r.Contests[0]; !sorted || len(r.Contests) > 10 || first.Tolerance != r.Tolerance || !slices.Contains(r.Basis, first.Chosen) {
			t.Fatalf("seed %d: %+v", seed, r)
		}
		w.finish(t, s)
		ratios = append(ratios, float64(r.Remaining)/float64(s.samples-r.Samples))
	}
	slices.Sort(ratios)
	if median := ratios[len(ratios)/2]; median < 0.4 || median > 2.5 {
		t.Errorf("Remaining is %v of what was needed", ratios)
	}
}
