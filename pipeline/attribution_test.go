package pipeline

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
)

const attributed = twoArms + "attribution: {window: 1h, grace: 5m}\n"

func exposure(q Request, id any, at time.Duration) object {
	return object{"type": "exposure", "request": q.Request, "id": id, "time": epoch.Add(at)}
}

func conversion(id any, at time.Duration) object {
	return object{"type": "conversion", "id": id, "time": epoch.Add(at).UnixMilli()}
}

func TestJoin(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(attributed + "rounds: {min_size: 50}")
		a, b := r.requests()[0], r.requests()[1]
		r.expect(accepted, conversion("a0", time.Minute))
		r.expect(duplicate, conversion("a0", time.Minute))
		r.expect(accepted, conversion("nobody", 0))
		r.expect(rejected, object{"request": a.Request, "id": "a1", "reward": 1}, "conversion")
		for i := range 25 {
			r.expect(accepted, exposure(a, fmt.Sprint("a", i), 0))
			r.expect(accepted, exposure(b, fmt.Sprint("b", i), 0))
		}
		r.expect(duplicate, exposure(a, "a0", 0))
		r.expect(late, exposure(a, "extra", 0))
		r.expect(duplicate, exposure(a, "extra", 0))
		r.expect(late, conversion("extra", time.Minute))

		r.expect(accepted, conversion("a1", time.Hour))
		r.expect(duplicate, conversion("a1", time.Minute))
		r.expect(late, conversion("a2", time.Hour+time.Millisecond))
		r.expect(late, conversion("a3", -time.Millisecond))
		r.expect(late, conversion("a4", 2*time.Hour))
		r.expect(accepted, conversion("a4", 0))
		r.expect(late, conversion("b0", 200*365*24*time.Hour))

		r.wait(64 * time.Minute)
		equal(t, "waiting", []int64{r.status().Samples, r.status().Waiting.Windows}, []int64{0, 50})
		r.expect(accepted, conversion("b1", time.Minute))
		r.wait(time.Minute)
		r.expect(late, conversion("a5", time.Minute))
		r.expect(duplicate, conversion("a5", time.Minute))
		r.expect(duplicate, conversion("a1", time.Minute))
		r.expect(duplicate, exposure(a, "a1", 0))
		r.expect(duplicate, exposure(r.requests()[0], "a1", 0))

		st := r.status()
		equal(t, "means", []float64{st.Arms[0].Mean, st.Arms[1].Mean}, []float64{0.12, 0.04})
		m := st.Messages
		equal(t, "counts", []int64{m.Conversions, m.SurplusExposures, m.LateConversions, m.OutsideConversions, m.UnmatchedConversions}, []int64{4, 1, 1, 3, 1})
		equal(t, "warnings", st.Warnings, []api.Warning{})
	})
}

func TestEarliestConversionCountsInAnyOrder(t *testing.T) {
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}, {1, 0, 2}, {0, 2, 1}} {
		r := newRig(t)
		r.create(attributed + "reward: {kind: bounded, max: 100}\nrounds: {min_size: 50}")
		a, b := r.requests()[0], r.requests()[1]
		messages := []object{exposure(a, "x", 0), conversion("x", time.Minute), conversion("x", 2*time.Minute)}
		messages[1]["reward"], messages[2]["reward"] = 30, 70
		for _, i := range order {
			r.post(messages[i])
		}
		r.post(object{"request": a.Request, "id": "rest", "count": 24, "sum": 0, "sum_squares": 0}, object{"request": b.Request, "id": "rest", "count": 25, "sum": 0, "sum_squares": 0})
		r.wait(2 * time.Hour)
		equal(t, "mean", r.status().Arms[0].Mean, 1.2)
	}
}

