package covariate

import (
	"math"

	"github.com/bestbasis/bestbasis/solver"
)

// Test is the exact test, as pairwise.Test takes it. Rewards and covariates are scaled to lie from 0 to 1.
type Test struct {
	arms []arm
	// adjusted has each arm's rewards net of its lane's fit. They rank the arms, and no bound rests on them.
	adjusted []sample
}

// NewTest takes each arm's rows, and the lanes. The arms of a lane must draw their units from one population.
func NewTest(arms [][]Row, lanes [][]int) *Test {
	t := &Test{arms: make([]arm, len(arms)), adjusted: make([]sample, len(arms))}
	for _, lane := range lanes {
		fit := NewFit(arms, lane)
		for _, i := range lane {
			t.arms[i] = newArm(arms[i])
			for _, r := range arms[i] {
				t.adjusted[i] = t.adjusted[i].plus(sample{count: 1, mean: fit.Adjusted(r)})
			}
		}
	}
	return t
}

// Estimates has the adjusted means, and no intervals.
func (t *Test) Estimates(float64) ([]solver.Estimate, error) {
	estimates := make([]solver.Estimate, len(t.arms))
	for i, s := range t.adjusted {
		estimates[i] = solver.Estimate{Count: int64(s.count), Mean: s.mean, High: 1}
	}
	return estimates, nil
}

func (t *Test) compared(a, b int) bool { return t.adjusted[a].count > 0 && t.adjusted[b].count > 0 }

// Lead is as in pairwise.Test, as are the next two.
func (t *Test) Lead(a, b int) (lead, z float64) {
	if !t.compared(a, b) {
		return 0, 0
	}
	x, y := t.adjusted[a], t.adjusted[b]
	lead = min(max(x.mean-y.mean, -1), 1)
	return lead, lead / math.Sqrt(x.spread/(x.count*x.count)+y.spread/(y.count*y.count)+1e-30)
}

// Tolerance mixes over the slopes.
func (t *Test) Tolerance(a, b int, chance float64) (float64, error) {
	if !t.compared(a, b) {
		return 1, nil
	}
	// A bound of exactly 0 would not rule out a tie.
	return max(0, 0x1p-36-t.leastLead(a, b, chance)), nil
}

// Lift gives a tenth of the chance to the bounds on the other arm's mean, which only the relative lift needs.
func (t *Test) Lift(arm, against int, chance float64) (*solver.Lift, error) {
	if !t.compared(arm, against) {
		return nil, nil
	}
	x := &solver.Lift{Count: int64(t.adjusted[arm].count), AgainstCount: int64(t.adjusted[against].count)}
	x.Lift, _ = t.Lead(arm, against)
	x.AgainstMean = min(max(t.adjusted[against].mean, 0, -x.Lift), 1, 1-x.Lift)
	x.Mean = x.AgainstMean + x.Lift
	x.Low, x.High = t.leastLead(arm, against, 0.45*chance), -t.leastLead(against, arm, 0.45*chance)
	own, level := t.arms[against].at(0, 0), -math.Log(0.05*chance)
	x.AgainstLow = min(max(bound(level, view{up: own, width: 1}), 0), x.AgainstMean)
	x.AgainstHigh = max(1-max(bound(level, view{up: own.negated().shifted(1), width: 1}), 0), x.AgainstMean)
	return x, nil
}

// leastLead is above the true mean of a less that of b with at most the chance given.
func (t *Test) leastLead(a, b int, chance float64) float64 {
	level := -math.Log(chance)
	return max(bound(level, views(t.arms[a], t.arms[b], level)...), 0x1p-36-1)
}

// Margin is how far, on average, the two bounds on a pair's difference lie from their middle.
func (t *Test) Margin(a, b int, chance float64) float64 {
	return -(t.leastLead(a, b, chance) + t.leastLead(b, a, chance)) / 2
}
