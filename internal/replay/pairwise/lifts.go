package pairwise

import (
	"cmp"
	"slices"

	"github.com/bestbasis/bestbasis/internal/risk"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

const mostLifts = 1000

// lifts takes the same pairs as the solver does: each arm against its control, and each chosen arm that has none
// against its closest rival.
func (j *judge) lifts(basis []int, swaps []matroid.Block) (lifts []solver.Lift) {
	circuit, closest := map[int][]int{}, map[int]int{}
	for _, block := range swaps {
		best := slices.MinFunc(block.Outside, j.compare)
		for _, arm := range block.Inside {
			if rival, found := closest[arm]; !found || j.compare(best, rival) < 0 {
				closest[arm] = best
			}
		}
		for _, rival := range block.Outside {
			circuit[rival] = block.Inside
		}
	}
	// most bounds how far one arm is ahead of another, by the verdict.
	most := func(better, worse int) float64 {
		if j.isControl[better] != j.isControl[worse] {
			return j.tolerance(worse, better)
		} else if slices.Contains(circuit[better], worse) {
			return j.laneOf[better].gain
		}
		return 1
	}
	for _, p := range j.liftPairs(basis, closest) {
		x, err := j.test.Lift(p.arm, p.against, p.chance)
		if j.err = cmp.Or(j.err, err); x == nil {
			continue
		}
		low, high := -most(j.higherFirst(p.against, p.arm)), most(j.higherFirst(p.arm, p.against))
		w := j.width()
		lifts = append(lifts, solver.Lift{
			Arm: p.arm, Against: p.against, Count: x.Count, AgainstCount: x.AgainstCount,
			Lift: w * x.Lift, Low: w*min(max(x.Low, low), x.Lift) + 0, High: w * max(min(x.High, high), x.Lift),
			Mean: j.unscale(x.Mean), AgainstMean: j.unscale(x.AgainstMean), AgainstLow: j.unscale(x.AgainstLow), AgainstHigh: j.unscale(x.AgainstHigh),
		})
	}
	slices.SortFunc(lifts, func(a, b solver.Lift) int { return a.Arm - b.Arm })
	return lifts
}

type liftPair struct {
	arm, against int
	chance       float64
}

// liftPairs divides each lane's chance among all the pairs that it could have chosen.
func (j *judge) liftPairs(basis []int, closest map[int]int) []liftPair {
	var chosen, others []liftPair
	for _, l := range j.lanes {
		n := float64(len(l.ranked))
		possible := n - float64(len(l.controls))
		if slices.ContainsFunc(l.ranked, func(arm int) bool { return j.controlOf(arm) < 0 }) {
			possible = n * (n - 1) / 2
		}
		for _, arm := range l.ranked {
			against := j.controlOf(arm)
			if rival, found := closest[arm]; against < 0 && found {
				against = rival
			}
			if against < 0 || against == arm {
				continue
			}
			p := liftPair{arm, against, risk.LiftShare * l.delta / max(1, possible)}
			if _, in := slices.BinarySearch(basis, arm); in {
				chosen = append(chosen, p)
			} else {
				others = append(others, p)
			}
		}
	}
	return append(chosen, others...)[:min(mostLifts, len(chosen)+len(others))]
}

// controlOf is -1 for an arm that has none.
func (j *judge) controlOf(arm int) int {
	for _, control := range j.laneOf[arm].controls {
		if group := j.config.Controls.Group; group == nil || group(control) == group(arm) {
			return control
		}
	}
	return -1
}
