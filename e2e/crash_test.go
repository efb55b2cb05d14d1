package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/pipeline"
)

// twoSlots has bounded rewards, whose sums would show any change in the order of addition.
const twoSlots = `
name: two-slots
seed: 3
delta: 0.001
reward: {kind: bounded}
constraint: {type: partition, capacity: 1}
arms: [{id: a, group: x}, {id: b, group: x}, {id: c, group: x}, {id: d, group: y}, {id: e, group: y}]
simulation: {means: {a: 0.5, b: 0.49, c: 0.4, d: 0.3, e: 0.32}, sd: 0.2}
`

func TestKillsAtRandomMomentsChangeNoResult(t *testing.T) {
	inBothModes(t, func(t *testing.T, c *cluster) {
		kills := 25
		if c != nil && !slow {
			kills = 3 // The group waits out each dead member's session.
		}
		want := newFeeder(serve(t, nil), twoSlots).finish()
		wantProved(t, want, "a", "e")

		s := serve(t, c)
		f := newFeeder(s, twoSlots)
		var took time.Duration
		for kill := range kills {
			// One batch goes through, which shows how long one takes. The kill comes somewhere within the next.
			began, answers := time.Now(), f.next()
			check(t, f.send(answers))
			if answers = f.next(); answers == nil {
				t.Fatalf("the experiment ended after %d kills", kill)
			}
			if kill == 0 || time.Since(began) < took {
				took = time.Since(began)
			}
			victim := s.Command.Process
			time.AfterFunc(rand.N(took), func() { _ = victim.Kill() })
			// What was acknowledged is never sent again. Nor is the rest, unless the service asks for it.
			_ = f.send(answers)
			s.Wait()
			if kill%5 == 2 {
				starting := s.launch()
				time.Sleep(rand.N(50 * time.Millisecond))
				starting.End(os.Kill)
			}
			s.restart()
		}
		sameResult(t, f.finish(), want)
	})
}

func TestSigtermEndsCleanlyAndLosesNothing(t *testing.T) {
	inBothModes(t, func(t *testing.T, c *cluster) {
		s := serve(t, c)
		s.observe(newFeeder(s, twoSlots).next())
		before, requests := s.status("two-slots"), s.requests("two-slots")
		if code := s.End(syscall.SIGTERM); code != 0 || strings.Contains(s.Stderr.String(), "level=ERROR") {
			t.Errorf("it ended with status %d", code)
		}
		s.restart()
		sameResult(t, s.status("two-slots"), before)
		if after := s.requests("two-slots"); len(after) == 0 || !reflect.DeepEqual(after, requests) {
			t.Errorf("the open requests were %v, and are %v", requests, after)
		}
	})
}

func TestASecondProcessIsRefusedTheDirectory(t *testing.T) {
	t.Parallel()
	s := serve(t, nil)
	f := newFeeder(s, twoSlots)
	for _, second := range []process{s.launch(), start(t, nil, "demo", "--data", s.data)} {
		if code := second.Wait(); code != 1 || !strings.Contains(second.Stderr.String(), s.data+" is in use by another process") {
			t.Errorf("the second process ended with status %d", code)
		}
	}
	wantProved(t, f.finish(), "a", "e")
}

func TestAKillBetweenExposureAndConversionLosesNoClick(t *testing.T) {
	inBothModes(t, func(t *testing.T, c *cluster) {
		const wait = 5 * time.Second
		s := serve(t, c)
		s.create(`{name: clicks, budget: 40, rounds: {min_size: 40}, attribution: {window: 1s, grace: 4s},
			constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}]}`)
		clicks := map[string]int64{"a": 7, "b": 5}
		var exposures, conversions []object
		for _, request := range s.requests("clicks") {
			for i := range request.Count {
				id := fmt.Sprint(request.Arm, i)
				exposures = append(exposures, object{"type": "exposure", "experiment": "clicks", "request": request.Request, "id": id, "time": 1772359200})
				if i < clicks[request.Arm] {
					conversions = append(conversions, object{"type": "conversion", "experiment": "clicks", "id": id, "time": 1772359200.5})
				}
			}
		}
		s.observe(append(exposures, conversions[0]))
		eventually(t, "the windows to start", func() bool { return !s.status("clicks").Waiting.Since.IsZero() })
		s.End(os.Kill)
		time.Sleep(wait + time.Second) // The outage outlasts the window and its grace.
		s.restart()
		if receipt := s.observe(conversions); receipt.Duplicate != 1 || receipt.Accepted != len(conversions)-1 {
			t.Errorf("the conversions got %+v", receipt)
		}
		for _, arm := range s.finalStatus("clicks").Arms {
			if arm.Count != 20 || arm.Mean != float64(clicks[arm.ID])/20 {
				t.Errorf("%+v should have %d clicks in 20", arm, clicks[arm.ID])
			}
		}
	})
}

func TestAKillAfterAssignmentChangesNoArm(t *testing.T) {
	inBothModes(t, func(t *testing.T, c *cluster) {
		s := serve(t, c)
		s.create(`{name: trial, budget: 30, rounds: {min_size: 30}, assignment: {conceal: true},
			constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}, {id: c}]}`)
		enrol := func(count int) (arms []string) {
			for unit := range count {
				assignment := call[pipeline.Assignment](s, http.MethodPost, "/v1/experiments/trial/assign", object{"unit": fmt.Sprint("p", unit)})
				if !assignment.Counted {
					t.Fatalf("unit %d found no place", unit)
				}
				arms = append(arms, *assignment.Arm)
			}
			return arms
		}
		before := enrol(20)
		s.End(os.Kill)
		s.restart()
		if waiting := s.status("trial").Waiting; waiting.Outcomes != 20 || waiting.Places != 10 {
			t.Errorf("it waits for %+v", waiting)
		}
		arms := enrol(30)
		if !reflect.DeepEqual(arms[:20], before) {
			t.Errorf("the arms were %v, and are %v", before, arms[:20])
		}
		rewards := map[string]float64{"b": 1}
		var outcomes []object
		for unit, arm := range arms {
			outcomes = append(outcomes, object{"experiment": "trial", "id": fmt.Sprint("p", unit), "reward": rewards[arm]})
		}
		s.observe(outcomes)
		for _, arm := range s.status("trial").Arms {
			if arm.Count != 10 || arm.Mean != rewards[arm.ID] {
				t.Errorf("%+v should have 10 outcomes of %v", arm, rewards[arm.ID])
			}
		}
	})
}
