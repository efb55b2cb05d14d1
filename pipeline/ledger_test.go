package pipeline

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

func TestRequestClosesAtItsCount(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "rounds: {min_size: 50}")
		q := r.requests()[0]
		equal(t, "published", len(r.published()[transport.Requests]), 2)
		r.expect(accepted, object{"request": q.Request, "id": "1", "reward": 1})
		r.expect(duplicate, object{"request": q.Request, "id": "1", "reward": 0})
		equal(t, "remaining", r.requests()[0].Remaining, q.Count-1)
		r.expect(rejected, object{"request": q.Request, "id": "2", "count": q.Count, "sum": 0}, fmt.Sprint(q.Count-1, " remaining"))
		r.expect(accepted, object{"request": q.Request, "id": "2", "count": q.Count - 1, "sum": 2})
		equal(t, "samples before the round is whole", r.status().Samples, 0)
		equal(t, "surplus", hasWarning(r.status(), "surplus"), false)

		r.expect(late, object{"request": q.Request, "id": "3", "reward": 1})
		other := r.requests()[0]
		r.expect(accepted, object{"request": other.Request, "id": "1", "count": other.Count, "sum": 0})
		for _, id := range []string{"1", "2", "3"} {
			r.expect(duplicate, object{"request": q.Request, "id": id, "reward": 1})
		}
		r.expect(late, object{"request": q.Request, "id": "4", "count": 500, "sum": 1})

		st := r.status()
		equal(t, "mean", st.Arms[0].Mean, 3/float64(q.Count))
		equal(t, "surplus rewards", st.Messages.SurplusRewards, 501)
		found, doubt := warning(st, "surplus")
		equal(t, "warned, with doubt", found && doubt, true)
	})
}

func TestBadMessagesChangeNothing(t *testing.T) {
	r := newRig(t)
	r.create(twoArms + "reward: {kind: bounded, min: -5, max: 10}\nrounds: {min_size: 50}")
	id := r.requests()[0].Request
	r.published()
	head := fmt.Sprintf(`{"experiment":"pair","request":%q,"id":"1",`, id)
	bad := [][2]string{
		{``, "empty"},
		{`{"experiment":`, "not valid JSON"},
		{"\xff\x00", "not valid JSON"},
		{`"text"`, "JSON object"},
		{head + `"reward":NaN}`, "finite"},
		{head + `"reward":1e999}`, "finite"},
		{head + `"reward":"1"}`, "finite"},
		{head + `"reward":null}`, `"reward" is missing`},
		{head + `"reward":10.5}`, "range"},
		{head + `"reward":1,"reward":2}`, "twice"},
		{head + `"reward":1,"arm":"b"}`, `the request is for "a"`},
		{head + `"reward":1,"revision":1}`, "assigned unit"},
		{head + `"count":0,"sum":0,"sum_squares":0}`, `"count"`},
		{head + `"count":1.5,"sum":0,"sum_squares":0}`, `"count"`},
		{head + `"count":2,"sum":21,"sum_squares":200}`, `"sum"`},
		{head + `"count":2,"sum":4}`, `"sum_squares" is missing`},
		{head + `"count":2,"sum":4,"sum_squares":7.9}`, "impossible"},
		{head + `"count":2,"sum":4,"sum_squares":106.1}`, "impossible"},
		{head + `"count":1,"sum":4,"sum_squares":17}`, "impossible"},
		{head + `"type":"exposure","time":1}`, "attribution"},
		{head + `"type":"request"}`, `"type"`},
		{head + `"reward":1,"note":"` + strings.Repeat("x", 70_000) + `"}`, "limit"},
		{`{"experiment":"pair","request":"r0","id":"1","reward":1}`, "unknown request"},
		{`{"experiment":"pair","request":"` + id[:len(id)-1] + `","id":"1","reward":1}`, "unknown request"},
		{`{"experiment":"other","request":"r0","id":"1","reward":1}`, `no experiment "other"`},
		{`{"experiment":"pair","id":"1","reward":1}`, `"request" is missing`},
		{`{"type":"control","sealed":"AAAA"}`, "signature"},
		{string(control.Key("another key").Seal(0, &control.Command{Kind: control.Stop, Name: "pair"})[0]), "signature"},
		{string(testKey.Seal(1, &control.Command{Kind: control.Stop, Name: "pair"})[0]), "signature"},
	}
	var records [][]byte
	for _, b := range bad {
		records = append(records, []byte(b[0]))
	}
	first := r.store.Position().Next
	outcome := r.produce(append(records, []byte(head+`"count":2,"sum":4,"sum_squares":106}`))...)
	equal(t, "verdicts", outcome.Verdicts, observation.Verdicts{accepted: 1, rejected: int64(len(bad))})
	for i, message := range r.published()[transport.Rejected] {
		if !strings.Contains(message["reason"].(string), bad[i][1]) || message["offset"] != float64(first+int64(i)) || len(message["payload"].(string)) > 4<<10 {
			t.Errorf("%.80s: got %.300v, want a reason with %q", bad[i][0], fmt.Sprint(message), bad[i][1])
		}
	}
	q := r.requests()[0]
	equal(t, "remaining", q.Remaining, q.Count-2)
	equal(t, "warning", hasWarning(r.status(), "rejected"), true)
}

