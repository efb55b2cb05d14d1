package durable_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
)

// What users send: specs and observations, drawn at random.

var names = []string{"ads", "mail", "trial"}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func filter[T any](all []T, keep func(T) bool) (kept []T) {
	for _, item := range all {
		if keep(item) {
			kept = append(kept, item)
		}
	}
	return kept
}

func (c *cluster) oneIn(n int) bool { return c.rng.IntN(n) == 0 }

// drawSpec keeps rounds small and goals loose, so that experiments end within a run.
func drawSpec(rng *rand.Rand, name string) string {
	const twoGroups = "arms: [{id: a, group: x}, {id: b, group: x}, {id: c, group: y}, {id: d, group: y}]"
	fields := []string{"name: " + name, "delta: 0.3", pick(rng, "", "seed: 7"), pick(rng, "", "dedupe_window: 10m", "dedupe_window: 2h")}
	arms := pick(rng,
		"constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}]",
		"constraint: {type: uniform, k: 2}, arms: [{id: a}, {id: b}, {id: c}]",
		"constraint: {type: partition, capacity: 1}, "+twoGroups,
		"constraint: {type: partition, capacity: 1}, "+twoGroups,
		"constraint: {type: partition, capacity: 1, total: 2}, "+twoGroups,
		"constraint: {type: uniform, k: 2}, "+twoGroups)
	reward, epsilon := pick(rng, "direction: maximize", "direction: minimize"), pick(rng, 0.25, 0.5)
	if rng.IntN(3) == 0 {
		reward, epsilon = reward+", kind: bounded, min: -1, max: 3", 4*epsilon
	}
	goal := fmt.Sprint("epsilon: ", epsilon)
	paper := rng.IntN(8) == 0
	splits := !paper && rng.IntN(3) == 0
	pace := fmt.Sprint("in_flight: ", pick(rng, 1, 1, 2, 3))
	if splits {
		fields, pace = append(fields, "sampling: split"), "refresh: "+pick(rng, "1m", "10m", "30m")
	}
	if paper {
		fields = append(fields, goal, pick(rng, "algorithm: naive-1", "algorithm: pac-sampleprune"))
	} else {
		fields = append(fields, pick(rng, "", goal, goal, goal+", goal: average"), pick(rng, "", fmt.Sprint("budget: ", 6+rng.IntN(40))),
			fmt.Sprintf("rounds: {min_size: %d, growth: %v, %s}", pick(rng, 4, 6, 12), pick(rng, 0.25, 1), pace), pick(rng, "", "", "open: true"))
	}
	const attribution = "attribution: {window: 1h, grace: 5m}"
	switch kind := rng.IntN(8); {
	case kind < 3 && splits:
		reward += ", immediate: true"
	case kind < 5 && splits:
		fields = append(fields, attribution)
	case kind == 0 && !paper:
		fields, reward = append(fields, "sampling: passive"), reward+", immediate: true"
	case kind == 1 && !paper:
		fields = append(fields, "sampling: passive", attribution)
	case kind == 2:
		fields = append(fields, attribution)
	case kind > 3:
		fallback := pick(rng, "none", "best")
		if splits && rng.IntN(3) == 0 {
			fallback += ", pool: all"
		} else if strings.HasSuffix(arms, twoGroups) && rng.IntN(3) == 0 {
			fallback = "{x: b, y: c}"
		}
		missing := pick(rng, "", "missing: {after: 30m, then: impute}", "missing: {after: 30m, then: reissue}", "missing: {after: 30m, then: reissue}")
		fields = append(fields, fmt.Sprintf("assignment: {conceal: %t, fallback: %s}", rng.IntN(3) == 0, fallback), missing)
	}
	if slices.Contains(fields, attribution) {
		reward += pick(rng, "", ", combine: sum")
	}
	reward += pick(rng, "", "", ", cap: true")
	fields = append(fields, pick(rng, "", "", "", "per_unit: true"), "reward: {"+reward+"}", arms)
	return "{" + strings.Join(filter(fields, func(field string) bool { return field != "" }), ", ") + "}"
}

func creation(document string, seed uint64) control.Command {
	s := must(api.ParseSpec([]byte(document), document))
	return control.Command{Kind: control.Create, Name: s.Name, Spec: must(json.Marshal(s)), Seed: seed}
}

// message is an observation in the journal. One that names no experiment stands for text that is not JSON.
type message struct {
	api.Observation
	// Where a platform wrote it, and whether its home has had it.
	partition, offset, index int
	taken                    bool
}

