package simulate

import (
	"math"
	"slices"
	"testing"
)

// Garivier and Kaufmann (2016) give the optimal shares of the samples for this instance.
func TestTheFloorIsTheCostAtTheOptimalShares(t *testing.T) {
	means, shares := []float64{0.5, 0.45, 0.43, 0.4}, []float64{0.417, 0.390, 0.136, 0.057}
	evidence := math.Inf(1)
	for e := 1; e < len(means); e++ {
		x := (shares[0]*means[0] + shares[e]*means[e]) / (shares[0] + shares[e])
		evidence = min(evidence, shares[0]*bernoulliDivergence(means[0], x)+shares[e]*bernoulliDivergence(means[e], x))
	}
	reached := bernoulliDivergence(0.1, 0.9) / evidence
	if floor := worldOf(t, topK(t, 1, means, "delta: 0.1", "")).Floor(); floor > reached || floor < 0.985*reached {
		t.Errorf("the floor is %v, want just under %v", floor, reached)
	}
}

func TestTheFloorOfTwoArmsMatchesASearch(t *testing.T) {
	for _, c := range []struct {
		f, e, epsilon float64
		more          string
	}{
		{0.3, 0.01, 0, ""}, {1, 0, 0, ""}, {0.02, 0, 0, ""}, {0.5, 0.5, 0.1, "epsilon: 0.1"}, {1, 1, 0.1, "epsilon: 0.1"},
		{0, 0, 0.1, "epsilon: 0.1"}, {0.95, 0.9, 0.3, "epsilon: 0.3"},
	} {
		best := 0.0
		for share := 0.0; share <= 1.001; share += 0.0025 {
			least := math.Inf(1)
			for step := range 1001 {
				x := min(max(float64(step)/1000, 1e-9), 1-1e-9) * (1 - c.epsilon)
				least = min(least, share*bernoulliDivergence(c.f, x)+(1-share)*bernoulliDivergence(c.e, x+c.epsilon))
			}
			best = max(best, least)
		}
		want := bernoulliDivergence(0.05, 0.95) / best
		near(t, "the floor", worldOf(t, topK(t, 1, []float64{c.f, c.e}, c.more, "")).Floor(), want, 0.01*want)
	}
}

func TestTheFloorIsWithheldWhereItDoesNotApply(t *testing.T) {
	for _, c := range [][2]string{
		{"reward: {kind: bounded}", "sd: 0.1"}, {"", "drift: {type: step, size: 1, samples: 9}"},
		{"goal: average\nepsilon: 0.1", ""}, {"delta: 0.6", ""},
	} {
		if floor := worldOf(t, topK(t, 1, []float64{0.4, 0.3}, c[0], c[1])).Floor(); floor != 0 {
			t.Errorf("with %q the floor is %v", c, floor)
		}
	}
}

func TestOnlyATieAtTheCutMatters(t *testing.T) {
	means := []float64{0.7, 0.7, 0.2, 0.2}
	for k, want := range map[int][]string{1: {"a", "b"}, 2: nil, 3: {"c", "d"}, 4: nil} {
		if got := worldOf(t, topK(t, k, means, "", "")).Tie(); !slices.Equal(got, want) {
			t.Errorf("choosing %d, Tie = %v, want %v", k, got, want)
		}
	}
}
