package replay

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestControlNamesAnArmOrOneInEachGroup(t *testing.T) {
	log := "slot,arm,reward\n" + rows("top,old", 50, 50) + rows("top,new", 55, 45) + rows("side,old", 10, 90) + rows("side,new", 60, 40)
	for controls, want := range map[string]string{
		"":                 "[side/new top/new]",
		"old":              "[side/new top/old]",
		"top/old":          "[side/new top/old]",
		"side/old top/new": "[side/new top/new]",
		"old top/new":      "same group",
		"older":            `no arm is named "older"`,
	} {
		result, err := judge(log, Options{Arm: "arm", Reward: "reward", Group: "slot", Control: strings.Fields(controls), Epsilon: new(0.4)})
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(result.Status.Basis)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", controls, got, want)
		}
	}
}

func TestALiftOfCostsKeepsItsSignAndUnits(t *testing.T) {
	log := "arm,reward\n" + strings.Repeat("old,130\nold,150\nnew,110\nnew,114\n", 200)
	st := mustJudge(t, log, Options{Control: []string{"old"}, Range: "100:200", Minimize: true})
	x := st.Lifts[0]
	if st.Basis[0] != "new" || math.Abs(x.Lift+28) > 1e-9 || x.Low > -28 || x.High > -20 || math.Abs(x.Relative.Lift+0.2) > 1e-9 || *x.Relative.High > -0.14 {
		t.Errorf("got %v, %+v, %+v", st.Basis, x, x.Relative)
	}
}

func TestALiftIsTighterThanTwoIntervals(t *testing.T) {
	log, err := os.ReadFile("../../../shared/data/hillstrom.csv")
	if err != nil {
		t.Skip("no shared data")
	}
	st := mustJudge(t, string(log), Options{Arm: "segment", Reward: "visit", Control: []string{"No E-Mail"}})
	x, mens, none := st.Lifts[0], st.Arms[0], st.Arms[1]
	if !slices.Equal([]string{x.Arm, x.Against}, []string{mens.ID, none.ID}) || x.Low < 0.06 || x.High > 0.093 ||
		x.High-x.Low > 0.75*(mens.High-mens.Low+none.High-none.Low) {
		t.Errorf("got %+v, beside %+v and %+v", x, mens, none)
	}
}
