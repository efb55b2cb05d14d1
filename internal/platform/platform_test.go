package platform

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/state"
)

const threeArms = `
name: three
constraint: {type: uniform, k: 1}
arms: [{id: a}, {id: b}, {id: c}]
`

const rates = "simulation: {means: {a: 0.3, b: 0.6, c: 0.4}}\n"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse(document string) *Platform { return must(New(must(api.ParseSpec([]byte(document), "")), 1)) }

func newStore(t *testing.T) *state.Store {
	store := must(state.Open("", state.Options{Logger: slog.New(slog.DiscardHandler)}))
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func runRight(t *testing.T, p *Platform) *api.Status {
	t.Helper()
	st := must(p.Demo(t.Context(), newStore(t), Demo{Logger: slog.New(slog.DiscardHandler)}))
	if st.State != api.Done || !p.Right(st.Basis) {
		t.Errorf("%s with %v", st.State, st.Basis)
	}
	return st
}

func TestEveryConfigRunsToARightAnswer(t *testing.T) {
	t.Parallel()
	for _, file := range must(filepath.Glob("../../configs/*.yaml")) {
		if filepath.Base(file) == "split-quick.yaml" {
			continue // A demo shortens the waits, and it is then the same as split.yaml.
		}
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			st := runRight(t, parse(string(must(os.ReadFile(file)))))
			m := st.Messages
			switch filepath.Base(file) {
			case "clickstream.yaml":
				if m.SurplusExposures == 0 || m.Duplicate == 0 || m.OutsideConversions == 0 || m.LateConversions+m.UnmatchedConversions > 0 {
					t.Errorf("the stream had %+v", m)
				}
			case "trial.yaml":
				if m.Corrections != 1 || m.Late > 0 || !slices.ContainsFunc(st.Arms, func(a api.ArmStatus) bool { return a.Imputed > 0 }) {
					t.Errorf("the trial had %+v and %+v", m, st.Arms)
				}
			}
		})
	}
}

func TestEveryKindOfSpecRunsAndRepeats(t *testing.T) {
	t.Parallel()
	const brisk = "rounds: {min_size: 150, growth: 0.5, in_flight: 2}\n"
	const costs = "reward: {kind: bounded, min: -5, max: 20, direction: minimize}\nsimulation: {means: {a: 9, b: 3, c: 7}, sd: 4}\n"
	for name, rest := range map[string]string{
		"drift":              "simulation: {means: {a: 0.3, b: 0.6, c: 0.4}, drift: {type: cycle, size: 0.3, samples: 200}}",
		"passive rewards":    rates + "sampling: passive\nreward: {immediate: true}",
		"passive clicks":     rates + "sampling: passive\nattribution: {window: 7d}",
		"valued conversions": brisk + costs + "attribution: {window: 1h}",
		"assigned costs":     brisk + costs + "assignment: {fallback: best}",
		"reissues":           rates + "rounds: {min_size: 150, growth: 0.5}\nmissing: {after: 30d, then: reissue}",
		"split rewards":      rates + "sampling: split\nreward: {immediate: true}",
		"split visitors":     costs + "sampling: split\nattribution: {window: 7d}\nper_unit: true",
		"millions of clicks": rates + "algorithm: naive-1\nepsilon: 0.001\nattribution: {window: 1h}",
		"a very large trial": rates + "algorithm: naive-1\nepsilon: 0.001\nassignment: {conceal: true}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first, second := runRight(t, parse(threeArms+rest)), runRight(t, parse(threeArms+rest))
			if !reflect.DeepEqual(first.Arms, second.Arms) {
				t.Errorf("one run gave %+v, and the next %+v", first.Arms, second.Arms)
			}
		})
	}
}

func TestASplitRunsOverTiedPoolsAndAssignedUnits(t *testing.T) {
	t.Parallel()
	const tied = `
name: tied
sampling: split
constraint: {type: partition, capacity: 1, total: 1}
arms: [{id: a, group: x}, {id: b, group: x}, {id: c, group: y}]
simulation: {means: {a: 0.2, b: 0.8, c: 0.3}}
`
	for _, rest := range []string{"reward: {immediate: true}", "assignment: {conceal: true}", "assignment: {pool: all}\nmissing: {after: 9d, then: impute}"} {
		t.Run(rest, func(t *testing.T) {
			t.Parallel()
			runRight(t, parse(tied+rest))
		})
	}
}

