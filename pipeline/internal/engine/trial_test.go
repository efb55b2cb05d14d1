package engine_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/state"
)

var trialSeeds = flag.Int("trial-seeds", 24, "the number of random trials")

// try applies a command that may be refused.
func try(r *Rig, c control.Command) engine.Answer {
	stamped := r.Stamp(c)
	return r.Produce(Key.Seal(0, stamped)...).Answers[stamped.ID]
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// randomTrial does all that can be done to a trial, in any order, and keeps its own notes of who got and reported what.
type randomTrial struct {
	*Rig
	rng      *rand.Rand
	split    bool
	ids      []string
	arms     map[string]string
	outcomes map[string]float64
}

func newRandomTrial(t *testing.T, seed uint64) *randomTrial {
	rng := rand.New(rand.NewPCG(seed, 15))
	x := &randomTrial{Rig: NewRig(t), rng: rng, split: rng.IntN(4) == 0, arms: map[string]string{}, outcomes: map[string]float64{}}
	x.Forgetful, x.Journal = rng.IntN(4) == 0, [][]byte{}
	pace := fmt.Sprintf("rounds: {min_size: 8, in_flight: %d}", 1+rng.IntN(3))
	if x.split {
		pace = "sampling: split\nrounds: {min_size: 8}"
	}
	x.Create(strings.Join([]string{
		"name: trial\ndelta: 0.3\nconstraint: {type: partition, capacity: 1" + oneOf(rng, "}", "}", ", total: 1}"), pace,
		"arms: [{id: a, group: x}, {id: b, group: x}, {id: c, group: x}, {id: d, group: y}, {id: e, group: y}]",
		oneOf(rng, "", "missing: {after: 9d, then: impute}", "missing: {after: 9d, then: reissue}"), oneOf(rng, "", "", "budget: 90"),
		oneOf(rng, "", "epsilon: 0.6"), oneOf(rng, "", "assignment: {conceal: true, fallback: best}"), oneOf(rng, "", "reward: {kind: bounded, min: -1, max: 1}"),
	}, "\n"))
	return x
}

func (x *randomTrial) enrol() {
	c := control.Command{Kind: control.Assign, Unit: fmt.Sprint("p", len(x.ids)), Group: oneOf(x.rng, "x", "x", "y")}
	if !x.split {
		c.Stratum = oneOf(x.rng, "north", "north", "south", "")
	}
	if a := try(x.Rig, c); a.Failure == nil {
		x.ids = append(x.ids, c.Unit)
		if a.Assignment.Counted {
			x.arms[c.Unit] = *a.Assignment.Arm
		}
	}
}

func (x *randomTrial) report(id string, revision int) {
	reward := 0.0
	if x.rng.Float64() < map[string]float64{"a": 0.95, "b": 0.1, "c": 0.1, "d": 0.8, "e": 0.2}[x.arms[id]] {
		reward = 1
	}
	if _, told := x.outcomes[id]; !told || revision > 0 {
		x.outcomes[id] = reward
		if message := (Object{"id": id, "reward": reward, "revision": revision}); x.rng.IntN(2) == 0 {
			x.Post(message)
		} else {
			x.Produce(x.Encode(message)...)
		}
	}
}

func (x *randomTrial) step(n int) {
	id := oneOf(x.rng, x.ids...)
	switch roll := x.rng.IntN(100); {
	case roll < 45:
		for range 1 + x.rng.IntN(6) {
			x.enrol()
		}
	case roll < 65:
		for _, id := range x.ids {
			if x.rng.IntN(8) > 0 {
				x.report(id, 0)
			}
		}
	case roll < 72:
		x.report(id, n+1)
	case roll < 80:
		x.Post(Object{"type": "withdrawal", "id": oneOf(x.rng, id, x.ids[len(x.ids)-1])})
	case roll < 90:
		x.Wait(time.Duration(1+x.rng.IntN(8)) * 24 * time.Hour)
	case roll < 94:
		change := fmt.Sprintf(`{%q:[%q]}`, oneOf(x.rng, "pause", "resume", "retire"), oneOf(x.rng, "b", "c", "e"))
		try(x.Rig, control.Command{Kind: control.Change, Arms: []byte(change)})
	case roll < 96:
		x.Restore, id = fmt.Sprint(n), fmt.Sprint("p", len(x.ids))
		if try(x.Rig, control.Command{Kind: control.Reconcile, Allocations: Check(json.Marshal([]api.Allocation{{Unit: id, Arm: "a"}}))}).Failure == nil {
			x.ids, x.arms[id] = append(x.ids, id), "a"
		}
	default:
		try(x.Rig, control.Command{Kind: oneOf(x.rng, control.Stop, control.Resume, control.Resume, control.Close)})
	}
}

func TestRandomTrialsAccountForEveryone(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*trialSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			x := newRandomTrial(t, seed)
			x.enrol()
			for n := range 10 + x.rng.IntN(60) {
				if x.step(n); x.rng.IntN(20) == 0 {
					x.CheckBooks()
				}
			}
			x.Do(control.Command{Kind: control.Close})
			for _, id := range x.ids {
				if x.rng.IntN(6) == 0 {
					x.Post(Object{"type": "withdrawal", "id": id})
				}
				x.report(id, 0)
			}
			x.report(oneOf(x.rng, x.ids...), 1000)
			listed := x.Units()
			x.Do(control.Command{Kind: control.Erase, Unit: oneOf(x.rng, x.ids...)})
			x.CheckBooks()
			x.checkClosed(listed)

			whole := NewRig(t)
			whole.Name = x.Name
			whole.Produce(x.Journal...)
			Equal(t, "the status after one batch", whole.Status(), x.Status())
		})
	}
}

