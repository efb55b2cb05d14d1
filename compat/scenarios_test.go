//go:build compat

package compat

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
)

// feed is how a platform reports.
type feed int

const (
	rewards feed = iota
	totals
	exposures
	units
)

// scenario is an experiment, and what its platform and its operator do.
type scenario struct {
	feed feed
	// spec is YAML, in which WAIT stands for the run's one window and deadline.
	spec string
	// unkeyed sends the rewards to every partition on Kafka. Their order is then lost, so it needs one round at a time.
	unkeyed bool
	// raise is a budget that is given in the wave that is interrupted.
	raise int
	// stop ends the experiment in that wave.
	stop bool
	// midRun and atEnd are patterns that the status at the interruption, and the last export, must match.
	// They show that the scenario reaches what it is there for.
	midRun, atEnd []string
}

const (
	threeArms = `
constraint: {type: uniform, k: 1}
arms: [{id: a}, {id: b}, {id: c}]
simulation: {means: {a: 0.35, b: 0.65, c: 0.5}}`
	closeArms = `
constraint: {type: uniform, k: 2}
arms: [{id: a}, {id: b}, {id: c}, {id: d}]
simulation: {means: {a: 0.47, b: 0.6, c: 0.5, d: 0.35}}`
	twoLanes = `
constraint: {type: partition, capacity: 1}
arms: [{id: a, group: x}, {id: b, group: x}, {id: c, group: x}, {id: d, group: y}, {id: e, group: y}]
simulation: {means: {a: 0.3, b: 0.7, c: 0.45, d: 0.7, e: 0.3}}`

	running, done, undecided = `"state":"running"`, `"state":"done"`, `"state":"undecided"`
	waitingWindows           = `"windows":[1-9]`
	waitingOutcomes          = `"outcomes":[1-9]`
)

var scenarios = map[string]scenario{
	"rewards": {
		feed: rewards, spec: "rounds: {in_flight: 3}\nreward: {kind: bounded, min: -1, max: 2}" + twoLanes,
		midRun: []string{running}, atEnd: []string{done, `"duplicate":[1-9]`, `"rejected":[1-9]`},
	},
	"totals": {
		feed: totals, spec: "rounds: {in_flight: 4, growth: 0.2}\nreward: {direction: minimize}\ndelta: 0.0001" + twoLanes,
		midRun: []string{running}, atEnd: []string{done},
	},
	"forwarded": {
		feed: totals, spec: "rounds: {growth: 0.5}" + closeArms, unkeyed: true,
		midRun: []string{running}, atEnd: []string{done},
	},
	"resumed": {
		feed: totals, spec: "budget: 20" + threeArms, raise: 100_000,
		midRun: []string{undecided}, atEnd: []string{done, `"budget":100000`},
	},
	"raised": {
		feed: rewards, spec: "budget: 150\nrounds: {min_size: 30}\ndelta: 0.00001" + threeArms, raise: 400,
		midRun: []string{running}, atEnd: []string{undecided, `"samples":400`},
	},
	"stopped": {
		feed: rewards, spec: "rounds: {in_flight: 2}" + threeArms, stop: true,
		midRun: []string{running}, atEnd: []string{`"state":"stopped"`},
	},
	"exact-expgap": {
		feed: totals, spec: "algorithm: exact-expgap" + closeArms,
		midRun: []string{running}, atEnd: []string{done},
	},
	"attribution": {
		feed: exposures, spec: "attribution: {window: WAIT, grace: 0}\nbudget: 700\nrounds: {min_size: 60, in_flight: 3}\ndelta: 0.000001" + threeArms,
		midRun: []string{waitingWindows}, atEnd: []string{`"conversions":[1-9]`, `"outside_conversions":[1-9]`},
	},
	"passive": {
		feed: rewards, spec: "sampling: passive\nreward: {kind: bounded, immediate: true}" + closeArms,
		midRun: []string{running}, atEnd: []string{done},
	},
	"passive-attribution": {
		feed: exposures, spec: "sampling: passive\nattribution: {window: WAIT, grace: 0}\nbudget: 500\ndelta: 0.000001" + threeArms,
		midRun: []string{waitingWindows}, atEnd: []string{`"conversions":[1-9]`},
	},
	"concealed": {
		feed: units, spec: "assignment: {conceal: true, fallback: best}\nbudget: 200\nrounds: {min_size: 8, in_flight: 2}" + twoLanes,
		midRun: []string{waitingOutcomes, `"places":[1-9]`}, atEnd: []string{`"corrections":[1-9]`, `"amended":true`, `"uncounted":[1-9]`},
	},
	"impute": {
		feed: units, spec: "missing: {after: WAIT, then: impute}\nbudget: 100\nrounds: {min_size: 6, in_flight: 2}" + threeArms,
		midRun: []string{waitingOutcomes, `"imputed":1`}, atEnd: []string{`"code":"imputed"`, `"late_outcomes":[1-9]`},
	},
	"reissue": {
		feed: units, spec: "missing: {after: WAIT, then: reissue}\nbudget: 100\nrounds: {min_size: 6, in_flight: 2}" + threeArms,
		midRun: []string{waitingOutcomes, `"missing":1`}, atEnd: []string{`"worst_case_tolerance"`, `"late_outcomes":[1-9]`},
	},
}

// examples are a release's own specs, which bring every constraint and goal, and long runs with the default pace.
func (b *build) examples(t *testing.T) map[string]scenario {
	found := map[string]scenario{}
	for _, name := range []string{"uniform", "partition", "laminar", "graphic", "transversal", "linear"} {
		text, err := os.ReadFile(filepath.Join(b.source, "configs", name+".yaml"))
		check(t, err)
		found[name] = scenario{feed: totals, spec: string(text), midRun: []string{running}, atEnd: []string{done}}
	}
	return found
}

// timed says that the scenario has a window or a deadline.
func (s scenario) timed() bool { return strings.Contains(s.spec, "WAIT") }

func (s scenario) document(t *testing.T, name string, wait time.Duration) (document object) {
	check(t, yaml.Unmarshal([]byte(strings.ReplaceAll(s.spec, "WAIT", wait.String())), &document))
	document["name"], document["seed"] = name, 7
	return document
}
