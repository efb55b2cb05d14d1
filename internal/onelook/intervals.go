package onelook

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// Interval is an estimate with its bounds.
type Interval struct{ Value, Low, High float64 }

// Means gives each arm's mean. The intervals hold together, but for a chance of delta.
func (v *Verdict) Means() []Interval {
	j := v.judge
	means, flipped := make([]Interval, len(j.order)), j.given.flipped()
	alpha := j.Delta / float64(2*len(means))
	least := Evidence.least
	if len(means) > 2000 {
		least = Evidence.roughLeast // So far out in the tail, it is only a little wider.
	}
	for arm := range means {
		means[arm] = Interval{j.given.mean(arm), least(j.given, arm, alpha), flipped.unflip(least(flipped, arm, alpha))}
	}
	return means
}

// Lift sets one arm's mean against another's, whichever direction is better.
type Lift struct {
	Arm, Against      int
	Mean, AgainstMean float64
	// Ratio has a meaning only if no reward is negative. Its High may be infinite.
	Difference, Ratio Interval
}

// Lifts has each arm against its control, and each chosen arm that has none against its closest rival, by arm.
//
// The intervals hold together, but for a chance of delta, over all the pairs that could have been listed. So picking
// the winner does not bias them. They are then made to agree with the verdict: cut at 0 for a swap that it decides,
// and stretched over 0 for the one that left it undecided.
func (v *Verdict) Lifts() []Lift {
	j := v.judge
	against := v.strongestRivals()
	if _, chosen := against[v.failed.chosen]; chosen && !v.Decided && j.Epsilon == 0 {
		against[v.failed.chosen] = v.failed.rival
	}
	maps.Copy(against, j.controlOf)
	maps.DeleteFunc(against, func(a, b int) bool { return a == b || j.given.count(a) == 0 || j.given.count(b) == 0 })
	alpha, decided := j.Delta/(2*j.listable()), v.decidedPairs(against)
	var lifts []Lift
	for _, a := range v.foremost(slices.Collect(maps.Keys(against))) {
		b := against[a]
		low, lowRatio := v.agreeingLead(a, b, alpha, decided)
		high, highRatio := v.agreeingLead(b, a, alpha, decided)
		meanA, meanB := j.given.mean(a), j.given.mean(b)
		lifts = append(lifts, Lift{a, b, meanA, meanB, Interval{meanA - meanB, low, 0 - high}, Interval{meanA / meanB, lowRatio, 1 / highRatio}})
	}
	return lifts
}

// foremost keeps at most mostLifts arms, in increasing order: the one that failed, the other chosen ones, and then the best.
func (v *Verdict) foremost(arms []int) []int {
	const mostLifts = 1000
	tier := func(arm int) int {
		switch _, chosen := slices.BinarySearch(v.Basis, arm); {
		case !v.Decided && arm == v.failed.chosen:
			return 0
		case chosen:
			return 1
		}
		return 2
	}
	slices.SortFunc(arms, func(a, b int) int { return cmp.Or(tier(a)-tier(b), v.judge.place[a]-v.judge.place[b]) })
	return slices.Sorted(slices.Values(arms[:min(len(arms), mostLifts)]))
}

// agreeingLead is leastLead, moved to the side of 0 on which the verdict puts it.
func (v *Verdict) agreeingLead(a, b int, alpha float64, decided map[[2]int]bool) (difference, ratio float64) {
	j := v.judge
	difference, ratio = j.given.leastLead(a, b, alpha)
	pair := [2]int{a, b}
	if j.Minimize {
		pair = [2]int{b, a}
	}
	if decided[pair] {
		return max(difference, 0), max(ratio, 1)
	}
	if !v.Decided && j.Epsilon == 0 && pair == [2]int{v.failed.chosen, v.failed.rival} && difference >= 0 {
		sliver := math.Abs(j.given.mean(a)-j.given.mean(b)) / 1000
		return -sliver, max(0, 1-sliver/j.given.mean(b))
	}
	return difference, ratio
}

// listable counts the pairs that Lifts could list, whatever the rewards.
func (j *judge) listable() float64 {
	var pairs float64
	for _, lane := range j.lanes {
		var free, size = 0.0, float64(len(lane))
		for _, arm := range lane {
			if control, found := j.controlOf[arm]; !found {
				free++
			} else if control != arm {
				pairs++
			}
		}
		pairs += free*(free-1)/2 + free*(size-free)
	}
	return max(pairs, 1)
}

// decidedPairs picks the listed pairs that are swaps which the verdict decides. Each has the chosen arm first.
func (v *Verdict) decidedPairs(against map[int]int) map[[2]int]bool {
	decided := map[[2]int]bool{}
	if !v.Decided {
		return decided
	}
	// Without best, it still says that a control which was dropped is worse than what could replace it.
	decide := func(f, e int) { decided[[2]int{f, e}] = v.best || v.judge.isControl(e) }
	seenIn := make([]int, len(v.judge.order))
	for i, b := range v.blocks {
		for _, e := range b.Outside {
			seenIn[e] = -i - 1
		}
		for _, f := range b.Inside {
			seenIn[f] = i + 1
			if e, listed := against[f]; listed && seenIn[e] == -i-1 {
				decide(f, e)
			}
		}
		for _, e := range b.Outside {
			if f, listed := against[e]; listed && seenIn[f] == i+1 {
				decide(f, e)
			}
		}
	}
	return decided
}