// checkClosed wants every timely outcome in the result, and every outcome in the estimate as assigned.
func (x *randomTrial) checkClosed(listed []api.Unit) {
	st := x.Status()
	Equal(x.T, "the end", []any{st.State != api.Running, st.Closing.Finished, st.Audit.Unlisted, len(listed)}, []any{true, true, int64(0), len(x.ids)})
	Equal(x.T, "the line in the list", x.Ask(engine.QueryList, "").Summaries[0], st.Summary)
	imputes := x.Ask(engine.QueryExport, "").Record.Spec.Missing
	counts, all := map[string]int64{}, map[string][]float64{}
	for i, u := range listed {
		Equal(x.T, "a unit's id and outcome", []any{u.Unit, *u.Outcome}, []any{x.ids[i], x.outcomes[x.ids[i]]})
		if arm := x.arms[u.Unit]; arm != "" {
			Equal(x.T, "a unit's arm", *u.Arm, arm)
			all[arm] = append(all[arm], *u.Outcome)
			if u.State == "analysed" || imputes != nil && imputes.Then == api.Impute {
				counts[arm]++
			} else if u.State != "withdrawn" && u.State != "lost" {
				x.T.Errorf("after the close, %s is %s", u.Unit, u.State)
			}
		}
	}
	for _, arm := range st.Arms {
		Equal(x.T, "the count of "+arm.ID, arm.Count, counts[arm.ID])
	}
	for _, f := range slices.DeleteFunc(st.Accounts.Arms, func(f api.Flow) bool { return f.Randomised == 0 }) {
		sum := 0.0
		for _, outcome := range all[f.Arm] {
			sum += outcome
		}
		Equal(x.T, "as assigned", []float64{float64(f.AsAssigned.Count), math.Round(f.AsAssigned.Mean * float64(f.Randomised))}, []float64{float64(len(all[f.Arm])), sum})
	}
}

// Ten sites of very different sizes enrol into the smallest rounds, whose last places leave no choice.
func TestStrataStayBalancedThroughRounds(t *testing.T) {
	t.Parallel()
	r, rng := NewRig(t), rand.New(rand.NewPCG(1, 2))
	r.Create("name: sites\nconstraint: {type: uniform, k: 1}\narms: [{id: a}, {id: b}]\nrounds: {growth: 0.001}")
	lead := map[string]int{}
	for i := range 1200 {
		site, id := fmt.Sprint("site-", int(10*rng.Float64()*rng.Float64())), fmt.Sprint(i)
		arm := *r.Do(control.Command{Kind: control.Assign, Unit: id, Stratum: site}).Assignment.Arm
		if lead[site] += map[string]int{"a": 1, "b": -1}[arm]; lead[site] > 3 || lead[site] < -3 {
			t.Fatalf("after %d units, a leads by %d in %s", i+1, lead[site], site)
		}
		r.Post(Object{"id": id, "reward": 1})
	}
	uneven := slices.ContainsFunc(r.Ask(engine.QueryExport, "").Record.Rounds, func(r api.Round) bool { return r.Draws[0].Count != r.Draws[1].Count })
	Equal(t, "some round had a place moved", uneven, true)
	r.CheckBooks()
}