func TestTickExpiresOnlyWhatItKnewOf(t *testing.T) {
	r := newRig(t)
	r.create(attributed)
	h := r.m.View()
	tick := testKey.Seal(0, &control.Command{Kind: control.Tick, Clock: 1000, Ticks: h.Ticks, Upto: h.Seq})
	var first string
	for _, q := range r.requests() {
		for i := range q.Count {
			first = fmt.Sprint(q.Arm, i)
			r.post(exposure(q, first, 0))
		}
	}
	// The tick was made before these exposures, and lands after them, twice.
	r.produce(tick[0], tick[0])
	r.tick(3 * time.Hour)
	equal(t, "samples", r.status().Samples, 0)
	r.expect(accepted, conversion(first, time.Minute))
	r.tick(65 * time.Minute)
	equal(t, "conversions", r.status().Messages.Conversions, 1)
}

func TestRetiredIDsExpire(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(attributed + "dedupe_window: 2h")
		before := r.storedBytes()
		var strays []object
		for i := range 1000 {
			strays = append(strays, conversion(i, 0))
		}
		r.post(strays...)
		r.wait(2 * time.Hour)
		equal(t, "repeats after one window", r.post(strays...).Duplicate, 1000)
		r.wait(2 * time.Hour)
		equal(t, "kept while their round is open", r.post(strays...).Duplicate, 1000)
		r.must(r.command(control.Command{Kind: control.Stop}))
		r.wait(2 * time.Hour)
		equal(t, "forgotten after that", r.storedBytes() < before+200, true)
	})
}

// delayedRun serves a click stream in which the worse arm's clicks come at once and the better arm's at the window's end.
// It returns the clicks that each arm had in each round.
func delayedRun(r *rig, seed uint64, means map[string]float64) map[string]map[int]float64 {
	type event struct {
		due     time.Duration
		message object
	}
	rng := rand.New(rand.NewPCG(seed, 1))
	clicks := map[string]map[int]float64{"a": {}, "b": {}}
	var pending []event
	for now := time.Duration(0); r.status().State == api.Running; now += 35 * time.Minute {
		for _, q := range r.requests() {
			// The fleet over-delivers.
			for i := range q.Count + 2 {
				id := fmt.Sprint(q.Request, i)
				pending = append(pending, event{now, exposure(q, id, now)})
				if rng.Float64() < means[q.Arm] {
					delay := map[string]time.Duration{"a": 34 * time.Minute, "b": 0}[q.Arm]
					pending = append(pending, event{now + delay, conversion(id, now+delay)})
					if i < q.Count {
						clicks[q.Arm][q.Round]++
					}
				}
			}
		}
		slices.SortStableFunc(pending, func(a, b event) int { return cmp.Compare(a.due, b.due) })
		var due []object
		for ; len(pending) > 0 && pending[0].due <= now; pending = pending[1:] {
			due = append(due, pending[0].message)
		}
		r.produce(r.encode(due...)...)
		r.wait(35 * time.Minute)
	}
	return clicks
}

func TestSlowClicksOfTheBetterArmCount(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(attributed + "rounds: {in_flight: 2, min_size: 100, growth: 0.3}")
		clicks := delayedRun(r, 1, map[string]float64{"a": 0.35, "b": 0.2})
		equal(t, "answer", []any{r.status().State, r.status().Basis}, []any{api.Done, []string{"a"}})
		for _, round := range r.query(engine.QueryExport).Record.Rounds {
			equal(t, "clicks", []float64{round.Draws[0].Sum, round.Draws[1].Sum}, []float64{clicks["a"][round.Number], clicks["b"][round.Number]})
		}
	})
}

// The arms differ by just over epsilon, where an error is likeliest. A mean of what has arrived would nearly always pick b.
func TestErrorRateWithDelaysStaysUnderDelta(t *testing.T) {
	t.Parallel()
	const runs, delta = 150, 0.2
	r, wrong := newRig(t), 0
	for seed := range uint64(runs) {
		r.create(fmt.Sprintf("%sepsilon: 0.15\ndelta: %g\nseed: %d\nrounds: {in_flight: 2, min_size: 20, growth: 0.3}", attributed, delta, seed))
		delayedRun(r, seed, map[string]float64{"a": 0.576, "b": 0.425})
		if r.status().Basis[0] != "a" {
			wrong++
		}
		r.must(r.command(control.Command{Kind: control.Delete}))
	}
	t.Logf("wrong in %d of %d runs", wrong, runs)
	if wrong > runs*delta {
		t.Errorf("wrong in %d of %d runs", wrong, runs)
	}
}

