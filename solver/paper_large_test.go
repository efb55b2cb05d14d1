//go:build slow

package solver

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

func TestPaperRecursesOnHalfAMillionArmsWithARestart(t *testing.T) {
	t.Parallel()
	const n = 500_000
	b := benchOf(t, rand.New(rand.NewPCG(4, 4)))(matroid.Uniform(n, 3))
	for arm := range b.means {
		b.means[arm] = 0.2 + b.means[arm]/5
	}
	b.means[17], b.means[n/2], b.means[n-1] = 0.8, 0.9, 0.7
	for _, c := range []struct {
		cfg   Config
		size  int
		count int64 // Of the round that prunes, worked out from the paper's formulas.
	}{
		{paperConfigs[1], n, 330_397},
		{paperConfigs[3], n, 423_866},
		// Its calls get so small a share of delta that it needs more arms, even when delta is large.
		{Config{Algorithm: ExactExpGap, Delta: 0.9}, 550_000, 60_766},
	} {
		cfg, size := c.cfg, c.size
		wide := uniformBench(t, 3, slices.Concat(b.means, b.means[100:100+size-n])...)
		s, err := New(wide.m, cfg)
		if err != nil {
			t.Fatal(err)
		}
		restarted := false
		report, rounds := wide.finish(s, cfg, func(s Solver) Solver {
			if restarted || paperDepth(s) < 2 {
				return s
			}
			restarted = true
			return wide.restore(cfg, wide.save(s))
		})
		if !restarted || len(rounds[0].Draws) > n/50 || len(rounds[1].Draws) != size || len(rounds[2].Draws) > n/50 {
			t.Errorf("%s did not solve a subset, prune all arms, and solve the few left", cfg.Algorithm)
		}
		if got := rounds[1].Draws[0].Count; got != c.count {
			t.Errorf("%s prunes on %d samples an arm, want %d", cfg.Algorithm, got, c.count)
		}
		if report.State != Done || !slices.Equal(report.Basis, []int{17, n / 2, n - 1}) {
			t.Errorf("%s: %s with %v", cfg.Algorithm, report.State, report.Basis)
		}
	}
}
