package simulate

import (
	"cmp"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// Floor is a lower bound on the mean samples that any method with the guarantee needs to certify the best basis
// (Garivier and Kaufmann, 2016). It is 0 where that bound does not apply: to Beta rewards, drift, the average goal,
// a delta of a half or more, or ties that no number of samples can break.
func (t *truth) Floor() float64 {
	s := t.spec
	if s.Simulation.SD > 0 || s.Simulation.Drift != nil || solver.Goal(s.Goal) == solver.Average ||
		s.Delta >= 0.5 || t.epsilon() >= 1 || t.Tie() != nil {
		return 0
	}
	return (1 - 2*s.Delta) * (math.Log1p(-s.Delta) - math.Log(s.Delta)) * t.leastSamples(t.hardSwaps())
}

// swap pairs an arm of the best basis with one that could replace it.
type swap struct{ chosen, rival int }

func (t *truth) lead(s swap) float64 { return t.merits[s.chosen] - t.merits[s.rival] }

// closestSwaps pairs each arm with its closest opponent. An arm with no opponent has no entry.
func (t *truth) closestSwaps() map[int]swap {
	closest := map[int]swap{}
	offer := func(arm int, s swap) {
		if old, seen := closest[arm]; !seen || t.lead(s) < t.lead(old) {
			closest[arm] = s
		}
	}
	byMerit := func(a, b int) int { return cmp.Compare(t.merits[a], t.merits[b]) }
	for _, block := range matroid.Swaps(t.matroid, t.best) {
		weakest, strongest := slices.MinFunc(block.Inside, byMerit), slices.MaxFunc(block.Outside, byMerit)
		for _, f := range block.Inside {
			offer(f, swap{f, strongest})
		}
		for _, e := range block.Outside {
			offer(e, swap{weakest, e})
		}
	}
	return closest
}

// Tie names two arms that keep an exact goal from ever being met, or is nil.
func (t *truth) Tie() []string {
	if solver.Goal(t.spec.Goal) != solver.Exact {
		return nil
	}
	closest := t.closestSwaps()
	for _, f := range t.best {
		if s, contested := closest[f]; contested && t.lead(s) <= tie {
			return []string{t.spec.Arms[f].ID, t.spec.Arms[s.rival].ID}
		}
	}
	return nil
}

// hardSwaps lists all swaps, or if they are many, each arm's closest. Leaving swaps out can only lower the floor.
func (t *truth) hardSwaps() []swap {
	const most = 3000
	var swaps []swap
	for _, block := range matroid.Swaps(t.matroid, t.best) {
		if len(swaps)+len(block.Inside)*len(block.Outside) > most {
			swaps = swaps[:0]
			closest := t.closestSwaps()
			for arm := range t.merits {
				if s, contested := closest[arm]; contested {
					swaps = append(swaps, s)
				}
			}
			return swaps
		}
		for _, f := range block.Inside {
			for _, e := range block.Outside {
				swaps = append(swaps, swap{f, e})
			}
		}
	}
	return swaps
}

// leastSamples bounds from below the least total count that gives every swap one nat of evidence.
// It runs the method of multipliers on that convex program. Scaling the multipliers until no arm is overpriced
// solves the dual, so the result is a true bound however early the search stops.
func (t *truth) leastSamples(swaps []swap) float64 {
	const sharpness, precision, mostSteps, work = 4, 1e-4, 4000, 4_000_000
	if len(swaps) == 0 {
		return 0
	}
	counts, prices, shortest := make([]float64, len(t.merits)), make([]float64, len(t.merits)), make([]float64, len(t.merits))
	multipliers, paid := make([]float64, len(swaps)), make([]float64, len(swaps))
	for i, s := range swaps {
		chosen, rival := t.divergences(s, 1, 1)
		multipliers[i] = 1 / (chosen + rival)
		counts[s.chosen], counts[s.rival] = max(counts[s.chosen], multipliers[i]), max(counts[s.rival], multipliers[i])
	}
	bound := 0.0
	for range min(mostSteps, max(40, work/len(swaps))) {
		clear(prices)
		clear(shortest)
		for i, s := range swaps {
			chosen, rival := t.divergences(s, counts[s.chosen], counts[s.rival])
			short := 1 / (counts[s.chosen]*chosen + counts[s.rival]*rival)
			paid[i] = multipliers[i] * short * short * short * short // To the power of sharpness.
			prices[s.chosen], prices[s.rival] = prices[s.chosen]+paid[i]*chosen, prices[s.rival]+paid[i]*rival
			shortest[s.chosen], shortest[s.rival] = max(shortest[s.chosen], short), max(shortest[s.rival], short)
			multipliers[i] = max(1e-30, multipliers[i]*short)
		}
		dual, primal := 0.0, 0.0
		for i, s := range swaps {
			dual += paid[i] / max(prices[s.chosen], prices[s.rival])
		}
		for arm, price := range prices {
			primal += counts[arm] * shortest[arm]
			counts[arm] *= math.Pow(max(price, 1e-3), 1.0/(sharpness+2))
			counts[arm] = max(counts[arm], 1e-9)
		}
		if dual > bound {
			bound = dual
		}
		if primal <= bound*(1+precision) {
			break
		}
	}
	return bound
}

// divergences finds the means nearest to the true ones, for these counts, at which the rival leads by epsilon.
// It returns each arm's divergence from them.
func (t *truth) divergences(s swap, chosenCount, rivalCount float64) (chosen, rival float64) {
	f, e, epsilon := t.merits[s.chosen], t.merits[s.rival], t.epsilon()
	low, high := max(0, e-epsilon), min(f, 1-epsilon)
	for range 24 {
		x := (low + high) / 2
		if y := x + epsilon; chosenCount*(f-x)*y*(1-y) > rivalCount*(y-e)*x*(1-x) {
			low = x
		} else {
			high = x
		}
	}
	x := (low + high) / 2
	return bernoulliDivergence(f, x), bernoulliDivergence(e, x+epsilon)
}

// bernoulliDivergence stays accurate when the two means are close.
func bernoulliDivergence(p, q float64) float64 {
	divergence := 0.0
	if p > 0 {
		divergence -= p * math.Log1p((q-p)/p)
	}
	if p < 1 {
		divergence -= (1 - p) * math.Log1p((p-q)/(1-p))
	}
	return max(0, divergence)
}
