package story

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
)

type edit func(*api.Status)

// result is a proof that b beats a, with some edits.
func result(edits ...edit) *api.Status {
	st := &api.Status{
		Summary:    api.Summary{Name: "t", State: api.Done, Algorithm: "adaptive", Goal: "exact", Delta: 0.05, Samples: 2000},
		RewardKind: api.Binary, Constraint: api.Uniform, Basis: []string{"b"},
		Arms: []api.ArmStatus{{ID: "a", Count: 1000, Mean: 0.1, Low: 0.09, High: 0.11}, {ID: "b", Count: 1000, Mean: 0.121, Low: 0.11, High: 0.13}},
	}
	for _, e := range append([]edit{lifted(0.021, 0.0069, 0.0371)}, edits...) {
		e(st)
	}
	return st
}

func lifted(lift, low, high float64) edit {
	return func(st *api.Status) {
		st.Arms[1].Mean = st.Arms[0].Mean + lift
		st.Lifts = []api.Lift{{Arm: "b", Against: "a", Lift: lift, Low: low, High: high, Relative: &api.RelativeLift{Lift: 10 * lift, Low: 10 * low, High: new(10 * high)}}}
	}
}

func state(name string) edit {
	return func(st *api.Status) { st.State, st.Tolerance = name, 0.01201 }
}
func choose(ids ...string) edit { return func(st *api.Status) { st.Basis = ids } }
func control(st *api.Status)    { st.Arms[0].Control = true }
func pac(st *api.Status)        { st.Goal, st.Epsilon, st.Tolerance = "pac", 0.07, 0.01 }
func bestEffort(st *api.Status) { st.Goal = "best-effort" }
func doubted(st *api.Status)    { st.Warnings = []api.Warning{{Message: "No.", Doubt: true}} }
func noData(st *api.Status) {
	st.Samples, st.Lifts, st.Arms[0].Count, st.Arms[1].Count = 0, nil, 0, 0
}

func withArm(st *api.Status) {
	st.Arms = append(st.Arms, api.ArmStatus{ID: "c", Count: 1, Mean: 0.15})
	st.Lifts = append(st.Lifts, api.Lift{Arm: "c", Against: "a", Lift: 0.05, Low: -0.2, High: 0.3})
}

func twoGroups(st *api.Status) {
	st.Constraint, st.Basis, st.Lifts[0].Arm, st.Lifts[0].Against = api.Partition, []string{"x/b", "c"}, "x/b", "x/a"
	for i := range st.Arms {
		st.Arms[i].ID, st.Arms[i].Group = "x/"+st.Arms[i].ID, "x"
	}
	st.Arms = append(st.Arms, api.ArmStatus{ID: "c", Group: "y", Count: 1}, api.ArmStatus{ID: "y/d", Group: "y"})
}

