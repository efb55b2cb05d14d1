// Package risk holds the bounds on a false claim that the solver shares with the code that checks or repeats its work.
package risk

import "math"

// LiftShare is the chance that the lifts' own test ever fails, as a multiple of delta. Their intervals are also cut
// to what the verdict proves, so all of them hold at all times but for a chance of (1+LiftShare)·delta.
const LiftShare = 0.2

// Surprise is Chernoff's exponent for a binomial count among so many units. It is negative if the count falls short.
func Surprise(count, expected, units float64) float64 {
	term := func(count, expected float64) float64 {
		if count == 0 {
			return expected
		}
		excess := count - expected
		return count*math.Log1p(excess/expected) - excess
	}
	return math.Copysign(term(count, expected)+term(units-count, units-expected), count-expected)
}