func TestPassiveRoundsAreTheNextSoMany(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(attributed + "sampling: passive\nrounds: {min_size: 100}\nbudget: 250")
		equal(t, "requests", len(r.requests())+len(r.published()), 0)
		r.expect(rejected, object{"arm": "a", "id": "x", "reward": 1}, "immediate")
		r.expect(rejected, object{"type": "exposure", "arm": "c", "id": "x", "time": 0}, `no arm "c"`)
		serve := func(from, to int) Receipt {
			var messages []object
			for i := from; i < to; i++ {
				messages = append(messages, object{"type": "exposure", "arm": []string{"a", "b"}[i%2], "id": i, "time": epoch})
				if i%4 < 2 {
					messages = append(messages, conversion(i, time.Minute))
				}
			}
			return r.post(messages...)
		}
		serve(0, 150)
		r.wait(30 * time.Minute)
		serve(150, 260)
		r.wait(35 * time.Minute)
		equal(t, "samples once the first 150 have settled", r.status().Samples, 100)
		r.wait(30 * time.Minute)
		st := r.status()
		equal(t, "at the budget", []any{st.State, st.Samples, st.Rounds, st.Arms[0].Mean}, []any{api.Undecided, int64(250), 3, 63.0 / 125})

		r.must(r.command(control.Command{Kind: control.Change, Budget: 350}))
		equal(t, "repeats", serve(0, 260).Accepted, 0)
		serve(260, 400)
		r.wait(2 * time.Hour)
		equal(t, "samples at the new budget", r.status().Samples, 350)
	})
}

func TestPassiveImmediateRewards(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.create(twoArms + "sampling: passive\nreward: {immediate: true}")
		r.expect(rejected, object{"arm": "a", "id": "x", "count": 5, "sum": 1}, "totals")
		rng := rand.New(rand.NewPCG(1, 2))
		var messages []object
		for i := range 2000 {
			arm, reward := []string{"a", "a", "b"}[rng.IntN(3)], 0
			if rng.Float64() < pairMeans[arm] {
				reward = 1
			}
			messages = append(messages, object{"arm": arm, "id": i, "reward": reward})
		}
		receipt := r.post(messages...)
		st := r.status()
		equal(t, "answer", []any{st.State, st.Basis, st.Samples}, []any{api.Done, []string{"a"}, int64(receipt.Accepted)})
		equal(t, "after the proof", receipt.Late > 1500, true)
		equal(t, "repeats", r.post(messages...).Duplicate, 2000)
	})
}

func TestLostConversionsPutTheResultInDoubt(t *testing.T) {
	serve := func(r *rig) {
		r.create(attributed + "rounds: {min_size: 1000}")
		var messages []object
		for _, q := range r.requests() {
			for i := range q.Count {
				messages = append(messages, exposure(q, fmt.Sprint(q.Arm, i), 0))
			}
		}
		r.post(messages...)
	}
	click := func(r *rig, arm string, count int, at time.Duration) {
		var messages []object
		for i := range count {
			messages = append(messages, conversion(fmt.Sprint(arm, i), at))
		}
		r.post(messages...)
	}

	r := newRig(t)
	serve(r)
	click(r, "a", 50, -time.Hour)
	r.wait(2 * time.Hour)
	equal(t, "a clock that is an hour off", hasWarning(r.status(), "unattributed"), true)

	r = newRig(t)
	serve(r)
	click(r, "a", 400, time.Minute)
	r.wait(2 * time.Hour)
	equal(t, "result", []any{r.status().State, len(r.status().Warnings), len(r.published()["results"])}, []any{api.Done, 0, 1})
	click(r, "b", 12, time.Minute)
	click(r, "b", 15, time.Minute)
	results := r.published()["results"]
	equal(t, "results after one arm's clicks came late", []any{len(results), results[0]["warnings"].([]any)[0].(object)["code"]}, []any{1, "late_conversions"})
}