func TestTheLeadIsTrueInEveryCase(t *testing.T) {
	const better = "a rate 21% higher than “a” (between 6% and 38%)."
	const best, open = "Proved: “b” is the best, with 95% confidence.", ": no winner is proved. Another arm may beat the best guess by up to 1.3 percentage points."
	for _, c := range []struct {
		status          *api.Status
		advice, verdict string
	}{
		{result(), "Use “b”: " + better, best},
		{result(control), "Switch to “b”: " + better, best},
		{result(control, pac, choose("a"), lifted(0.002, -0.004, 0.008)),
			"Keep what you have, “a”. Its strongest rival is “b”: a rate 2% higher than “a” (between 4% lower and 8% higher).",
			"Proved: “a” is within 7 percentage points of the best, with 95% confidence."},
		{result(pac, lifted(-0.001, -0.01, 0.02)), "Use “b”: a rate 1% lower than “a” (between 10% lower and 20% higher).", ""},
		{result(pac, lifted(0.0001, -0.01, 0.02)), "Use “b”: a rate about the same as “a” (between 10% lower and 20% higher).", ""},
		{result(func(st *api.Status) { st.Lifts[0].Relative.High = nil }), "Use “b”: a rate 2.1 percentage points higher than “a” (between 0.6 and 3.8).", ""},
		{result(lifted(-21, -37.1, -6.9), func(st *api.Status) {
			st.Direction, st.RewardKind, st.Lifts[0].Relative = api.Minimize, api.Bounded, nil
		}), "Use “b”: an average 21 lower than “a” (between 6 and 38).", best},
		{result(withArm, choose("b", "c"), pac), "Use “c” and “b”. The smallest lift is that of “b”: " + better,
			"Proved: no swap for another arm gains more than 7 percentage points, with 95% confidence."},
		{result(withArm, choose("b", "c"), pac, func(st *api.Status) { st.Goal = "average" }), "",
			"Proved: the chosen arms are on average within 7 percentage points of the best set, with 95% confidence."},
		{result(withArm, control, choose("a", "b")), "Keep “a”, and add “b”.", "Proved: the chosen set is the best, with 95% confidence."},
		{result(withArm, control, choose("a"), lifted(-0.021, -0.0371, -0.0069), func(st *api.Status) { st.Arms[2].State = "retired" }),
			"Keep what you have, “a”. Its strongest rival is “b”: a rate 21% lower than “a” (between 6% and 38%).",
			"Proved: “a” is the best, retired arms aside, with 95% confidence."},
		{result(twoGroups), "Use “b” for x: " + better + " Use “c” for y.", ""},
		{result(twoGroups, choose("x/b")), "Use “x/b”: " + strings.Replace(better, "“a”", "“x/a”", 1), ""},
		{result(choose()), "Use none of the arms: the constraint allows none.", ""},
		{result(func(st *api.Status) { st.Delta = 0.1 }), "", "Proved: “b” is the best, with 90% confidence."},
		{result(pac, func(st *api.Status) { st.Tolerance = 0 }), "", best},
		{result(pac, func(st *api.Status) { st.Tolerance, st.Algorithm = 0, "naive-1" }), "", "Proved: “b” is within 7 percentage points of the best, with 95% confidence."},
		{result(func(st *api.Status) { st.Test = api.OneLookLargeSample }), "", "Decided by an approximate test, which is no proof: “b” is the best, with about 95% confidence."},
		{result(func(st *api.Status) { st.Test = api.OneLookExact }), "", "Proved: “b” is the best, with 95% confidence, if this is the only look at the data."},
		{result(doubted), "Do not act on this yet: first deal with the warning below.",
			"Passed the test, but in doubt: it says that “b” is the best, but its 95% confidence may not hold."},
		{result(state(api.Undecided)), "Get more data before you decide. If you must choose now, take “b”: " + better, "Undecided" + open},
		{result(state(api.Stopped), control, choose("a"), lifted(0.002, -0.004, 0.008)),
			"Get more data before you decide. For now, keep what you have, “a”. Its strongest rival is “b”: a rate 2% higher than “a” (between 4% lower and 8% higher).",
			"Stopped early" + open},
		{result(state(api.Undecided), control), "Get more data before you decide. If you must choose now, take “b”: " + better, ""},
		{result(state(api.Undecided), func(st *api.Status) { st.Test = api.OneLookExact }),
			"Call no winner. This test allows no second look, so more data would have to be a new test. If you must choose now, take “b”: " + better, ""},
		{result(state(api.Undecided), bestEffort), "Take “b”, the best guess that the budget could buy: " + better, "Budget spent" + open},
		{result(state(api.Stopped), bestEffort), "Get more data before you decide. If you must choose now, take “b”: " + better, "Stopped early" + open},
		{result(bestEffort), "Use “b”: " + better, best},
		{result(pac, bestEffort), "", "Proved: “b” is within 7 percentage points of the best, with 95% confidence."},
		{result(state(api.Running)), "Wait. The best guess so far is “b”: " + better, "Still running" + open},
		{result(state(api.Running), twoGroups, func(st *api.Status) { st.Outlook = &api.Outlook{Settled: []string{"x"}} }),
			"Settled. Use “b” for x: " + better + " Wait on y. The best guess so far is “c”.", ""},
		{result(state(api.Running), noData), "Wait: there is no data yet.", "Still running: no samples have been counted."},
		{result(state(api.Stopped), noData), "Decide nothing from this: it holds no data.", ""},
		{result(state(api.Undecided), func(st *api.Status) { st.Tolerance, st.Algorithm = 0, "naive-1" }), "",
			"Undecided: naive-1 has not proved a winner, though the best guess is clearly ahead."},
	} {
		s := Tell(c.status, Options{})
		if got := strings.Trim(fmt.Sprint(s.Advice), "[]"); c.advice != "" && got != c.advice {
			t.Errorf("got  %s\nwant %s", got, c.advice)
		}
		if c.verdict != "" && s.Verdict != c.verdict {
			t.Errorf("got  %s\nwant %s", s.Verdict, c.verdict)
		}
	}
}

