package api

import (
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/risk"
	"github.com/bestbasis/bestbasis/solver"
)

// Lift says how one arm differs from another, over the rounds that sampled both.
//
// The intervals of all the lifts of a status, relative ones included, hold together and at all times with probability
// 1-[Status.LiftDelta]. With a [Summary.Test] they hold for one look.
type Lift struct {
	// Against is the control of Arm. If it has none, Arm is chosen and Against is its closest rival.
	Arm     string `json:"arm"`
	Against string `json:"against"`
	// Lift is Mean minus AgainstMean, in the reward's own units. So under Minimize the better arm has a lift below 0.
	// Low and High bound its true value.
	Lift float64 `json:"lift"`
	Low  float64 `json:"low"`
	High float64 `json:"high"`
	// Mean and AgainstMean weigh each shared round alike, so they can be compared even if both moved over time.
	Mean        float64 `json:"mean"`
	AgainstMean float64 `json:"against_mean"`
	// Count and AgainstCount are the rewards behind them.
	Count        int64 `json:"count"`
	AgainstCount int64 `json:"against_count"`
	// Relative is unset if rewards can be negative, or if AgainstMean is 0.
	Relative *RelativeLift `json:"relative,omitempty"`
}

// RelativeLift is a lift as a fraction of the other arm's mean: 0.21 is 21% more.
type RelativeLift struct {
	Lift float64 `json:"lift"`
	Low  float64 `json:"low"`
	// High is unset while the other arm's true mean may be 0, since there is then no bound.
	High *float64 `json:"high,omitempty"`
}

// SetLifts replaces Lifts and LiftDelta with the lifts of a solver that ran a normalized spec.
// Set Delta first, since LiftDelta follows from it.
func (st *Status) SetLifts(s *Spec, lifts []solver.Lift) {
	st.Lifts, st.LiftDelta = nil, 0
	for _, x := range lifts {
		st.LiftDelta = min(1, (1+risk.LiftShare)*st.Delta)
		st.Lifts = append(st.Lifts, Lift{
			Arm: s.Arms[x.Arm].ID, Against: s.Arms[x.Against].ID, Lift: x.Lift, Low: x.Low, High: x.High,
			Mean: x.Mean, AgainstMean: x.AgainstMean, Count: x.Count, AgainstCount: x.AgainstCount, Relative: s.Reward.relative(x),
		})
	}
}

// relative divides each bound of a lift by the bound of the other arm's mean that takes it furthest out.
func (r Reward) relative(x solver.Lift) *RelativeLift {
	least := meanSlack * r.Max // A mean below it is 0 but for rounding.
	if r.Min < 0 || x.AgainstMean <= least {
		return nil
	}
	relative := &RelativeLift{Lift: max(-1, x.Lift/x.AgainstMean), Low: -1}
	switch {
	case x.Low >= 0:
		relative.Low = x.Low / x.AgainstHigh
	case x.AgainstLow > -x.Low:
		relative.Low = x.Low / x.AgainstLow
	}
	switch {
	case x.High <= 0:
		relative.High = new(max(-1, x.High/x.AgainstHigh))
	case x.AgainstLow > least:
		relative.High = new(x.High / x.AgainstLow)
	}
	return relative
}

// checkLifts lets a result without a control have none, since the first release wrote none.
func (r *Record) checkLifts(report solver.Report) error {
	got, want := r.Result, Status{Summary: r.Result.Summary}
	if got.Lifts == nil && got.LiftDelta == 0 && r.Spec.Control == nil {
		return nil
	}
	if want.SetLifts(r.Spec, report.Lifts); len(got.Lifts) != len(want.Lifts) {
		return differs("the number of lifts", len(got.Lifts), len(want.Lifts))
	}
	if math.Abs(got.LiftDelta-want.LiftDelta) > meanSlack*want.LiftDelta {
		return differs("lift_delta", got.LiftDelta, want.LiftDelta)
	}
	for i, a := range got.Lifts {
		b := want.Lifts[i]
		what := fmt.Sprintf("the lift of %q against %q", b.Arm, b.Against)
		switch {
		case a.Arm != b.Arm || a.Against != b.Against:
			return differs(fmt.Sprintf("lifts[%d]", i), fmt.Sprintf("%.80q against %.80q", a.Arm, a.Against), what)
		case a.Count != b.Count || a.AgainstCount != b.AgainstCount:
			return differs(what+", counts", [2]int64{a.Count, a.AgainstCount}, [2]int64{b.Count, b.AgainstCount})
		case !r.near(a.Lift, b.Lift, boundSlack) || !r.near(a.Low, b.Low, boundSlack) || !r.near(a.High, b.High, boundSlack):
			return differs(what, [3]float64{a.Lift, a.Low, a.High}, [3]float64{b.Lift, b.Low, b.High})
		case !r.near(a.Mean, b.Mean, boundSlack) || !r.near(a.AgainstMean, b.AgainstMean, boundSlack):
			return differs(what+", means", [2]float64{a.Mean, a.AgainstMean}, [2]float64{b.Mean, b.AgainstMean})
		case !slices.EqualFunc(a.Relative.figures(), b.Relative.figures(), nearRatio):
			return differs(what+", relative", a.Relative.figures(), b.Relative.figures())
		}
	}
	return nil
}

func (x *RelativeLift) figures() []float64 {
	switch {
	case x == nil:
		return nil
	case x.High == nil:
		return []float64{x.Lift, x.Low}
	}
	return []float64{x.Lift, x.Low, *x.High}
}

// nearRatio allows more than near, since a small divisor magnifies rounding.
func nearRatio(a, b float64) bool { return math.Abs(a-b) <= 1e-5*max(1, math.Abs(b)) }
