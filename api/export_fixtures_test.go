package api_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/paging"
)

// A running service wrote these fixtures. None may be written again.

func fixture(name string) *api.Record {
	return must(api.ReadRecord(bytes.NewReader(must(os.ReadFile("testdata/" + name)))))
}

func wantVerdict(t *testing.T, r *api.Record, want string) {
	t.Helper()
	if err := r.Verify(); !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

// The trial had strata, a control, a withdrawal, a missed deadline, a correction, an erasure, a pause in the middle of
// a round, an added arm and a close.
func TestTheFixtureWithATrailVerifies(t *testing.T) {
	r := fixture("format-2-trail.json")
	wantVerdict(t, r, "<nil>")
	if st := r.Result; st.Audit.Entries != 75 || len(st.Changes) != 2 || st.Closing.Unproved["a"].Count != 1 || r.Rounds[1].Draws[1].Untaken != 7 {
		t.Errorf("the result is %+v, and the rounds are %+v", st, r.Rounds)
	}
	var exported, whole []api.AuditEvent
	for e, err := range r.Trail {
		exported = append(exported, must(e, err))
	}
	// This is the output of "bestbasis audit --json", which has the ids and reasons too.
	for line := range bytes.Lines(must(os.ReadFile("testdata/format-2-trail-audit.json"))) {
		var e api.AuditEvent
		must(0, json.Unmarshal(line, &e))
		whole = append(whole, e)
	}
	if whole[1].Unit != "p-1" {
		t.Errorf("the first assignment is %+v", whole[1])
	}
	for _, events := range [][]api.AuditEvent{exported, whole} {
		r.Trail = paging.All(func(string) ([]api.AuditEvent, string, error) { return events, "", nil })
		wantVerdict(t, r, "<nil>")
		events[1].Stratum = "north"
		wantVerdict(t, r, "entry 2 has been changed")
	}
}

func TestTheFixturesWithACovariateVerify(t *testing.T) {
	for kind := range writers {
		r := fixture("format-2-covariate." + kind)
		wantVerdict(t, r, "<nil>")
		if st := r.Result; st.State != api.Done || st.Adjustment.Saved != 220 || st.Adjustment.Missing != 9 {
			t.Errorf("%s: the result is %s, with %+v", kind, st.State, st.Adjustment)
		}
		for _, round := range r.Rounds {
			round.Draws[0].Covariate, round.Draws[1].Covariate = nil, nil
		}
		wantVerdict(t, r, "the result says")
	}
}
