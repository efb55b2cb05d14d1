package solver

import (
	"cmp"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// Controls names the arms that are in use today. See "Controls" in docs/proof.md.
//
// A basis that the solver reports, even as a guess, leaves a control out only if every arm that it could take the
// place of is proved better, other controls aside. A control that is retired is one no longer.
type Controls struct {
	// Arms must be allowed together by the matroid.
	Arms []int
	// Group, if set, has an arm's lift taken against the first control of its lane and group. Otherwise any group will do.
	// It must know the arms that are added later. It has no bearing on the answer.
	Group func(arm int) string
}

func (c *Controls) check(m matroid.Matroid) error {
	if c == nil {
		return nil
	}
	arms := slices.Sorted(slices.Values(c.Arms))
	for i, arm := range arms {
		if arm < 0 || arm >= m.Size() {
			return configErrorf("control", "there is no arm %d among %d", arm, m.Size())
		}
		if i > 0 && arm == arms[i-1] {
			return configErrorf("control", "names arm %d twice", arm)
		}
	}
	if !m.Independent(arms) {
		return configErrorf("control", "the constraint does not allow these arms together, so they cannot all be kept")
	}
	return nil
}

func (s *adaptive) seatControls() {
	if s.cfg.Controls == nil {
		return
	}
	for _, l := range s.lanes {
		l.controls, l.heldBy = nil, nil
	}
	for _, arm := range slices.Sorted(slices.Values(s.cfg.Controls.Arms)) {
		if at := s.seats[arm]; at.lane < len(s.lanes) {
			s.lanes[at.lane].controls = append(s.lanes[at.lane].controls, at.arm)
		}
	}
}

func (l *lane) isControl(arm int) bool {
	_, found := slices.BinarySearch(l.controls, arm)
	return found
}

// holdBack reorders the contested arms, given best first, so that none stands before a control that it is not proved to beat.
// The greedy basis then drops a control only for arms that are proved better.
func (l *lane) holdBack(live []int) {
	l.heldBy = slices.Repeat([]int{noArm}, len(l.members))
	var controls, others []int
	for _, arm := range live {
		if l.isControl(arm) {
			controls = append(controls, arm)
		} else {
			others = append(others, arm)
		}
	}
	l.scanner.evidence = l.evidence
	l.scanner.bar = func(arm int) float64 {
		if l.isControl(arm) {
			return ignoreArm
		}
		return 0
	}
	l.scanner.found = func(s swap) {
		if c := l.heldBy[s.chosen]; c == noArm || l.place[s.rival] > l.place[c] {
			l.heldBy[s.chosen] = s.rival
		}
	}
	l.scanner.scan([]cohortBlock{{l.byCohort(others, false), l.byCohort(controls, true)}})
	// An arm that is held back comes right after the last control that it does not beat.
	slot := func(arm int) int {
		if c := l.heldBy[arm]; c != noArm {
			return max(2*l.place[arm], 2*l.place[c]+1)
		}
		return 2 * l.place[arm]
	}
	slices.SortStableFunc(live, func(a, b int) int { return cmp.Compare(slot(a), slot(b)) })
}

const noArm = -1

// awaitsControl reports whether an arm must stay contested, though its swaps are all refuted. A control that is out
// must face whatever arm may yet take its place, and an arm that is in must first beat every control that may yet be out.
func (l *lane) awaitsControl(arm int) bool {
	if l.isControl(arm) {
		return !l.inBasis[arm]
	}
	return l.inBasis[arm] && l.heldBy != nil && l.heldBy[arm] != noArm
}

// beats reports whether an arm is proved better than a control that is still contested.
func (l *lane) beats(arm, control int) bool {
	return l.standing[control] == contested && !l.isControl(arm) && l.place[arm] < l.place[control]
}

// dropsUnbeaten reports whether the basis has an arm in the place of a control that it is not proved to beat.
func (l *lane) dropsUnbeaten() bool {
	for _, b := range l.swaps {
		for _, c := range b.Outside {
			if l.isControl(c) && slices.ContainsFunc(b.Inside, func(f int) bool { return !l.isControl(f) && !l.beats(f, c) }) {
				return true
			}
		}
	}
	return false
}

// wakeControls adds the controls that are needed beside the arms awake: one that holds such an arm back,
// and one that is out but too little known for a useful lift.
func (l *lane) wakeControls(awake []bool) {
	if l.controls == nil || !slices.Contains(awake, true) {
		return
	}
	for arm, c := range l.heldBy {
		if c != noArm && awake[arm] && l.evidence.arms[arm].score >= l.evidence.arms[c].score {
			awake[c] = true
		}
	}
	for _, b := range l.swaps {
		for _, c := range b.Outside {
			if !l.isControl(c) {
				continue
			}
			replacement := slices.MaxFunc(b.Inside, func(a, b int) int { return l.place[a] - l.place[b] })
			control := &l.evidence.arms[c]
			lift := l.evidence.arms[replacement].score - control.score
			if awake[replacement] && l.progress(l.liftPrecision*lift, control.weight, l.typicalPairs) < 1 {
				awake[c] = true
			}
		}
	}
}

// pairsWithControls raises a bound on the null pairs' weight, to pay for each control against every arm that is worse.
func (l *lane) pairsWithControls(pairs float64, dimness []byte) float64 {
	var controls, others, all float64
	for arm, d := range dimness {
		w := math.Exp(logWeights[d])
		if all += w * (controls + others); l.isControl(arm) {
			controls += w
		} else {
			others += w
		}
	}
	return min(all, pairs+controls*others) // No two arms are a pair in both orders.
}
