package api_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
)

func throughJSON(s api.Spec) (*api.Spec, error) { return api.ParseSpec(must(json.Marshal(s)), "") }

func TestLiteralsMeanWhatTheirYAMLDoes(t *testing.T) {
	const hour = api.Duration(time.Hour)
	for text, fill := range map[string]func(*api.Spec){
		"":                                func(*api.Spec) {},
		"epsilon: 0.1\nseed: 0":           func(s *api.Spec) { s.Epsilon, s.Seed = 0.1, new(uint64) },
		"reward: {kind: bounded}":         func(s *api.Spec) { s.Reward.Kind = api.Bounded },
		"reward: {direction: minimize}":   func(s *api.Spec) { s.Reward.Direction = api.Minimize },
		"reward: {kind: bounded, max: 5}": func(s *api.Spec) { s.Reward = api.Reward{Kind: api.Bounded, Max: 5} },
		"reward: {kind: bounded, min: -1, max: 0}":     func(s *api.Spec) { s.Reward = api.Reward{Kind: api.Bounded, Min: -1} },
		"sampling: passive\nreward: {immediate: true}": func(s *api.Spec) { s.Sampling, s.Reward.Immediate = api.Passive, true },
		"attribution: {window: 1h}":                    func(s *api.Spec) { s.Attribution = &api.Attribution{Window: hour} },
		"missing: {after: 1h, then: impute}":           func(s *api.Spec) { s.Missing = &api.Missing{After: hour, Then: api.Impute} },
		"rounds: {min_size: 10}":                       func(s *api.Spec) { s.Rounds.MinSize = 10 },
		"assignment: {}": func(s *api.Spec) {
			s.Assignment = &api.AssignmentRules{Fallback: api.Fallback{ByGroup: map[string]string{}}}
		},
		"# Empty lists": func(s *api.Spec) {
			s.Constraint.Sets, s.Arms[0].Edge, s.Arms[0].Vector = []api.Set{}, []string{}, []string{}
		},
	} {
		s := twoArmsLiteral()
		fill(&s)
		if got, err := throughJSON(s); err != nil || !reflect.DeepEqual(got, mustParse(t, twoArms+text)) {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func twoArmsLiteral() api.Spec {
	return api.Spec{Name: "t", Constraint: api.Constraint{Type: api.Uniform, K: 1}, Arms: []api.Arm{{ID: "a"}, {ID: "b"}}}
}

func TestCarelessLiteralsAreRefusedByField(t *testing.T) {
	for want, spoil := range map[string]func(*api.Spec){
		"name: is required":            func(s *api.Spec) { *s = api.Spec{} },
		"arms: needs at least one":     func(s *api.Spec) { s.Arms = nil },
		"constraint.type: is required": func(s *api.Spec) { s.Constraint = api.Constraint{} },
		"constraint.k: needs":          func(s *api.Spec) { s.Constraint.K = 0 },
		"constraint.capacity: needs":   func(s *api.Spec) { s.Constraint = api.Constraint{Type: api.Partition, Capacity: &api.Capacity{}} },
		"arms[0].workers: is required": func(s *api.Spec) { s.Constraint = api.Constraint{Type: api.Transversal} },
		"reward.kind: binary":          func(s *api.Spec) { s.Reward.Max = 100 },
		"reward.max: ":                 func(s *api.Spec) { s.Reward = api.Reward{Kind: api.Bounded, Min: 0.5} },
		"attribution.window: needs":    func(s *api.Spec) { s.Attribution = &api.Attribution{} },
		"missing.after: needs":         func(s *api.Spec) { s.Missing = &api.Missing{Then: api.Reissue} },
	} {
		s := twoArmsLiteral()
		spoil(&s)
		_, sent := throughJSON(s)
		for _, err := range []error{sent, s.Normalize()} {
			if !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
}

// storedSpec is the form in which specs are stored, compared and checksummed. It always writes the fields that have defaults.
type storedSpec struct {
	Name      string          `json:"name"`
	Goal      string          `json:"goal"`
	Epsilon   json.RawMessage `json:"epsilon,omitempty"`
	Delta     float64         `json:"delta"`
	Algorithm string          `json:"algorithm"`
	Seed      json.RawMessage `json:"seed,omitempty"`
	Budget    json.RawMessage `json:"budget,omitempty"`
	Reward    struct {
		Kind      string  `json:"kind"`
		Direction string  `json:"direction"`
		Min       float64 `json:"min"`
		Max       float64 `json:"max"`
		Immediate bool    `json:"immediate,omitempty"`
	} `json:"reward"`
	Constraint   json.RawMessage `json:"constraint"`
	Arms         json.RawMessage `json:"arms"`
	Rounds       json.RawMessage `json:"rounds,omitempty"`
	Missing      json.RawMessage `json:"missing,omitempty"`
	Attribution  json.RawMessage `json:"attribution,omitempty"`
	Sampling     string          `json:"sampling"`
	Assignment   json.RawMessage `json:"assignment,omitempty"`
	DedupeWindow string          `json:"dedupe_window"`
	Simulation   json.RawMessage `json:"simulation,omitempty"`
}

func unset[T comparable](field *T, byDefault T) {
	if *field == byDefault {
		*field = *new(T)
	}
}

func TestShippedSpecsKeepTheirStoredFormWithoutTheirDefaults(t *testing.T) {
	texts := []string{twoArms + "reward: {kind: bounded, min: -1, max: 0}"}
	for _, pattern := range []string{"../configs/*.yaml", "../docs/instances/*.yaml"} {
		files := must(filepath.Glob(pattern))
		if len(files) == 0 {
			t.Fatalf("nothing matches %s", pattern)
		}
		for _, file := range files {
			texts = append(texts, string(must(os.ReadFile(file))))
		}
	}
	for _, text := range texts {
		s := mustParse(t, text)
		stored := string(must(json.Marshal(s)))
		var fixed storedSpec
		must(0, json.Unmarshal([]byte(stored), &fixed))
		if want := string(must(json.Marshal(fixed))); stored != want {
			t.Errorf("stored %s\nwant   %s", stored, want)
		}

		if s.Epsilon > 0 {
			unset(&s.Goal, "pac")
		}
		unset(&s.Goal, "exact")
		unset(&s.Delta, 0.05)
		unset(&s.Algorithm, "adaptive")
		unset(&s.Sampling, api.Active)
		unset(&s.DedupeWindow, api.Duration(24*time.Hour))
		unset(&s.Reward.Kind, api.Binary)
		unset(&s.Reward.Direction, api.Maximize)
		if s.Reward.Min == 0 {
			unset(&s.Reward.Max, 1)
		}
		if got, err := throughJSON(*s); err != nil || string(must(json.Marshal(got))) != stored {
			t.Errorf("%s without its defaults: %+v, %v", s.Name, got, err)
		}
	}
}
