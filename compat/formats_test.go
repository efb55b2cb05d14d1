//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

// The first release knows only format 1. It must refuse format 2 by every way in, and harm nothing.
var firstRelease = releases[0]

// secondFormat has calls that give an experiment format 2, after it was created with the spec.
var secondFormat = map[string]struct{ spec, change string }{
	"per-unit": {spec: "per_unit: true"},
	"split":    {spec: "sampling: split\nreward: {immediate: true}"},
	"budgeted": {spec: "goal: best-effort\nbudget: 100"},
	"paused":   {change: `{"pause":["a"]}`},
}

func TestTheFirstReleaseStopsAtASpecOfFormat2(t *testing.T) {
	t.Parallel()
	firstRelease.compile(t)
	tree.compile(t)
	for name, c := range secondFormat {
		path := "/v1/experiments/" + name
		s := tree.serve(t, t.TempDir(), nil)
		s.call(t, operatorToken, http.MethodPost, "/v1/experiments", "name: "+name+"\n"+c.spec+threeArms)
		if c.change != "" {
			s.call(t, operatorToken, http.MethodPatch, path, c.change)
		}
		want := s.get(t, path+"/export")
		s.end(t, syscall.SIGTERM)

		old := firstRelease.launch(t, s.data, nil)
		eventually(t, "the release to say that it cannot load "+name, func() bool {
			code, reply, err := programtest.Call(t.Context(), operatorToken, http.MethodPost, old.url+path+"/assign", `{"unit":"u"}`)
			if err == nil && code < http.StatusInternalServerError {
				t.Fatalf("%s: the release answers %d %s", name, code, reply)
			}
			return err != nil || strings.Contains(string(reply), "cannot be loaded")
		})
		old.Await(`cannot be loaded`)
		old.End(os.Kill)

		// The call that it could not apply waits in its journal, and assigns one unit at most.
		got := tree.serve(t, s.data, nil).get(t, path+"/export")
		type spec struct{ Spec object }
		if got, want := fmt.Sprint(decode[spec](t, got)), fmt.Sprint(decode[spec](t, want)); got != want {
			t.Errorf("%s: the spec is now %s, and was %s", name, got, want)
		}
	}
}

func TestTheFirstReleaseRefusesACallOfFormat2(t *testing.T) {
	t.Parallel()
	firstRelease.compile(t)
	tree.compile(t)
	variables := append(programtest.NewCluster(t).Variables(), "BESTBASIS_KAFKA_SESSION_TIMEOUT=30s")
	old, current := firstRelease.serve(t, t.TempDir(), variables), tree.serve(t, t.TempDir(), variables)
	eventually(t, "both to own partitions", func() bool {
		ours, theirs := current.metric(t, "partitions_owned"), old.metric(t, "partitions_owned")
		return ours > 0 && theirs > 0 && ours+theirs == partitions
	})
	var path string
	for i := 0; old.metric(t, `experiments{state="running"}`) == 0; i++ {
		path = fmt.Sprint("/v1/experiments/e", i)
		current.call(t, operatorToken, http.MethodPost, "/v1/experiments", fmt.Sprint("name: e", i, "\nbudget: 100", threeArms))
	}
	// The release would pass over the pause, and raise the budget.
	code, reply, err := programtest.Call(t.Context(), operatorToken, http.MethodPatch, current.url+path, `{"pause":["a"],"budget":200}`)
	if err != nil || code != http.StatusServiceUnavailable || !strings.Contains(string(reply), "finish the upgrade first") {
		t.Errorf("a change of arms gets %d %s, %v", code, reply, err)
	}
	if status := current.get(t, path); !strings.Contains(string(status), `"budget":100`) {
		t.Errorf("half of the change was made: %s", status)
	}
	// A call of format 1 takes the same way, and gets through.
	current.call(t, operatorToken, http.MethodPatch, path, `{"budget":200}`)
}
