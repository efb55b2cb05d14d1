package pipeline

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/durable"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

var (
	quiet   = slog.New(slog.DiscardHandler)
	testKey = control.Key("0123456789abcdef0123456789abcdef")
	epoch   = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
)

type object = map[string]any

const (
	accepted  = observation.Accepted
	duplicate = observation.Duplicate
	late      = observation.Late
	rejected  = observation.Rejected
)

// rig drives one machine by hand, with a clock of its own.
type rig struct {
	t     testing.TB
	m     *durable.Engine
	store *state.Partition
	// forgetful reopens the machine before every batch, so that only what was stored carries over.
	forgetful bool
	commands  uint64
	name      string
	// log keeps the records produced, unless it is nil.
	log [][]byte
}

func check[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func memoryStore(t testing.TB) *state.Store {
	store := check(state.Open("", state.Options{Logger: quiet}))
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func newRig(t testing.TB) *rig {
	r := &rig{t: t, store: check(memoryStore(t).Partition(0))}
	r.reopen()
	return r
}

// bothWays runs a test with the machine kept in memory, and with it reloaded at every step.
func bothWays(t *testing.T, test func(t *testing.T, r *rig)) {
	t.Parallel()
	for _, forgetful := range []bool{false, true} {
		t.Run(fmt.Sprint("reloading=", forgetful), func(t *testing.T) {
			r := newRig(t)
			r.forgetful = forgetful
			test(t, r)
		})
	}
}

func (r *rig) reopen() {
	r.m = check(durable.Open(0, transport.Layout{Homes: 1, Key: testKey}, r.store))
}

func (r *rig) produce(records ...[]byte) engine.Effects {
	r.t.Helper()
	if r.forgetful {
		r.reopen()
	}
	if r.log != nil {
		r.log = append(r.log, records...)
	}
	outcome, err := r.m.Apply(batchOf(0, r.store.Position().Next, records))
	if err != nil {
		r.t.Fatal(err)
	}
	return outcome
}

func batchOf(partition int, next int64, records [][]byte) transport.Batch {
	batch := transport.NewBatch(partition, 0)
	for _, record := range records {
		batch = batch.Add(next, record)
		next++
	}
	return transport.Batch(batch.Message(next).Payload)
}

func commandID(n uint64) control.ID { return control.ID(dedupe.Hash(fmt.Append(nil, n))) }

func (r *rig) command(c control.Command) engine.Answer {
	r.t.Helper()
	r.commands++
	c.ID, c.Time, c.Name = commandID(r.commands), r.now().UnixMilli(), r.name
	return r.produce(testKey.Seal(0, &c)...).Answers[c.ID]
}

func (r *rig) must(a engine.Answer) engine.Answer {
	r.t.Helper()
	if a.Failure != nil {
		r.t.Fatal(a.Failure)
	}
	return a
}

func createCommand(document string) control.Command {
	s := check(api.ParseSpec([]byte(document), ""))
	s.Simulation = nil
	return control.Command{Kind: control.Create, Name: s.Name, Spec: check(json.Marshal(s)), Seed: 1}
}

func (r *rig) create(document string) {
	r.t.Helper()
	c := createCommand(document)
	r.name = c.Name
	r.must(r.command(c))
}

func (r *rig) now() time.Time { return epoch.Add(time.Duration(r.m.View().Clock) * time.Millisecond) }

func (r *rig) tick(elapsed time.Duration) {
	r.t.Helper()
	h := r.m.View()
	r.produce(testKey.Seal(0, &control.Command{
		Kind: control.Tick, Time: r.now().Add(elapsed).UnixMilli(), Clock: h.Clock + elapsed.Milliseconds(), Ticks: h.Ticks, Upto: h.Seq,
	})...)
}

// wait stamps what has arrived, and then lets time pass.
func (r *rig) wait(d time.Duration) {
	r.t.Helper()
	r.tick(0)
	r.tick(d)
}

func (r *rig) query(q engine.Query) engine.Answer {
	r.t.Helper()
	if r.forgetful {
		r.reopen()
	}
	return r.must(check(r.m.Ask(q, r.name, "", r.now())))
}

func (r *rig) status() *Status     { return r.query(engine.QueryStatus).Status }
func (r *rig) requests() []Request { return r.query(engine.QueryRequests).Page.Requests }

func (r *rig) encode(messages ...object) [][]byte {
	encoded := make([][]byte, len(messages))
	for i, message := range messages {
		if _, named := message["experiment"]; !named {
			message["experiment"] = r.name
		}
		encoded[i] = check(json.Marshal(message))
	}
	return encoded
}

func (r *rig) post(messages ...object) Receipt {
	r.t.Helper()
	var bundle control.Bundle
	for i, message := range r.encode(messages...) {
		bundle = bundle.Add(control.Position{2: int64(i)}, message)
	}
	return r.command(control.Command{Kind: control.Observe, Messages: bundle}).Receipt
}

// expect posts one message and checks its verdict. A rejection's reason must contain the words.
func (r *rig) expect(want observation.Verdict, message object, words ...string) {
	r.t.Helper()
	receipt := r.post(message)
	if counts := [...]int{receipt.Accepted, receipt.Duplicate, receipt.Late, len(receipt.Rejected)}; counts[want] != 1 {
		r.t.Fatalf("%v: got %+v, want %s", message, receipt, [...]string{"accepted", "duplicate", "late", "rejected"}[want])
	}
	for _, word := range words {
		if !strings.Contains(receipt.Rejected[0].Reason, word) {
			r.t.Fatalf("the reason %q lacks %q", receipt.Rejected[0].Reason, word)
		}
	}
}

// published empties the outbox and returns its messages by topic.
func (r *rig) published() map[string][]object {
	messages := check(r.store.Outbox(1 << 30))
	if err := r.store.Sent(len(messages)); err != nil {
		r.t.Fatal(err)
	}
	byTopic := map[string][]object{}
	for _, m := range messages {
		var decoded object
		if err := json.Unmarshal(m.Value, &decoded); err != nil {
			r.t.Fatal(err)
		}
		byTopic[m.Topic] = append(byTopic[m.Topic], decoded)
	}
	return byTopic
}

// rewardsFor depends only on the seed, the arm and the round, like a world that does not care about timing.
func rewardsFor(seed uint64, q Request, mean float64) []float64 {
	id := dedupe.Hash(fmt.Appendf(nil, "%d/%s/%d", seed, q.Arm, q.Round))
	rng := rand.New(rand.NewChaCha8([32]byte(append(id[:], id[:]...))))
	rewards := make([]float64, q.Count)
	for i := range rewards {
		if rng.Float64() < mean {
			rewards[i] = 1
		}
	}
	return rewards
}

func totalFor(seed uint64, q Request, mean float64) object {
	var sum float64
	for _, reward := range rewardsFor(seed, q, mean) {
		sum += reward
	}
	return object{"experiment": q.Experiment, "request": q.Request, "id": "total", "count": q.Count, "sum": sum}
}

// finish answers requests with totals until there are none.
func (r *rig) finish(seed uint64, means map[string]float64) *Status {
	r.t.Helper()
	for requests := r.requests(); len(requests) > 0; requests = r.requests() {
		var totals []object
		for _, q := range requests {
			totals = append(totals, totalFor(seed, q, means[q.Arm]))
		}
		if receipt := r.post(totals...); len(receipt.Rejected) > 0 {
			r.t.Fatal(receipt.Rejected)
		}
	}
	return r.status()
}

func warning(st *Status, code string) (found, doubt bool) {
	for _, w := range st.Warnings {
		if w.Code == code {
			return true, w.Doubt
		}
	}
	return false, false
}

func hasWarning(st *Status, code string) bool {
	found, _ := warning(st, code)
	return found
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func sameResult(t testing.TB, got, want *Status) {
	t.Helper()
	equal(t, "the result", []any{got.State, got.Samples, got.Basis, got.Tolerance, got.Arms}, []any{want.State, want.Samples, want.Basis, want.Tolerance, want.Arms})
}

const twoArms = `
name: pair
constraint: {type: uniform, k: 1}
arms: [{id: a}, {id: b}]
`

const twoGroups = `
name: groups
constraint: {type: partition, capacity: 1}
arms:
  - {id: x/a, group: x}
  - {id: x/b, group: x}
  - {id: x/c, group: x}
  - {id: y/a, group: y}
  - {id: y/b, group: y}
`

var (
	pairMeans  = map[string]float64{"a": 0.7, "b": 0.3}
	groupMeans = map[string]float64{"x/a": 0.2, "x/b": 0.8, "x/c": 0.45, "y/a": 0.7, "y/b": 0.35}
)
