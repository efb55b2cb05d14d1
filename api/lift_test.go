package api_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

func TestEachArmIsMeasuredAgainstItsControlOrRival(t *testing.T) {
	tied := strings.Replace(fourArms, "capacity: 1", "capacity: 2, total: 2", 1)
	for spec, want := range map[string]string{
		fourArms:                             "b-a d-c",
		fourArms + "control: b":              "a-b d-c",
		fourArms + "control: {g: b, h: d}":   "a-b c-d",
		fourArms + "algorithm: exact-expgap": "",
		tied + "control: {g: a, h: d}":       "b-a c-d",
		strings.Replace(fourArms, "partition, capacity", "uniform, k", 1) + "epsilon: 0.2\ncontrol: {g: a}": "b-a c-a d-a",
	} {
		var pairs []string
		for _, x := range start(spec).run(400).Result.Lifts {
			pairs = append(pairs, x.Arm+"-"+x.Against)
		}
		if got := strings.Join(pairs, " "); got != want {
			t.Errorf("%s\n got %s\nwant %s", spec, got, want)
		}
	}
}

func TestARelativeLiftHoldsEveryRatioThatTheBoundsAllow(t *testing.T) {
	for _, c := range []struct {
		min                                      float64
		lift, low, high, mean, meanLow, meanHigh float64
		want                                     []float64
	}{
		{0, 2, 1, 3, 4, 2, 8, []float64{0.5, 0.125, 1.5}},
		{0, 1, -1, 3, 4, 2, 8, []float64{0.25, -0.5, 1.5}},
		{0, -2, -3, -1, 4, 2, 8, []float64{-0.5, -1, -0.125}},
		{0, 2, 0, 3, 4, 0, 8, []float64{0.5, 0}},
		{0, 2, -1, 3, 0, 0, 8, nil},
		{-1, 2, 1, 3, 4, 2, 8, nil},
	} {
		s, st := must(api.ParseSpec(fmt.Appendf(nil, "%sreward: {kind: bounded, min: %g, max: 10}", fourArms, c.min), "spec")), api.Status{}
		st.SetLifts(s, []solver.Lift{{Lift: c.lift, Low: c.low, High: c.high, AgainstMean: c.mean, AgainstLow: c.meanLow, AgainstHigh: c.meanHigh}})
		var got []float64
		if r := st.Lifts[0].Relative; r != nil {
			if got = []float64{r.Lift, r.Low}; r.High != nil {
				got = append(got, *r.High)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestFalseLiftsAreNamed(t *testing.T) {
	for want, forge := range map[string]func(st *api.Status){
		`"b" against "a": the result`: func(st *api.Status) { st.Lifts[0].High -= 0.001 },
		"relative":                    func(st *api.Status) { st.Lifts[0].Relative.Low += 0.01 },
		"means":                       func(st *api.Status) { st.Lifts[0].AgainstMean /= 2 },
		"counts":                      func(st *api.Status) { st.Lifts[0].Count++ },
		"lifts[0]":                    func(st *api.Status) { st.Lifts[0].Against = "c" },
		"number of lifts":             func(st *api.Status) { st.Lifts, st.LiftDelta = nil, 0 },
		"lift_delta":                  func(st *api.Status) { st.LiftDelta = st.Delta },
		"control":                     func(st *api.Status) { st.Arms[2].Control = true },
	} {
		e := start(fourArms + "control: a").run(400)
		if forge(e.Result); !strings.Contains(fmt.Sprint(e.Verify()), want) {
			t.Errorf("got %v, want %s", e.Verify(), want)
		}
	}
}

func TestAControlIsStoredAsWritten(t *testing.T) {
	for _, text := range []string{`"a"`, `{"g":"a","h":"d"}`} {
		s, stored := must(api.ParseSpec([]byte(fourArms+"control: "+text), "spec")), new(api.Spec)
		data := must(json.Marshal(s))
		if must(0, json.Unmarshal(data, stored)); !strings.Contains(string(data), `"control":`+text) || !reflect.DeepEqual(stored, s) {
			t.Errorf("%s is stored as %s", text, data)
		}
	}
}

func TestBadControlsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		fourArms + "control: z":                          `line 6: control: no arm has the id "z"`,
		fourArms + "control: {g: c}":                     `line 6: control.g: arm "c" is not in group "g"`,
		fourArms + "control: {}":                         "control: needs the id of an arm",
		fourArms + `control: ""`:                         "control: needs the id of an arm",
		fourArms + "control: [a]":                        "line 6: control: needs",
		fourArms + "control: a\nalgorithm: exact-expgap": "line 6: control: exact-expgap may drop a control",
		strings.Replace(fourArms, "1}", "1, total: 1}", 1) + "control: {g: a, h: c}": "does not allow these arms together",
		strings.Replace(fourArms, "1}", "{g: 0, h: 1}}", 1) + "control: a":           `never allows arm "a"`,
	} {
		if _, err := api.ParseSpec([]byte(text), "spec"); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}
