package simulate

import (
	"math"

	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/solver"
)

func (t *truth) poolMeans() []float64 {
	sums, sizes, usual := map[string]float64{}, map[string]float64{}, make([]float64, len(t.means))
	for i, arm := range t.spec.Arms {
		sums[split.PoolOf(t.spec, arm)] += t.means[i]
		sizes[split.PoolOf(t.spec, arm)]++
	}
	for i, arm := range t.spec.Arms {
		usual[i] = sums[split.PoolOf(t.spec, arm)] / sizes[split.PoolOf(t.spec, arm)]
	}
	return usual
}

// drawCovaried gives each unit a habit of 0 or 1, at the usual rate, as its covariate. The unit then keeps its habit,
// or else does as its arm makes up the mean. An arm far from the usual rate leaves fewer units to their habit.
// With a standard deviation, rewards take two values that have it.
func (w *World) drawCovaried(n, mean, usual float64) *solver.CovariateTotals {
	keeps, reach := math.Sqrt(w.spec.Simulation.Explained), 1.0
	if usual > 0 && usual < 1 {
		keeps = min(keeps, mean/usual, (1-mean)/(1-usual))
	}
	if sd := w.spec.Simulation.SD / w.width; sd > 0 && sd*sd < mean*(1-mean) {
		reach = sd / math.Sqrt(mean*(1-mean))
	}
	totals, withHabit := &solver.CovariateTotals{}, binomial(w.rng, n, usual)
	for habit, units := range [...]float64{n - withHabit, withHabit} {
		x := float64(habit)
		highs := binomial(w.rng, units, min(max(mean+keeps*(x-usual), 0), 1))
		totals.Add(int64(highs), x, mean+reach*(1-mean))
		totals.Add(int64(units-highs), x, mean-reach*mean)
	}
	return totals
}
