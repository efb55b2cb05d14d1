package matroid

import (
	"cmp"
	"math"
	"slices"
)

// Best returns a basis of greatest weight, in increasing order. Among equal weights the lesser element goes first.
func Best(m Matroid, weights []float64) []int {
	order := span(0, m.Size())
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(weights[b], weights[a]), a-b) })
	basis := Greedy(m, order)
	slices.Sort(basis)
	return basis
}

// Gaps gives each element its gap (Chen, Gupta and Li, 2016): the weight lost by having to do without it if it is
// in the best basis, or else by having to take it. A loop's gap is infinite, as is that of an element of every basis.
// Some gap is zero exactly when the best basis is not unique.
func Gaps(m Matroid, weights []float64) []float64 {
	gaps := slices.Repeat([]float64{math.Inf(1)}, m.Size())
	for _, block := range Swaps(m, Best(m, weights)) {
		weakest, strongest := block.extremes(weights)
		for _, f := range block.Inside {
			gaps[f] = min(gaps[f], weights[f]-strongest)
		}
		for _, e := range block.Outside {
			gaps[e] = weakest - weights[e]
		}
	}
	return gaps
}

func (b Block) extremes(weights []float64) (weakestInside, strongestOutside float64) {
	return slices.Min(pick(weights, b.Inside)), slices.Max(pick(weights, b.Outside))
}

// Loss holds the least ε for which a basis is ε-optimal, in each of the three senses of Chen, Gupta and Li.
// Average ≤ Elementwise ≤ Swap, up to rounding, and all are zero for a best basis.
type Loss struct {
	// Swap is the most that one swap gains. Adding it to each element of the basis makes that basis the best.
	Swap float64
	// Elementwise is the most by which the basis's i-th heaviest element trails that of a best basis.
	Elementwise float64
	// Average is how far the basis's mean weight trails that of a best basis.
	Average float64
}

// Shortfall measures how far basis is from a best one.
func Shortfall(m Matroid, weights []float64, basis []int) Loss {
	var loss Loss
	for _, block := range Swaps(m, basis) {
		weakest, strongest := block.extremes(weights)
		loss.Swap = max(loss.Swap, strongest-weakest)
	}
	best, own := pick(weights, Best(m, weights)), pick(weights, basis)
	slices.Sort(best)
	slices.Sort(own)
	for i := range best {
		loss.Elementwise = max(loss.Elementwise, best[i]-own[i])
		loss.Average += (best[i] - own[i]) / float64(len(best))
	}
	return loss
}
