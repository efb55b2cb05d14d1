package story

import (
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// caveat finds pooled means that contradict a lift, or the choice.
func (s *Story) caveat(groups []Group) string {
	st := s.Status
	explain := func(a, b string) string {
		if st.Adjustment != nil && st.Adjustment.Saved > 0 {
			return fmt.Sprintf("The %ss of %s and %s cannot be compared as they stand: each pools all of its arm's samples, whatever their covariates. "+
				"The answer and the lifts allow for the covariate, and compare arms only while they ran side by side.", s.Scale.Noun(), quote(a), quote(b))
		}
		return fmt.Sprintf("The %ss of %s and %s cannot be compared as they stand: each pools all of its arm's samples, which were not taken alike. "+
			"The answer and the lifts compare arms only while they ran side by side.", s.Scale.Noun(), quote(a), quote(b))
	}
	means := make(map[string]float64, len(st.Arms))
	for _, arm := range st.Arms {
		means[arm.ID] = arm.Mean
	}
	// Under other constraints, a rival with a better mean may just not fit.
	anySwap := st.Algorithm == string(solver.Adaptive) && (st.Constraint == api.Uniform || st.Constraint == api.Partition)
	for _, g := range groups {
		chosen := g.where(func(a Arm) bool { return a.Chosen && !a.Control && a.Count > 0 })
		rivals := g.where(func(a Arm) bool { return !a.Chosen && a.State != retired && a.Count > 0 })
		if !anySwap || len(chosen) == 0 || len(rivals) == 0 {
			continue
		}
		if weakest := chosen[len(chosen)-1]; s.Scale.gain(rivals[0].Level.value-weakest.Level.value) > 0 && s.Scale.gain(rivals[0].Mean-weakest.Mean) > 0 {
			if st.Goal == string(solver.BestEffort) {
				return fmt.Sprintf("%s looks better than %s, but the pick trusts a %s less when it rests on fewer samples, or was taken at a better time.",
					quote(rivals[0].ID), quote(weakest.ID), s.Scale.Noun())
			}
			return explain(weakest.ID, rivals[0].ID)
		}
	}
	for _, l := range st.Lifts {
		// A difference that is off by a quarter of the interval is more than noise.
		if math.Abs(means[l.Arm]-means[l.Against]-l.Lift) > (l.High-l.Low)/4 {
			f := s.Scale.level(l.Mean, l.Low, l.High)
			return explain(l.Arm, l.Against) + fmt.Sprintf(" Then these two had %s and %s.", f.Value(), s.Scale.level(l.AgainstMean, l.Low, l.High).Value())
		}
	}
	return ""
}
