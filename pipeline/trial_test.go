package pipeline

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

const day = 24 * time.Hour

func (r *rig) assign(unit, group string) Assignment {
	r.t.Helper()
	return r.must(r.command(control.Command{Kind: control.Assign, Unit: unit, Group: group})).Assignment
}

// enrol fills all open places, and returns the new units by arm.
func (r *rig) enrol(group string) map[string][]string {
	units := map[string][]string{}
	for {
		unit := fmt.Sprint("p", r.commands)
		a := r.assign(unit, group)
		if !a.Counted {
			return units
		}
		units[*a.Arm] = append(units[*a.Arm], unit)
	}
}

func (r *rig) report(units []string, reward float64, revision int) Receipt {
	var messages []object
	for _, unit := range units {
		messages = append(messages, object{"id": unit, "reward": reward, "revision": revision})
	}
	return r.post(messages...)
}

func TestAssignmentFillsEachRequestExactly(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoGroups + "rounds: {min_size: 12, in_flight: 2}\nassignment: {conceal: true, fallback: {y: y/b}}")
		want := map[string]int{}
		for _, q := range r.requests() {
			if q.Arm[0] == 'x' {
				want[q.Arm] += int(q.Count)
			}
		}
		for arm, units := range r.enrol("x") {
			equal(t, arm, len(units), want[arm])
			equal(t, "asking again", r.assign(units[0], "x"), Assignment{Arm: &arm, Counted: true})
		}
		equal(t, "no place", r.assign("extra", "x"), Assignment{})
		r.enrol("y")
		equal(t, "fallback", *r.assign("other", "y").Arm, "y/b")
		r.expect(late, object{"id": "other", "reward": 1})
		r.expect(rejected, object{"id": "stranger", "reward": 1}, `no unit "stranger"`)
		for _, group := range []string{"", "z"} {
			if a := r.command(control.Command{Kind: control.Assign, Unit: "lost", Group: group}); !errors.Is(a.Failure, ErrInvalid) {
				t.Errorf("the group %q gave %+v", group, a)
			}
		}
		if a := r.command(control.Command{Kind: control.Assign, Unit: "other", Group: "x"}); !errors.Is(a.Failure, ErrConflict) {
			t.Errorf("a unit of another group got %+v", a)
		}
		r.wait(2 * day)
		r.must(r.command(control.Command{Kind: control.Stop}))
		equal(t, "concealed requests published", len(r.published()[transport.Requests]), 0)
	})
}

func TestAssignmentFollowsWhatRemains(t *testing.T) {
	r := newRig(t)
	r.create(twoArms + "rounds: {min_size: 2000000}")
	q := r.requests()[0]
	r.post(object{"request": q.Request, "id": "bulk", "count": q.Count * 2 / 3, "sum": 0})
	const units = 2000
	onA := 0.0
	for i := range units {
		if *r.assign(fmt.Sprint(i), "").Arm == "a" {
			onA++
		}
	}
	if math.Abs(onA/units-0.25) > 0.04 {
		t.Errorf("%g of %d units got the arm that has a quarter of the places", onA, units)
	}
}

func TestFallbackToTheBest(t *testing.T) {
	r := newRig(t)
	r.create(twoGroups + "assignment: {fallback: best}\nrounds: {growth: 0.5}")
	r.finish(1, groupMeans)
	best := "x/b"
	equal(t, "assignment", r.assign("p", "x"), Assignment{Arm: &best})
}

func TestHighestRevisionWinsInAnyOrder(t *testing.T) {
	rewards := []float64{0.125, 0.3, 0.9}
	var want *Status
	for _, order := range [][]int{{2, 1, 0}, {0, 1, 2}, {1, 2, 0}, {0, 2, 1}} {
		for foldAfter := range order {
			r := newRig(t)
			r.forgetful = true
			r.create(twoArms + "reward: {kind: bounded}\nrounds: {min_size: 50}")
			units := r.enrol("")
			for i, revision := range order {
				r.report(units["a"][:1], rewards[revision], revision)
				if i == foldAfter {
					r.report(append(units["a"][1:], units["b"]...), 0.5, 0)
				}
			}
			r.expect(duplicate, object{"id": units["a"][0], "reward": 0.9, "revision": 2})
			r.expect(rejected, object{"id": units["a"][0], "reward": 0.8, "revision": 2}, "revision")
			r.expect(rejected, object{"id": units["b"][0], "reward": 0.8}, "revision")
			if want == nil {
				want = r.status()
				equal(t, "mean", math.Round(want.Arms[0].Mean*1e9), 0.516e9)
			}
			sameResult(t, r.status(), want)
		}
	}
}

func TestCorrectionCanUndoTheCertificate(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "rounds: {min_size: 50}")
		units := r.enrol("")
		r.report(units["a"], 1, 0)
		r.report(units["b"], 0, 0)
		done := r.status()
		equal(t, "state", done.State, api.Done)

		r.published()
		equal(t, "corrections", r.report(units["b"], 1, 1).Accepted, 25)
		st := r.status()
		equal(t, "corrected", []any{st.State, st.Arms[1].Mean, hasWarning(st, "withdrawn"), len(r.requests())}, []any{api.Undecided, 1.0, true, 0})
		results := r.published()[transport.Results]
		equal(t, "results", []any{len(results), results[0]["state"]}, []any{1, "undecided"})

		r.report(units["b"], 0, 2)
		sameResult(t, r.status(), done)
		equal(t, "warning", hasWarning(r.status(), "withdrawn"), false)

		r.report(units["b"], 1, 3)
		r.must(r.command(control.Command{Kind: control.Change}))
		equal(t, "resumed", []any{r.status().State, len(r.requests())}, []any{api.Running, 2})
	})
}

