package durable_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/state"
)

var faithfulSpecs = []string{
	`{name: mail, seed: 2, rounds: {min_size: 30, growth: 1, in_flight: 2}, constraint: {type: partition, capacity: 1},
	  arms: [{id: a, group: x}, {id: b, group: x}, {id: e, group: x}, {id: c, group: y}, {id: d, group: y}]}`,
	`{name: ads, seed: 3, rounds: {min_size: 10, growth: 1}, attribution: {window: 1h, grace: 5m},
	  constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}]}`,
}

// faithful is a platform that knows only what is sent to it, and gives a request the same rewards in every run.
type faithful struct {
	*cluster
	served   map[string]bool
	inFlight []api.Observation
	results  map[string]string
}

func (f *faithful) receive(m state.Message) {
	if m.Topic == engine.Results {
		f.results[m.Key] = resultText(decode[*api.Status](m.Value))
		return
	}
	q := decode[api.Request](m.Value)
	if m.Topic == engine.Rejected {
		fail("rejected: %s", m.Value)
	}
	if q.Type != "request" || f.served[q.Request] {
		return
	}
	f.served[q.Request] = true
	rewards := &cluster{rng: rand.New(rand.NewPCG(*firstSeed, uint64(q.Round)<<8|uint64(q.Arm[0])))}
	for range q.Count {
		f.inFlight = append(f.inFlight, rewards.serve(f.experiment(q.Experiment), q.Request, q.Arm)...)
	}
}

// scatter writes some of what is in flight, in any order and to any partition, and keeps some to write again.
func (f *faithful) scatter() {
	for range f.some(len(f.inFlight)) {
		i := f.rng.IntN(len(f.inFlight))
		if f.anyPartition().produce(f.inFlight[i]); !f.oneIn(4) {
			f.inFlight = slices.Delete(f.inFlight, i, i+1)
		}
	}
}

// finish runs the experiments to their ends.
func (f *faithful) finish(disturbed bool) {
	for _, document := range faithfulSpecs {
		f.command(creation(document, 0))
	}
	for steps := 0; len(f.results) < len(faithfulSpecs); steps++ {
		switch f.story = nil; {
		case steps > 10_000:
			fail("the experiments do not end")
		case len(f.inFlight) == 0 && !slices.ContainsFunc(f.partitions[:], (*partition).busy):
			// A window passes only when nothing is on its way, as the grace period sees to.
			f.tick(f.partitions[home("ads")], 65*time.Minute)
		case disturbed:
			pick(f.rng, apply, send, send, func(*cluster) { f.scatter() })(f.cluster)
		default:
			for _, o := range f.inFlight {
				f.partitions[home(o.Experiment)].produce(o)
			}
			f.inFlight = nil
			f.drain()
		}
	}
}

func TestACrashAtAnyWriteChangesNoResult(t *testing.T) {
	t.Parallel()
	run := func(crashAt int) (results map[string]string, seen coverage) {
		f := &faithful{cluster: newCluster(coverage{}), served: map[string]bool{}, results: map[string]string{}}
		f.rng, f.cluster.receive = rand.New(rand.NewPCG(*firstSeed, 0)), f.receive
		if crashAt > 0 {
			f.disk.CrashAt(crashAt, *firstSeed+uint64(crashAt))
		}
		if err := f.attempt(func() { f.finish(crashAt > 0) }); err != nil {
			t.Fatalf("with a crash at write %d: %v", crashAt, err)
		}
		return f.results, f.seen
	}
	want, seen := run(0)
	if seen[api.Done] != len(faithfulSpecs) {
		t.Fatalf("the undisturbed run ends with %v", want)
	}
	// The last run has fewer writes than it would take to crash.
	for crashAt := 1; ; crashAt++ {
		got, seen := run(crashAt)
		if !maps.Equal(got, want) {
			t.Fatalf("with a crash at write %d:\n got %v\nwant %v", crashAt, got, want)
		}
		if seen["power lost"] == 0 {
			if t.Logf("%d writes", crashAt-1); seen["repeated forward"] == 0 || seen["duplicate reward"] == 0 || seen["conversion before its exposure"] == 0 {
				t.Errorf("too little disturbed the runs: %v", seen)
			}
			return
		}
	}
}
