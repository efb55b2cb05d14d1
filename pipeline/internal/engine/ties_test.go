package engine_test

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

var tieRuns = flag.Int("tie-runs", 10, "how many runs TestTiesUnderRealTraffic makes of each kind")

// tieRun is a platform on which all arms are equal. Of two arms the earlier counts as the better, so to prove a later one is wrong.
// Each period has a bad half and a good one. In the good half, a cap may hold back the very arm that should win.
type tieRun struct {
	*Rig
	rng  *rand.Rand
	sent int
}

const tiePeriods = 12

// best is the earliest arm that is not retired.
func best(st *api.Status) string {
	return st.Arms[slices.IndexFunc(st.Arms, func(a api.ArmStatus) bool { return a.State != "retired" })].ID
}

// serve plays one period. The units that a cap turns away go to the other arms in proportion.
func (r *tieRun) serve(st *api.Status, units int, capped bool) {
	pool := api.Pool{Weights: map[string]float64{}}
	if split := r.Ask(engine.QuerySplit, "").Split; split != nil {
		pool = split.Pools[0]
	}
	for _, arm := range st.Arms {
		if pool.Split == "" && arm.State == "" {
			pool.Weights[arm.ID] = 1
		}
	}
	arms := slices.Sorted(maps.Keys(pool.Weights))
	var messages []Object
	for i := range units {
		level := []float64{0.1, 0.9}[2*i/units]
		arm := arms[r.rng.IntN(len(arms))]
		for r.rng.Float64() > pool.Weights[arm] || capped && level > 0.5 && arm == best(st) && len(arms) > 1 {
			arm = arms[r.rng.IntN(len(arms))]
		}
		r.sent++
		message := Object{"id": r.sent, "arm": arm, "reward": 0}
		if r.rng.Float64() < level {
			message["reward"] = 1
		}
		if pool.Split != "" {
			message["split"] = pool.Split
		}
		messages = append(messages, message)
	}
	Equal(r.T, "rejections", len(r.Post(messages...).Rejected), 0)
	r.Wait(time.Minute)
}

// play has an operator add two arms, and then retire all but the pair that is nearest to a wrong proof.
func (r *tieRun) play(units int) *api.Status {
	st := r.Status()
	for period := 0; period < tiePeriods && st.State == api.Running; period++ {
		switch period {
		case 1, 3:
			r.Do(changeOf(api.ArmChange{Add: []api.Arm{{ID: fmt.Sprint("new", period)}}}))
		case 6:
			var spare []string
			e, f := 0, 1
			for a := range st.Arms {
				for b := a + 1; b < len(st.Arms); b++ {
					if st.Arms[b].Mean-st.Arms[a].Mean > st.Arms[f].Mean-st.Arms[e].Mean {
						e, f = a, b
					}
				}
			}
			for i, arm := range st.Arms {
				if i != e && i != f {
					spare = append(spare, arm.ID)
				}
			}
			r.Do(changeOf(api.ArmChange{Retire: spare}))
		}
		r.serve(r.Status(), units, r.rng.IntN(2) == 0)
		st = r.Status()
	}
	return st
}

// Caps, swings within a round, additions and retirements together. In short periods a cap is too small for its round to show.
// The last kind shows that this traffic does mislead a test that knows no probabilities.
func TestTiesUnderRealTraffic(t *testing.T) {
	t.Parallel()
	const (
		split = "sampling: split\nrounds: {growth: 0.001}\n"
		delta = 0.2
	)
	for number, kind := range []struct {
		name, spec string
		units      int
	}{
		{"split, 8 units a period", split + "delta: 0.1", 8},
		{"split, 40 units, open", split + "delta: 0.2\nopen: true", 40},
		{"split, 100 units", split + "delta: 0.1", 100},
		{"split, 300 units, open", split + "delta: 0.2\nopen: true", 300},
		{"passive, 100 units", "sampling: passive\nrounds: {min_size: 100}\ndelta: 0.1", 100},
	} {
		rig, wrong, clean := NewRig(t), 0, 0
		for seed := range uint64(*tieRuns) {
			rig.Create(fmt.Sprintf("name: run%d\nconstraint: {type: uniform, k: 1}\narms: [{id: a}, {id: b}]\nreward: {immediate: true}\n%s", seed, kind.spec))
			st := (&tieRun{Rig: rig, rng: rand.New(rand.NewPCG(seed, uint64(number)))}).play(kind.units)
			if st.Changes != nil && st.Delta != delta {
				t.Fatalf("%s: the status says that delta is %v", kind.name, st.Delta)
			}
			if st.State == api.Done && st.Basis[0] != best(st) {
				if wrong++; !slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return w.Doubt }) {
					clean++
				}
			}
			rig.Do(control.Command{Kind: control.Delete})
			rig.Published()
		}
		t.Logf("%-24s %3d wrong proofs in %d runs, %d of them with no doubt", kind.name, wrong, *tieRuns, clean)
		// One standard deviation is allowed for.
		allowed, splits := delta*float64(*tieRuns)+math.Sqrt(delta*(1-delta)*float64(*tieRuns)), strings.HasPrefix(kind.spec, split)
		if splits && float64(clean) > allowed {
			t.Errorf("%s: want at most %.0f clean wrong proofs", kind.name, allowed)
		} else if !splits && float64(wrong) <= allowed {
			t.Errorf("%s: want over %.0f wrong proofs, or the traffic is too kind", kind.name, allowed)
		}
	}
}
