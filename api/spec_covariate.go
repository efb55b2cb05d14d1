package api

import (
	"math"

	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// Covariate gives the range of a number that is known of each unit before it gets its arm, such as last month's spend.
// The more of the rewards it explains, the fewer samples are needed. A value outside the range counts as the nearer end.
type Covariate struct {
	Min float64 `json:"min"`
	Max float64 `json:"max"`
}

func (s *Spec) checkCovariate(armIndex) error {
	c := s.Covariate
	switch {
	case s.Simulation != nil && !(s.Simulation.Explained >= 0 && s.Simulation.Explained < 1):
		return strict.At("simulation", "explained").Errorf("must be a share from 0 to below 1, such as 0.3")
	case s.Simulation != nil && s.Simulation.Explained > 0 && c == nil:
		return strict.At("simulation", "explained").Errorf("is about the covariate, and there is none; add covariate: {min: 0, max: 1}, with its range")
	case c == nil:
		return nil
	case !(c.Max > c.Min) || math.IsInf(c.Max-c.Min, 0):
		return strict.At("covariate").Errorf("needs its range, with max above min, such as {min: 0, max: 100}")
	case s.Algorithm != string(solver.Adaptive):
		return strict.At("covariate").Errorf("needs the adaptive algorithm, not %s", s.Algorithm)
	case s.Assignment != nil && s.Assignment.Pool == All:
		return nil
	}
	m, err := s.Matroid()
	if err != nil {
		return err
	}
	for _, lane := range matroid.Components(m) {
		for _, arm := range lane {
			if a, b := s.Arms[lane[0]].Group, s.Arms[arm].Group; a != b {
				return strict.At("covariate").Errorf("cancels only between arms that share their units, and the constraint compares the groups %s and %s; "+
					"remove it, or draw among all arms, with sampling: split and assignment.pool: all", strict.Quote(a), strict.Quote(b))
			}
		}
	}
	return nil
}
