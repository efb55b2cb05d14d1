package solver

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

func TestBestEffortSpendsItsBudgetAndCanBeAssessed(t *testing.T) {
	for seed := range uint64(30) {
		m, cfg, w := randomCase(seed)
		cfg.Goal, cfg.Budget, cfg.MinRoundSize = BestEffort, []int64{5, 40, 700}[seed/10], int64(seed%2*30)
		s := startAdaptive(m, cfg)
		var folded []foldedRound
		for _, budget := range []int64{cfg.Budget, 3 * cfg.Budget} {
			sure(0, s.Relax(budget, 0))
			folded = append(folded, w.finish(t, s)...)
			r := s.Report()
			if r.Samples > budget || r.State == Running || r.State == Undecided && r.Samples < budget-1 || r.State == Done && r.Tolerance > cfg.Epsilon {
				t.Fatalf("seed %d: %s at a tolerance of %v, after %d samples of %d", seed, r.State, r.Tolerance, r.Samples, budget)
			}
			checkAssess(t, m, cfg, folded, r)
		}
	}
}

// meanLoss is over problems of 2 among 30 arms, whose level may be scaled as the budget goes.
func meanLoss(t *testing.T, cfg Config, runs uint64, level func(spent float64) float64) float64 {
	m, loss := sure(matroid.Uniform(30, 2)), 0.0
	for seed := range runs {
		w := newTestWorld(seed, spreadMeans(rand.New(rand.NewPCG(seed, 5)), 30, 0.2, 0.5))
		w.trend = func(mean float64, served int64) float64 { return mean * level(float64(served)/1500) }
		cfg.Seed, cfg.Budget = seed, 1500
		s := startAdaptive(m, cfg)
		if cfg.Split {
			(&splitWorld{testWorld: w, late: 1}).finish(t, s)
		}
		w.finish(t, s)
		loss += matroid.Shortfall(m, w.means, s.Report().Basis).Average
	}
	return loss / float64(runs)
}

func TestBestEffortLosesLessThanAnEvenSplit(t *testing.T) {
	t.Parallel()
	steady := func(float64) float64 { return 1 }
	even := meanLoss(t, Config{Goal: BestEffort, MinRoundSize: 1500}, 200, steady) // One round.
	for name, c := range map[string]struct {
		cfg   Config
		level func(spent float64) float64
		most  float64
	}{
		"requests":      {Config{}, steady, 0.8},
		"a split":       {Config{Split: true}, steady, 0.8},
		"four rounds":   {Config{MinRoundSize: 375}, steady, 0.8},
		"in flight":     {Config{InFlight: 4}, steady, 0.8},
		"falling level": {Config{}, func(spent float64) float64 { return 1.8 - math.Round(spent)*1.2 }, 0.55}, // Pooled means would mislead.
	} {
		c.cfg.Goal = BestEffort
		loss := meanLoss(t, c.cfg, 50, c.level)
		if t.Logf("%s: %.2f of an even split's loss", name, loss/even); loss > c.most*even {
			t.Errorf("%s: the pick loses %.4f, and an even split's %.4f", name, loss, even)
		}
	}
}

func TestBestEffortRoundsFollowTheirSettings(t *testing.T) {
	for _, c := range []struct {
		cfg         Config
		least, most int
	}{{Config{}, 38, 46}, {Config{MinRoundSize: 2500}, 4, 4}, {Config{Growth: 1}, 6, 7}, {Config{MinRoundSize: 1e6}, 1, 1}} {
		c.cfg.Goal, c.cfg.Budget = BestEffort, 10_000
		folded := newTestWorld(1, slices.Repeat([]float64{0.5}, 7)).finish(t, startAdaptive(sure(matroid.Uniform(7, 2)), c.cfg))
		if len(folded) < c.least || len(folded) > c.most {
			t.Errorf("%+v takes %d rounds", c.cfg, len(folded))
		}
		for _, f := range folded {
			if size := totalCount([]Round{f.Round}); size < min(c.cfg.MinRoundSize, c.cfg.Budget) {
				t.Errorf("%+v has a round of %d", c.cfg, size)
			}
		}
	}
}

func TestAQuickLaneLeavesASlowOneItsPart(t *testing.T) {
	// Lanes 0 and 1 are ties. Lane 2 is easy, and the slowest.
	w := newTestWorld(1, []float64{0.5, 0.5, 0.9, 0.5, 0.5, 0.1})
	s := startAdaptive(inGroups(6, 3, 1), Config{Goal: BestEffort, Budget: 9000})
	for open := handOut(s); len(open) > 0; open = handOut(s) {
		if sure(0, s.Fold(open[0].Lane, w.round(open[0].Draws))); !s.lanes[2].settled && s.lanes[0].samples > 3000 {
			t.Fatalf("the quick lane has taken %d samples", s.lanes[0].samples)
		}
	}
	if a, b, easy := s.lanes[0].samples, s.lanes[1].samples, s.lanes[2].samples; easy > 200 || min(a, b) < 4399 || a+b+easy < 8999 {
		t.Errorf("the lanes took %d, %d and %d samples", a, b, easy)
	}
}

func TestBestEffortSaysWhatItCannotDo(t *testing.T) {
	for field, cfg := range map[string]Config{
		"budget":    {},
		"sampling":  {Budget: 9, Passive: true},
		"control":   {Budget: 9, Controls: &Controls{Arms: []int{0}}},
		"algorithm": {Budget: 9, Algorithm: ExactExpGap},
	} {
		cfg.Goal = BestEffort
		if fault, ok := errors.AsType[*ConfigError](cfg.Validate()); !ok || fault.Field != field {
			t.Errorf("%s: got %v", field, fault)
		}
	}
}
