package solver

import (
	"bytes"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

func TestPaperRecursesAndRestartsAnywhereOnEveryMatroid(t *testing.T) {
	t.Parallel()
	leastDepth := map[Algorithm]int{ExactExpGap: 2, PACSamplePrune: 3, AvgPACRecurElim: 3}
	for name, b := range everyKindOfBench(t, rand.New(rand.NewPCG(2, 2)), 900) {
		for _, cfg := range paperConfigs {
			cfg.Seed = 7
			want, wantRounds := b.finish(b.start(cfg, shallowConstants), cfg, nil)
			depth := 0
			got, rounds := b.finish(b.start(cfg, shallowConstants), cfg, func(s Solver) Solver {
				depth = max(depth, paperDepth(s))
				return b.restore(cfg, b.save(s))
			})
			if !reflect.DeepEqual(got, want) || !reflect.DeepEqual(rounds, wantRounds) {
				t.Errorf("%s, %s: restarts changed the run", name, cfg.Algorithm)
			}
			if got.State != Done || depth < leastDepth[cfg.Algorithm] {
				t.Errorf("%s, %s: %s, after reaching depth %d", name, cfg.Algorithm, got.State, depth)
			}
			b.checkTolerance(cfg, got)
		}
	}
}

func TestPaperToleranceHoldsAtEveryStep(t *testing.T) {
	for seed := range uint64(12) {
		for _, b := range everyKindOfBench(t, rand.New(rand.NewPCG(seed, 3)), 6+int(seed)) {
			for _, cfg := range paperConfigs {
				cfg.Seed, cfg.Delta = seed, 0.001
				if seed%2 == 1 {
					cfg.Reward = Reward{Bounded: true, Min: -3, Max: 7, Minimize: seed%4 == 1}
				}
				s, err := New(b.m, cfg)
				if err != nil {
					t.Fatal(err)
				}
				report, _ := b.finish(s, cfg, func(s Solver) Solver {
					r := s.Report()
					if b.checkTolerance(cfg, r); r.Tolerance != s.Tolerance() {
						t.Errorf("Tolerance is %v, but %v in the report", s.Tolerance(), r.Tolerance)
					}
					return s
				})
				if report.State != Done {
					t.Errorf("%s ended %s", cfg.Algorithm, report.State)
				}
			}
		}
	}
}

// The counts are worked out from the paper's formulas.
func TestPaperAsksForThePublishedCounts(t *testing.T) {
	means := []float64{0.9, 0.8, 0.2, 0.1}
	for _, c := range []struct {
		cfg  Config
		k    int
		want [][]int64
	}{
		{Config{Algorithm: NaiveI, Epsilon: 0.1}, 2, [][]int64{{1016, 1016, 1016, 1016}}},
		{Config{Algorithm: PACSamplePrune, Epsilon: 1, Reward: Reward{Bounded: true, Max: 10}}, 2, [][]int64{{1016, 1016, 1016, 1016}}},
		{Config{Algorithm: NaiveII, Goal: Average, Epsilon: 0.1}, 2, [][]int64{{549, 549, 549, 549}}},
		{Config{Algorithm: AvgPACRecurElim, Goal: Average, Epsilon: 0.1}, 2, [][]int64{{549, 549, 549, 549}}},
		{Config{Algorithm: ExactExpGap}, 2, [][]int64{{1240, 1240, 1240, 1240}, {1151, 1151, 288, 288}}},
		{Config{Algorithm: ExactExpGap}, 3, [][]int64{{310, 310, 310, 310}}},
	} {
		b := uniformBench(t, c.k, means...)
		_, rounds := b.finish(b.start(c.cfg, newest.paper), c.cfg, nil)
		for i, want := range c.want {
			if !slices.EqualFunc(rounds[i].Draws, want, func(d Draw, count int64) bool { return d.Count == count }) {
				t.Errorf("%s, round %d: %v, want counts %v", c.cfg.Algorithm, i+1, rounds[i].Draws, want)
			}
		}
	}
}

func TestPaperRecursionsBeginAtThePublishedSizes(t *testing.T) {
	for _, c := range []struct {
		cfg  Config
		last int
	}{{paperConfigs[1], 406_013}, {paperConfigs[3], 1725}} {
		for n, want := range map[int]bool{c.last: false, c.last + 1: true} {
			b := benchOf(t, rand.New(rand.NewPCG(1, 1)))(matroid.Uniform(n, 10))
			if got := paperDepth(b.start(c.cfg, newest.paper)) > 1; got != want {
				t.Errorf("%s on %d arms: recursion is %v", c.cfg.Algorithm, n, got)
			}
		}
	}
}

func TestPaperPrunesAndSelectsAsTheBlockingTestsSay(t *testing.T) {
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 5))
		for name, b := range everyKindOfBench(t, rng, 12) {
			stack := &b.start(paperConfigs[0], newest.paper).(*paper).stack
			if len(stack.Frames) == 0 {
				continue
			}
			f := stack.Frames[0]
			m, means, margin := stack.matroidOf(f), make([]float64, len(f.Arms)), float64(rng.IntN(5)-2)
			for i := range means {
				means[i] = float64(rng.IntN(8)) // Whole numbers meet the thresholds exactly.
			}
			atLeast := func(set []int, mean float64, without int) []int {
				return slices.DeleteFunc(slices.Clone(set), func(i int) bool { return means[i] < mean || i == without })
			}
			all := rng.Perm(len(means))
			pivots := slices.Sorted(slices.Values(matroid.Greedy(m, all[:rng.IntN(len(all))])))
			var kept []int
			chosen := slices.Clone(stack.Chosen)
			for i, arm := range f.Arms {
				if slices.Contains(pivots, i) || !matroid.Blocks(m, atLeast(pivots, means[i]+margin, i), i) {
					kept = append(kept, arm)
				}
				if !matroid.Blocks(m, atLeast(all, means[i]-math.Abs(margin), i), i) {
					chosen = append(chosen, arm)
				}
			}
			f.Pivot = valuesAt(f.Arms, pivots)
			if got := stack.survivors(f, means, margin); !slices.Equal(got, kept) {
				t.Errorf("%s, seed %d: %v survive, want %v", name, seed, got, kept)
			}
			slices.Sort(chosen)
			if stack.selectLeaders(f, means, math.Abs(margin)); !slices.Equal(stack.Chosen, chosen) {
				t.Errorf("%s, seed %d: %v are selected, want %v", name, seed, stack.Chosen, chosen)
			}
		}
	}
}

