package solver

import (
	"math"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/bestbasis/bestbasis/matroid"
)

// The procedures of Chen, Gupta and Li, "Pure Exploration of Multi-armed Bandit Under Matroid Constraints" (COLT 2016).
// Each is cut into the steps between its calls and its samples. Costs are for n arms of rank k.

// paperConstants decide where the recursions begin. Tests shrink them to recurse on few arms.
type paperConstants struct {
	_ struct{} `cbor:",toarray"`
	// PruneRate is PAC-SamplePrune's p.
	PruneRate float64
	// Oversampling is the factor 100 in the size of Elimination's subset.
	Oversampling float64
}

// uniformSample is UniformSample's count: by Hoeffding's inequality, a mean then misses by epsilon with chance delta.
func uniformSample(epsilon, delta float64) float64 {
	return max(1, math.Ceil((math.Ln2-math.Log(delta))/(2*epsilon*epsilon)))
}

// naiveIICount takes a union over all bases instead of all arms, which is enough for the average.
func naiveIICount(n, k int, epsilon, delta float64) float64 {
	logBases := combin.LogGeneralizedBinomial(float64(n), float64(k))
	return max(1, math.Ceil(2*(math.Ln2+logBases-math.Log(delta))/(epsilon*epsilon*float64(k))))
}

// PAC-SamplePrune solves a random subset, prunes by its answer, and solves what is left.
// It takes O(n ε⁻² ln(k/δ)) samples.

func (s *callStack) beginSamplePrune(f *frame) {
	p := s.constants.PruneRate
	if float64(len(f.Arms)) <= 2/(p*p)*max(4*math.Log(8/f.Delta), float64(f.Rank)) {
		s.tailCall(procNaiveI, f.Arms, f.Epsilon, f.Delta)
		return
	}
	s.call(procSamplePrune, s.randomSubset(f.Arms, p), f.Epsilon/3, f.Delta/8)
}

func (s *callStack) sampleForPruning(f *frame, pivot []int) {
	f.Pivot = pivot
	f.Count = uniformSample(f.Epsilon/12, f.Delta*s.constants.PruneRate/(8*float64(f.Rank)))
	f.PivotCount = f.Count
}

func (s *callStack) endSamplePrune(f *frame, means []float64) {
	alpha, lambda := f.Epsilon/3, f.Epsilon/12
	s.tailCall(procSamplePrune, s.survivors(f, means, -alpha-2*lambda), alpha, f.Delta/4)
}

// Exact-ExpGap halves its precision round by round. It eliminates arms while most are outside the optimum, and selects
// them otherwise. An arm with gap Δ takes O(Δ⁻² (ln(k/δ) + ln ln(1/Δ))) samples.

func (f *frame) eliminating() bool { return f.Rank <= len(f.Arms)-f.Rank }

// expGapPrecision is the paper's ε_r and δ_r for the round under way.
func (f *frame) expGapPrecision() (epsilon, delta float64) {
	r := f.Selections
	if f.eliminating() {
		r = f.Eliminations
	}
	return math.Ldexp(0.25, -r), f.Delta / (100 * float64(r*r*r))
}

func (s *callStack) beginExpGapRound(f *frame) {
	f.Pivot = nil
	switch {
	case f.Rank == len(f.Arms):
		s.finish(f.Arms)
	case f.eliminating():
		f.Eliminations++
		epsilon, delta := f.expGapPrecision()
		s.call(procSamplePrune, f.Arms, epsilon, delta)
	default:
		f.Selections++
		epsilon, delta := f.expGapPrecision()
		f.Count = uniformSample(epsilon, delta/float64(len(f.Arms)))
	}
}

// sampleForExpGapElimination makes one round of the paper's two calls of UniformSample, which share no arm.
func (s *callStack) sampleForExpGapElimination(f *frame, pivot []int) {
	epsilon, delta := f.expGapPrecision()
	f.Pivot = pivot
	f.PivotCount = uniformSample(epsilon/2, delta/float64(f.Rank))
	f.Count = uniformSample(epsilon, delta/float64(f.Rank))
}

func (s *callStack) endExpGapRound(f *frame, means []float64) {
	epsilon, _ := f.expGapPrecision()
	if f.eliminating() {
		f.Arms = s.survivors(f, means, 1.5*epsilon)
	} else {
		s.selectLeaders(f, means, 2*epsilon)
	}
	s.beginExpGapRound(f)
}

// selectLeaders settles each arm that the others within margin of it, or above, fail to block.
// Those are the arms of the greedy basis whose gaps exceed margin.
func (s *callStack) selectLeaders(f *frame, means []float64, margin float64) {
	m := s.matroidOf(f)
	gaps := matroid.Gaps(m, means)
	var leaders []int
	for _, i := range matroid.Best(m, means) {
		if gaps[i] > margin {
			leaders = append(leaders, f.Arms[i])
		}
	}
	s.choose(leaders)
	f.Arms = valuesAt(f.Arms, placesIn(f.Arms, s.restArms))
	f.Rank -= len(leaders)
}

// Elimination keeps a tenth of the arms, and among them a basis whose average is within ε of the best.

func (s *callStack) beginElimination(f *frame) {
	p := s.constants.Oversampling * (float64(f.Rank) + math.Log(6/f.Delta)) / float64(len(f.Arms))
	s.call(procSamplePrune, s.randomSubset(f.Arms, p), f.Epsilon/5, f.Delta/6)
}

func (s *callStack) sampleForElimination(f *frame, pivot []int) {
	fifth, k := f.Epsilon/5, float64(f.Rank)
	f.Pivot = pivot
	f.PivotCount = uniformSample(fifth, f.Delta/(6*k))
	f.Count = max(1, math.Ceil(max(math.Log(6/f.Delta)/k, math.Log(200)/2)/(fifth*fifth)))
}

func (s *callStack) endElimination(f *frame, means []float64) {
	s.finish(s.survivors(f, means, -3*f.Epsilon/5))
}

// AvgPAC-RecurElim repeats Elimination until Naïve-II can finish. On many arms it takes O(n ε⁻² (1 + ln(1/δ)/k)) samples.

func (s *callStack) beginRecurElim(f *frame) {
	n, k := float64(len(f.Arms)), float64(f.Rank)
	if n/k <= 10 || -math.Log(f.Delta) > k*math.Log(n/k) {
		s.tailCall(procNaiveII, f.Arms, f.Epsilon, f.Delta)
		return
	}
	s.continueRecurElim(f)
}

func (s *callStack) continueRecurElim(f *frame) {
	f.Eliminations++
	epsilon, delta := math.Ldexp(f.Epsilon, -f.Eliminations-1), math.Ldexp(f.Delta, -f.Eliminations-1)
	k := float64(f.Rank)
	if float64(len(f.Arms)) <= (k+math.Log(6/delta))*(s.constants.Oversampling+math.Log(k/delta)) {
		s.tailCall(procNaiveII, f.Arms, f.Epsilon/2, f.Delta/2)
		return
	}
	s.call(procElimination, f.Arms, epsilon, delta)
}