func TestAnUnprovedPickGetsNoConfidence(t *testing.T) {
	for _, name := range []string{api.Done, api.Running, api.Undecided} {
		if got := Tell(result(state(name), bestEffort), Options{}).Guarantee; strings.Contains(got, "may well be wrong") == (name == api.Done) {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestADoubtLeavesNoCleanClaim(t *testing.T) {
	for _, name := range []string{api.Done, api.Running, api.Undecided, api.Stopped} {
		s := Tell(result(state(name), twoGroups, doubted, func(st *api.Status) { st.Outlook = &api.Outlook{Settled: []string{"x"}} }), Options{})
		if said := fmt.Sprint(s.Advice, s.Verdict, s.Outlook); strings.Contains(said, "Proved") || strings.Contains(said, "Settled") || strings.Contains(said, "Use") ||
			s.Groups[0].Settled || s.Groups[0].Arms[0].Lift.Reading != InDoubt {
			t.Errorf("%s: %s %+v", name, said, s.Groups[0])
		}
	}
}

func TestLowerIsBetterWhenMinimizing(t *testing.T) {
	for lift, want := range map[[2]float64]Reading{{-2, -1}: Better, {-2, 0}: NoWorse, {-2, 0.07}: NoRealLoss, {-0.07, 1}: Unclear, {0, 1}: NoBetter, {1, 2}: Worse} {
		s := Tell(result(pac, lifted(0, lift[0], lift[1]), func(st *api.Status) { st.Direction = api.Minimize }), Options{})
		if got := s.Groups[0].Arms[0].Lift.Reading; got != want {
			t.Errorf("%v reads as %s, not %s", lift, got, want)
		}
	}
}

func TestRoundingNeverClaimsMore(t *testing.T) {
	read := func(text string) float64 {
		x, err := strconv.ParseFloat(strings.ReplaceAll(text, ",", ""), 64)
		if err != nil {
			t.Fatal(err)
		}
		return x
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		size := math.Pow10(random.IntN(16) - 8)
		low, width := size*random.NormFloat64(), size*random.ExpFloat64()
		from, to, _ := strings.Cut(change(low, low, low+width, 1, "").Range(), " to ")
		if read(from) > low || read(to) < low+width || read(to)-read(from) > 1.25*width {
			t.Fatalf("%v to %v is written as %s to %s", low, low+width, from, to)
		}
		if margin := read(Scale{}.Margin(width)); margin < width || margin > 1.1*width {
			t.Fatalf("a margin of %v is written as %v", width, margin)
		}
	}
	rates := Scale{Rates: true}
	for _, c := range [][2]string{
		{rates.level(0.26, 0.1101, 0.4662).Value(), "26%"}, {rates.level(0.05125, 0.04277, 0.06082).Range(), "4.2% to 6.1%"},
		{rates.level(0.07, 0.07, 0.14).Range(), "7.0% to 14.0%"}, {change(0, -1e-15, 1, 1, "").Range(), "-0.1 to +1.0"},
		{change(-0.001, 0, 1, 1, "").Value(), "0.0"}, {change(2, 0.5, math.Inf(1), 100, "%").Range(), "+50% or more"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

func TestPooledMeansThatMisleadAreExplained(t *testing.T) {
	for _, c := range []struct {
		status *api.Status
		want   string
	}{
		{result(), ""},
		{result(withArm), "“b” and “c”"},
		{result(withArm, func(st *api.Status) { st.Constraint = api.Graphic }), ""},
		{result(withArm, func(st *api.Status) { st.Arms[2].State = "retired" }), ""},
		{result(control, choose("a")), ""},
		{result(func(st *api.Status) { st.Arms[1].Mean, st.Lifts[0].Mean, st.Lifts[0].AgainstMean = 0.3, 0.321, 0.3 }), "32.1% and 30.0%"},
	} {
		if got := Tell(c.status, Options{}).Caveat; (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("got %q, want %q in it", got, c.want)
		}
	}
}

func TestOnlyALiveExperimentMayBeLookedAtOften(t *testing.T) {
	for want, c := range map[string]struct {
		log  bool
		test string
	}{
		"however often": {}, "not for replaying": {log: true},
		"one look, at a log": {true, api.OneLookExact}, "wrong about 5%": {true, api.OneLookLargeSample},
	} {
		got := Tell(result(func(st *api.Status) { st.Test = c.test }), Options{Log: c.log}).Guarantee
		if !strings.Contains(got, want) || strings.Contains(got, "however") == c.log {
			t.Errorf("want %q in %q", want, got)
		}
	}
}

func TestTheOutlookOfARunningExperiment(t *testing.T) {
	ends := time.Date(2026, time.March, 4, 9, 0, 0, 0, time.UTC)
	st := result(state(api.Running), twoGroups, func(st *api.Status) {
		st.Remaining, st.Budget, st.Arms[3].State = 12_345, 5000, "paused"
		st.Outlook = &api.Outlook{Settled: []string{"x"}, Split: map[string]float64{"c": 0.996, "y/d": 0.004}, SamplesPerHour: 1234, Ends: ends}
	})
	s := Tell(st, Options{Now: ends.Add(-72 * time.Hour)})
	if want := []Fact{
		{"Settled", "1 of 2 groups: x"}, {"Still needs", "about 12,000 more samples, which is more than the budget allows"},
		{"Ends", "in about 3 days (4 Mar 2026, 09:00 UTC), at 1,200 samples an hour, unless it must wait for a paused arm"}, {"Paused", "y/d"},
	}; !slices.Equal(s.Outlook, want) || s.Groups[1].Arms[1].Share != "<1%" {
		t.Errorf("%q %+v", s.Outlook, s.Groups[1])
	}
	if late := Tell(st, Options{Now: ends.Add(5 * time.Hour)}).Outlook[2].Value; !strings.HasSuffix(late, "would have ended 5 hours ago, unless it must wait for a paused arm") {
		t.Error(late)
	}
}

func TestManyArmsShowTheCutAndTheControl(t *testing.T) {
	for _, groups := range []int{1, 5, 1000} {
		st := result(choose())
		st.Arms, st.Lifts = nil, nil
		for i := range 10_000 {
			st.Arms = append(st.Arms, api.ArmStatus{ID: fmt.Sprint(i), Group: fmt.Sprint(i % groups), Count: 1, Mean: -float64(i), Control: i == 9000})
			if i < 1000 {
				st.Basis = append(st.Basis, fmt.Sprint(i))
			}
		}
		s := Tell(st, Options{})
		var shown []string
		for _, g := range s.Groups {
			for _, arm := range g.Arms {
				shown = append(shown, arm.ID)
			}
			if len(g.Arms)+g.MoreChosen+g.MoreRivals != 10_000/groups {
				t.Errorf("%d groups: group %s does not add up", groups, g.Name)
			}
		}
		for _, id := range []string{fmt.Sprint(1000 - groups), "1000", "9000"} {
			if !slices.Contains(shown, id) || len(shown) > 60 || len(s.Groups)+s.Unlisted != groups || len(s.Advice) > 5 {
				t.Errorf("%d groups: want %s among a few: %v", groups, id, shown)
			}
		}
	}
}