func TestPaperCopesWithAnEmptyRandomSubset(t *testing.T) {
	b := benchOf(t, rand.New(rand.NewPCG(6, 6)))(matroid.Uniform(200, 3))
	cfg := Config{Algorithm: AvgPACRecurElim, Goal: Average, Epsilon: 0.2, Budget: 6_000_000}
	report, rounds := b.finish(b.start(cfg, paperConstants{PruneRate: 0.01, Oversampling: 1e-9}), cfg, nil)
	if report.State != Undecided || len(rounds) < 1 || len(rounds[0].Draws) != 200 {
		t.Errorf("%s after %d rounds, want a round of all arms that prunes none", report.State, len(rounds))
	}
}

func TestPaperSamplesNoLoopAndNoArmOfEveryBasis(t *testing.T) {
	of := benchOf(t, rand.New(rand.NewPCG(7, 7)))
	for _, cfg := range paperConfigs {
		b := of(matroid.Graphic([][2]int{{0, 0}, {0, 1}, {1, 2}, {2, 1}}))
		if r, _ := b.finish(b.start(cfg, newest.paper), cfg, nil); r.Arms[0].Count+r.Arms[1].Count > 0 || r.Basis[0] != 1 {
			t.Errorf("%s: %+v", cfg.Algorithm, r)
		}
		for _, size := range [][2]int{{0, 0}, {3, 0}, {3, 3}} {
			b = of(matroid.Uniform(size[0], size[1]))
			if r := b.start(cfg, newest.paper).Report(); r.State != Done || r.Tolerance != 0 || len(r.Basis) != size[1] {
				t.Errorf("%s, choosing %d of %d: %+v", cfg.Algorithm, size[1], size[0], r)
			}
		}
	}
}

func TestPaperEndsUndecidedRatherThanOverspend(t *testing.T) {
	tied := uniformBench(t, 1, 0.5, 0.5, 0.1)
	for _, budget := range []int64{10, 1_000_000, 0} {
		cfg := Config{Algorithm: ExactExpGap, Budget: budget}
		r, _ := tied.finish(tied.start(cfg, newest.paper), cfg, nil)
		if r.State != Undecided || budget > 0 && r.Samples > budget || r.Samples < 0 {
			t.Errorf("with a budget of %d: %s after %d samples", budget, r.State, r.Samples)
		}
		tied.checkTolerance(cfg, r)
	}
	b := uniformBench(t, 2, 0.9, 0.8, 0.2, 0.1)
	for budget, want := range map[int64]State{4 * 1016: Running, 4*1016 - 1: Undecided} {
		if got := b.start(Config{Algorithm: NaiveI, Epsilon: 0.1, Budget: budget}, newest.paper).State(); got != want {
			t.Errorf("with a budget of %d it is %s", budget, got)
		}
	}
	for _, cfg := range []Config{{Algorithm: NaiveI, Epsilon: 1e-7, Delta: 1e-30}, {Algorithm: ExactExpGap, Delta: 5e-324}} {
		if got := b.start(cfg, newest.paper).State(); got != Undecided {
			t.Errorf("%+v is %s, though its counts overflow", cfg, got)
		}
	}
}

