package simulate

import (
	"math"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
)

func TestASplitCostsAboutAsMuchAsExactRequests(t *testing.T) {
	w, options := worldOf(t, topK(t, 2, spread, "sampling: split", "")), Options{Runs: 100}
	split, exact := resultOf(t, w, w.Method(), options), resultOf(t, w, "adaptive", options)
	if ratio := split.MeanSamples / exact.MeanSamples; split.Algorithm != api.Split || ratio == 1 || math.Abs(ratio-1) > 0.15 ||
		split.Wrong+split.Undecided > 0 || split.MeanServed != split.MeanSamples {
		t.Errorf("%+v, against %v samples", split, exact.MeanSamples)
	}
}

func TestASplitNeverIdles(t *testing.T) {
	w := worldOf(t, topK(t, 1, []float64{0.9, 0.1}, "sampling: split\nrounds: {refresh: 1d}", ""))
	// The first round settles it. It lasts a day, takes units for one more, and waits three for its outcomes.
	r := resultOf(t, w, api.Split, Options{Runs: 5, Pace: Pace{Traffic: 1000, Delay: 3}})
	if r.MeanRounds != 1 || r.MeanSamples != 1000 || r.MeanDays != 5 || r.MeanServed != 5000 {
		t.Errorf("%+v", r)
	}
}

func TestEachGroupOfASplitKeepsItsOwnTraffic(t *testing.T) {
	const spec = `{name: n, sampling: split, rounds: {refresh: 1d}, constraint: {type: partition, capacity: 1},
arms: [{id: a, group: g}, {id: b, group: g}, {id: c, group: h}, {id: d, group: h}], simulation: {means: {a: 1, b: 0, c: 1, d: 0}}}`
	s, err := api.ParseSpec([]byte(spec), "spec")
	if err != nil {
		t.Fatal(err)
	}
	w, byGroup := worldOf(t, s), Options{Runs: 1, Pace: Pace{Traffic: 100, ByGroup: map[string]float64{"h": 300}}}
	if r := resultOf(t, w, api.Split, byGroup); r.byArm[0]+r.byArm[1] != 100 || r.byArm[2]+r.byArm[3] != 300 {
		t.Errorf("with a rate for one group, the arms had %v", r.byArm)
	}
	if r := resultOf(t, w, api.Split, Options{Runs: 1, Pace: Pace{Traffic: 100}}); r.byArm[0]+r.byArm[1] != 50 {
		t.Errorf("with one rate, the arms had %v", r.byArm)
	}
	s.Assignment = &api.AssignmentRules{Pool: api.All}
	if err := w.Check(api.Split, byGroup); err == nil || !strings.Contains(err.Error(), "give one rate") {
		t.Errorf("one pool with a rate for a group: %v", err)
	}
}

func TestATiedSplitEnds(t *testing.T) {
	for _, budget := range []string{"", "\nbudget: 5000"} {
		w := worldOf(t, topK(t, 1, []float64{0.5, 0.5}, "sampling: split\ndelta: 0.001"+budget, ""))
		for _, pace := range []Pace{{}, {Delay: 1}, {Traffic: 1e15, Delay: 30}, {Traffic: 1e-6}} {
			plan, err := w.Plan(t.Context(), Options{Runs: 1, Pace: pace})
			if r := resultOf(t, w, api.Split, Options{Runs: 1, Pace: pace}); err != nil || r.Undecided != 1 || plan.Pace.Timed() != pace.Limited() {
				t.Errorf("%q at %+v: %+v, %v", budget, pace, r, err)
			}
		}
	}
}

// More traffic for one group must not make the bets on the other's arm too large.
func TestAFastGroupDoesNotHoldUpASlowOne(t *testing.T) {
	const spec = `{name: n, sampling: split, constraint: {type: uniform, k: 1},
arms: [{id: a, group: g}, {id: b, group: g}, {id: c, group: g}, {id: d, group: h}], simulation: {means: {a: 0.5, b: 0.49, c: 0.49, d: 0.42}}, epsilon: 0.02}`
	s, err := api.ParseSpec([]byte(spec), "spec")
	if err != nil {
		t.Fatal(err)
	}
	days := func(fast float64) float64 {
		pace := Pace{ByGroup: map[string]float64{"g": fast, "h": 10}}
		return resultOf(t, worldOf(t, s), api.Split, Options{Runs: 30, Pace: pace}).MeanDays
	}
	if even, uneven := days(300), days(3000); uneven > even {
		t.Errorf("it takes %v days, and %v with less traffic", uneven, even)
	}
}
