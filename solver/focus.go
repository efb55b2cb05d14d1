package solver

import (
	"math"
	"slices"
)

// focus is how a strategy divides its weight among a lane's swaps. See "The union" in docs/proof.md.
//
// A small bet earns little in the first rounds, so its strategy sits them out. By the time that it starts,
// the close contests can be told from the rest, and the union need not pay for every pair alike.
type focus struct {
	// dimness is minus the logarithm of each arm's weight, in steps of 1/dimSteps. It is nil until the strategy starts.
	dimness []byte
	// logPairs is the logarithm of the most that the products of weights can sum to, across the edge of any basis.
	logPairs float64
}

const (
	dimSteps = 8
	unlit    = math.MaxUint8 // The dimness of an arm with no weight.
)

// logWeights gives the logarithm of the weight for each dimness.
var logWeights = func() (table [unlit + 1]float64) {
	for dimness := range unlit {
		table[dimness] = -float64(dimness) / dimSteps
	}
	table[unlit] = math.Inf(-1)
	return table
}()

// patienceFor is the log evidence that a strategy forgoes before it starts. Waiting pays only if there are many pairs.
func (r *rules) patienceFor(pairs float64) float64 {
	return max(r.leastPatience, r.mostPatience*min(1, math.Log(pairs/r.fewPairs)/r.patienceSpan))
}

// focusOn weighs the contested arms by how likely they are to lie within gap of changing sides.
func (l *lane) focusOn(gap, variance float64) focus {
	if l.reopened {
		return l.evenFocus()
	}
	f := focus{dimness: make([]byte, len(l.members))}
	var weights []float64
	inside := 0
	for arm, distance := range l.distances() {
		if l.standing[arm] != contested {
			f.dimness[arm] = unlit
			continue
		}
		if beyond := distance + l.tunedEpsilon - gap*l.focusReach; beyond > 0 {
			surprise := beyond * beyond * l.evidence.arms[arm].past.count / (l.focusWidth * variance)
			f.dimness[arm] = byte(math.Round(-dimSteps * math.Log((math.Exp(-surprise)+l.focusFloor)/(1+l.focusFloor))))
		}
		weights = append(weights, math.Exp(logWeights[f.dimness[arm]]))
		if l.inBasis[arm] {
			inside++
		}
	}
	pairs := mostPairs(weights, inside)
	if l.controls != nil {
		pairs = l.pairsWithControls(pairs, f.dimness)
	}
	// Rounded up, and finite even when no arm is contested.
	f.logPairs = math.Log(max(pairs, math.SmallestNonzeroFloat64)) + 1e-9
	return f
}

// mostPairs bounds the sum of any k weights times the sum of the rest. It sorts weights.
func mostPairs(weights []float64, k int) float64 {
	slices.Sort(weights)
	var total, heaviest float64
	for i, w := range weights {
		total += w
		if i >= max(k, len(weights)-k) {
			heaviest += w
		}
	}
	side := min(heaviest, total/2)
	return side * (total - side)
}

// distances gives each contested arm the difference in score of its closest swap.
func (l *lane) distances() []float64 {
	distances := slices.Repeat([]float64{1}, len(l.members))
	score := func(arm int) float64 { return l.evidence.arms[arm].score }
	for _, b := range l.blocks {
		weakest, strongest := math.Inf(1), math.Inf(-1)
		for _, cohort := range b.inside {
			weakest = min(weakest, score(cohort[0]))
		}
		for _, cohort := range b.outside {
			strongest = max(strongest, score(cohort[0]))
			for _, e := range cohort {
				distances[e] = min(1, weakest-score(e))
			}
		}
		for _, cohort := range b.inside {
			for _, f := range cohort {
				distances[f] = min(distances[f], score(f)-strongest)
			}
		}
	}
	return distances
}
