package solver

import (
	"cmp"
	"math"
	"slices"
)

const contestsShown = 10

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
	r := Report{State: s.State(), Samples: s.samples, Tolerance: s.Tolerance(), Arms: s.estimates()}
	r.Basis = append([]int{}, s.always...)
	var extra, factor float64
	for _, l := range s.lanes {
		for _, arm := range l.basis {
			r.Basis = append(r.Basis, l.members[arm])
		}
		for arm, c := range l.closestContests() {
			if c.Tolerance > 0 && !l.inBasis[arm] {
				r.Contests = append(r.Contests, c)
			}
			if c.Tolerance > s.margin() && !l.settled {
				if !fixedSplit {
					c = c.regressed()
				}
				growth := max(0, c.growthToRefute(s.margin()))
				extra, factor = extra+growth*l.totals[arm].count, max(factor, growth)
			}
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

// closestContests gives each arm its least refuted swap, scaled. An arm with none has a tolerance of 0.
func (l *lane) closestContests() []Contest {
	closest := make([]Contest, len(l.members))
	l.scan(func(arm int) float64 { return closest[arm].Tolerance }, func(s swap) {
		c := Contest{Chosen: l.members[s.chosen], Rival: l.members[s.rival], Lead: s.lead(), Tolerance: s.tolerance()}
		for _, arm := range [...]int{s.chosen, s.rival} {
			if c.Tolerance > closest[arm].Tolerance {
				closest[arm] = c
			}
		}
	})
	return closest
}

// regressed widens the lead by a standard error, in quadrature. The closest of many contests is usually
// less close than it looks, and a lead near 0 would otherwise forecast samples without end.
func (c Contest) regressed() Contest {
	const errorsPerWidth = 4.5
	lead := max(c.Lead, 0)
	width := lead + c.Tolerance
	if c.Tolerance < 1 {
		c.Lead = min(width, math.Hypot(lead, width/errorsPerWidth))
		c.Tolerance = width - c.Lead
	}
	return c
}

// growthToRefute guesses by what fraction a contest's samples must grow, if its lead stays as it is.
func (c Contest) growthToRefute(margin float64) float64 {
	lead := max(c.Lead, 0)
	if c.Tolerance >= 1 || lead+margin < marginStep {
		return math.Inf(1)
	}
	ratio := (lead + c.Tolerance) / (lead + margin)
	return ratio*ratio - 1
}

func (s *adaptive) estimates() []Estimate {
	level := math.Log(2*float64(len(s.seats))) - math.Log(s.cfg.Delta)
	estimates := make([]Estimate, len(s.seats))
	for arm, at := range s.seats {
		estimates[arm] = s.cfg.Reward.estimate(s.lane(at.lane).totals[at.arm], level)
	}
	return estimates
}

// estimate gives an interval of which each end fails with a chance of exp(-level). With no samples the mean is the middle.
func (r Reward) estimate(m moments, level float64) Estimate {
	if m.count == 0 {
		return Estimate{Mean: r.unscale(0.5), Low: r.Min, High: r.Max}
	}
	low, high := r.unscale(lowerBound(m, level)), r.unscale(1-lowerBound(m.flipped(), level))
	sum := m.sum
	if r.Minimize {
		low, high, sum = high, low, m.count-m.sum
	}
	mean := min(r.Min+sum/m.count*r.width(), r.Max)
	return Estimate{Count: int64(m.count), Mean: mean, Low: min(low, mean), High: max(high, mean)}
}
