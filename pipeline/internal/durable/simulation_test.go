// The simulation draws operations at random, plays them on engines over a disk that loses power, and holds all that
// they do to a plain model. A failure is shrunk, and printed with the command that plays it again. For a longer search:
//
//	go test ./pipeline/internal/durable -run Simulation -seeds 5000 -first-seed 1000
package durable_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	seeds     = flag.Uint64("seeds", defaultSeeds(), "how many runs the simulation draws")
	firstSeed = flag.Uint64("first-seed", 1, "the seed of the simulation's first run")
	script    = flag.String("steps", "", "the steps for the simulation to play, as a failure prints them")
)

const (
	stepsInRun = 80
	// enoughSeeds bring about all that is expected.
	enoughSeeds = 200
)

func defaultSeeds() uint64 {
	if slow {
		return enoughSeeds
	}
	return enoughSeeds / 4
}

// coverage counts what has happened, over all runs.
type coverage map[string]int

func (c coverage) note(event string) { c[event]++ }

// expected lists what must happen in some run, so that the simulation cannot drift into testing nothing.
func expected() []string {
	events := []string{
		"done active adaptive", "done passive adaptive", "done active naive-1", "done active pac-sampleprune",
		"undecided active adaptive", "undecided passive adaptive", "stopped", "withdrawn", "raised when running", "raised when undecided",
		"refused: invalid", "refused: not found", "refused: conflict",
		"second lane folded", "round cut or held back", "surplus", "request past its dedupe window", "request published again",
		"conversion before its exposure", "conversion counted", "conversions added up", "capped",
		"unit came again", "conversion of a later exposure",
		"assigned again", "fallback", "impute", "reissue", "folded round amended",
		"done split adaptive", "undecided split adaptive", "replaced split counted", "split too old", "sat out",
		"changed when done", "places held against an arm", "round of a joined lane folded", "round of a joined track folded",
		"delivered exposure", "delivered conversion", "delivered reward", "delivered outcome", "stale delivery",
		"nameless conversion matched", "nameless conversion before its exposure", "held window", "held deadline", "held split",
		"power lost", "replay", "repeated forward", "repeated command", "stale tick", "incremental snapshot restored", "backup restored",
	}
	for _, verdict := range verdictNames {
		for _, kind := range []string{"reward", "passive reward", "drawn reward", "total", "exposure", "conversion", "outcome"} {
			events = append(events, verdict+" "+kind)
		}
	}
	for _, change := range []string{"added", "retired", "paused", "resumed", "stop undone"} {
		events = append(events, change+" active", change+" passive", change+" split")
	}
	return slices.AppendSeq(events, maps.Keys(operations))
}

// step has a seed of its own, so that it does much the same when others are taken away.
type step struct {
	operation string
	seed      uint64
}

func (s step) String() string { return fmt.Sprint(s.operation, ":", s.seed) }

// drawSteps leaves some operations out of each run, since one that is always there hides what needs its absence.
func drawSteps(seed uint64) []step {
	rng := rand.New(rand.NewPCG(seed, 0))
	var urn []string
	for _, name := range slices.Sorted(maps.Keys(operations)) {
		if rng.IntN(5) > 0 {
			urn = append(urn, slices.Repeat([]string{name}, operations[name].weight)...)
		}
	}
	steps := []step{{"create", rng.Uint64N(1e6)}}
	for len(steps) < stepsInRun {
		steps = append(steps, step{pick(rng, urn...), rng.Uint64N(1e6)})
	}
	return steps
}

// attempt starts the cluster, does the work, and checks what is left. An error begins with the story so far.
func (c *cluster) attempt(work func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = fmt.Errorf("%s\n%w", strings.Join(c.story, "\n"), cause.error)
		default:
			err = fmt.Errorf("%s\npanic: %v\n%s", strings.Join(c.story, "\n"), cause, debug.Stack())
		}
	}()
	defer c.shutDown()
	c.boot()
	work()
	c.story = append(c.story, "  at the end, apply and send everything, and ask for the state")
	c.checkAtRest()
	return nil
}

func play(steps []step, seen coverage) error {
	c := newCluster(seen)
	return c.attempt(func() {
		for i, s := range steps {
			c.story = append(c.story, fmt.Sprintf("%3d %s", i+1, s.operation))
			told := len(c.story)
			c.rng = rand.New(rand.NewPCG(s.seed, 1))
			if operations[s.operation].do(c); len(c.story) > told {
				seen.note(s.operation)
			}
		}
	})
}

// shrink is delta debugging: it takes away ever shorter stretches, for as long as the rest still fails.
// It bears a failure that does not always come back, as after a crash that keeps half of what was not synced.
func shrink(steps []step, err error, try func([]step) error) ([]step, error) {
	for before := 0; before != len(steps); {
		before = len(steps)
		for size := (len(steps) + 1) / 2; size > 0; size /= 2 {
			for end := len(steps); end > 0; end -= size {
				rest := slices.Concat(steps[:max(0, end-size)], steps[end:])
				if restErr := try(rest); restErr != nil {
					steps, err = rest, restErr
				}
			}
		}
	}
	return steps, err
}

func parseSteps(t *testing.T, script string) (steps []step) {
	for word := range strings.FieldsSeq(script) {
		name, number, _ := strings.Cut(word, ":")
		seed, err := strconv.ParseUint(number, 10, 64)
		if _, known := operations[name]; !known || err != nil {
			t.Fatalf("-steps: %q is not an operation and its seed, such as create:17", word)
		}
		steps = append(steps, step{name, seed})
	}
	return steps
}

func TestSimulation(t *testing.T) {
	t.Parallel()
	seen := coverage{}
	if *script != "" {
		if err := play(parseSteps(t, *script), seen); err != nil {
			t.Fatalf("\n%v", err)
		}
		return
	}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		steps := drawSteps(seed)
		if err := play(steps, seen); err != nil {
			steps, err = shrink(steps, err, func(steps []step) error { return play(steps, coverage{}) })
			t.Fatalf("seed %d fails, and so do %d of its steps:\n%v\n\nTo play them again:\n  go test ./pipeline/internal/durable -run Simulation -steps '%s'",
				seed, len(steps), err, strings.Trim(fmt.Sprint(steps), "[]"))
		}
	}
	t.Log(seen)
	if never := filter(expected(), func(event string) bool { return seen[event] == 0 }); len(never) > 0 && *seeds >= enoughSeeds {
		t.Errorf("in %d runs these never happened: %q", *seeds, never)
	}
}

func TestShrinkKeepsOnlyWhatFails(t *testing.T) {
	steps := drawSteps(1)
	needed := []step{steps[3], steps[40], steps[stepsInRun-1]}
	try := func(steps []step) error {
		if len(filter(steps, func(s step) bool { return slices.Contains(needed, s) })) < len(needed) {
			return nil
		}
		return fmt.Errorf("%d steps", len(steps))
	}
	if got, err := shrink(steps, try(steps), try); !slices.Equal(got, needed) || err.Error() != "3 steps" {
		t.Errorf("got %v and the error of %v, want %v", got, err, needed)
	}
}
