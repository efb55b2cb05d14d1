package solver

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// procedure names one of the paper's routines. The numbers are saved.
type procedure int

const (
	procNaiveI procedure = iota + 1
	procNaiveII
	procSamplePrune
	procExpGap
	procElimination
	procRecurElim
)

// frame is one call of a procedure. The top frame waits for samples of all its arms, and any other for a result.
// Sets of arms are in increasing order.
type frame struct {
	_              struct{} `cbor:",toarray"`
	Procedure      procedure
	Arms           []int
	Rank           int
	Epsilon, Delta float64
	// Pivot is the paper's I: a good independent set, against which the other arms are judged.
	Pivot []int
	// PivotCount and Count are the samples wanted of each arm in and outside Pivot. They may exceed any integer.
	PivotCount, Count float64
	// Eliminations and Selections count the rounds of each kind begun.
	Eliminations, Selections int
}

// callStack runs the paper's procedures on rewards in [0,1], pausing whenever one needs samples.
type callStack struct {
	Frames []*frame
	// Chosen holds the arms that are settled as part of the answer. It is the whole answer once Frames is empty.
	Chosen []int

	constants paperConstants
	source    *rand.PCG
	whole     matroid.Matroid
	rest      matroid.Matroid // whole, contracted by Chosen.
	restArms  []int           // The arm for each element of rest.
}

// start settles the arms that lie in every basis, drops those that lie in none, and calls proc on the others.
func (s *callStack) start(proc procedure, epsilon, delta float64) {
	var isolated []int
	for _, members := range matroid.Components(s.whole) {
		if len(members) == 1 && s.whole.Independent(members) {
			isolated = append(isolated, members[0])
		}
	}
	s.choose(isolated)
	s.call(proc, s.restArms, epsilon, delta)
}

func (s *callStack) choose(arms []int) {
	s.Chosen = slices.Sorted(slices.Values(slices.Concat(s.Chosen, arms)))
	s.rest, s.restArms = matroid.Contract(s.whole, s.Chosen)
}

func (s *callStack) top() *frame { return s.Frames[len(s.Frames)-1] }

func (s *callStack) pop() { s.Frames = s.Frames[:len(s.Frames)-1] }

func (s *callStack) call(proc procedure, arms []int, epsilon, delta float64) {
	f := &frame{Procedure: proc, Arms: arms, Epsilon: epsilon, Delta: delta}
	f.Rank = matroid.Rank(s.rest, placesIn(s.restArms, arms))
	s.Frames = append(s.Frames, f)
	if f.Rank == len(arms) { // With no loops, this covers a rank of zero too.
		s.finish(arms)
		return
	}
	switch proc {
	case procNaiveI:
		f.Count = uniformSample(epsilon/2, delta/float64(len(arms)))
	case procNaiveII:
		f.Count = naiveIICount(len(arms), f.Rank, epsilon, delta)
	case procSamplePrune:
		s.beginSamplePrune(f)
	case procExpGap:
		s.beginExpGapRound(f)
	case procElimination:
		s.beginElimination(f)
	case procRecurElim:
		s.beginRecurElim(f)
	}
}

// tailCall ends the top frame with whatever proc returns.
func (s *callStack) tailCall(proc procedure, arms []int, epsilon, delta float64) {
	s.pop()
	s.call(proc, arms, epsilon, delta)
}

// finish ends the top frame, and resumes its caller with the result.
func (s *callStack) finish(result []int) {
	if s.pop(); len(s.Frames) == 0 {
		s.choose(result)
		return
	}
	switch f := s.top(); f.Procedure {
	case procSamplePrune:
		s.sampleForPruning(f, result)
	case procExpGap:
		s.sampleForExpGapElimination(f, result)
	case procElimination:
		s.sampleForElimination(f, result)
	case procRecurElim:
		f.Arms = result
		s.continueRecurElim(f)
	}
}

// sampled resumes the top frame with the mean of each of its arms in the round that it asked for.
func (s *callStack) sampled(means []float64) {
	switch f := s.top(); f.Procedure {
	case procNaiveI, procNaiveII:
		s.finish(valuesAt(f.Arms, bestByMeans(s.matroidOf(f), means, rand.New(s.source))))
	case procSamplePrune:
		s.endSamplePrune(f, means)
	case procExpGap:
		s.endExpGapRound(f, means)
	case procElimination:
		s.endElimination(f, means)
	}
}

// matroidOf is the frame's own matroid, whose element i is f.Arms[i].
func (s *callStack) matroidOf(f *frame) matroid.Matroid {
	return matroid.Restrict(s.rest, placesIn(s.restArms, f.Arms))
}

func (s *callStack) randomSubset(arms []int, p float64) []int {
	rng := rand.New(s.source)
	var subset []int
	for _, arm := range arms {
		if rng.Float64() < p {
			subset = append(subset, arm)
		}
	}
	return subset
}

// survivors drops each arm e that is blocked by the pivots whose means are at least e's plus margin.
// Those pivots block e exactly when they hold the rest of its circuit, so one list of swaps settles all arms.
func (s *callStack) survivors(f *frame, means []float64, margin float64) []int {
	m, pivots := s.matroidOf(f), placesIn(f.Arms, f.Pivot)
	strength := slices.Repeat([]float64{math.Inf(-1)}, len(means))
	for _, i := range pivots {
		strength[i] = means[i]
	}
	order := pivots
	for i, x := range strength {
		if math.IsInf(x, -1) {
			order = append(order, i)
		}
	}
	const dropped = -1
	arms := slices.Clone(f.Arms)
	for _, block := range matroid.Swaps(m, matroid.Greedy(m, order)) {
		weakest := slices.Min(valuesAt(strength, block.Inside))
		for _, e := range block.Outside {
			if weakest >= means[e]+margin {
				arms[e] = dropped
			}
		}
	}
	return slices.DeleteFunc(arms, func(arm int) bool { return arm == dropped })
}

// bestByMeans is the greedy basis, in increasing order, with ties broken at random.
func bestByMeans(m matroid.Matroid, means []float64, rng *rand.Rand) []int {
	luck := rng.Perm(len(means))
	order := slices.Clone(luck)
	slices.SortFunc(order, func(a, b int) int {
		if byMean := cmp.Compare(means[b], means[a]); byMean != 0 {
			return byMean
		}
		return luck[a] - luck[b]
	})
	return slices.Sorted(slices.Values(matroid.Greedy(m, order)))
}

// placesIn gives the index in all of each member of some that is there. Both are in increasing order.
func placesIn(all, some []int) []int {
	places := make([]int, 0, len(some))
	i := 0
	for _, x := range some {
		for i < len(all) && all[i] < x {
			i++
		}
		if i < len(all) && all[i] == x {
			places = append(places, i)
		}
	}
	return places
}

func valuesAt[T any](values []T, places []int) []T {
	picked := make([]T, len(places))
	for i, place := range places {
		picked[i] = values[place]
	}
	return picked
}
