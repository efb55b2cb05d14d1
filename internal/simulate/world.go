// Package simulate runs experiments against the made-up means of a spec, to show their cost and error rate.
package simulate

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// ErrNoMeans says that a spec has nothing to simulate.
var ErrNoMeans = errors.New("simulation.means: is required here; give each arm a guessed mean, as in simulation: {means: {red: 0.02, blue: 0.03}}")

// World is a simulated platform. Arm i is the spec's Arms[i]. It is not safe for concurrent use, but Fork is.
type World struct {
	*truth
	rng    *rand.Rand
	served float64
}

// truth is what all runs of a spec share.
type truth struct {
	spec    *api.Spec
	matroid matroid.Matroid
	means   []float64 // Scaled to [0,1].
	merits  []float64 // The means, turned so that higher is better.
	width   float64   // Of the reward's range.
	best    []int
	// usual has the mean of each arm's pool, if there is a covariate to simulate.
	usual []float64
}

// NewWorld builds the world of a normalized spec. The same seed and calls give the same rewards.
func NewWorld(s *api.Spec, seed uint64) (*World, error) {
	if s.Simulation == nil {
		return nil, ErrNoMeans
	}
	m, err := s.Matroid()
	if err != nil {
		return nil, err
	}
	t := &truth{spec: s, matroid: m, width: s.Reward.Max - s.Reward.Min}
	for _, arm := range s.Arms {
		t.means = append(t.means, (s.Simulation.Means[arm.ID]-s.Reward.Min)/t.width)
	}
	t.merits = slices.Clone(t.means)
	if s.Reward.Direction == api.Minimize {
		for i, mean := range t.means {
			t.merits[i] = 1 - mean
		}
	}
	if t.best = matroid.Best(m, t.merits); s.Simulation.Explained > 0 {
		t.usual = t.poolMeans()
	}
	return t.Fork(seed), nil
}

// Fork starts the same world afresh with another seed.
func (t *truth) Fork(seed uint64) *World {
	const stream = 0x776f726c64 // Keeps the rewards apart from a solver with the same seed.
	return &World{truth: t, rng: rand.New(rand.NewPCG(seed, stream))}
}

// Totals draws count rewards, one after another. Under drift, use Round to serve arms side by side.
func (w *World) Totals(arm int, count int64) solver.Totals {
	return w.draw(arm, count, w.serve(float64(count)))
}

// TotalsAt draws count rewards at the level that the drift has after served samples. It depends on its arguments
// alone, so a platform that is asked twice, or restarted, gives the same answer.
func (t *truth) TotalsAt(seed uint64, served int64, arm int, count int64) solver.Totals {
	w := t.Fork(seed)
	w.served = float64(served)
	return w.draw(arm, count, w.serve(1))
}

// Round serves draws side by side, and returns what Solver.Fold takes.
func (w *World) Round(draws []solver.Draw) []solver.Totals {
	size := 0.0
	for _, d := range draws {
		size += float64(d.Count)
	}
	level := w.serve(size)
	totals := make([]solver.Totals, len(draws))
	for i, d := range draws {
		totals[i] = w.draw(d.Arm, d.Count, level)
	}
	return totals
}

// serve moves on by count samples, and returns the mean factor of the drift over them.
func (w *World) serve(count float64) float64 {
	start := w.served
	w.served += count
	drift := w.spec.Simulation.Drift
	if drift == nil || count == 0 {
		return 1
	}
	period := float64(drift.Samples)
	if drift.Type == "step" {
		return 1 + drift.Size*min(1, max(0, w.served-period)/count)
	}
	half := math.Pi * count / period
	return 1 + drift.Size*math.Sin(2*math.Pi*start/period+half)*math.Sin(half)/half
}

func (w *World) draw(arm int, count int64, level float64) solver.Totals {
	n, mean := float64(count), min(1, w.means[arm]*level)
	var sum, squares float64
	var covariate *solver.CovariateTotals
	if w.usual != nil {
		covariate = w.drawCovaried(n, mean, min(1, w.usual[arm]*level))
		sum, squares = covariate.Sums[1], covariate.Sums[4]
	} else if sd := w.spec.Simulation.SD / w.width; sd > 0 && sd*sd < mean*(1-mean) {
		sum, squares = betaSums(w.rng, count, mean, sd)
	} else {
		sum = binomial(w.rng, n, mean)
		squares = sum
	}
	low, high := w.spec.Reward.Min, w.spec.Reward.Max
	if count == 1 {
		reward := min(high, low+w.width*sum)
		return solver.Totals{Count: 1, Sum: reward, SumSquares: reward * reward, Covariate: covariate}
	}
	return solver.Totals{
		Count:      count,
		Sum:        min(n*high, n*low+w.width*sum),
		SumSquares: max(0, n*low*low+2*low*w.width*sum+w.width*w.width*squares),
		Covariate:  covariate,
	}
}

// Best is a best basis, in increasing order.
func (t *truth) Best() []int { return slices.Clone(t.best) }

// tie is the difference of scaled means that counts as rounding.
const tie = 1e-12

// Right reports whether basis meets the spec's goal, and drops no control for a worse arm. The guarantee is about
// the means while they were sampled, so under a drift that narrows the gaps, they are taken at their narrowest.
func (t *truth) Right(basis []int) bool {
	if len(basis) != len(t.best) || len(slices.Compact(slices.Sorted(slices.Values(basis)))) != len(basis) ||
		!t.matroid.Independent(basis) {
		return false
	}
	if slices.Equal(basis, t.best) {
		return true
	}
	if t.dropsBetterControl(basis) {
		return false
	}
	loss := matroid.Shortfall(t.matroid, t.merits, basis)
	if solver.Goal(t.spec.Goal) == solver.Average {
		return loss.Average*t.lowestLevel() <= t.epsilon()+tie
	}
	return loss.Swap*t.lowestLevel() <= t.epsilon()+tie
}

// epsilon is the goal's, scaled like the means.
func (t *truth) epsilon() float64 {
	if solver.Goal(t.spec.Goal) == solver.Exact {
		return 0
	}
	return t.spec.Epsilon / t.width
}

func (t *truth) lowestLevel() float64 {
	switch drift := t.spec.Simulation.Drift; {
	case drift == nil:
		return 1
	case drift.Type == "step":
		return min(1, 1+drift.Size)
	default:
		return 1 - math.Abs(drift.Size)
	}
}
