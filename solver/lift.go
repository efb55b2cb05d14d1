package solver

import (
	"cmp"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/risk"
)

// mostLifts bounds the time and the memory that lifts take.
const mostLifts = 1000

// Lifter is what the adaptive solver can say of how much arms differ. See "Lifts" in docs/proof.md.
type Lifter interface {
	// Lifts has each arm against its control, and each chosen arm that has none against its closest rival, in the order
	// of Arm. It leaves out two arms that shared no round. Of over 1,000 it keeps those of chosen arms, and then the largest.
	// It goes through the folded rounds anew, and does not affect later ones.
	Lifts() []Lift
}

// Lift compares two arms over the rounds that sampled both, in the reward's own units and direction.
type Lift struct {
	Arm, Against int
	// Lift is Mean minus AgainstMean, and Low and High bound its true value.
	Lift, Low, High float64
	// Mean and AgainstMean give a round the same weight: the harmonic mean of the two arms' counts in it.
	Mean, AgainstMean   float64
	Count, AgainstCount int64
	// AgainstLow and AgainstHigh bound the true value of AgainstMean, at the same time.
	AgainstLow, AgainstHigh float64
}

var _ Lifter = (*adaptive)(nil)

// pair is two arms of a lane whose lift is wanted.
type pair struct {
	lane         *lane
	arm, against int
	// level is minus the logarithm of the chance with which the pair's own test may fail.
	level    float64
	interest float64
}

func (s *adaptive) Lifts() []Lift {
	var pairs []pair
	for _, l := range s.lanes {
		pairs = append(pairs, l.liftPairs()...)
	}
	if len(pairs) > mostLifts {
		slices.SortFunc(pairs, func(a, b pair) int {
			return cmp.Or(cmp.Compare(b.interest, a.interest), a.lane.members[a.arm]-b.lane.members[b.arm])
		})
		pairs = pairs[:mostLifts]
	}
	byLane := map[*lane][]pair{}
	for _, p := range pairs {
		byLane[p.lane] = append(byLane[p.lane], p)
	}
	var lifts []Lift
	bets := s.liftBets()
	for l, pairs := range byLane {
		lifts = append(lifts, l.lifts(pairs, bets)...)
	}
	slices.SortFunc(lifts, func(a, b Lift) int { return a.Arm - b.Arm })
	return lifts
}

// interest is the higher for a chosen arm, and then for one further ahead.
func (l *lane) interest(arm, against int) float64 {
	lead := l.roundedScore(arm) - l.roundedScore(against)
	if l.inBasis[arm] {
		return lead + 100/marginStep
	}
	return lead
}

// roundedScore is such that the last bit of a score decides nothing.
func (l *lane) roundedScore(arm int) float64 {
	return math.Round(l.evidence.arms[arm].score / marginStep)
}

// liftPairs chooses a lane's pairs, and divides the lane's chance among all that it could have chosen.
func (l *lane) liftPairs() []pair {
	if l.samples == 0 {
		return nil
	}
	l.prepare()
	controlOf, rivals := l.controlFinder(), l.closestRivals()
	var pairs []pair
	n := float64(len(l.members))
	possible := n - float64(len(l.controls))
	for arm := range l.members {
		against := controlOf(arm)
		if against == noArm {
			against, possible = rivals[arm], n*(n-1)/2
		}
		if against != noArm && against != arm && l.evidence.arms[arm].weight > 0 {
			pairs = append(pairs, pair{lane: l, arm: arm, against: against, interest: l.interest(arm, against)})
		}
	}
	var even focus
	if l.reopened {
		even = l.evenFocus()
	}
	for i, p := range pairs {
		union := math.Log(possible)
		if l.reopened {
			union = even.logPairs - logWeights[even.dimness[p.arm]] - logWeights[even.dimness[p.against]]
		}
		pairs[i].level = l.threshold - math.Log(risk.LiftShare) + union
	}
	return pairs
}

// controlFinder gives the control that an arm is measured against, or noArm. A control is its own.
func (l *lane) controlFinder() func(arm int) int {
	group := func(arm int) string {
		if l.controls == nil || l.cfg.Controls.Group == nil {
			return ""
		}
		return l.cfg.Controls.Group(l.members[arm])
	}
	byGroup := map[string]int{}
	for _, c := range slices.Backward(l.controls) {
		if l.presence[l.members[c]] != retired {
			byGroup[group(c)] = c
		}
	}
	return func(arm int) int {
		if l.isControl(arm) {
			return arm
		}
		if c, found := byGroup[group(arm)]; found {
			return c
		}
		return noArm
	}
}