func (o *message) encode() []byte {
	if o.Experiment == "" {
		return []byte("stray text")
	}
	return must(json.Marshal(o.Observation))
}

func (o *message) kind() string {
	switch {
	case o.Type != "":
		return o.Type
	case o.Count > 0:
		return "total"
	case o.Request != "":
		return "reward"
	case o.Split != "":
		return "drawn reward"
	case o.Arm != "":
		return "passive reward"
	}
	return "outcome"
}

// target draws an experiment that suits, or nil.
func (c *cluster) target(suits func(*experiment) bool) *experiment {
	var all []*experiment
	for _, name := range names {
		if e := c.experiment(name); e != nil && (suits == nil || suits(e)) {
			all = append(all, e)
		}
	}
	if i := c.rng.IntN(6); len(all) > 0 {
		return all[i%len(all)]
	}
	return nil
}

func (c *cluster) experiment(name string) *experiment {
	return c.partitions[home(name)].experiments[name]
}

// reward is mostly high for the arms a and c, and mostly low for the others.
func (c *cluster) reward(e *experiment, arm string) float64 {
	r := e.spec.Reward
	if high := (arm == "a" || arm == "c") != c.oneIn(8); r.Kind == api.Bounded && c.oneIn(3) {
		return r.Min + float64(c.rng.IntN(17))/4
	} else if high {
		return r.Max
	}
	return r.Min
}

func (c *cluster) newID() string { return fmt.Sprintf("%05x", c.rng.IntN(1<<20)) }

// serveSplit reports units that drew their arms by one of the experiment's splits, mostly a present one.
func (c *cluster) serveSplit(e *experiment, units int) (observations []api.Observation) {
	known := filter(slices.Sorted(maps.Keys(c.pools)), func(name string) bool { return c.pools[name].experiment == e })
	if fresh := filter(known, func(name string) bool { r := c.pools[name].round; return r != nil && !r.closed && !r.sealed }); fresh != nil && !c.oneIn(6) {
		known = fresh
	}
	// Now and then all units get one arm, so that the others sit out.
	for stuck := c.oneIn(5); units > 0 && known != nil; units-- {
		name := pick(c.rng, known...)
		var arms []string
		for arm, a := range e.spec.Arms {
			if p := c.pools[name]; e.poolOf(arm) == p.group && (p.round == nil || p.round.shares[arm] > 0 || c.oneIn(20)) {
				arms = append(arms, a.ID)
			}
		}
		if stuck {
			arms = arms[:1]
		}
		served := c.serve(e, "", pick(c.rng, arms...))
		served[0].Split = name
		observations = append(observations, served...)
	}
	return observations
}

// serve reports one unit under a request or an arm.
func (c *cluster) serve(e *experiment, request, arm string) []api.Observation {
	o := api.Observation{Experiment: e.spec.Name, ID: c.newID(), Request: request}
	if request == "" || c.oneIn(8) {
		o.Arm = arm
	}
	if !c.oneIn(20) {
		o.Unit = pick(c.rng, o.ID, o.ID, o.ID, pick(c.rng, "u", "v"))
	}
	reward := c.reward(e, arm)
	if e.spec.Attribution == nil {
		o.Reward = &reward
		return []api.Observation{o}
	}
	if o.Type, o.Time = api.Exposure, start; reward == 0 {
		return []api.Observation{o}
	}
	return []api.Observation{o, c.conversion(o, reward), c.conversion(o, reward)}[:pick(c.rng, 2, 2, 3)]
}

func (c *cluster) conversion(exposure api.Observation, reward float64) api.Observation {
	delay := pick[time.Duration](c.rng, -1, 0, 1, 2, 3, 30, 60, 61) * time.Minute
	o := api.Observation{Type: api.Conversion, Experiment: exposure.Experiment, ID: exposure.ID, Time: start.Add(delay)}
	if reward != 1 {
		o.Reward = &reward
	}
	return o
}

func (c *cluster) total(e *experiment, q *request, count int64) api.Observation {
	var sum, squares float64
	const distinct = 16
	for i := range min(count, distinct) {
		reward, times := c.reward(e, q.Arm), float64((count-i+distinct-1)/distinct)
		sum, squares = sum+times*reward, squares+times*reward*reward
	}
	o := api.Observation{Experiment: e.spec.Name, ID: c.newID(), Request: q.Request.Request, Count: count, Sum: &sum}
	if e.spec.Reward.Kind == api.Bounded {
		o.SumSquares = &squares
	}
	return o
}

