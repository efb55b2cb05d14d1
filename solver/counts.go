package solver

import (
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/risk"
)

// The check of a split's counts reads no reward. See "The check of counts" in docs/proof.md.

// checkLevel is the surprise at which an arm sits out the next round.
// Round r gets 1/(r(r+1)) of the check's share of delta, and each arm has four tests to pay for.
func (s *adaptive) checkLevel() float64 {
	r := float64(s.observed + 1)
	return math.Log(4*float64(len(s.seats))*r*(r+1)/s.checkShare) - math.Log(s.cfg.Delta)
}

// checkCounts divides a pool into the arms whose counts fit their probabilities and those that sit the round out.
func (s *adaptive) checkCounts(pool []Drawn) (kept, satOut []Drawn) {
	level := s.checkLevel()
	units, chance := poolSums(pool)
	if units == 0 {
		return nil, nil
	}
	for _, d := range pool {
		shortfall := -surprise(d, units, chance)
		if d.Count == 0 { // Small rounds show a paused arm only together.
			shortfall += s.absence[d.Arm]
			s.absence[d.Arm] = shortfall
		} else {
			delete(s.absence, d.Arm)
		}
		if shortfall > level {
			satOut = append(satOut, d)
		} else {
			kept = append(kept, d)
		}
	}
	// The traffic that those arms lost may not have gone to the rest in proportion. One arm with too much makes all
	// others look short, so the worst go first.
	for len(kept) > 1 {
		units, chance = poolSums(kept)
		worst := 0.0
		for _, d := range kept {
			worst = max(worst, math.Abs(surprise(d, units, chance)))
		}
		if worst <= level {
			break
		}
		kept = slices.DeleteFunc(kept, func(d Drawn) bool {
			misfit := math.Abs(surprise(d, units, chance)) > max(level, worst/2)
			if misfit {
				satOut = append(satOut, d)
			}
			return misfit
		})
	}
	return kept, satOut
}

func poolSums(pool []Drawn) (units, chance float64) {
	for _, d := range pool {
		units, chance = units+float64(d.Count), chance+d.Probability
	}
	return units, chance
}

// surprise is Chernoff's exponent for an arm's count, among arms that have so many units and so much probability.
// It is negative if the count falls short.
func surprise(d Drawn, units, chance float64) float64 {
	return risk.Surprise(float64(d.Count), units*(d.Probability/chance), units)
}

// tallyCounts holds each arm's count to its share of the units that the lane got in a round of a split.
func (v *evidence) tallyCounts(entries []entry) {
	var units, expected float64
	for _, e := range entries {
		units, expected = units+e.count, expected+e.expected
	}
	if expected == 0 {
		return
	}
	for _, e := range entries {
		a, share := &v.arms[e.arm], e.expected/expected
		a.excess, a.spread = a.excess+e.count-units*share, a.spread+units*share*(1-share)
	}
}

// discount is the log evidence that an arm forfeits while its count looks wrong. A cap that is too small for its rounds
// to show adds to the evidence about as fast as to the surprise, and a proof needs less of that than a doubt does.
func (v *evidence) discount(arm int) float64 {
	a := &v.arms[arm]
	if a.spread == 0 {
		return 0
	}
	return min(v.mostDiscount, max(0, a.excess*a.excess/(2*a.spread)-v.usualSurprise))
}