// A naive join of the stream finds the true rates, though the clicks of its first half favour the worse arm.
func TestTheClickStreamHasTheTrueRatesAndMisleadingDelays(t *testing.T) {
	const count = 10_000
	p := parse(threeArms + rates + "attribution: {window: 1h}")
	requests := []pipeline.Request{{Request: "a", Arm: "a", Count: count}, {Request: "b", Arm: "b", Count: count}}
	stream := must(p.answer(requests, func(pipeline.Request) moment { return moment{time: demoStart} }))
	shown, clicked := map[string]time.Time{}, map[string]time.Time{}
	early := map[string]int{}
	for _, m := range stream {
		if m.Type == "exposure" {
			shown[m.ID] = m.Time
			continue
		}
		clicked[m.ID] = m.Time
		if m.arrives.Before(demoStart.Add(30 * time.Minute)) {
			early[m.ID[:1]]++
		}
	}
	clicks := map[string]float64{}
	for id, at := range clicked {
		if delay := at.Sub(shown[id]); delay >= 0 && delay <= time.Hour {
			clicks[id[:1]]++
		}
	}
	for _, arm := range []string{"a", "b"} {
		if off := clicks[arm]/float64(len(shown)/2) - p.spec.Simulation.Means[arm]; off < -0.015 || off > 0.015 {
			t.Errorf("the rate of %s is off by %g", arm, off)
		}
	}
	if len(shown) <= 2*count || early["a"] <= early["b"] {
		t.Errorf("%d impressions, and the early clicks are %v", len(shown), early)
	}
}

func TestAWrongAnswerIsCalledWrong(t *testing.T) {
	for arm, want := range map[string]string{"a": "is WRONG", "b": "is right"} {
		var printed strings.Builder
		parse(threeArms+rates).Print(&printed, &api.Status{Summary: api.Summary{State: api.Done}, Basis: []string{arm}})
		if !strings.Contains(printed.String(), want) {
			t.Errorf("for %s it printed %s", arm, &printed)
		}
	}
}

func TestTheFeedSkipsRepeatsCancelsAndStaleResults(t *testing.T) {
	record := func(key string, second int64, value string) kafka.Message {
		return kafka.Message{Key: []byte(key), Time: time.Unix(second, 0), Value: []byte(value)}
	}
	f := &feed{Platform: parse(threeArms + rates)}
	requests, _ := f.decode([]kafka.Message{
		record("three", 1, `{"type":"result","state":"undecided"}`),
		record("three", 3, `{"type":"request","request":"kept","count":5}`),
		record("three", 3, `{"type":"request","request":"kept","count":5}`),
		record("three", 3, `{"type":"request","request":"cancelled","count":5}`),
		record("three", 3, `{"type":"cancel","request":"cancelled"}`),
		record("other", 3, `{"type":"request","request":"foreign","count":5}`),
		record("three", 3, `not JSON`),
		record("three", 2, `{"type":"result","state":"stopped"}`),
	})
	if len(requests) != 1 || requests[0].Request != "kept" || f.result != nil {
		t.Errorf("it took %+v and the result %+v", requests, f.result)
	}
	if f.decode([]kafka.Message{record("three", 3, `{"type":"result","state":"done"}`)}); f.result == nil {
		t.Error("it missed the result")
	}
}

func TestTheFeedKeepsTheLastSplitUntilTheEnd(t *testing.T) {
	f := &feed{Platform: parse(threeArms + rates)}
	read := func(state, id string) {
		f.decode([]kafka.Message{{Key: []byte("three"), Value: []byte(`{"type":"split","state":"` + state + `","pools":[{"split":"` + id + `"}]}`)}})
	}
	read("running", "first")
	if read("running", "second"); len(f.pools) != 1 || f.pools[0].Split != "second" {
		t.Errorf("it follows %+v", f.pools)
	}
	if read("done", "third"); f.pools != nil {
		t.Errorf("after the end it follows %+v", f.pools)
	}
}

func TestANotebookOpensInItsOwnFormatOnly(t *testing.T) {
	hash := sha256.Sum256(nil)
	saved := `{"format":1,"spec":` + string(must(json.Marshal(hash[:]))) + `,"enrolled":75,"cohorts":[[{"arm":"a","count":25}]],"waves":2}`
	open := func(saved string) (*notebook, error) {
		store := newStore(t)
		if err := store.SetSetting("demo/three", []byte(saved)); err != nil {
			t.Fatal(err)
		}
		return openNotebook(store, []api.Summary{{Name: "three"}}, "three", nil)
	}
	if book := must(open(saved)); book.Enrolled != 75 || book.Waves != 2 || book.Cohorts[0][0].Count != 25 {
		t.Errorf("it read %+v", book)
	}
	if _, err := open(strings.Replace(saved, `"format":1`, `"format":2`, 1)); !errors.Is(err, ErrOtherData) {
		t.Errorf("a newer format gave %v", err)
	}
}
