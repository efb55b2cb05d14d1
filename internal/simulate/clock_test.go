package simulate

import (
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

var twoGroups = &api.Spec{Arms: []api.Arm{{ID: "a", Group: "mild"}, {ID: "b", Group: "severe"}, {ID: "c", Group: "mild"}}}

func roundOf(counts ...int64) (round solver.Round) {
	for arm, count := range counts {
		if count > 0 {
			round.Draws = append(round.Draws, solver.Draw{Arm: arm, Count: count})
		}
	}
	return round
}

func TestSharedTrafficServesRoundsInTurn(t *testing.T) {
	c := newClock(twoGroups, Pace{Traffic: 10, Delay: 5})
	first, second := c.launch(roundOf(10, 0, 10)), c.launch(roundOf(0, 30, 0))
	if c.next() != first || c.now != 7 || c.next() != second || c.now != 10 {
		t.Fatalf("the rounds were not due on days 7 and 10; it is day %v", c.now)
	}
	c.launch(roundOf(50))
	c.next()
	near(t, "the day", c.now, 20, 0)
	near(t, "the idle share", c.idle(), 5.0/15, 1e-12)
}

func TestARoundWaitsForItsSlowestGroup(t *testing.T) {
	pace := Pace{Traffic: 10, ByGroup: map[string]float64{"severe": 1}, Delay: 5}
	c := newClock(twoGroups, pace)
	both, mild := c.launch(roundOf(10, 10, 10)), c.launch(roundOf(10, 0, 0))
	if c.next() != mild || c.now != 8 || c.next() != both || c.now != 15 || c.next() != nil {
		t.Errorf("the rounds were not due on days 8 and 15; it is day %v", c.now)
	}
	near(t, "the rate of an even split", pace.evenRate(twoGroups), 3, 0)
}

func TestAWithdrawnRoundCostsWhatItStarted(t *testing.T) {
	c := newClock(twoGroups, Pace{Traffic: 10, Delay: 1})
	c.launch(roundOf(20))
	begun, queued, other := c.launch(roundOf(100)), c.launch(roundOf(100)), c.launch(roundOf(0, 10))
	c.next()
	c.withdraw(begun)
	c.withdraw(queued)
	if c.next() != other || c.now != 5 || c.served != 40 {
		t.Errorf("on day %v, %v units were served; want day 5 and 40", c.now, c.served)
	}
}

func TestTrafficIsRead(t *testing.T) {
	var pace Pace
	for _, text := range []string{"2/hour", "a=b/c=14/week"} {
		if err := pace.AddTraffic(text); err != nil {
			t.Fatal(err)
		}
	}
	near(t, "the shared rate", pace.Traffic, 48, 1e-9)
	near(t, "the group's rate", pace.ByGroup["a=b/c"], 2, 0)
	for text, want := range map[string]string{
		"x=0": "needs a rate", "x=NaN": "needs a rate", "x=Inf": "needs a rate", "x=": "needs a rate", "x=-1": "needs a rate",
		"x=1/fortnight": "period", "7": "already", "a=b/c=1": "already",
	} {
		if err := pace.AddTraffic(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("AddTraffic(%q) = %v, want %q", text, err, want)
		}
	}
	for want, groups := range map[string]map[string]float64{`group "mold"`: {"mold": 1}, `arm "b"`: {"mild": 1}} {
		if err := (Pace{ByGroup: groups}).check(twoGroups); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("check = %v, want %q", err, want)
		}
	}
}
