//go:build compat

package compat

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// run is every scenario, played at once on one service.
type run struct {
	release   *build
	platforms []*platform
	// wait is the length of every window and deadline.
	wait time.Duration
	// spoilt says that a slow machine may have changed what the service replied.
	spoilt *atomic.Bool
	// producer writes to the observations topic, if there is one.
	producer *kgo.Client

	// instances take the calls in turn.
	instances []*service
	calls     atomic.Uint64
	// earlier is the uptime of the processes that have ended.
	earlier time.Duration
}

const shortestWait, longestWait = 4 * time.Second, 64 * time.Second

// startRun creates the experiments.
func startRun(t *testing.T, release *build, s *service, wait time.Duration) *run {
	all := release.examples(t)
	maps.Copy(all, scenarios)
	r := &run{release: release, wait: wait, spoilt: new(atomic.Bool), instances: []*service{s}}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		r.platforms = append(r.platforms, &platform{scenario: all[name], name: name, unitsByArm: map[string]int{}})
	}
	r.each(t, visit.create)
	return r
}

// inTime repeats two runs with longer waits, until neither was so slow that a window or deadline could have closed
// in mid-wave. So a busy machine makes a test slower, and changes nothing that it compares.
func inTime(t *testing.T, play func(wait time.Duration) (got, want *run)) (got, want *run) {
	for wait := shortestWait; wait <= longestWait; wait *= 2 {
		if got, want = play(wait); !got.spoilt.Load() && !want.spoilt.Load() {
			return got, want
		}
		t.Logf("the machine was too slow for waits of %v, so the runs are repeated", wait)
	}
	t.Fatal("the machine is too slow")
	return nil, nil
}

// together runs subtests at once, whatever -parallel says, since they mostly wait. It ends the test if one fails.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	var tasks sync.WaitGroup
	for name, test := range tests {
		tasks.Go(func() { t.Run(name, test) })
	}
	if tasks.Wait(); t.Failed() {
		t.FailNow()
	}
}

func (r *run) next() *service { return r.instances[r.calls.Add(1)%uint64(len(r.instances))] }

// uptime is no less than what the service's own clock has counted.
func (r *run) uptime() time.Duration { return r.earlier + time.Since(r.instances[0].started) }

// each has every platform that has not ended do some work.
func (r *run) each(t *testing.T, work func(visit)) {
	tests := map[string]func(*testing.T){}
	for _, p := range r.platforms {
		if !p.ended {
			tests[p.name] = func(t *testing.T) { work(visit{p, t, r}) }
		}
	}
	together(t, tests)
}

// eachTimed has the platforms with a window or deadline do some work, or else the others.
func (r *run) eachTimed(t *testing.T, timed bool, work func(visit)) {
	r.each(t, func(v visit) {
		if v.timed() == timed {
			work(v)
		}
	})
}

// reachMidRun stops between the halves of the interrupted wave. Those that are timed begin it last, and end it first.
func (r *run) reachMidRun(t *testing.T) {
	r.each(t, func(v visit) {
		for v.wave < interruptedWave {
			v.begin()
			v.end()
			v.settle()
		}
	})
	r.eachTimed(t, false, visit.begin)
	r.eachTimed(t, true, visit.begin)
}

// finish goes on from the middle of a wave.
func (r *run) finish(t *testing.T) *run {
	r.eachTimed(t, true, visit.end)
	r.eachTimed(t, false, visit.end)
	r.each(t, func(v visit) {
		for v.settle(); !v.ended; v.settle() {
			v.begin()
			v.end()
		}
	})
	return r
}

// playThrough has a build play a run with no interruption.
func playThrough(t *testing.T, release, b *build, wait time.Duration) *run {
	r := startRun(t, release, b.serve(t, t.TempDir(), nil), wait)
	r.reachMidRun(t)
	return r.finish(t)
}

// interrupt ends the one instance.
func (r *run) interrupt(t *testing.T, signal os.Signal) {
	r.instances[0].end(t, signal)
	r.earlier = r.uptime()
}

// continuedOn copies an interrupted run, for a service that has a copy of its store. Its transcripts start afresh.
func (r *run) continuedOn(s *service) *run {
	c := &run{release: r.release, wait: r.wait, spoilt: r.spoilt, earlier: r.earlier, instances: []*service{s}}
	for _, p := range r.platforms {
		c.platforms = append(c.platforms, p.clone())
	}
	return c
}

// wantCoverage checks that each scenario got where it was meant to.
func (r *run) wantCoverage(t *testing.T) {
	for _, p := range r.platforms {
		midRun := slices.IndexFunc(p.transcript, func(e entry) bool { return e.what == "status" && e.wave == interruptedWave })
		for at, patterns := range map[int][]string{midRun: p.midRun, len(p.transcript) - 1: p.atEnd} {
			for _, pattern := range patterns {
				if e := p.transcript[at]; !regexp.MustCompile(pattern).Match(e.reply) {
					t.Errorf("%s: %v lacks %s: %.2000s", p.name, e, pattern, e.reply)
				}
			}
		}
	}
}
