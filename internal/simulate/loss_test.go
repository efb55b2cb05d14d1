package simulate

import (
	"math"
	"strings"
	"testing"
)

func TestLossIsInTheRewardsUnits(t *testing.T) {
	w := worldOf(t, topK(t, 2, spread, "budget: 9\nreward: {kind: bounded, min: 0, max: 2, direction: minimize}", ""))
	if loss, worth := w.Loss([]int{2, 5}), w.Worth(); math.Abs(loss-0.35) > 1e-9 || math.Abs(worth-0.2) > 1e-9 {
		t.Errorf("got a loss of %v, and a worth of %v", loss, worth)
	}
}

func TestPlanComparesGoalsWhereAProofIsUnlikely(t *testing.T) {
	for spec, want := range map[string]string{
		"budget: 60":                              "exact best-effort",
		"budget: 60\nepsilon: 0.01":               "exact pac average best-effort",
		"budget: 60\ngoal: best-effort":           "exact best-effort",
		"budget: 60\nsampling: split":             "exact best-effort",
		"budget: 10000000\nrounds: {growth: 0.5}": "",
	} {
		plan, err := worldOf(t, topK(t, 2, []float64{0.7, 0.6, 0.56, 0.55}, spec, "")).Plan(t.Context(), Options{Runs: 10})
		if err != nil {
			t.Fatal(err)
		}
		var goals []string
		for _, o := range plan.Goals {
			if goals = append(goals, o.Goal); o.MeanLoss <= 0 {
				t.Errorf("%q: %s loses nothing on 60 samples", spec, o.Goal)
			}
		}
		var text strings.Builder
		plan.Print(&text)
		if strings.Join(goals, " ") != want || strings.Contains(text.String(), "unlikely to reach a proof") != (want != "") {
			t.Errorf("%q: got the goals %v and\n%s", spec, goals, &text)
		}
	}
}

func TestAWorsePickIsNotFinishingSooner(t *testing.T) {
	options := []RoundsOption{
		{Result: Result{MeanDays: 100, MeanLoss: 1, LossError: 0.1}},
		{Result: Result{MeanDays: 50, MeanLoss: 1.1, LossError: 0.1}},
		{Result: Result{MeanDays: 20, MeanLoss: 2, LossError: 0.1}},
	}
	if markSoonest(options, true); !options[1].Soonest {
		t.Errorf("%+v", options)
	}
}
