package pipeline

import (
	"bytes"
	"encoding/json"
	"io"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/state"
)

// A fixture holds one log in three forms: its records; two snapshots from along the way;
// and a store that has applied the first half, with the second in its journal. Never rewrite one.
type fixture string

func (f fixture) path(name string) string { return filepath.Join("testdata", string(f), name) }
func (f fixture) read(name string) []byte { return check(os.ReadFile(f.path(name))) }

// standing is what must be the same in every build, once the whole log is applied.
type standing struct {
	State        string
	Samples      int64
	Requested    int64
	Tolerance    float64
	Basis        []string
	Arms         []api.ArmStatus
	LateOutcomes map[string]api.Outcomes `json:",omitempty"`
	Messages     *api.Messages
	Requests     []Request
	// Strata and Audit are kept only where there are strata, which the first format lacks.
	Strata []api.Flow     `json:",omitempty"`
	Audit  *api.AuditHead `json:",omitempty"`
}

func standingOf(st *Status, requests []Request) standing {
	// The last bits differ between architectures.
	round := func(x float64) float64 { return math.Round(x*1e6) / 1e6 }
	s := standing{st.State, st.Samples, st.Requested, round(st.Tolerance), st.Basis, nil, st.LateOutcomes, st.Messages, requests, nil, nil}
	if st.Accounts != nil && st.Accounts.Strata != nil {
		s.Strata, s.Audit = st.Accounts.Strata, st.Audit
	}
	for _, a := range st.Arms {
		a.Mean, a.Low, a.High = round(a.Mean), round(a.Low), round(a.High)
		s.Arms = append(s.Arms, a)
	}
	return s
}

func standings(r *rig) map[string]standing {
	all := map[string]standing{}
	for _, listed := range r.Ask(engine.QueryList, "").Summaries {
		r.Name = listed.Name
		all[r.Name] = standingOf(r.Status(), r.Requests())
		r.CheckBooks()
	}
	return all
}

func (f fixture) expect(t *testing.T, got map[string]standing) {
	t.Helper()
	var want map[string]standing
	equal(t, "reading the fixture", json.Unmarshal(f.read("want.json"), &want), nil)
	equal(t, "experiments", len(got), len(want))
	for name := range want {
		equal(t, name, string(check(json.Marshal(got[name]))), string(check(json.Marshal(want[name]))))
	}
}

func TestEveryReleasedFormatOpensWhole(t *testing.T) {
	for _, f := range []fixture{"format1", "format2"} {
		log := bytes.Split(bytes.TrimSpace(f.read("log.jsonl")), []byte("\n"))
		t.Run(string(f)+"/log", func(t *testing.T) {
			r := enginetest.NewRig(t)
			r.Produce(log...)
			f.expect(t, standings(r))
		})
		t.Run(string(f)+"/snapshots", func(t *testing.T) {
			r := enginetest.NewRig(t)
			snapshots := []io.Reader{bytes.NewReader(f.read("snapshot-whole.bin")), bytes.NewReader(f.read("snapshot-changes.bin"))}
			equal(t, "restoring", r.Store.Restore(snapshots...), nil)
			r.Reopen()
			next := r.Store.Position().Next
			equal(t, "records in the snapshots, and messages to send", next > 0 && len(r.Published()) > 0, true)
			r.Produce(log[next:]...)
			f.expect(t, standings(r))
			r.Name = atHome("trial")
			if trail := r.Trail(); f == "format1" {
				equal(t, "where the trail begins", []string{trail[0].Type, string(trail[0].New), trail[1].Type}, []string{"begin", `{"rounds":1,"units":34}`, "carried"})
			}
		})
		t.Run(string(f)+"/store", func(t *testing.T) {
			dir := t.TempDir()
			equal(t, "restoring", state.Restore(dir, bytes.NewReader(f.read("store.tar.gz"))), nil)
			store := check(state.Open(dir, state.Options{Logger: quiet}))
			t.Cleanup(func() { _ = store.Close() })
			s, _ := start(t, store)
			got := map[string]standing{}
			for _, listed := range check(s.List(t.Context())) {
				got[listed.Name] = standingOf(check(s.Status(t.Context(), listed.Name)), check(s.Requests(t.Context(), listed.Name, "")).Requests)
				equal(t, "verifying "+listed.Name, check(s.Export(t.Context(), listed.Name)).Verify(), nil)
			}
			f.expect(t, got)
		})
	}
}
