package solver

import (
	"slices"
)

// ignoreArm is a bar at which every swap is refuted.
const ignoreArm = 1

// swap is a chosen arm and its rival, with their rows over the rounds that they share.
// It is valid only during the call that receives it.
type swap struct {
	chosen, rival int
	test          swapTest
	up, down      []float64
}

func (s swap) tolerance() float64 { return s.test.tolerance(s.up, s.down) }
func (s swap) lead() float64      { return s.test.lead(s.up, s.down) }

// cohortBlock is a matroid.Block without its proved arms, each side split by cohort and with the closest arms first.
type cohortBlock struct {
	inside, outside [][]int
}

// scanner finds unrefuted swaps without listing them all.
type scanner struct {
	*evidence
	// bar gives the margin at which an arm's swaps are of interest. It may rise during a scan.
	bar func(arm int) float64
	// found is called for each swap that is not refuted at the bar of one of its arms.
	found func(swap)

	space    scratch
	shared   []span
	up, down [][]float64
}

func (s *scanner) scan(blocks []cohortBlock) {
	for _, b := range blocks {
		for _, outside := range b.outside {
			for _, inside := range b.inside {
				if s.anyWanted(outside) || s.anyWanted(inside) {
					s.scanCohorts(inside, outside)
				}
			}
		}
	}
}

func (s *scanner) anyWanted(arms []int) bool {
	return slices.ContainsFunc(arms, func(arm int) bool { return s.bar(arm) < ignoreArm })
}

func (s *scanner) scanCohorts(inside, outside []int) {
	s.space.reset()
	s.shared = appendShared(s.shared[:0], s.arms[inside[0]].spans, s.arms[outside[0]].spans)
	test := s.newSwapTest(s.shared, &s.space)
	s.up = s.project(s.up[:0], inside, true, s.shared, &s.space)
	s.down = s.project(s.down[:0], outside, false, s.shared, &s.space)
	report := func(i, o int) { s.found(swap{inside[i], outside[o], test, s.up[i], s.down[o]}) }
	if min(len(inside), len(outside)) > 3 {
		s.scanSide(test, outside, s.down, s.up, func(o, i int) { report(i, o) })
		s.scanSide(test, inside, s.up, s.down, report)
		return
	}
	for o, e := range outside {
		for i, f := range inside {
			if !test.refuted(s.up[i], s.down[o], min(s.bar(f), s.bar(e))) {
				report(i, o)
			}
		}
	}
}

// scanSide takes each arm through its partners, closest first, until it refutes the weakest rows of all the rest.
func (s *scanner) scanSide(test swapTest, arms []int, rows, partners [][]float64, report func(arm, partner int)) {
	if !s.anyWanted(arms) {
		return
	}
	const stride = 4 // Partners between looks at the rest.
	weakest := s.space.take((len(partners) + stride - 1) / stride * s.rowSize())
	floor := s.space.take(s.rowSize())
	copy(floor, partners[len(partners)-1])
	for p, partner := range slices.Backward(partners) {
		for j, x := range partner {
			if x < floor[j] {
				floor[j] = x
			}
		}
		if p%stride == 0 {
			copy(s.row(weakest, p/stride), floor)
		}
	}
	for i, arm := range arms {
		for p, partner := range partners {
			bar := s.bar(arm)
			if bar >= ignoreArm || p%stride == 0 && test.refuted(rows[i], s.row(weakest, p/stride), bar) {
				break
			}
			if !test.refuted(rows[i], partner, bar) {
				report(i, p)
			}
		}
	}
}

// byCohort splits the contested arms by cohort. Cohorts, and the arms of each, come best first or last.
func (l *lane) byCohort(arms []int, bestFirst bool) [][]int {
	const placeBits = 32
	keys := make([]int64, 0, len(arms))
	for _, arm := range arms {
		if l.standing[arm] == contested {
			keys = append(keys, int64(l.evidence.arms[arm].cohort)<<placeBits|int64(l.place[arm]))
		}
	}
	slices.Sort(keys)
	if !bestFirst {
		slices.Reverse(keys)
	}
	var cohorts [][]int
	kept, start := make([]int, len(keys)), 0
	for i, key := range keys {
		kept[i] = l.order[uint32(key)]
		if i+1 == len(keys) || keys[i+1]>>placeBits != key>>placeBits {
			cohorts, start = append(cohorts, kept[start:i+1]), i+1
		}
	}
	return l.sortCohorts(cohorts, bestFirst)
}

// dropProved removes proved arms from cohorts, keeping the order that byCohort would give.
func (l *lane) dropProved(cohorts [][]int, bestFirst bool) [][]int {
	for i := range cohorts {
		cohorts[i] = slices.DeleteFunc(cohorts[i], func(arm int) bool { return l.standing[arm] != contested })
	}
	return l.sortCohorts(slices.DeleteFunc(cohorts, func(c []int) bool { return len(c) == 0 }), bestFirst)
}

func (l *lane) sortCohorts(cohorts [][]int, bestFirst bool) [][]int {
	slices.SortFunc(cohorts, func(a, b []int) int { return l.place[a[0]] - l.place[b[0]] })
	if !bestFirst {
		slices.Reverse(cohorts)
	}
	return cohorts
}