// closestRivals gives each chosen arm the best of the sampled arms that could take its place, and other arms noArm.
func (l *lane) closestRivals() []int {
	better := func(a, b int) int {
		switch {
		case b == noArm || l.evidence.arms[b].weight == 0:
			return a
		case a == noArm || cmp.Or(cmp.Compare(l.roundedScore(a), l.roundedScore(b)), b-a) < 0:
			return b
		}
		return a
	}
	rivals := slices.Repeat([]int{noArm}, len(l.members))
	for _, b := range l.swaps {
		best := noArm
		for _, e := range b.Outside {
			best = better(best, e)
		}
		for _, f := range b.Inside {
			rivals[f] = better(rivals[f], best)
		}
	}
	return rivals
}

// dated is an entry with the position of its round in the lane's history.
type dated struct {
	round int
	entry
}

func (l *lane) lifts(pairs []pair, bets []strategy) (lifts []Lift) {
	wanted, histories := make([]bool, len(l.members)), map[int][]dated{}
	for _, p := range pairs {
		wanted[p.arm], wanted[p.against] = true, true
	}
	round := 0
	for _, entries := range l.history.rounds(len(l.members)) {
		for _, e := range entries {
			if wanted[e.arm] {
				histories[e.arm] = append(histories[e.arm], dated{round, e})
			}
		}
		round++
	}
	proved := l.provedRange()
	for _, p := range pairs {
		c := newComparison(l.rules, bets, histories[p.arm], histories[p.against])
		if c.seen[0].count == 0 || c.seen[1].count == 0 {
			continue
		}
		lift := c.lift(p.level)
		lift.cutTo(proved(p.arm, p.against))
		lift.Arm, lift.Against = l.members[p.arm], l.members[p.against]
		lifts = append(lifts, lift.unscaled(l.cfg.Reward))
	}
	return lifts
}

// provedRange gives the least and the most by which the verdict lets one arm be ahead of another.
func (l *lane) provedRange() func(arm, against int) (low, high float64) {
	gain := l.certified()
	if l.cfg.Goal == Average {
		gain = min(gain, slices.Max(l.chosenTolerances()))
	}
	circuits := make([][]int, len(l.members))
	for _, b := range l.swaps {
		for _, e := range b.Outside {
			circuits[e] = b.Inside
		}
	}
	return func(arm, against int) (low, high float64) {
		switch {
		case l.unsafe:
		case l.isControl(against) && l.beats(arm, against):
			return 0, 1
		case slices.Contains(circuits[against], arm):
			return 0 - gain, 1
		case slices.Contains(circuits[arm], against):
			return -1, gain
		}
		return -1, 1
	}
}

// cutTo narrows a scaled lift to what the verdict proves. If the two have nothing in common, one of them is wrong,
// as when means have crossed. The lift then stands, since it assumes less.
func (x *Lift) cutTo(low, high float64) {
	if low <= x.High && high >= x.Low {
		x.Low, x.High = max(x.Low, low), min(x.High, high)
	}
	if within := min(max(x.Lift, x.Low), x.High); within != x.Lift {
		x.Lift, x.Mean = within, min(max(x.AgainstMean+within, 0), 1)
		x.AgainstMean = x.Mean - within
	}
	x.AgainstLow, x.AgainstHigh = min(x.AgainstLow, x.AgainstMean), max(x.AgainstHigh, x.AgainstMean)
}

func (x Lift) unscaled(r Reward) Lift {
	x.Lift, x.Low, x.High = x.Lift*r.width(), x.Low*r.width(), x.High*r.width()
	x.Mean, x.AgainstMean = r.unscale(x.Mean), r.unscale(x.AgainstMean)
	x.AgainstLow, x.AgainstHigh = r.unscale(x.AgainstLow), r.unscale(x.AgainstHigh)
	if r.Minimize { // Subtracting from 0 never gives -0.
		x.Lift, x.Low, x.High = 0-x.Lift, 0-x.High, 0-x.Low
		x.AgainstLow, x.AgainstHigh = x.AgainstHigh, x.AgainstLow
	}
	return x
}
