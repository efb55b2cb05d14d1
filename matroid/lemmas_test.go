package matroid

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// The claims of Chen, Gupta and Li (COLT 2016), on small random matroids. Weights are distinct whole numbers,
// so sums are exact.

func forEachWeighted(t *testing.T, check func(t *testing.T, rng *rand.Rand, w weighted)) {
	forEachKind(t, 60, func(t *testing.T, rng *rand.Rand, m Matroid, ranks table) {
		weights := make([]float64, m.Size())
		for e, place := range rng.Perm(3 * m.Size())[:m.Size()] {
			weights[e] = float64(place)
		}
		check(t, rng, weighted{m, ranks, weights})
	})
}

type weighted struct {
	m       Matroid
	ranks   table
	weights []float64
}

func (w weighted) sum(set uint) (total float64) {
	for _, e := range setOf(set) {
		total += w.weights[e]
	}
	return total
}

// optimum is the greatest weight of a basis that holds all of with and none of without.
func (w weighted) optimum(with, without uint) float64 {
	best := math.Inf(-1)
	for _, basis := range w.ranks.bases() {
		if basis&with == with && basis&without == 0 {
			best = max(best, w.sum(basis))
		}
	}
	return best
}

func (w weighted) atLeast(set uint, weight float64) []int {
	return slices.DeleteFunc(setOf(set), func(e int) bool { return w.weights[e] < weight })
}

func (w weighted) randomSubset(rng *rand.Rand, of uint) uint {
	return of & uint(rng.Uint32()|rng.Uint32())
}

func (w weighted) randomBasis(rng *rand.Rand, of uint) uint {
	set := setOf(of)
	return maskOf(Greedy(w.m, pick(set, rng.Perm(len(set)))))
}

// lossWithin is the least ε for which basis is ε-optimal in the restriction to set.
func (w weighted) lossWithin(set, basis uint) float64 {
	keep := setOf(set)
	own := slices.DeleteFunc(span(0, len(keep)), func(i int) bool { return basis&(1<<keep[i]) == 0 })
	return Shortfall(Restrict(w.m, keep), pick(w.weights, keep), own).Swap
}

func TestAGapIsTheCostOfForcingAnArmInOrOut(t *testing.T) {
	forEachWeighted(t, func(t *testing.T, _ *rand.Rand, w weighted) {
		top := w.optimum(0, 0)
		if best := maskOf(Best(w.m, w.weights)); !w.ranks.isBasis(best) || w.sum(best) != top {
			t.Errorf("Best = %v, want a basis of weight %v", setOf(best), top)
		}
		for e, gap := range Gaps(w.m, w.weights) {
			if want := top - min(w.optimum(1<<e, 0), w.optimum(0, 1<<e)); gap != want {
				t.Errorf("the gap of %d is %v, want %v", e, gap, want)
			}
		}
	})
}

func TestEveryBasisOfABlockingSetBlocks(t *testing.T) {
	forEachWeighted(t, func(t *testing.T, rng *rand.Rand, w weighted) {
		set := w.randomSubset(rng, w.ranks.all())
		basis := setOf(w.randomBasis(rng, set))
		for e := range w.weights {
			if Blocks(w.m, setOf(set), e) != Blocks(w.m, basis, e) {
				t.Errorf("%v and its basis %v differ on %d", setOf(set), basis, e)
			}
		}
	})
}

func TestNoArmOfTheOptimumIsBlockedByHeavierArms(t *testing.T) {
	forEachWeighted(t, func(t *testing.T, _ *rand.Rand, w weighted) {
		best := Best(w.m, w.weights)
		for e, weight := range w.weights {
			if slices.Contains(best, e) == Blocks(w.m, w.atLeast(w.ranks.all(), weight+0.5), e) {
				t.Errorf("the optimum %v is wrong about %d", best, e)
			}
		}
	})
}

func TestTheCharacterisationsOfEpsilonOptimalityAgree(t *testing.T) {
	forEachWeighted(t, func(t *testing.T, rng *rand.Rand, w weighted) {
		all := w.ranks.all()
		basis := w.randomBasis(rng, all)
		loss := Shortfall(w.m, w.weights, setOf(basis)).Swap
		for _, epsilon := range []float64{0, max(0, loss-0.5), loss, loss + 1} {
			raised := weighted{w.m, w.ranks, slices.Clone(w.weights)}
			for _, f := range setOf(basis) {
				raised.weights[f] += epsilon
			}
			optimal := raised.sum(basis) == raised.optimum(0, 0)
			blocks, spans := true, true
			for e, weight := range w.weights {
				top := w.atLeast(basis, weight-epsilon)
				blocks = blocks && Blocks(w.m, top, e)
				spans = spans && Rank(w.m, append(w.atLeast(all&^basis, weight), top...)) == len(top)
			}
			if want := loss <= epsilon; optimal != want || blocks != want || spans != want {
				t.Errorf("loss %v, ε %v: optimal %v, blocks %v, spans %v", loss, epsilon, optimal, blocks, spans)
			}
		}
	})
}

