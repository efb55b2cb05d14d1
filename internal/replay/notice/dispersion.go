package notice

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"
)

// Lines of totals vary more than binomial counts when weekends convert better, which does no harm, and when units come
// in clusters, which does. A level that all arms share tells the first from the second.

// Lines vary too much if chance would seldom give it, and the excess is large enough to matter.
const luck, leastExcess = 0.001, 1.25

// explained reports whether some way of matching the arms' lines accounts for how they vary.
func (in *inspection) explained() bool {
	nth := &strata{of: make([]int32, len(in.Rows))}
	for _, rows := range in.byArm {
		for i, row := range rows {
			nth.of[row], nth.count = int32(i), max(nth.count, i+1)
		}
	}
	base := in.periodsByLane()
	all := base
	for _, c := range in.columns {
		if s := base.cross(c.levels()); in.labels(c) && in.matches(s) {
			if in.accounts(s, true) {
				return true
			}
			if finer := all.cross(c.levels()); in.matches(finer) {
				all = finer
			}
		}
	}
	return in.accounts(all, true) || in.matches(nth.cross(base)) && in.accounts(nth.cross(base), false)
}

func (in *inspection) periodsByLane() *strata {
	lanes := &strata{of: make([]int32, len(in.Rows)), count: slices.Max(in.Lanes) + 1}
	for row, r := range in.Rows {
		lanes.of[row] = int32(in.Lanes[r.Arm])
	}
	return in.periods.cross(lanes)
}

func (in *inspection) dispersion() *Finding {
	if excess, freedom, likely := in.residual(in.periodsByLane()); freedom >= 1 && excess >= leastExcess && likely < luck {
		return &Finding{Kind: Dispersion, Matters: true, Contest: in.Contests[0], Excess: excess}
	}
	return nil
}

// matches holds if most units lie in strata that have more than one arm.
func (in *inspection) matches(s *strata) bool {
	const several = -1
	arms := make([]int, s.count)
	for row, at := range s.of {
		if arm := in.Rows[row].Arm + 1; arms[at] == 0 {
			arms[at] = arm
		} else if arms[at] != arm {
			arms[at] = several
		}
	}
	var balance float64
	for row, at := range s.of {
		if arms[at] == several {
			balance += in.Rows[row].Count
		} else {
			balance -= in.Rows[row].Count
		}
	}
	return balance > 0
}

// accounts judges one way of matching. If the strata are named by columns, the test of shares has looked at them.
func (in *inspection) accounts(s *strata, named bool) bool {
	excess, freedom, likely := in.residual(s)
	if freedom < 1 {
		return false
	}
	binomial := excess < leastExcess || likely > luck
	t := in.table(s)
	for _, c := range in.Contests {
		even, _ := t.imbalance(c)
		steady := even > luck/float64(len(in.Contests))
		// The arms' difference itself may vary. Under a steady split it is enough that the claim stands clear of that.
		if binomial && !named && !steady || !binomial && (!steady || in.adjusted(c, t.pair(c)) < in.Need*math.Sqrt(excess*(1+2/freedom))) {
			return false
		}
	}
	return true
}

// residual fits each line's rate as its arm's times its stratum's. It gives the variance that is left as a multiple of
// the binomial one, its degrees of freedom, and the chance of one so large.
func (in *inspection) residual(s *strata) (excess, freedom, chance float64) {
	const rounds = 8
	arms, levels := slices.Repeat([]float64{1}, len(in.Lanes)), slices.Repeat([]float64{1}, s.count)
	refit := func(factors []float64, of func(row int) int) (used float64) {
		observed, expected := make([]float64, len(factors)), make([]float64, len(factors))
		for row, r := range in.Rows {
			observed[of(row)] += r.Sum
			expected[of(row)] += r.Count * arms[r.Arm] * levels[s.of[row]]
		}
		for i := range factors {
			if factors[i] *= observed[i] / max(expected[i], 1e-300); factors[i] > 0 {
				used++
			}
		}
		return used
	}
	for range rounds {
		freedom = float64(slices.Max(in.Lanes)+1) - refit(arms, func(row int) int { return in.Rows[row].Arm }) -
			refit(levels, func(row int) int { return int(s.of[row]) })
	}
	var misfit, kurtosis float64
	for row, r := range in.Rows {
		if rate := arms[r.Arm] * levels[s.of[row]]; rate > 0 {
			gap, variance := r.Sum-r.Count*rate, r.Count*rate*max(1-rate, 0.01)
			misfit, kurtosis, freedom = misfit+gap*gap/variance, kurtosis+1/variance, freedom+1
		}
	}
	if freedom < 1 {
		return 0, 0, 0
	}
	effective := 2 * freedom * freedom / (2*freedom + kurtosis)
	return misfit / freedom, freedom, distuv.ChiSquared{K: effective}.Survival(misfit / freedom * effective)
}
