//go:build slow

package solver_test

import (
	"flag"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/solver"
)

var heldOutRuns = flag.Int("runs", 40, "runs of each held-out instance")

// TestHeldOutInstances holds the default settings to a baseline, on instances that they were not tuned on.
func TestHeldOutInstances(t *testing.T) {
	t.Parallel()
	const dir = "../../shared/instances"
	if _, err := os.Stat(dir); err != nil {
		t.Skip("needs ../shared/instances")
	}
	baselines := []struct {
		name    string
		samples float64
	}{
		{"gk16-mu1", 6452}, {"gk16-mu2", 2400}, {"trial-subgroups", 3859}, {"linear-features", 4403},
		{"crowd-tasks", 25405}, {"network-tree", 3573}, {"ads-laminar", 2003088}, {"ads-slots", 3874409},
		{"near-ties", 15435}, {"top10-of-200", 258790},
	}
	runs := float64(*heldOutRuns)
	logRatios := 0.0
	for _, b := range baselines {
		sp, err := specfile.Load(filepath.Join(dir, b.name+".json"))
		if err != nil {
			t.Fatal(err)
		}
		var samples, rounds, wrong float64
		for seed := range uint64(runs) {
			report, looks, right := runSpec(t, sp, seed)
			samples, rounds = samples+float64(report.Samples)/runs, rounds+float64(looks)/runs
			if !right {
				wrong++
			}
		}
		ratio := samples / b.samples
		t.Logf("%-16s %9.0f samples, %.3f of the baseline, %3.0f rounds, %.0f wrong", b.name, samples, ratio, rounds, wrong)
		if ratio > 1.1 || wrong > sp.Delta*runs {
			t.Errorf("%s: %.3f of the baseline, and %.0f wrong of %.0f", b.name, ratio, wrong, runs)
		}
		logRatios += math.Log(ratio)
	}
	mean := math.Exp(logRatios / float64(len(baselines)))
	t.Logf("geometric mean %.3f", mean)
	if mean > 0.9 {
		t.Error("the geometric mean is above 0.9")
	}
}

func runSpec(t *testing.T, sp *api.Spec, seed uint64) (report solver.Report, rounds int, right bool) {
	t.Helper()
	m, err := sp.Matroid()
	if err != nil {
		t.Fatal(err)
	}
	world, err := simulate.NewWorld(sp, seed)
	if err != nil {
		t.Fatal(err)
	}
	cfg := sp.SolverConfig()
	cfg.Seed = seed
	s, err := solver.New(m, cfg)
	if err != nil {
		t.Fatal(err)
	}
	for round, ok := s.Next(); ok; round, ok = s.Next() {
		rounds = max(rounds, round.Number)
		if err := s.Fold(round.Lane, world.Round(round.Draws)); err != nil {
			t.Fatal(err)
		}
	}
	report = s.Report()
	return report, rounds, report.State == solver.Done && world.Right(report.Basis)
}
