package engine_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

func changeOf(c api.ArmChange) control.Command {
	return control.Command{Kind: control.Change, Arms: Check(json.Marshal(c))}
}

// Random changes among the units of every kind of experiment. No arm that is away is offered, every export verifies,
// and an engine that takes the whole journal at once, with no restart, ends the same.
func TestRandomChanges(t *testing.T) {
	kinds := []string{
		"rounds: {in_flight: 3}",
		"budget: 150\nrounds: {in_flight: 3}\nmissing: {after: 1m, then: reissue}\nassignment: {conceal: false, fallback: best}",
		"sampling: split\nreward: {immediate: true}\nopen: true",
		"sampling: split\nmissing: {after: 1m, then: impute}\nassignment: {conceal: true, fallback: best}",
		"sampling: passive\nreward: {immediate: true}\nrounds: {min_size: 20}",
	}
	made := 0
	for seed := range 15 {
		r, random, kind := NewRig(t), rand.New(rand.NewPCG(uint64(seed), 0)), kinds[seed%len(kinds)]
		r.Forgetful, r.Journal = true, [][]byte{}
		r.Create(TwoGroups + kind)
		try := func(c control.Command) { r.Produce(Key.Seal(0, r.Stamp(c))...) }
		for turn := range 40 {
			st := r.Status()
			one := []string{st.Arms[random.IntN(len(st.Arms))].ID}
			switch random.IntN(14) {
			case 0:
				try(changeOf(api.ArmChange{Retire: one}))
			case 1:
				try(changeOf(api.ArmChange{Add: []api.Arm{{ID: fmt.Sprint(one[0], turn), Group: one[0][:1]}}}))
			case 2, 3:
				try(changeOf(api.ArmChange{Pause: one}))
			case 4, 5, 6:
				try(changeOf(api.ArmChange{Resume: one}))
			case 7:
				try(control.Command{Kind: control.Stop})
				try(control.Command{Kind: control.Resume})
			case 8:
				try(control.Command{Kind: control.Change, Budget: st.Budget * 2})
			case 9, 10:
				r.Wait(time.Minute)
			}
			st = r.Status()
			for _, arm := range serveSome(r, random, kind, st, turn) {
				if i := slices.IndexFunc(st.Arms, func(a api.ArmStatus) bool { return a.ID == arm }); st.Arms[i].State != "" {
					t.Fatalf("seed %d, turn %d: %s is %s, and was offered", seed, turn, arm, st.Arms[i].State)
				}
			}
			if slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return w.Code == "failed" }) {
				t.Fatalf("seed %d: %v", seed, st.Warnings)
			}
		}
		export := r.Ask(engine.QueryExport, "").Record
		made += len(export.Result.Changes)
		for _, write := range []func(io.Writer) error{export.WriteJSON, export.WriteCSV} {
			var file bytes.Buffer
			Equal(t, "writing", write(&file), nil)
			Equal(t, fmt.Sprint("verifying seed ", seed), Check(api.ReadRecord(&file)).Verify(), nil)
		}
		whole := NewRig(t)
		whole.Name = r.Name
		whole.Produce(r.Journal...)
		SameResult(t, whole.Status(), export.Result)
	}
	if made < 80 {
		t.Errorf("only %d changes were made", made)
	}
}

// serveSome serves some units as the kind of experiment wants, and returns the arms that it was offered.
func serveSome(r *Rig, random *rand.Rand, kind string, st *api.Status, turn int) (offered []string) {
	var messages []Object
	send := func(o Object) {
		if o["reward"] = random.IntN(2); o["id"] == nil {
			o["id"] = fmt.Sprint(turn, "/", len(messages))
		}
		messages = append(messages, o)
	}
	switch {
	case strings.Contains(kind, "assignment"):
		for i := range 8 {
			unit := fmt.Sprint(turn, "/", i)
			if a := r.Do(control.Command{Kind: control.Assign, Unit: unit, Group: []string{"x", "y"}[i%2]}).Assignment; a.Arm != nil {
				if offered = append(offered, *a.Arm); random.IntN(4) > 0 {
					send(Object{"id": unit})
				}
			}
		}
	case strings.Contains(kind, "split"):
		for _, pool := range r.Ask(engine.QuerySplit, "").Split.Pools {
			for _, arm := range slices.Sorted(maps.Keys(pool.Weights)) {
				offered = append(offered, arm)
				for range int(20 * pool.Weights[arm]) {
					send(Object{"split": pool.Split, "arm": arm})
				}
			}
		}
	case strings.Contains(kind, "passive"):
		for _, arm := range st.Arms {
			send(Object{"arm": arm.ID})
		}
	default:
		for _, q := range r.Requests() {
			offered = append(offered, q.Arm)
			for range min(q.Remaining, random.Int64N(12)) {
				send(Object{"request": q.Request})
			}
		}
	}
	r.Post(messages...)
	return offered
}

