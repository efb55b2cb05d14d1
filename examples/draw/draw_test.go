package main

import (
	"encoding/json"
	"math"
	"os"
	"strconv"
	"testing"
	"time"
)

func TestTheVectors(t *testing.T) {
	var vectors []struct {
		Salt, Unit, Arm string
		Weights, U      map[string]float64
	}
	text, err := os.ReadFile("vectors.json")
	if err == nil {
		err = json.Unmarshal(text, &vectors)
	}
	if err != nil || len(vectors) == 0 {
		t.Fatalf("%d vectors: %v", len(vectors), err)
	}
	for _, v := range vectors {
		for arm := range v.Weights {
			if u := uniform(v.Salt, v.Unit, arm); u != v.U[arm] {
				t.Errorf("%+v: u of %s is %v", v, arm, u)
			}
		}
		if arm := draw(v.Salt, v.Unit, v.Weights); arm != v.Arm {
			t.Errorf("%+v: drew %q", v, arm)
		}
	}
}

const visitors = 100_000

// wantShare allows four standard errors.
func wantShare(t *testing.T, what string, count int, share float64) {
	t.Helper()
	if got := float64(count) / visitors; math.Abs(got-share) > 4*math.Sqrt(share*(1-share)/visitors) {
		t.Errorf("%s: %.4f of the visitors, and should be %.4f", what, got, share)
	}
}

func TestDrawsFollowTheWeightsAndPoolsAreIndependent(t *testing.T) {
	weights, other := map[string]float64{"a": 0.01, "b": 0.09, "c": 0.3, "d": 0.6}, map[string]float64{"x": 0.25, "y": 0.75}
	counts := map[string]int{}
	for n := range visitors {
		arm := draw("salt", strconv.Itoa(n), weights)
		counts[arm]++
		counts[arm+draw("salt", strconv.Itoa(n), other)]++
	}
	for arm, weight := range weights {
		wantShare(t, arm, counts[arm], weight)
		wantShare(t, arm+" with x", counts[arm+"x"], weight*other["x"])
	}
}

func TestFewVisitorsMove(t *testing.T) {
	before := map[string]float64{"a": 0.2, "b": 0.3, "c": 0.5}
	for name, after := range map[string]map[string]float64{
		"an arm leaves": {"b": 0.375, "c": 0.625},
		"an arm joins":  {"a": 0.18, "b": 0.27, "c": 0.45, "d": 0.1},
		"an arm grows":  {"a": 0.36, "b": 0.24, "c": 0.4},
		"all change":    {"a": 0.3, "b": 0.32, "c": 0.38},
	} {
		moved, least := 0, 0.0
		for n := range visitors {
			if draw("salt", strconv.Itoa(n), before) != draw("salt", strconv.Itoa(n), after) {
				moved++
			}
		}
		// No way of drawing moves fewer than the weight that the arms lose.
		for arm, weight := range before {
			least += max(0, weight-after[arm])
		}
		if name != "all change" {
			wantShare(t, name, moved, least)
		} else if float64(moved) > 2*least*visitors {
			t.Errorf("%s: %d moved, which is over twice the least", name, moved)
		}
	}
}

func TestAPinOutlastsANewSplitUntilItsWindowEnds(t *testing.T) {
	start := time.Unix(1777883400, 0)
	older, newer := pool{Split: "old", Weights: map[string]float64{"a": 1}}, pool{Split: "new", Weights: map[string]float64{"b": 1}}
	first := choose("salt", older, "unit", pin{}, start, time.Hour)
	for after, want := range map[time.Duration]string{time.Hour: "old a", time.Hour + 1: "new b"} {
		if got := choose("salt", newer, "unit", first, start.Add(after), time.Hour); got.split+" "+got.arm != want {
			t.Errorf("after %v it is %+v, and should be %s", after, got, want)
		}
	}
}
