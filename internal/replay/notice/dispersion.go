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
	t, given := in.table(s), in.Time != nil && s.count == in.periodsByLane().count
	for _, c := range in.Contests {
		even, _ := t.imbalance(c)
		// The test itself allows for shares that differ between the periods that were given.
		steady := even > luck/float64(len(in.Contests)) || given
		// The arms' difference itself may vary. Under a steady split it is enough that the claim stands clear of that.
		if binomial && !named && !steady || !binomial && (!steady || in.adjusted(c, t.pair(c)) < in.Need*math.Sqrt(excess*(1+2/freedom))) {
			return false
		}
	}
	return true
}

// residual fits each line's rate from its arm and its stratum. It gives the variance that is left as a multiple of
// the binomial one, its degrees of freedom, and the chance of one so large. A lead may be steady as a ratio or as a
// difference, so the better of those fits counts.
func (in *inspection) residual(s *strata) (excess, freedom, chance float64) {
	arms, levels := make([]moments, len(in.Lanes)), make([]moments, s.count)
	for row, r := range in.Rows {
		arms[r.Arm], levels[s.of[row]] = arms[r.Arm].plus(moments{r.Count, r.Sum, r.Sum}), levels[s.of[row]].plus(moments{r.Count, r.Sum, r.Sum})
	}
	// An arm or a stratum with no success is fitted exactly, and tells nothing.
	tells := func(row int) bool { return arms[in.Rows[row].Arm].sum > 0 && levels[s.of[row]].sum > 0 }
	freedom = float64(slices.Max(in.Lanes) + 1)
	for _, m := range slices.Concat(arms, levels) {
		if m.sum > 0 {
			freedom--
		}
	}
	var misfits [2]float64
	var kurtosis float64
	ratios, differences := in.fitRatios(s), in.fitDifferences(s, levels)
	for row, r := range in.Rows {
		if !tells(row) {
			continue
		}
		variance := r.Count * ratios(row) * max(1-ratios(row), 0.01)
		for i, rate := range []float64{ratios(row), differences(row)} {
			gap := r.Sum - r.Count*rate
			misfits[i] += gap * gap / variance
		}
		kurtosis, freedom = kurtosis+1/variance, freedom+1
	}
	if freedom < 1 {
		return 0, 0, 0
	}
	excess = min(misfits[0], misfits[1]) / freedom
	effective := 2 * freedom * freedom / (2*freedom + kurtosis)
	return excess, freedom, distuv.ChiSquared{K: effective}.Survival(excess * effective)
}

// refit moves the arms' terms and the strata's in turn, each by the sums of two values over its rows.
func (in *inspection) refit(s *strata, arms, levels []float64, values func(row int) (a, b float64), move func(old, a, b float64) float64) {
	const rounds = 20
	for i := range 2 * rounds {
		parts, of := arms, func(row int) int { return in.Rows[row].Arm }
		if i%2 == 1 {
			parts, of = levels, func(row int) int { return int(s.of[row]) }
		}
		sums := make([][2]float64, len(parts))
		for row := range in.Rows {
			a, b := values(row)
			sums[of(row)][0] += a
			sums[of(row)][1] += b
		}
		for at, sum := range sums {
			parts[at] = move(parts[at], sum[0], max(sum[1], 1e-300))
		}
	}
}

// fitRatios makes each line's rate its arm's times its stratum's.
func (in *inspection) fitRatios(s *strata) (rate func(row int) float64) {
	arms, levels := slices.Repeat([]float64{1}, len(in.Lanes)), slices.Repeat([]float64{1}, s.count)
	rate = func(row int) float64 { return arms[in.Rows[row].Arm] * levels[s.of[row]] }
	in.refit(s, arms, levels, func(row int) (float64, float64) { return in.Rows[row].Sum, in.Rows[row].Count * rate(row) },
		func(old, observed, expected float64) float64 { return old * observed / expected })
	return rate
}

// fitDifferences makes each line's rate its arm's plus its stratum's.
func (in *inspection) fitDifferences(s *strata, pooled []moments) (rate func(row int) float64) {
	arms, levels := make([]float64, len(in.Lanes)), make([]float64, s.count)
	rate = func(row int) float64 { return arms[in.Rows[row].Arm] + levels[s.of[row]] }
	in.refit(s, arms, levels, func(row int) (float64, float64) {
		r, m := in.Rows[row], pooled[s.of[row]]
		weight := m.count / (m.spread() + 1)
		return weight * (r.Sum - r.Count*rate(row)), weight * r.Count
	}, func(old, gaps, weights float64) float64 { return old + gaps/weights })
	return rate
}
