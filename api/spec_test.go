package api_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/strict"
)

const everyField = `name: spring-ads
goal: pac
epsilon: 0.001
delta: 0.05
algorithm: adaptive
seed: 18446744073709551615
budget: 5e6
reward: {kind: binary, direction: maximize}
constraint: {type: partition, capacity: {hero: 2}, total: 3}
arms:
  - {id: hero/café, group: hero}
rounds: {min_size: 1_000, growth: 0.05, in_flight: 1}
missing: {after: 72h, then: impute}
attribution: {window: 1h, grace: 5m}
sampling: active
assignment: {conceal: true, fallback: {hero: hero/café}}
simulation: {means: {hero/café: 0.021}, sd: 0.05, drift: {type: cycle, size: 0.3, samples: 1000}}
`

const twoArms = "name: t\nconstraint: {type: uniform, k: 1}\narms: [{id: a}, {id: b}]\n"

func mustParse(t testing.TB, text string) *api.Spec {
	t.Helper()
	s, err := api.ParseSpec([]byte(text), "t.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// checkStoredForm checks that both readers of a spec's JSON give back the same JSON.
func checkStoredForm(t *testing.T, s *api.Spec) {
	t.Helper()
	stored, err := json.Marshal(s)
	if err != nil {
		t.Fatal(err)
	}
	var unmarshalled api.Spec
	if err := json.Unmarshal(stored, &unmarshalled); err != nil {
		t.Fatal(err)
	}
	for _, read := range []*api.Spec{&unmarshalled, mustParse(t, string(stored))} {
		if again, _ := json.Marshal(read); string(again) != string(stored) {
			t.Errorf("stored %s\nread back %s", stored, again)
		}
	}
	if m, err := s.Matroid(); err != nil || m.Size() != len(s.Arms) {
		t.Errorf("matroid: %v", err)
	}
}

func TestStoredFormIsFixed(t *testing.T) {
	s := mustParse(t, everyField)
	checkStoredForm(t, s)
	const want = `{"name":"spring-ads","goal":"pac","epsilon":0.001,"delta":0.05,"algorithm":"adaptive","seed":18446744073709551615,` +
		`"budget":5000000,"reward":{"kind":"binary","direction":"maximize","min":0,"max":1},` +
		`"constraint":{"type":"partition","capacity":{"hero":2},"total":3},"arms":[{"id":"hero/café","group":"hero"}],` +
		`"rounds":{"min_size":1000,"growth":0.05,"in_flight":1},"missing":{"after":"72h","then":"impute","value":0},` +
		`"attribution":{"window":"1h","grace":"5m"},"sampling":"active","assignment":{"conceal":true,"fallback":{"hero":"hero/café"}},` +
		`"dedupe_window":"24h","simulation":{"means":{"hero/café":0.021},"drift":{"type":"cycle","size":0.3,"samples":1000}}}`
	if got, _ := json.Marshal(s); string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestSharedInstances(t *testing.T) {
	files, _ := filepath.Glob("../../shared/instances/*.json")
	if len(files) == 0 {
		t.Skip("no instances beside the checkout")
	}
	for _, file := range files {
		checkStoredForm(t, mustParse(t, string(must(os.ReadFile(file)))))
	}
}

func TestDefaults(t *testing.T) {
	built := &api.Spec{Name: "t", Constraint: api.Constraint{Type: api.Uniform, K: 1}, Arms: []api.Arm{{ID: "a"}, {ID: "b"}}}
	if err := built.Normalize(); err != nil || !reflect.DeepEqual(built, mustParse(t, twoArms+"budget:\nseed: null\n")) {
		t.Fatalf("built in code: %+v, %v", built, err)
	}
	if built.Goal != "exact" || built.Delta != 0.05 || built.Seed != nil || built.DedupeWindow != api.Duration(24*time.Hour) {
		t.Errorf("defaults: %+v", built)
	}
	s := mustParse(t, twoArms+"epsilon: 0.1\nreward: {kind: bounded, min: -1, direction: minimize}\nmissing: {after: 1d, then: impute}")
	if config := s.SolverConfig(); config.Goal != "pac" || config.Reward.Max != 1 || !config.Reward.Minimize || *s.Missing.Value != 1 {
		t.Errorf("config %+v, imputing %v", config, *s.Missing.Value)
	}
}

func TestNamesStayText(t *testing.T) {
	for _, id := range []string{"no", "007", "1.10", "null", "~", "1e3", "0x1F", "2026-03-01", ".inf"} {
		s := mustParse(t, strings.ReplaceAll("name: 007\nconstraint: {type: laminar, sets: [{capacity: 1, arms: [ID]}]}\n"+
			"arms: [{id: ID, group: ID}]\nsimulation: {means: {ID: 0.5}}", "ID", id))
		if s.Name != "007" || s.Arms[0].ID != id || s.Arms[0].Group != id {
			t.Errorf("%s became %+v", id, s.Arms[0])
		}
	}
}

func TestResavedFilesMeanTheSame(t *testing.T) {
	want := mustParse(t, everyField)
	asJSON, _ := json.MarshalIndent(want, "", "\t")
	for _, text := range []string{everyField, string(asJSON)} {
		wide := []byte{0xFF, 0xFE}
		for _, unit := range utf16.Encode([]rune(text)) {
			wide = append(wide, byte(unit), byte(unit>>8))
		}
		for form, saved := range map[string]string{
			"BOM": "\ufeff" + text, "UTF-16": string(wide), "Windows-1252": strings.ReplaceAll(text, "é", "\xe9"),
			"CRLF": strings.ReplaceAll(text, "\n", "\r\n"), "CR": strings.ReplaceAll(text, "\n", "\r"), "marked": "---\n" + text + "\n---\n",
		} {
			if got, err := api.ParseSpec([]byte(saved), form); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s: %+v, %v", form, got, err)
			}
		}
	}
}

func TestAliasesAndMerges(t *testing.T) {
	s := mustParse(t, "name: t\nconstraint: {type: transversal}\narms:\n- &a {id: a, group: g, workers: &w [x, y]}\n- {<<: *a, id: b}\n- {id: c, workers: *w}\n- {id: d, workers: []}")
	want := []api.Arm{{ID: "a", Group: "g", Workers: []string{"x", "y"}}, {ID: "b", Group: "g", Workers: []string{"x", "y"}},
		{ID: "c", Workers: []string{"x", "y"}}, {ID: "d", Workers: []string{}}}
	if !reflect.DeepEqual(s.Arms, want) {
		t.Errorf("got %+v", s.Arms)
	}
	checkStoredForm(t, s)
}

func TestMatroidsFollowTheSpec(t *testing.T) {
	// In each, arms 0 and 1 exclude each other, and 0 and 2 do not.
	for constraint, arms := range map[string][3]string{
		"partition, capacity: {x: 1, y: 2}":            {"group: x", "group: x", "group: y"},
		"laminar, sets: [{capacity: 1, arms: [b, a]}]": {},
		"graphic":     {"edge: [u, v]", "edge: [v, u]", "edge: [v, w]"},
		"transversal": {"workers: [u]", "workers: [u]", "workers: [u, w]"},
		"linear":      {"vector: [0.1, 0.3]", "vector: [1/3, 1]", "vector: [010, 3e100]"},
	} {
		text := fmt.Sprintf("name: t\nconstraint: {type: %s}\narms: [{id: a, %s}, {id: b, %s}, {id: c, %s}]", constraint, arms[0], arms[1], arms[2])
		s := mustParse(t, text)
		if m, err := s.Matroid(); err != nil || m.Independent([]int{0, 1}) || !m.Independent([]int{0, 2}) {
			t.Errorf("%s: wrong sets, %v", constraint, err)
		}
		s.Constraint.Total = 1
		if m, err := s.Matroid(); err != nil || m.Independent([]int{0, 2}) {
			t.Errorf("%s: total ignored, %v", constraint, err)
		}
	}
}

func TestErrorsNameTheLineAndField(t *testing.T) {
	typed := func(constraint, arms string) string { return "name: t\nconstraint: " + constraint + "\narms:\n" + arms }
	const abc = "- id: a\n- id: b\n- id: c\n"
	for _, c := range [][2]string{
		{"", "t.yaml: is empty"},
		{"arm,reward\na,1", "line 1: needs a map"},
		{twoArms + "epsilom: 0.1", `line 4: unknown key "epsilom"; did you mean "epsilon"?`},
		{twoArms + "rounds:\n  inflight: 2", `line 5: rounds: unknown key "inflight"; did you mean "in_flight"?`},
		{twoArms + "name: u", "line 4: name: is given twice"},
		{twoArms + "delta: 1", "line 4: delta: "},
		{twoArms + "delta: 0", "line 4: delta: must lie strictly between 0 and 1"},
		{twoArms + "delta: 0,05", `line 4: delta: needs a plain number such as 0.05, not "0,05"`},
		{twoArms + "epsilon: NaN", "line 4: epsilon: needs a finite number"},
		{twoArms + "goal: pac", "epsilon"},
		{twoArms + "budget: 1.5", "line 4: budget: needs a whole number"},
		{twoArms + "budget: 1e30", "too large"},
		{twoArms + "seed: -1", "line 4: seed: "},
		{twoArms + "reward: {direction: maximise}", `line 4: reward.direction: unknown value "maximise"; did you mean "maximize"?`},
		{twoArms + "reward: {max: 100}", "line 4: reward.kind: binary rewards are 0 or 1"},
		{twoArms + "reward: {kind: bounded, max: 0}", "line 4: reward.max: "},
		{twoArms + "sampling: passive", "line 4: sampling: passive needs attribution (to send exposures and conversions), or reward.immediate: true"},
		{twoArms + "sampling: passive\nreward: {immediate: yes}\nassignment: {}", "line 6: assignment: cannot go with"},
		{twoArms + "attribution: {window: 3600}", "line 4: attribution.window: needs a duration"},
		{twoArms + "attribution: {window: 1h}\nreward: {kind: bounded, min: 1, max: 5}", "must include 0"},
		{twoArms + "missing: {after: 1d}", "line 4: missing.then: is required"},
		{twoArms + "missing: {after: 1d, then: impute, value: 0.5}", "missing.value: must be 0 or 1"},
		{twoArms + "assignment: {fallback: {g: a}}", `assignment.fallback.g: arm "a" is not in group "g"`},
		{twoArms + "simulation:\n  means: {a: 0.1}", `line 5: simulation.means: has no mean for arm "b"`},
		{twoArms + "simulation:\n  means:\n    a: 0.1\n    b: 2", "line 7: simulation.means.b: 2 is outside"},
		{twoArms + "reward: {kind: bounded}\nsimulation: {means: {a: 0.1, b: 0.5}, sd: 0.4}", "simulation.sd: must be below 0.3"},
		{twoArms + "---\n" + twoArms, "line 4: a second document"},
		{twoArms + "rounds:\n\tgrowth: 1", "line 5 is indented with a tab"},
		{"delta:\u00a00.1\n" + twoArms, "line 1 has a no-break space"},
		{"```yaml\n" + twoArms + "```", "line 1 has a Markdown fence"},
		{"{\n// Spring\n\"name\": \"t\"}", "line 2: not valid JSON"},
		{"// Spring\n{\n\"name\": \"t\"}", "line 1: not valid JSON"},
		{twoArms + "# \x1b[0m\n", "line 4 has one"},
		{twoArms + "seed: !ENV ${SEED}", "line 4: a value that starts with ! needs quotes"},
		{typed("{type: uniform, k: 1}", "- id: !new offer"), "line 4: arms[0]: a value that starts with ! needs quotes"},
		{"name: ..\n", "line 1: name: "},
		{"name: \"a\\e[2J\"\n", `name: "a\x1b[2J" must be`},
		{typed("{type: uniform, k: 1}", abc+"- id: b"), `line 7: arms[3].id: duplicate arm "b", which arms[1]`},
		{typed("{type: uniform, k: 1}", "- a"), `line 4: arms[0]: needs a map, such as {id: ...}, not "a"`},
		{typed("{type: uniform, k: 1}", "- id: "+strings.Repeat("x", strict.MaxIDLength+1)), "longer than 1000 bytes"},
		{typed("{type: uniform, k: 1}", "- {id: a, edge: [u, v]}"), "line 4: arms[0].edge: belongs to a graphic"},
		{typed("{type: partition, capacity: 1}", abc), "line 4: arms[0].group: is required"},
		{typed("{type: partition, capacity: {hero: 1}}", "- {id: a, group: heros}"), `did you mean "heros"?`},
		{typed("{type: laminar, sets: [{name: x, capacity: 1, arms: [a, b]},\n {name: y, capacity: 1, arms: [b, c]}]}", abc),
			`line 3: constraint.sets[1]: the sets are not laminar: "x" and "y"`},
		{typed("{type: laminar, sets: [{arms: [a]}]}", abc), "constraint.sets[0].capacity: needs"},
		{typed("{type: linear}", "- {id: a, vector: [1e999999999]}"), "line 4: arms[0].vector[0]: needs a number"},
		{typed("{type: linear}", "- {id: a, vector: [1/0]}"), "arms[0].vector[0]: needs a number"},
		{"{\"name\": \"t\",\n\"constraint\": {\"type\": \"uniform\", \"k\": 1},\n\"arms\": [{\"id\": \"a\"},\n{\"id\": \"a\"}]}", "line 4: arms[1].id: duplicate"},
		{"{\"name\": \"t\",\n\"arms\": [{\"ID\": 1}]}", `line 2: arms[0]: unknown key "ID"; did you mean "id"?`},
		{"{\"name\": \"t\",\n\"arms\": [", "line 2: not valid JSON"},
		{`{"arms": ` + strings.Repeat("[", 1e5), "exceeded max depth"},
		{"arms: " + strings.Repeat("[", 1e5), "exceeded max depth"},
		{"arms: [&a {<<: *a}]", "nested more than 32 deep"},
		{"arms: [&a {id: " + strings.Repeat("x", 1e5) + "}" + strings.Repeat(", *a", 1e3) + "]", "aliases expand to more than"},
		{"arms: [" + strings.Repeat("a,", 10_000_000) + "]", "the limit for YAML"},
	} {
		_, err := api.ParseSpec([]byte(c[0]), "t.yaml")
		if !errors.As(err, new(*strict.Error)) || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%.200q\n got %v\nwant %s", c[0], err, c[1])
		}
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]string{
		"90s": "1m30s", "72h": "72h", "30d": "30d", "2w": "14d", "1.5d": "36h", "1d 12h 10m": "36h10m", "250ms": "250ms", "0": "0s", "1h0m30s": "1h0m30s",
		"": "", "5": "", "-1h": "", "d": "", "99999d": "",
	} {
		var d api.Duration
		if err := d.UnmarshalText([]byte(text)); (err != nil) != (want == "") || err == nil && d.String() != want {
			t.Errorf("%q: got %v, %v; want %q", text, d, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyField)
	f.Add("name: t\nconstraint: {type: linear}\narms: [&a {id: a, vector: [1/3, 2e1]}, {<<: [*a], id: b}]")
	f.Add("name: t\nconstraint: {type: laminar, sets: [{capacity: 1, arms: [a]}]}\narms: [{id: a}]")
	f.Add(`{"name":"t","constraint":{"type":"graphic"},"arms":[{"id":"a","edge":[1,2]}],"reward":{"kind":"bounded","min":-2}}`)
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := api.ParseSpec([]byte(text), "fuzz"); err == nil {
			checkStoredForm(t, s)
		}
	})
}

func BenchmarkParseMillionArms(b *testing.B) {
	for format, parts := range map[string][3]string{
		"json": {`{"name":"t","constraint":{"type":"partition","capacity":1},"arms":[{"id":"a","group":"g"}`, `,{"id":"arm-%d","group":"g%d"}`, "]}"},
		"yaml": {"name: t\nconstraint: {type: partition, capacity: 1}\narms:\n- {id: a, group: g}\n", "- {id: arm-%d, group: g%d}\n", ""},
	} {
		b.Run(format, func(b *testing.B) {
			text := []byte(parts[0])
			for i := range 999_999 {
				text = fmt.Appendf(text, parts[1], i, i%1000)
			}
			text = append(text, parts[2]...)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := api.ParseSpec(text, format); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
