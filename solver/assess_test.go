package solver

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

func oneRound(counts []int64, means []float64) [][]ArmTotals {
	var round []ArmTotals
	for arm, count := range counts {
		round = append(round, ArmTotals{arm, Totals{Count: count, Sum: math.Round(float64(count) * means[arm])}})
	}
	return [][]ArmTotals{round}
}

// One round of any size, rate and split is decided at about the same number of standard errors.
func TestAssessOneRound(t *testing.T) {
	for _, c := range []struct {
		counts []int64
		rate   float64
	}{
		{[]int64{300, 300}, 0.4}, {[]int64{20_000, 20_000}, 0.15}, {[]int64{1e6, 1e6}, 0.001},
		{[]int64{90_000, 10_000}, 0.05}, {[]int64{500, 50_000}, 0.5}, {[]int64{3e7, 6e7}, 0.01},
		{[]int64{1e4, 1e7}, 0.1}, {[]int64{1e6, 120}, 0.5},
	} {
		se := math.Sqrt(c.rate * (1 - c.rate) * (1/float64(c.counts[0]) + 1/float64(c.counts[1])))
		for z, want := range map[float64]State{2.4: Undecided, 4.4: Done} {
			r := sure(Assess(sure(matroid.Uniform(2, 1)), Config{}, oneRound(c.counts, []float64{c.rate - z*se/2, c.rate + z*se/2}), nil))
			if r.State != want || r.Basis[0] != 1 || (r.Remaining > 0) != (want == Undecided) {
				t.Errorf("%v at z = %g: %+v", c, z, r)
			}
		}
	}
}

func TestAssessIsNotDistractedBySmallArms(t *testing.T) {
	rounds := oneRound([]int64{1e6, 1e6, 200, 200, 200}, []float64{0.5, 0.504, 0.1, 0.2, 0.15})
	if r := sure(Assess(sure(matroid.Uniform(5, 1)), Config{}, rounds, nil)); r.State != Done || r.Basis[0] != 1 {
		t.Errorf("%+v", r)
	}
}

func TestAssessChoosesWithoutTheSeed(t *testing.T) {
	m, rounds := inGroups(8, 2, 2), oneRound([]int64{50, 90, 50, 90, 50, 90, 100, 30}, slices.Repeat([]float64{0.5}, 8))
	want := sure(Assess(m, Config{}, rounds, nil))
	for seed := range uint64(20) {
		if got := sure(Assess(m, Config{Seed: seed}, rounds, nil)); !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: %+v, want %+v", seed, got, want)
		}
	}
}

func TestAssessJudgesAWrongBasis(t *testing.T) {
	for seed := range uint64(fewer(60)) {
		m, cfg, w := randomCase(seed)
		rounds := asRounds(w.finish(t, startAdaptive(m, cfg)))
		basis := matroid.Greedy(m, w.random.Perm(m.Size()))
		r, loss := sure(Assess(m, cfg, rounds, basis)), matroid.Shortfall(m, w.means, basis)
		if cfg.Goal == Average {
			loss.Swap = loss.Average
		}
		if r.Tolerance/cfg.withDefaults().Reward.width() < loss.Swap || (r.State == Done) != (r.Tolerance <= cfg.Epsilon) && cfg.Goal != Average {
			t.Errorf("seed %d: %s with tolerance %g, and the basis is %g short", seed, r.State, r.Tolerance, loss.Swap)
		}
	}
	r := sure(Assess(sure(matroid.Uniform(2, 1)), Config{}, oneRound([]int64{1e4, 1e4}, []float64{0.3, 0.5}), []int{0}))
	if r.Tolerance < 0.21 || r.Tolerance > 0.24 || math.Abs(r.Contests[0].Lead+0.2) > 1e-12 {
		t.Errorf("the loser by 0.2: %+v", r)
	}
}

func TestMaybeBinaryIsOneTestForBothKinds(t *testing.T) {
	m, maybe := sure(matroid.Uniform(2, 1)), Config{Reward: Reward{Bounded: true, MaybeBinary: true}}
	rounds := oneRound([]int64{4000, 5000}, []float64{0.3, 0.31})
	for i := range rounds[0] {
		rounds[0][i].SumSquares = rounds[0][i].Sum
	}
	binary := sure(Assess(m, Config{}, rounds, nil)).Tolerance
	if got := sure(Assess(m, maybe, rounds, nil)).Tolerance; got != binary {
		t.Errorf("on zeros and ones the tolerance is %g, not %g", got, binary)
	}
	for i := range rounds[0] {
		rounds[0][i].SumSquares /= 2
	}
	if got := sure(Assess(m, maybe, rounds, nil)).Tolerance; got >= binary {
		t.Errorf("a smaller variance leaves the tolerance at %g", got)
	}
}
