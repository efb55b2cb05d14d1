package solver

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"reflect"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

// savedRun is a solver saved in mid-run, with the rounds that followed and their outcomes.
type savedRun struct {
	Saved     []byte
	Rounds    []Round
	Totals    [][]Totals
	Basis     []int
	Tolerance float64
}

// TestSavedRunsAskForTheSameRounds fails when planning changes. Do not write its files again: see ruleTable.
// It writes a file that is missing.
func TestSavedRunsAskForTheSameRounds(t *testing.T) {
	means := []float64{0.62, 0.3, 0.55, 0.5, 0.2, 0.58, 0.45, 0.4, 0.35, 0.52}
	for name, c := range map[string]struct {
		m   matroid.Matroid
		cfg Config
	}{
		"pac":     {sure(matroid.Uniform(10, 3)), Config{Epsilon: 0.1, Seed: 1}},
		"exact":   {inGroups(10, 2, 2), Config{Seed: 2, InFlight: 2, Growth: 0.4, Budget: 9000}},
		"average": {sure(matroid.Uniform(10, 2)), Config{Goal: Average, Epsilon: 0.2, Growth: 0.3, Reward: Reward{Bounded: true, Min: -2, Max: 6, Minimize: true}}},
	} {
		t.Run(name, func(t *testing.T) {
			c.cfg.Rules = 1
			path := fmt.Sprintf("testdata/adaptive-%d-%s.json", c.cfg.Rules, name)
			data, err := os.ReadFile(path)
			if os.IsNotExist(err) {
				w := newTestWorld(1, means)
				if w.reward = c.cfg.Reward; w.reward.Bounded {
					w.values = func(int, float64) (float64, float64) { return 0.125, 0.75 }
				}
				err = os.WriteFile(path, sure(json.Marshal(saveRun(t, startAdaptive(c.m, c.cfg), w))), 0o644)
				t.Fatalf("wrote %s (error: %v); commit it", path, err)
			}
			var run savedRun
			if err := json.Unmarshal(data, &run); err != nil {
				t.Fatal(err)
			}
			s := sure(Restore(c.m, c.cfg, run.Saved))
			for i, want := range run.Rounds {
				for _, got := range handOut(s) {
					if got.Lane == want.Lane && got.Number == want.Number && !reflect.DeepEqual(got, want) {
						t.Fatalf("planned %v, want %v", got, want)
					}
				}
				if err := s.Fold(want.Lane, run.Totals[i]); err != nil {
					t.Fatal(err)
				}
			}
			if r := s.Report(); r.State == Running || !reflect.DeepEqual(r.Basis, run.Basis) || math.Abs(r.Tolerance-run.Tolerance) > 1e-9 {
				t.Errorf("got %+v, want basis %v with tolerance %g", r, run.Basis, run.Tolerance)
			}
		})
	}
}

func saveRun(t *testing.T, s *adaptive, w *testWorld) savedRun {
	for range 4 {
		w.step(t, s)
	}
	run := savedRun{Saved: sure(s.MarshalBinary())}
	for _, f := range w.finish(t, s) {
		run.Rounds, run.Totals = append(run.Rounds, f.Round), append(run.Totals, f.totals)
	}
	run.Basis, run.Tolerance = s.Report().Basis, s.Tolerance()
	return run
}
