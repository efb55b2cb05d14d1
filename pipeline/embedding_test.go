package pipeline_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bestbasis/bestbasis/api"
	rig "github.com/bestbasis/bestbasis/internal/pubsubtest"
	"github.com/bestbasis/bestbasis/pipeline"
)

func TestASlipInAGoSpecIsRefusedByItsField(t *testing.T) {
	s := rig.Start(t, pipeline.Config{})
	for field, slip := range map[string]func(*api.Spec){
		"delta":               func(s *api.Spec) { s.Delta = 2 },
		"epsilon":             func(s *api.Spec) { s.Epsilon = math.NaN() },
		"arms[0].id":          func(s *api.Spec) { s.Arms[0].ID = "caf\xe9" },
		"dedupe_window":       func(s *api.Spec) { s.DedupeWindow = 3600 },
		"attribution.window":  func(s *api.Spec) { s.Attribution = &api.Attribution{Window: 30} },
		"missing.after":       func(s *api.Spec) { s.Missing = &api.Missing{After: 30, Then: api.Impute} },
		"constraint.capacity": func(s *api.Spec) { s.Constraint.Capacity.ByGroup = map[string]int{"x": 1} },
		"assignment.fallback": func(s *api.Spec) {
			s.Assignment = &api.AssignmentRules{Fallback: api.Fallback{Best: true, ByGroup: map[string]string{"x": "a"}}}
		},
	} {
		spec := &api.Spec{
			Name: "pair", Constraint: api.Constraint{Type: api.Partition, Capacity: &api.Capacity{Each: 1}},
			Arms: []api.Arm{{ID: "a", Group: "x"}, {ID: "b", Group: "x"}},
		}
		slip(spec)
		if _, _, err := s.CreateSpec(t.Context(), spec); !errors.Is(err, pipeline.ErrInvalid) || !strings.HasPrefix(err.Error(), field+": ") || spec.Goal != "" {
			t.Errorf("%s: got %v, and the spec became %+v", field, err, spec)
		}
	}
}

// scribble zeroes all that a value reaches.
func scribble(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		scribble(v.Elem())
	case reflect.Slice:
		for i := range v.Len() {
			scribble(v.Index(i))
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				scribble(value)
			}
		}
	case reflect.Map:
		v.Clear()
	}
	if v.CanSet() {
		v.SetZero()
	}
}

func TestWhatACallReturnsIsTheCallersOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		s := rig.Start(t, pipeline.Config{}, rig.Pair("pair")+"missing: {after: 1s, then: reissue}")
		rig.Must(s.Assign(ctx, "pair", "lost", ""))
		time.Sleep(3 * time.Second)
		ask := func() []any {
			return []any{
				rig.Must(s.Export(ctx, "pair")), rig.Must(s.Status(ctx, "pair")), rig.Must(s.List(ctx)),
				new(rig.Must(s.Requests(ctx, "pair", ""))), new(rig.Must(s.Assign(ctx, "pair", "lost", ""))),
			}
		}
		first := ask()
		want := string(rig.Must(json.Marshal(first)))
		for _, result := range first {
			scribble(reflect.ValueOf(result))
		}
		if got := string(rig.Must(json.Marshal(ask()))); got != want || !strings.Contains(want, "worst_case_tolerance") {
			t.Errorf("got %s\nwant %s", got, want)
		}
	})
}

func TestAStoreServesOneServiceAtATime(t *testing.T) {
	config := pipeline.Config{Store: rig.Store(t, nil)}
	expect := func(err error, words string) {
		t.Helper()
		if !strings.Contains(fmt.Sprint(err), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
	first := rig.Start(t, config, rig.Pair("pair"))
	for range 2 {
		expect(pipeline.New(config).Run(t.Context()), "another Service is running")
	}
	expect(first.Run(t.Context()), "runs once")
	expect(first.Shutdown(), "<nil>")
	_, err := first.Status(t.Context(), "pair")
	expect(err, "shutting down")
	rig.Must(rig.Start(t, config).Status(t.Context(), "pair"))
	expect(pipeline.New(pipeline.Config{}).Run(t.Context()), "no Store")
}