// Rewards that are no multiples of a power of two add up differently in floating point, by order.
func TestOrderAndRepeatsChangeNoBit(t *testing.T) {
	run := func(shuffle *rand.Rand) *Status {
		r := newRig(t)
		r.create(twoGroups + "reward: {kind: bounded, min: -3, max: 7}\nrounds: {in_flight: 3, growth: 0.3}")
		var held [][]byte
		answered := map[string]bool{}
		for r.status().State == api.Running {
			for _, q := range r.requests() {
				if answered[q.Request] {
					continue
				}
				answered[q.Request] = true
				for i, hit := range rewardsFor(5, q, groupMeans[q.Arm]) {
					held = append(held, r.encode(object{"request": q.Request, "id": i, "reward": 6.1*hit - 2.3 + float64(i%7)/3})...)
				}
			}
			count := len(held)
			if shuffle != nil {
				shuffle.Shuffle(count, func(i, j int) { held[i], held[j] = held[j], held[i] })
				count = 1 + shuffle.IntN(count)
				r.forgetful = shuffle.IntN(2) == 0
				r.produce(held[:count/2]...)
			}
			r.produce(held[:count]...)
			held = held[count:]
		}
		return r.status()
	}
	want := run(nil)
	equal(t, "basis", want.Basis, []string{"x/b", "y/a"})
	for seed := range uint64(4) {
		sameResult(t, run(rand.New(rand.NewPCG(seed, 0))), want)
	}
}

func TestRoundsFoldInTheOrderPlanned(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "rounds: {in_flight: 2, min_size: 10}")
		requests := r.requests()
		equal(t, "rounds", []int{requests[1].Round, requests[2].Round, len(requests)}, []int{1, 2, 4})
		r.post(totalFor(1, requests[2], 0.5), totalFor(1, requests[3], 0.5))
		equal(t, "rounds folded", r.status().Rounds, 0)
		r.post(totalFor(1, requests[0], 0.5), totalFor(1, requests[1], 0.5))
		equal(t, "rounds folded", r.status().Rounds, 2)
		equal(t, "next round", r.requests()[0].Round, 3)
	})
}

func TestSlowGroupHoldsUpNoOther(t *testing.T) {
	r := newRig(t)
	r.create(twoGroups + "rounds: {in_flight: 2, growth: 0.5}")
	for fed := true; fed; {
		fed = false
		for _, q := range r.requests() {
			if fed = strings.HasPrefix(q.Arm, "y"); fed {
				r.post(totalFor(1, q, groupMeans[q.Arm]))
				break
			}
		}
	}
	st := r.status()
	equal(t, "state", []any{st.State, st.Arms[0].Count, st.Arms[3].Count > 20}, []any{api.Running, int64(0), true})
	cancels := 0
	for _, message := range r.published()[transport.Requests] {
		if message["type"] == "cancel" {
			cancels++
		}
	}
	equal(t, "cancels for the settled group's round in flight", cancels, 2)
}

