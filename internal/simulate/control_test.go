package simulate

import (
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
)

func withControl(t *testing.T, k int, means []float64, control int) *World {
	s := topK(t, k, means, "epsilon: 0.1", "")
	s.Control = &api.Control{Arm: s.Arms[control].ID}
	return worldOf(t, s)
}

func TestDroppingABetterControlIsWrong(t *testing.T) {
	w := withControl(t, 2, []float64{0.53, 0.52, 0.51, 0.5, 0.51}, 2)
	for _, c := range []struct {
		basis []int
		right bool
	}{{[]int{0, 1}, true}, {[]int{2, 3}, true}, {[]int{0, 4}, true}, {[]int{0, 3}, false}} {
		if w.Right(c.basis) != c.right {
			t.Errorf("Right(%v) is not %t", c.basis, c.right)
		}
	}
}

func TestAPlanShowsWhatAControlCosts(t *testing.T) {
	plan, err := withControl(t, 1, []float64{0.5, 0.5}, 0).Plan(t.Context(), Options{Runs: 20, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	if with, without := plan.Cost, plan.WithoutControl; with.MeanSamples <= without.MeanSamples || with.Kept < 17 || without.Kept != 0 {
		t.Errorf("with the control %+v, and without %+v", with, without)
	}
	var text strings.Builder
	if plan.Print(&text); !strings.Contains(text.String(), "What naming the control costs") {
		t.Errorf("got %s", &text)
	}
}