// spoil changes one thing in an observation. What becomes of it is for the model to say.
func (c *cluster) spoil(o api.Observation) api.Observation {
	switch c.rng.IntN(10) {
	case 0:
		o.Experiment = pick(c.rng, "", pick(c.rng, names...))
	case 1:
		o.ID = ""
	case 2:
		o.Type = "click"
	case 3:
		if o.Count == 0 {
			o.Arm = pick(c.rng, "a", "b", "z")
		}
	case 4:
		if o.Split == "" {
			o.Request = pick(c.rng, "", "forged")
		} else {
			o.Split = pick(c.rng, append(slices.Sorted(maps.Keys(c.pools)), "", "forged")...)
		}
	case 5:
		// This finds the closed ones too, and those of a deleted namesake.
		if all := slices.Sorted(maps.Keys(c.requests)); len(all) > 0 {
			o.Request = pick(c.rng, all...)
		}
	case 6:
		if o.Count > 0 {
			o.Sum = new(float64(4 * o.Count))
		} else if o.Type != api.Exposure {
			o.Reward = new(pick(c.rng, 0, 1, 0.5, 7))
		}
	case 7:
		if o.Type != "" {
			return c.conversion(o, pick(c.rng, 1.0, 1, 0))
		}
		o.SumSquares = nil
	default:
		o.ID = c.newID()
	}
	return o
}

// submit sends observations by any way in, and often waits until they are applied.
func (c *cluster) submit(observations ...api.Observation) {
	observations = filter(observations, func(o api.Observation) bool {
		e := c.experiment(o.Experiment)
		return (e == nil || !e.mayHaveForgotten(o.ID)) && !c.partitions[home(o.Experiment)].mayHaveForgottenStray(o.ID)
	})
	if len(observations) == 0 {
		return
	}
	c.history = append(c.history, observations...)
	if p := c.partitions[home(observations[0].Experiment)]; len(p.sources) > 0 && !c.oneIn(4) {
		if observations = c.divert(p, observations); observations == nil {
			return
		}
	}
	name := observations[0].Experiment
	if !slices.ContainsFunc(observations, func(o api.Observation) bool { return o.Experiment != name }) && c.oneIn(2) {
		c.say("post %s", c.describe(observations))
		c.maybeAwait(c.post(name, observations...))
		return
	}
	p := c.anyPartition()
	c.say("write to partition %d: %s", p.number, c.describe(observations))
	for part := range slices.Chunk(observations, pick(c.rng, 1, 5, 1000)) {
		p.produce(part...)
	}
	if c.oneIn(3) {
		c.say("apply and send everything")
		c.drain()
	}
}

func (c *cluster) anyPartition() *partition { return pick(c.rng, c.partitions[:]...) }

func (c *cluster) maybeAwait(p *partition) {
	if !c.oneIn(4) {
		c.say("apply all of partition %d", p.number)
		c.catchUp(p)
	}
}

func (c *cluster) describe(observations []api.Observation) string {
	const shown = 3
	var lines []string
	for _, o := range observations[:min(len(observations), shown)] {
		if q := c.requests[o.Request]; q != nil {
			o.Request = fmt.Sprintf("(%s in round %d)", q.Arm, q.Round)
		}
		if r := c.pools[o.Split].round; r != nil {
			o.Split = fmt.Sprintf("(round %d)", r.Number)
		}
		lines = append(lines, string((&message{Observation: o}).encode()))
	}
	if more := len(observations) - shown; more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(lines, "\n        ")
}

// assign asks for a unit's arm.
func (c *cluster) assign(e *experiment, id, group string) *partition {
	return c.command(control.Command{Kind: control.Assign, Name: e.spec.Name, Unit: id, Group: group})
}

// outcomes reports on up to so many of the assigned units that suit.
func (c *cluster) outcomes(e *experiment, most int, suits func(*assignee) bool) (observations []api.Observation) {
	ids := filter(slices.Sorted(maps.Keys(e.assigned)), func(id string) bool { return suits(e.assigned[id]) })
	c.rng.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	for _, id := range ids[:min(len(ids), most)] {
		reward := c.reward(e, *cmp.Or(e.assigned[id].given, new("")))
		observations = append(observations, api.Observation{Experiment: e.spec.Name, ID: id, Reward: &reward})
	}
	return observations
}