func TestOutcomesAfterTheEndAreReported(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "rounds: {min_size: 50, in_flight: 2}")
		units := r.enrol("")
		r.report(units["a"][:25], 1, 0)
		r.report(units["b"][25:27], 1, 0)
		r.report(units["b"][:25], 0, 0)
		done := r.status()
		equal(t, "late", r.report(units["b"][25:29], 1, 0).Late, 2)
		equal(t, "again", r.report(units["b"][25:29], 1, 0).Duplicate, 4)
		r.report(units["b"][25:26], 0, 1)
		st := r.status()
		equal(t, "result", []any{st.State, st.Samples, st.Tolerance}, []any{api.Done, int64(50), done.Tolerance})
		equal(t, "reported", []any{st.LateOutcomes["b"], hasWarning(st, "late_outcomes")}, []any{api.Outcomes{Count: 4, Mean: 0.75}, true})
	})
}

func TestImputeFillsInTheWorstReward(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "reward: {direction: minimize}\nrounds: {min_size: 50}\nmissing: {after: 30d, then: impute}")
		r.wait(100 * day)
		equal(t, "imputed for places that nobody took", r.status().Arms[0].Imputed+r.status().Samples, 0)
		units := r.enrol("")
		r.report(append(units["a"][3:], units["b"]...), 0, 0)
		r.wait(29 * day)
		equal(t, "waiting", *r.status().Waiting, api.Waiting{Outcomes: 3, Since: epoch, Arms: []string{"a"}})
		r.report(units["a"][:1], 0, 0)
		r.wait(day)
		equal(t, "after the deadline", r.report(units["a"][1:2], 0, 0).Late, 1)
		a := r.status().Arms[0]
		equal(t, "arm", []any{a.Count, a.Mean, a.Imputed}, []any{int64(25), 0.08, int64(2)})
	})
}

func TestReissueAsksForReplacements(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "rounds: {min_size: 60}\nmissing: {after: 30d, then: reissue}")
		units := r.enrol("")
		r.report(units["a"][15:], 1, 0)
		r.report(units["b"][15:], 0, 0)
		r.wait(30 * day)
		requests := r.requests()
		equal(t, "reissues", []any{len(requests), requests[0].Round, requests[0].Count}, []any{2, 1, int64(15)})
		units = r.enrol("")
		r.report(units["a"][1:], 1, 0)
		r.report(units["b"], 0, 0)
		r.wait(30 * day)
		r.report(r.enrol("")["a"], 1, 0)

		st := r.status()
		equal(t, "result", []any{st.State, st.Samples, st.Arms[0].Missing, st.Arms[1].Missing}, []any{api.Done, int64(60), int64(16), int64(15)})
		// Had the missing outcomes gone the other way, the arms would be level.
		found, doubt := warning(st, "missing")
		equal(t, "worst case", []any{st.Tolerance, *st.WorstCaseTolerance > 0.2, found && doubt}, []any{0.0, true, true})
	})
}

func TestReissuesStayWithinTheBudget(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "budget: 101\nrounds: {min_size: 20, in_flight: 2}\nmissing: {after: 1d, then: reissue}")
		enrolled := 0
		run := func() {
			for r.status().State == api.Running {
				units := r.enrol("")
				for _, unit := range append(units["a"], units["b"]...) {
					if enrolled++; enrolled%3 > 0 {
						r.report([]string{unit}, float64(enrolled%2), 0)
					}
				}
				r.wait(day)
			}
		}
		run()
		equal(t, "at the budget", []any{r.status().State, enrolled > 95 && enrolled <= 101}, []any{api.Undecided, true})
		r.must(r.command(control.Command{Kind: control.Change, Budget: 200}))
		run()
		st := r.status()
		equal(t, "at the new budget", []any{st.State, enrolled > 195 && enrolled <= 200}, []any{api.Undecided, true})
		equal(t, "units accounted for", st.Samples+st.Arms[0].Missing+st.Arms[1].Missing, int64(enrolled))
	})
}

func TestReissueDoesNotGiveTheNextArmAway(t *testing.T) {
	same := 0
	const runs = 40
	r := newRig(t)
	for range runs {
		r.create(twoArms + "rounds: {min_size: 50, in_flight: 2}\nmissing: {after: 1d, then: reissue}")
		lost := *r.assign("lost", "").Arm
		for _, q := range r.requests()[:2] {
			r.post(object{"request": q.Request, "id": "rest", "count": q.Remaining, "sum": 0})
		}
		r.wait(day)
		if *r.assign("next", "").Arm == lost {
			same++
		}
		r.must(r.command(control.Command{Kind: control.Delete}))
	}
	if same > runs*3/4 {
		t.Errorf("the next unit got the lost one's arm in %d of %d runs", same, runs)
	}
}

func TestConcealedPlacesGoBackToTheBudget(t *testing.T) {
	means := map[string]float64{"x/a": 0.5, "x/b": 0.5, "x/c": 0.5, "y/a": 1}
	r := newRig(t)
	r.create(twoGroups + "budget: 1000\nrounds: {min_size: 60, in_flight: 4}\nassignment: {conceal: true}")
	for requests := r.requests(); len(requests) > 0; requests = r.requests() {
		r.post(totalFor(1, requests[0], means[requests[0].Arm]))
	}
	st := r.status()
	equal(t, "spent", []any{st.State, st.Samples > 990, st.Requested}, []any{api.Undecided, true, st.Samples})
}
