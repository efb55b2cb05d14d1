package solver

import (
	"cmp"
	"math"
	"slices"
)

func (s *adaptive) Tolerance() float64 {
	tolerance := 0.0
	for _, l := range s.lanes {
		if s.cfg.Goal == Average {
			tolerance += l.certified()
		} else {
			tolerance = max(tolerance, l.certified())
		}
	}
	if s.cfg.Goal == Average && s.rank > 0 {
		tolerance /= float64(s.rank)
	}
	return tolerance * s.cfg.Reward.width()
}

func (s *adaptive) Report() Report { return s.report(s.cfg.Passive) }

// report describes the run. If the split is fixed, Remaining supposes that all arms go on being sampled as they were.
func (s *adaptive) report(fixedSplit bool) Report {
	r := Report{State: s.State(), Samples: s.samples, Tolerance: s.Tolerance(), Arms: s.estimates(), Adjustment: s.adjustment()}
	r.Basis = append([]int{}, s.always...)
	var extra, factor, doubt float64
	if !fixedSplit {
		doubt = s.standardError
	}
	for _, l := range s.lanes {
		for _, arm := range l.basis {
			r.Basis = append(r.Basis, l.members[arm])
		}
		closest := l.closestContests()
		for arm, c := range closest {
			if c.Tolerance > 0 && !l.inBasis[arm] {
				r.Contests = append(r.Contests, c)
			}
		}
		if !l.settled {
			samples, growth := l.forecast(closest, s.margin(), doubt)
			extra, factor = extra+samples, max(factor, growth)
		}
	}
	slices.Sort(r.Basis)
	slices.SortFunc(r.Contests, func(a, b Contest) int { return cmp.Or(cmp.Compare(b.Tolerance, a.Tolerance), a.Rival-b.Rival) })
	r.Contests = slices.Clone(r.Contests[:min(len(r.Contests), contestsShown)])
	for i := range r.Contests {
		r.Contests[i].Lead *= s.cfg.Reward.width()
		r.Contests[i].Tolerance *= s.cfg.Reward.width()
	}
	if fixedSplit {
		extra = factor * float64(s.samples)
	}
	if extra < sampleLimit { // Not so for a tie, or for arms never compared.
		r.Remaining = int64(math.Ceil(extra))
	}
	return r
}

func (s *adaptive) estimates() []Estimate {
	level := math.Log(2*float64(s.founders)) - math.Log(s.cfg.Delta)
	estimates := make([]Estimate, len(s.seats))
	for arm, at := range s.seats {
		own := level
		if arm >= s.founders {
			own -= math.Log(addedWeight(s.founders, arm-s.founders+1))
		}
		estimates[arm] = s.estimate(s.cfg.Reward, s.lane(at.lane).totals[at.arm], own)
	}
	return estimates
}

// estimate gives an interval of which each end fails with a chance of exp(-level). With no samples the mean is the middle.
func (r *rules) estimate(reward Reward, m moments, level float64) Estimate {
	if m.count == 0 {
		return Estimate{Mean: reward.unscale(0.5), Low: reward.Min, High: reward.Max}
	}
	low, high := reward.unscale(r.lowerBound(m, level)), reward.unscale(1-r.lowerBound(m.flipped(), level))
	sum := m.sum
	if reward.Minimize {
		low, high, sum = high, low, m.count-m.sum
	}
	mean := min(reward.Min+sum/m.count*reward.width(), reward.Max)
	return Estimate{Count: int64(m.count), Mean: mean, Low: min(low, mean), High: max(high, mean)}
}
