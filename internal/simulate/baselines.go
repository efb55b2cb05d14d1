package simulate

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// evenSplit gives every arm the same traffic to the end, as an A/B/n test does, and stops by the adaptive solver's rule.
func evenSplit(ctx context.Context, w *World, config solver.Config, pace Pace) (outcome, error) {
	growth, arms := cmp.Or(config.Growth, 0.05), int64(len(w.means))
	smallest := max(1, (config.MinRoundSize+arms-1)/arms)
	if config.Goal == solver.BestEffort {
		config.Goal = "" // Exact, or PAC with an epsilon.
	}
	s, err := solver.New(w.matroid, solver.Config{
		Goal: config.Goal, Epsilon: config.Epsilon, Delta: config.Delta, Reward: config.Reward, Seed: config.Seed, Passive: true,
		Controls: config.Controls,
	})
	if err != nil {
		return outcome{}, err
	}
	passive, ok := s.(solver.Flexible)
	if !ok {
		return outcome{}, errors.New("the default solver cannot take an even split")
	}
	result := outcome{byArm: make([]int64, arms)}
	draws, round := make([]solver.Draw, arms), make([]solver.ArmTotals, arms)
	for each := int64(0); s.State() == solver.Running; result.rounds++ {
		count := min(max(smallest, int64(math.Ceil(growth*float64(each)))), config.Budget/arms-each)
		if count == 0 {
			break
		}
		each += count
		for arm := range draws {
			draws[arm], result.byArm[arm] = solver.Draw{Arm: arm, Count: count}, each
		}
		for arm, totals := range w.Round(draws) {
			round[arm] = solver.ArmTotals{Arm: arm, Totals: totals}
		}
		if err := cmp.Or(ctx.Err(), passive.Observe(round)); err != nil {
			return outcome{}, err
		}
	}
	result.judge(w, s.Report())
	// The platform waits for no round, so it goes on serving until the last outcome that was needed is in.
	result.served, result.days = float64(result.samples), pace.Delay
	if rate := pace.evenRate(w.spec); rate > 0 {
		result.days += result.served / rate
		result.served = min(result.days*rate, float64(config.Budget))
	}
	return result, nil
}

// clucb is the algorithm of Chen, Lin, King, Lyu and Chen (2014). It takes the basis that is best by the means and the
// one that is best when every doubt goes against that basis, and samples the least known arm on which they differ.
// Where the original takes one sample a round, this raises the least known arms by 2%, to finish in useful time.
func clucb(ctx context.Context, w *World, config solver.Config) (outcome, error) {
	const step = 0.02
	n := len(w.means)
	result := outcome{byArm: make([]int64, n)}
	counts, sums := result.byArm, make([]float64, n)
	means, doubted := newRanking(n), newRanking(n)
	// The original allows a loss in the total. The pac goal allows one in each swap, which is cheaper to certify.
	perSwap, inTotal := w.epsilon(), 0.0
	if config.Goal == solver.Average {
		perSwap, inTotal = 0, perSwap*float64(len(w.best))
	}
	report := solver.Report{State: solver.Undecided, Tolerance: w.width}
	draws := make([]solver.Draw, n)
	for arm := range draws {
		draws[arm] = solver.Draw{Arm: arm, Count: 1}
	}
	for size := int64(n); report.Samples+size <= config.Budget; {
		if err := ctx.Err(); err != nil {
			return outcome{}, err
		}
		report.Samples += size
		result.rounds++
		for i, totals := range w.Round(draws) {
			arm := draws[i].Arm
			counts[arm], sums[arm] = counts[arm]+totals.Count, sums[arm]+totals.Sum
			means.weights[arm] = sums[arm] / float64(counts[arm]) / w.width
			if config.Reward.Minimize {
				means.weights[arm] *= -1
			}
		}
		report.Basis = means.best(w.matroid)
		level := (math.Log(4*float64(n)/config.Delta) + 3*math.Log(float64(report.Samples))) / 2
		for arm, mean := range means.weights {
			radius := math.Sqrt(level / float64(counts[arm]))
			if means.chosen[arm] {
				radius = perSwap - radius
			}
			doubted.weights[arm] = mean + radius
		}
		doubted.best(w.matroid)

		disputed, gain := disagreement(means, doubted)
		report.Tolerance = min(1, perSwap+max(0, gain)) * w.width
		if gain <= inTotal {
			report.State = solver.Done
			break
		}
		least := counts[slices.MinFunc(disputed, func(a, b int) int { return cmp.Compare(counts[a], counts[b]) })]
		target := least + max(1, int64(step*float64(least)))
		draws, size = draws[:0], 0
		for _, arm := range disputed {
			if more := target - counts[arm]; more > 0 {
				draws, size = append(draws, solver.Draw{Arm: arm, Count: more}), size+more
			}
		}
	}
	result.judge(w, report)
	result.served = float64(result.samples)
	return result, nil
}

// disagreement lists the arms in just one of two bases, and what the second gains by its own weights.
func disagreement(first, second *ranking) (arms []int, gain float64) {
	for arm, weight := range second.weights {
		if first.chosen[arm] == second.chosen[arm] {
			continue
		}
		if first.chosen[arm] {
			weight = -weight
		}
		arms, gain = append(arms, arm), gain+weight
	}
	return arms, gain
}

// ranking finds best bases under weights that change little between calls.
type ranking struct {
	weights []float64
	order   []int
	chosen  []bool
}

func newRanking(n int) *ranking {
	r := &ranking{weights: make([]float64, n), chosen: make([]bool, n)}
	for arm := range n {
		r.order = append(r.order, arm)
	}
	return r
}

func (r *ranking) best(m matroid.Matroid) []int {
	// A stable sort is nearly linear on the order of the last call.
	slices.SortStableFunc(r.order, func(a, b int) int { return cmp.Compare(r.weights[b], r.weights[a]) })
	basis := matroid.Greedy(m, r.order)
	clear(r.chosen)
	for _, arm := range basis {
		r.chosen[arm] = true
	}
	return basis
}