func TestVerifyChecksTheChanges(t *testing.T) {
	r := NewRig(t)
	r.Create(TwoGroups + "rounds: {min_size: 60}")
	r.Post(Totals(r.Requests()[:1])...)
	r.Do(changeOf(api.ArmChange{Add: []api.Arm{{ID: "y/c", Group: "y"}}, Retire: []string{"y/a"}, Pause: []string{"x/c"}}))
	r.Post(Totals(r.Requests())...)
	r.Post(Totals(r.Requests())...)
	r.Do(control.Command{Kind: control.Stop})
	r.Do(control.Command{Kind: control.Resume})
	Equal(t, "the honest export", r.Ask(engine.QueryExport, "").Record.Verify(), nil)
	for reason, edit := range map[string]func(*api.Record, *api.Status){
		"delta":          func(_ *api.Record, st *api.Status) { st.Delta = 0.05 },
		"tolerance":      func(_ *api.Record, st *api.Status) { st.Changes = st.Changes[:1] },
		"untaken places": func(_ *api.Record, st *api.Status) { st.Changes[0].Pause = nil },
		"is not paused":  func(_ *api.Record, st *api.Status) { st.Changes[1].Resume = []string{"x/a"} },
		"out of order":   func(_ *api.Record, st *api.Status) { st.Changes[1].Rounds += 9 },
		"not the last":   func(_ *api.Record, st *api.Status) { st.Changes[0].Add[0].Group = "x" },
		"state":          func(_ *api.Record, st *api.Status) { st.Arms[2].State = "" },
		"is retired":     func(_ *api.Record, st *api.Status) { st.Basis = []string{"x/b", "y/a"} },
	} {
		export := r.Ask(engine.QueryExport, "").Record
		edit(export, export.Result)
		if err := export.Verify(); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
}

// A build that knows only format 1 takes the stored spec for an object, and so stops at an array.
func TestAChangedExperimentIsStoredInFormat2(t *testing.T) {
	for _, c := range []control.Command{changeOf(api.ArmChange{Pause: []string{"a"}}), {Kind: control.Resume}} {
		r := NewRig(t)
		arrays := func() (count int) {
			batch := r.Store.Begin()
			defer batch.Close()
			batch.Scan([]byte("e"), nil, func(_, value []byte) bool {
				count += bytes.Count(value, []byte(`[2,{"name":"pair"`))
				return true
			})
			return count
		}
		if r.Create(TwoArms); c.Kind == control.Resume {
			r.Do(control.Command{Kind: control.Stop})
		}
		before := arrays()
		r.Do(c)
		Equal(t, "the command's format, and the specs of format 2 before and after", []int{int(c.Format()), before, arrays()}, []int{2, 0, 1})
	}
}

// The owner before may have published the pause, and died before the resume.
func TestAReplayThatEndsAtTheSameSplitPublishesIt(t *testing.T) {
	r := NewRig(t)
	r.Create(TwoArms + "sampling: split\nreward: {immediate: true}")
	split := r.Ask(engine.QuerySplit, "").Split.Pools[0].Split
	for i := range 60 {
		r.Post(Object{"split": split, "arm": []string{"a", "b"}[i%2], "id": i, "reward": i % 2})
	}
	r.Wait(time.Minute)
	r.Wait(time.Minute)
	Equal(t, "the state", r.Status().State, api.Done)
	var records [][]byte
	for _, c := range []api.ArmChange{{Pause: []string{"b"}}, {Resume: []string{"b"}}} {
		records = append(records, Key.Seal(0, r.Stamp(changeOf(c)))...)
	}
	published := slices.ContainsFunc(r.Produce(records...).Messages, func(m engine.Message) bool {
		return m.Topic == engine.Requests && bytes.Contains(m.Value, []byte(`"weights":{"b":1}`))
	})
	Equal(t, "published", published, true)
}