func TestEachNotionOfOptimalityImpliesTheNext(t *testing.T) {
	forEachWeighted(t, func(t *testing.T, rng *rand.Rand, w weighted) {
		basis := w.randomBasis(rng, w.ranks.all())
		loss := Shortfall(w.m, w.weights, setOf(basis))
		if loss.Average > loss.Elementwise+1e-9 || loss.Elementwise > loss.Swap {
			t.Errorf("the losses %+v are out of order", loss)
		}
		if got, want := loss.Average*float64(w.ranks[basis]), w.optimum(0, 0)-w.sum(basis); math.Abs(got-want) > 1e-9 {
			t.Errorf("the total loss is %v, want %v", got, want)
		}
	})
}

func TestElementwiseOptimalityIsWeaker(t *testing.T) {
	loss := Shortfall(must(Uniform(4, 2)), []float64{910, 900, 890, 875}, []int{2, 3})
	if want := (Loss{Swap: 35, Elementwise: 25, Average: 22.5}); loss != want {
		t.Errorf("Shortfall = %+v, want %+v", loss, want)
	}
}

func TestApproximateSubsetsChain(t *testing.T) {
	forEachWeighted(t, func(t *testing.T, rng *rand.Rand, w weighted) {
		all := w.ranks.all()
		outer := w.randomBasis(rng, all)
		middle := outer | w.randomSubset(rng, all)
		inner := w.randomBasis(rng, middle)
		if got, bound := w.lossWithin(all, inner), w.lossWithin(middle, inner)+w.lossWithin(all, outer); got > bound {
			t.Errorf("the loss %v exceeds the sum %v", got, bound)
		}
	})
}

func TestANearOptimumOfASampleBlocksWhatTheSampleBlocks(t *testing.T) {
	forEachWeighted(t, func(t *testing.T, rng *rand.Rand, w weighted) {
		sample := w.randomSubset(rng, w.ranks.all())
		basis := w.randomBasis(rng, sample)
		alpha := w.lossWithin(sample, basis)
		for e, weight := range w.weights {
			if Blocks(w.m, w.atLeast(sample, weight+0.5), e) && !Blocks(w.m, w.atLeast(basis, weight-alpha), e) {
				t.Errorf("%v fails to prune %d", setOf(basis), e)
			}
		}
	})
}

// The count of arms that a sample fails to block is dominated by a negative binomial, whose mean is rank/p.
func TestARandomSampleBlocksAllButFewArms(t *testing.T) {
	const p = 0.75
	forEachWeighted(t, func(t *testing.T, _ *rand.Rand, w weighted) {
		mean := 0.0
		for sample := range uint(len(w.ranks)) {
			size := len(setOf(sample))
			chance := math.Pow(p, float64(size)) * math.Pow(1-p, float64(len(w.weights)-size))
			for e, weight := range w.weights {
				if !Blocks(w.m, w.atLeast(sample, weight+0.5), e) {
					mean += chance
				}
			}
		}
		if bound := float64(w.ranks[w.ranks.all()]) / p; mean > bound+1e-9 {
			t.Errorf("%v arms stay on average, more than %v", mean, bound)
		}
	})
}

func TestRightDecisionsNeverNarrowAGap(t *testing.T) {
	forEachWeighted(t, func(t *testing.T, rng *rand.Rand, w weighted) {
		best := maskOf(Best(w.m, w.weights))
		keep := setOf(best | w.randomSubset(rng, w.ranks.all()))
		selected := slices.DeleteFunc(span(0, len(keep)), func(i int) bool { return best&(1<<keep[i]) == 0 || rng.IntN(2) == 0 })
		rest, kept := Contract(Restrict(w.m, keep), selected)
		arms := pick(keep, kept)
		before := pick(Gaps(w.m, w.weights), arms)
		for i, gap := range Gaps(rest, pick(w.weights, arms)) {
			if gap < before[i] {
				t.Errorf("the gap of %d fell from %v to %v", arms[i], before[i], gap)
			}
		}
	})
}