func TestPaperRefusesBadTotalsAndEndsOnAShortRound(t *testing.T) {
	b, cfg := uniformBench(t, 1, 0.9, 0.1), Config{Algorithm: NaiveI, Epsilon: 0.1}
	s := b.start(cfg, newest.paper)
	if s.Fold(0, make([]Totals, 2)) == nil {
		t.Error("folded a round that was not handed out")
	}
	round, _ := s.Next()
	before, good, n := b.save(s), b.draw(cfg, round), round.Draws[1].Count
	for _, second := range []Totals{{Count: n + 1}, {Count: -1}, {Count: n, Sum: math.NaN()}, {Count: n, Sum: float64(n + 1)}} {
		if s.Fold(0, []Totals{good[0], second}) == nil {
			t.Errorf("folded %+v", second)
		}
	}
	if s.Fold(1, good) == nil || s.Fold(0, good[:1]) == nil || !bytes.Equal(b.save(s), before) {
		t.Error("a bad call was taken, or changed the solver")
	}
	if err := s.Fold(0, []Totals{good[0], {Count: 100, Sum: 10}}); err != nil {
		t.Fatal(err)
	}
	r, rounds := b.finish(b.restore(cfg, b.save(s)), cfg, nil)
	if r.State != Undecided || len(rounds) > 0 || r.Samples != n+100 || r.Basis[0] != 0 || r.Tolerance != 0 {
		t.Errorf("after a short round: %+v", r)
	}
}

func TestPaperBreaksTiesByTheSeed(t *testing.T) {
	b, wins := uniformBench(t, 1, 1, 1, 1), map[int]int{}
	for seed := range uint64(300) {
		cfg := Config{Algorithm: NaiveI, Epsilon: 0.5, Seed: seed}
		r, _ := b.finish(b.start(cfg, newest.paper), cfg, nil)
		wins[r.Basis[0]]++
	}
	if min(wins[0], wins[1], wins[2]) < 70 {
		t.Errorf("equal arms won %v times", wins)
	}
}

var writePaperFixture = flag.Bool("write-paper-fixture", false, "write the fixture of a new format")

func TestPaperOpensItsFixture(t *testing.T) {
	path, cfg := "testdata/paper-1.bin", Config{Algorithm: PACSamplePrune, Epsilon: 0.05, Seed: 3, Rules: 1}
	b := benchOf(t, rand.New(rand.NewPCG(8, 8)))(matroid.Uniform(500, 2))
	s := b.start(cfg, shallowConstants)
	round, _ := s.Next()
	if err := s.Fold(0, b.draw(cfg, round)); err != nil || paperDepth(s) < 2 {
		t.Fatal("the run is not inside its recursion: ", err)
	}
	if *writePaperFixture {
		if err := os.WriteFile(path, b.save(s), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	got, rounds := b.finish(b.restore(cfg, data), cfg, nil)
	want, wantRounds := b.finish(s, cfg, nil)
	if !slices.Equal(got.Basis, want.Basis) || !reflect.DeepEqual(rounds, wantRounds) {
		t.Error("the saved run goes on differently from a fresh one")
	}

	for _, size := range [][2]int{{499, 2}, {500, 3}, {500, 0}} {
		other, _ := matroid.Uniform(size[0], size[1])
		if _, err := Restore(other, cfg, data); err == nil {
			t.Errorf("restored on %d of %d arms", size[1], size[0])
		}
	}
	for _, body := range [][]byte{nil, {0}, {NewestRules + 1}, {1, 0x80}} {
		if _, err := Restore(b.m, cfg, seal(cfg.Algorithm, body)); err == nil {
			t.Errorf("restored the body %v", body)
		}
	}
}

// Arm 0 is the pivot, at a mean of a half. Arm 1 lies just above the paper's threshold, and arm 2 just below.
func TestPaperPrunesAtThePublishedMargins(t *testing.T) {
	const epsilon = 0.12
	for proc, threshold := range map[procedure]float64{procSamplePrune: 0.56, procElimination: 0.572, procExpGap: 0.3125} {
		stack := &uniformBench(t, 1, 0, 0, 0).start(paperConfigs[0], newest.paper).(*paper).stack
		caller := &frame{Procedure: procRecurElim, Rank: 1, Epsilon: epsilon, Delta: 0.05}
		stack.Frames = []*frame{caller, {
			Procedure: proc, Arms: []int{0, 1, 2}, Pivot: []int{0}, Rank: 1, Epsilon: epsilon, Delta: 0.05, Eliminations: 1,
		}}
		if stack.sampled([]float64{0.5, threshold + 1e-6, threshold - 1e-6}); !slices.Equal(stack.top().Arms, []int{0, 1}) {
			t.Errorf("procedure %d kept %v", proc, stack.top().Arms)
		}
	}
	for lead, want := range map[float64]int{0.25 + 1e-6: 2, 0.25 - 1e-6: 1} {
		stack := &uniformBench(t, 2, 0, 0, 0).start(paperConfigs[0], newest.paper).(*paper).stack
		if stack.sampled([]float64{1, 0.5 + lead, 0.5}); len(stack.Chosen) != want {
			t.Errorf("with a lead of %v, %v are selected", lead, stack.Chosen)
		}
	}
}