func TestVerifyFindsATrailThatWasTamperedWith(t *testing.T) {
	t.Parallel()
	r := NewRig(t)
	r.Create(TwoArms)
	for _, units := range r.Enrol() {
		r.Report(units, 1, 0)
	}
	r.Post(Object{"id": r.Units()[0].Unit, "reward": 0, "revision": 1, "reason": "misread"})
	last := len(r.Trail()) - 1
	// reseal is the work of someone who knows how the hashes are made.
	reseal := func(events []api.AuditEvent) []api.AuditEvent {
		previous := ""
		for i := range events {
			events[i].Number = int64(i + 1)
			events[i].Seal(previous)
			previous = events[i].Hash
		}
		return events
	}
	type trail = []api.AuditEvent
	for name, c := range map[string]struct {
		tamper func(trail, *api.AuditHead)
		want   string
	}{
		"a value":             {func(e trail, _ *api.AuditHead) { e[last].New = []byte("1") }, "has been changed"},
		"an id":               {func(e trail, _ *api.AuditHead) { e[3].Unit = "other" }, "entry 4 has been changed"},
		"a reason":            {func(e trail, _ *api.AuditHead) { e[last].Reason = "other" }, "has been changed"},
		"an id, taken out":    {func(e trail, _ *api.AuditHead) { e[3].Unit, e[3].Salt = "", "" }, "entry 4 has lost its id or its reason"},
		"a reason, taken out": {func(e trail, _ *api.AuditHead) { e[last].Reason = "" }, "has lost its id or its reason"},
		"an author":           {func(e trail, _ *api.AuditHead) { e[0].By = "other" }, "entry 1 has been changed"},
		"a time":              {func(e trail, _ *api.AuditHead) { e[1].Time = e[1].Time.Add(time.Millisecond) }, "entry 2 has been changed"},
		"the order":           {func(e trail, _ *api.AuditHead) { e[4], e[5] = e[5], e[4] }, "entry 6 stands where entry 5 should"},
		"a gap":               {func(e trail, _ *api.AuditHead) { copy(e[4:], e[5:]) }, "entry 6 stands where entry 5 should"},
		"the end":             {func(_ trail, h *api.AuditHead) { h.Entries++ }, "the trail ends at entry"},
		"the chain":           {func(e trail, _ *api.AuditHead) { e[last].New = []byte("1"); reseal(e) }, "not those that the result was made from"},
		"all hashes": {func(e trail, h *api.AuditHead) {
			e[last].New = []byte("1")
			h.Hash = reseal(e)[last].Hash
		}, "the record has 12 outcomes with the sum 11, 0 missing and 0 imputed, and the trail gives 12 outcomes with the sum 12"},
	} {
		record, events := r.Ask(engine.QueryExport, "").Record, r.Trail()
		c.tamper(events, record.Result.Audit)
		if err := WithTrail(record, events).Verify(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s changed: got %v, want %q", name, err, c.want)
		}
	}

	var file strings.Builder
	Equal(t, "writing", WithTrail(r.Ask(engine.QueryExport, "").Record, r.Trail()).WriteJSON(&file), nil)
	Equal(t, "the export names a unit or a reason", strings.Contains(file.String(), `"unit"`) || strings.Contains(file.String(), "misread"), false)
	Equal(t, "verifying the file", Check(api.ReadRecord(strings.NewReader(file.String()))).Verify(), nil)
	changed := strings.Replace(file.String(), `"old":1`, `"old":0`, 1)
	Equal(t, "a changed file verifies", Check(api.ReadRecord(strings.NewReader(changed))).Verify() == nil, false)
}

