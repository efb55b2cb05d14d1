package engine_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

const day = 24 * time.Hour

// bothWays runs a test with the engine kept in memory, and with it reopened before every step.
func bothWays(t *testing.T, test func(t *testing.T, r *Rig)) {
	t.Parallel()
	for _, forgetful := range []bool{false, true} {
		t.Run(fmt.Sprint("reopened=", forgetful), func(t *testing.T) {
			r := NewRig(t)
			r.Forgetful = forgetful
			test(t, r)
		})
	}
}

// delayedRun serves a click stream in which the worse arm's clicks come at once and the better arm's at the window's end.
// It returns the clicks that each arm had in each round.
func delayedRun(r *Rig, seed uint64, means map[string]float64) map[string]map[int]float64 {
	type event struct {
		due     time.Duration
		message Object
	}
	rng := rand.New(rand.NewPCG(seed, 1))
	clicks := map[string]map[int]float64{"a": {}, "b": {}}
	var pending []event
	for now := time.Duration(0); r.Status().State == api.Running; now += 35 * time.Minute {
		for _, q := range r.Requests() {
			// The fleet over-delivers.
			for i := range q.Count + 2 {
				id := fmt.Sprint(q.Request, i)
				pending = append(pending, event{now, Exposure(q, id, now)})
				if rng.Float64() < means[q.Arm] {
					delay := map[string]time.Duration{"a": 34 * time.Minute, "b": 0}[q.Arm]
					pending = append(pending, event{now + delay, Conversion(id, now+delay)})
					if i < q.Count {
						clicks[q.Arm][q.Round]++
					}
				}
			}
		}
		slices.SortStableFunc(pending, func(a, b event) int { return cmp.Compare(a.due, b.due) })
		var due []Object
		for ; len(pending) > 0 && pending[0].due <= now; pending = pending[1:] {
			due = append(due, pending[0].message)
		}
		r.Produce(r.Encode(due...)...)
		r.Wait(35 * time.Minute)
	}
	return clicks
}

func TestSlowClicksOfTheBetterArmCount(t *testing.T) {
	bothWays(t, func(t *testing.T, r *Rig) {
		r.Create(Attributed + "rounds: {in_flight: 2, min_size: 100, growth: 0.3}")
		clicks := delayedRun(r, 1, map[string]float64{"a": 0.35, "b": 0.2})
		Equal(t, "answer", []any{r.Status().State, r.Status().Basis}, []any{api.Done, []string{"a"}})
		for _, round := range r.Ask(engine.QueryExport, "").Record.Rounds {
			Equal(t, "clicks", []float64{round.Draws[0].Sum, round.Draws[1].Sum}, []float64{clicks["a"][round.Number], clicks["b"][round.Number]})
		}
	})
}

// The arms differ by just over epsilon, where an error is likeliest. A mean of what has arrived would nearly always pick b.
func TestErrorRateWithDelaysStaysUnderDelta(t *testing.T) {
	t.Parallel()
	const runs, delta = 150, 0.2
	r, wrong := NewRig(t), 0
	for seed := range uint64(runs) {
		r.Create(fmt.Sprintf("%sepsilon: 0.15\ndelta: %g\nseed: %d\nrounds: {in_flight: 2, min_size: 20, growth: 0.3}", Attributed, delta, seed))
		delayedRun(r, seed, map[string]float64{"a": 0.576, "b": 0.425})
		if r.Status().Basis[0] != "a" {
			wrong++
		}
		r.Do(control.Command{Kind: control.Delete})
	}
	t.Logf("wrong in %d of %d runs", wrong, runs)
	if wrong > runs*delta {
		t.Errorf("wrong in %d of %d runs", wrong, runs)
	}
}

func TestAssignmentFollowsWhatRemains(t *testing.T) {
	r := NewRig(t)
	r.Create(TwoArms + "rounds: {min_size: 2000000}")
	q := r.Requests()[0]
	r.Post(Object{"request": q.Request, "id": "bulk", "count": q.Count * 2 / 3, "sum": 0})
	const units = 2000
	onA := 0.0
	for i := range units {
		if *r.Assign(fmt.Sprint(i)).Arm == "a" {
			onA++
		}
	}
	if math.Abs(onA/units-0.25) > 0.04 {
		t.Errorf("%g of %d units got the arm that has a quarter of the places", onA, units)
	}
}

func TestReissueDoesNotGiveTheNextArmAway(t *testing.T) {
	same := 0
	const runs = 40
	r := NewRig(t)
	for range runs {
		r.Create(TwoArms + "rounds: {min_size: 50, in_flight: 2}\nmissing: {after: 1d, then: reissue}")
		lost := *r.Assign("lost").Arm
		for _, q := range r.Requests()[:2] {
			r.Post(Object{"request": q.Request, "id": "rest", "count": q.Remaining, "sum": 0})
		}
		r.Wait(day)
		if *r.Assign("next").Arm == lost {
			same++
		}
		r.Do(control.Command{Kind: control.Delete})
	}
	if same > runs*3/4 {
		t.Errorf("the next unit got the lost one's arm in %d of %d runs", same, runs)
	}
}

func TestReissuesStayWithinTheBudget(t *testing.T) {
	bothWays(t, func(t *testing.T, r *Rig) {
		r.Create(TwoArms + "budget: 101\nrounds: {min_size: 20, in_flight: 2}\nmissing: {after: 1d, then: reissue}")
		enrolled := 0
		run := func() {
			for r.Status().State == api.Running {
				units := r.Enrol()
				for _, unit := range append(units["a"], units["b"]...) {
					if enrolled++; enrolled%3 > 0 {
						r.Report([]string{unit}, float64(enrolled%2), 0)
					}
				}
				r.Wait(day)
			}
		}
		run()
		Equal(t, "at the budget", []any{r.Status().State, enrolled > 95 && enrolled <= 101}, []any{api.Undecided, true})
		r.Do(control.Command{Kind: control.Change, Budget: 200})
		run()
		st := r.Status()
		Equal(t, "at the new budget", []any{st.State, enrolled > 195 && enrolled <= 200}, []any{api.Undecided, true})
		Equal(t, "units accounted for", st.Samples+st.Arms[0].Missing+st.Arms[1].Missing, int64(enrolled))
	})
}