func TestEndCancelsAndPublishes(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "rounds: {min_size: 50}")
		requests := r.requests()
		r.expect(accepted, object{"request": requests[0].Request, "id": "1", "reward": 1})
		r.published()
		r.must(r.command(control.Command{Kind: control.Stop}))
		r.must(r.command(control.Command{Kind: control.Stop}))
		out := r.published()
		equal(t, "cancels", out[transport.Requests], []object{
			{"type": "cancel", "experiment": "pair", "request": requests[0].Request},
			{"type": "cancel", "experiment": "pair", "request": requests[1].Request},
		})
		equal(t, "results", []any{len(out[transport.Results]), out[transport.Results][0]["state"]}, []any{1, "stopped"})
		r.expect(duplicate, object{"request": requests[0].Request, "id": "1", "reward": 1})
		r.expect(late, object{"request": requests[0].Request, "id": "2", "count": 1000, "sum": 1})
		equal(t, "surplus", hasWarning(r.status(), "surplus"), false)
		equal(t, "open requests", len(r.requests()), 0)
	})
}

func TestRaisingALimitResumes(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		means := map[string]float64{"a": 0.52, "b": 0.5}
		r.create(twoArms + "budget: 200\nrounds: {growth: 0.5}")
		st := r.finish(1, means)
		equal(t, "at the budget", []any{st.State, st.Samples > 190 && st.Samples <= 200}, []any{api.Undecided, true})
		if a := r.command(control.Command{Kind: control.Change, Budget: 100}); !errors.Is(a.Failure, ErrInvalid) {
			t.Errorf("lowering the budget gave %v", a.Failure)
		}
		r.must(r.command(control.Command{Kind: control.Change, Budget: 500}))
		equal(t, "resumed", []any{r.status().State, r.status().Arms}, []any{api.Running, st.Arms})
		st = r.finish(1, means)
		equal(t, "at the new budget", []any{st.State, st.Samples > 490 && st.Samples <= 500}, []any{api.Undecided, true})
		equal(t, "a percentage", errors.Is(r.command(control.Command{Kind: control.Change, Epsilon: 5}).Failure, ErrInvalid), true)
		r.must(r.command(control.Command{Kind: control.Change, Epsilon: 0.4}))
		st = r.status()
		equal(t, "with an epsilon", []any{st.State, st.Goal, st.Epsilon}, []any{api.Done, "pac", 0.4})
		equal(t, "results", len(r.published()[transport.Results]), 3)
	})
}

func TestNamesakeTakesNoOldRewards(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms)
		old := r.requests()[0]
		deletion := testKey.Seal(0, &control.Command{Kind: control.Delete, Name: "pair", ID: commandID(1000)})
		r.produce(deletion...)
		r.create(twoArms)
		r.produce(deletion...)
		r.expect(rejected, object{"request": old.Request, "id": "1", "reward": 1}, "deleted experiment")
		equal(t, "remaining", r.requests()[0].Remaining, old.Count)
	})
}

func (r *rig) storedBytes() (size int) {
	batch := r.store.Begin()
	defer batch.Close()
	// Experiments, alarms and the parts of commands.
	for _, kind := range []byte("etc") {
		batch.Scan([]byte{kind}, nil, func(key, value []byte) bool {
			size += len(key) + len(value)
			return true
		})
	}
	return size
}

func TestIDsAreForgottenAfterTheWindow(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "rounds: {min_size: 4000}\ndedupe_window: 1h")
		var messages []object
		for _, q := range r.requests() {
			for i := range q.Count {
				messages = append(messages, object{"request": q.Request, "id": i, "reward": i % 2})
			}
		}
		r.post(messages...)
		r.wait(59 * time.Minute)
		equal(t, "within the window", []any{r.post(messages...).Duplicate, r.storedBytes() > 4000*16}, []any{4000, true})
		r.wait(time.Minute)
		equal(t, "after it", []any{r.post(messages...).Late, r.storedBytes() < 4000}, []any{4000, true})
		st := r.status()
		equal(t, "status", []any{st.Samples, hasWarning(st, "surplus"), hasWarning(st, "late")}, []any{int64(4000), false, true})
	})
}