// During an upgrade an older build may get a trial back. It stores only the fields that it knows.
func TestTheTrailBeginsAgainAfterABuildWithoutOne(t *testing.T) {
	t.Parallel()
	r := NewRig(t)
	r.Create(TwoArms)
	r.Report(r.Enrol()["a"], 1, 0)
	before, entries := r.Units(), len(r.Trail())

	batch := r.Store.Begin()
	defer batch.Close()
	batch.Scan([]byte("e"), nil, func(key, value []byte) bool {
		var stored map[int]cbor.RawMessage
		if newest, known := map[byte]int{'h': 26, 'u': 11}[key[9]]; known && control.Decode(value, &stored) == nil {
			maps.DeleteFunc(stored, func(field int, _ cbor.RawMessage) bool { return field > newest })
			batch.Set(key, control.Encode(stored))
		}
		return true
	})
	Equal(t, "committing", batch.Commit(r.Store.Position().Next), nil)
	r.Reopen()

	Equal(t, "the list", r.Units(), before)
	Equal(t, "the entry after the gap", r.Trail()[entries].Type, "begin")
	r.Do(control.Command{Kind: control.Erase, Unit: before[0].Unit})
	Equal(t, "an entry names the erased unit", slices.ContainsFunc(r.Trail(), func(e api.AuditEvent) bool { return e.Unit == before[0].Unit }), false)
	r.CheckBooks()
}

// fillTrial assigns so many units at three sites, and gives each an outcome.
func fillTrial(r *Rig, units int) {
	r.Create(TwoArms + "rounds: {min_size: 1000, growth: 1, in_flight: 2}")
	for from := 0; from < units; from += 1000 {
		var records [][]byte
		for i := from; i < min(units, from+1000); i++ {
			id := fmt.Sprint("patient-", i)
			records = append(records, Key.Seal(0, r.Stamp(control.Command{Kind: control.Assign, Unit: id, Stratum: fmt.Sprint("site-", i%3)}))[0])
			records = append(records, r.Encode(Object{"id": id, "reward": 1})...)
		}
		r.Produce(records...)
	}
	r.Tick(0)
}

func TestPagesHoldEveryUnitOnce(t *testing.T) {
	t.Parallel()
	r := NewRig(t)
	fillTrial(r, 1600)
	r.CheckBooks()
	Equal(t, "units, and entries", []int{len(r.Units()), len(r.Trail())}, []int{1600, 3201})
	page := func(cursor string) api.UnitPage {
		return Check(r.Engine.Ask(engine.QueryUnits, r.Name, cursor, Epoch, "site-2", "site-0", "site-2")).Units
	}
	first := page("")
	second := page(first.Next)
	Equal(t, "the pages of two sites", []any{len(first.Units), second.Next}, []any{1000, ""})
	Equal(t, "their units", append(first.Units, second.Units...), slices.DeleteFunc(r.Units(), func(u api.Unit) bool { return u.Stratum == "site-1" }))
}

// BenchmarkPages reads full pages from anywhere in a trial's list and trail, on disk.
func BenchmarkPages(b *testing.B) {
	sizes, rigs, rng := []int{1000, 1_000_000}, map[int]*Rig{}, rand.New(rand.NewPCG(1, 1))
	for _, units := range sizes {
		store := Check(state.Open(b.TempDir(), state.Options{Logger: slog.New(slog.DiscardHandler)}))
		b.Cleanup(func() { _ = store.Close() })
		rigs[units] = OpenRig(b, store, 0)
		fillTrial(rigs[units], units)
	}
	for _, query := range []engine.Query{engine.QueryUnits, engine.QueryAudit} {
		for _, units := range sizes {
			b.Run(fmt.Sprint(query, "/", units), func(b *testing.B) {
				for b.Loop() {
					if a := rigs[units].Ask(query, fmt.Sprint(rng.IntN(units-999))); len(a.Units.Units)+len(a.Audit.Events) != 1000 {
						b.Fatal("the page is not full")
					}
				}
			})
		}
	}
}
