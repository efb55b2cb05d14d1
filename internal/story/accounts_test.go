package story

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
)

func TestAccountsHaveEveryoneAndOnlyTheColumnsInUse(t *testing.T) {
	a := api.Flow{Arm: "a", Randomised: 1003, Analysed: 1000, Withdrawn: 2, AfterEnd: 1, AsAssigned: &api.Outcomes{Count: 1001, Mean: 0.102}}
	north := a
	north.Stratum = "north"
	st := result()
	st.Accounts = &api.Accounts{
		Total: api.Flow{Randomised: 1003, Analysed: 1000, Withdrawn: 2, AfterEnd: 1, NotCounted: 4},
		Arms:  []api.Flow{a, {NotCounted: 4}}, Strata: []api.Flow{north, {NotCounted: 4}},
	}
	got := fmt.Sprint(Tell(st, Options{}).Accounts(10))
	for _, want := range []string{
		"as assigned: an estimate with no guarantee", "[[a 10.2% 1,001 10.0% 1,000]]",
		"Of 1,003 units randomised: 1,000 analysed, 2 withdrawn, 1 after the end. 4 others found no place.",
		"[arm randomised analysed withdrawn after the end not counted] [[a 1,003 1,000 2 1 0] [(no arm) 0 0 0 0 4] [all 1,003 1,000 2 1 4]]",
		"[[north a 1,003 1,000 2 1 0] [(none) (no arm) 0 0 0 0 4] [all  1,003 1,000 2 1 4]]",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("%s\nlacks %s", got, want)
		}
	}
	if short := Tell(st, Options{}).Accounts(1)[2]; short.Unlisted != 1 || fmt.Sprint(short.Rows[1]) != "[all  1,003 1,000 2 1 4]" {
		t.Errorf("%+v", short)
	}
}

func TestAClosedExperimentIsNeverToldToGoOn(t *testing.T) {
	closed := func(finished bool, unproved int64) edit {
		return func(st *api.Status) {
			st.Budget, st.Remaining, st.Waiting = 2000, 500, &api.Waiting{Outcomes: 7}
			st.Closing = &api.Closing{Time: time.Unix(0, 0), Finished: finished, Unproved: map[string]api.Outcomes{"a": {Count: unproved}, "b": {Count: unproved}}}
		}
	}
	for want, st := range map[string]*api.Status{
		"waits for 7 outcomes":                             result(state(api.Running), closed(false, 0)),
		"have 30 outcomes from rounds that were cut short": result(closed(true, 15)),
		"would have to be a new experiment":                result(state(api.Undecided), closed(true, 15)),
		"Closed undecided: no winner":                      result(state(api.Undecided), bestEffort, closed(true, 15)),
		"closed before any arms could be compared":         result(state(api.Undecided), closed(true, 1000), func(st *api.Status) { st.Algorithm = "naive-1" }),
		"no round was whole":                               result(state(api.Undecided), closed(true, 1000)),
		"229 outcomes of rounds that the stop drop":        result(state(api.Stopped), closed(false, 0), func(st *api.Status) { st.LeftOut = 229 }),
	} {
		s := Tell(st, Options{})
		got := fmt.Sprint(s.Advice, s.Verdict, s.Outlook, s.Remedy, s.Details)
		for _, advice := range []string{"raise", "Get more data", "Still needs", "epsilon", "Budget spent", "could buy"} {
			if strings.Contains(got, advice) || !strings.Contains(got, want) {
				t.Fatalf("want %q and no %q in %s", want, advice, got)
			}
		}
	}
}