func TestOpenRequestsArePublishedDaily(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "rounds: {min_size: 50}")
		first := r.published()[transport.Requests]
		r.post(object{"request": first[0]["request"], "id": "1", "reward": 1}, totalFor(1, r.requests()[1], 0.5))
		for range 2 {
			r.wait(23 * time.Hour)
			equal(t, "early", len(r.published()), 0)
			r.wait(time.Hour)
			equal(t, "again", r.published()[transport.Requests], first[:1])
		}
		equal(t, "waiting", *r.status().Waiting, api.Waiting{Requests: 1, Places: 24, Since: epoch, Arms: []string{"a"}})
	})
}

func TestStarvedRequestIsNamed(t *testing.T) {
	r := newRig(t)
	r.create(twoArms + "rounds: {min_size: 200}")
	r.post(totalFor(1, r.requests()[0], 0.5))
	r.wait(4 * time.Minute)
	equal(t, "early", hasWarning(r.status(), "starved"), false)
	r.wait(2 * time.Minute)
	equal(t, "later", hasWarning(r.status(), "starved"), true)
	equal(t, "in the list", r.query(engine.QueryList).Summaries[0].Warnings, r.status().Warnings)
	r.post(totalFor(1, r.requests()[0], 0.5))
	equal(t, "once served", hasWarning(r.status(), "starved"), false)
}

func TestTieIsPointedOut(t *testing.T) {
	r := newRig(t)
	r.create(twoArms + "rounds: {growth: 1}")
	for !hasWarning(r.status(), "tied") {
		for _, q := range r.requests() {
			r.post(object{"request": q.Request, "id": "1", "count": q.Count, "sum": q.Count / 2})
		}
	}
	if st := r.status(); st.Tolerance > 0.005 || st.Samples > 1e8 {
		t.Errorf("warned at tolerance %g, after %d samples", st.Tolerance, st.Samples)
	}
}

func TestLargeExperimentFitsKafka(t *testing.T) {
	var document strings.Builder
	document.WriteString("name: big\nconstraint: {type: uniform, k: 3}\narms:\n")
	for i := range 6000 {
		fmt.Fprintf(&document, "- id: %s%d\n", strings.Repeat("x", 120), i)
	}
	r := newRig(t)
	c := createCommand(document.String())
	r.name, c.ID = c.Name, commandID(1000)
	parts := testKey.Seal(0, &c)
	equal(t, "parts", len(parts), 2)
	// A writer that is cut off starts again from the first part.
	r.produce(parts[0])
	r.reopen()
	equal(t, "created", r.produce(parts...).Answers[c.ID].Created, true)

	page := r.query(engine.QueryRequests).Page
	rest := check(r.m.Ask(engine.QueryRequests, "big", page.Next, epoch))
	equal(t, "pages", []any{len(page.Requests) + len(rest.Page.Requests), rest.Page.Next}, []any{6000, ""})

	r.must(r.command(control.Command{Kind: control.Stop}))
	result := r.published()[transport.Results][0]
	equal(t, "result", []any{result["omitted"], result["arms"], len(result["basis"].([]any))}, []any{[]any{"arms"}, nil, 3})

	r.must(r.command(control.Command{Kind: control.Delete}))
	r.produce(parts[0])
	r.wait(25 * time.Hour)
	equal(t, "bytes left", r.storedBytes(), 0)
}

func TestRecordFromANewerBuildStopsThePartition(t *testing.T) {
	r := newRig(t)
	_, err := r.m.Apply(batchOf(0, 0, testKey.Seal(0, &control.Command{Kind: 200})))
	if err == nil || !strings.Contains(err.Error(), "newer") || r.store.Position().Next != 0 {
		t.Errorf("got %v at position %v", err, r.store.Position())
	}
}

func TestStrayTextDoesNotFloodTheRejectedTopic(t *testing.T) {
	r := newRig(t)
	outcome := r.produce([]byte(strings.Repeat("x\n", 5000)))
	equal(t, "rejected and published", []int{int(outcome.Verdicts[rejected]), len(r.published()[transport.Rejected])}, []int{5000, 101})
}
