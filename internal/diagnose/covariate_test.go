package diagnose

import (
	"flag"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

var covariateRuns = flag.Int("covariate-runs", 30, "runs of each case in TestCovariateAlarms")

// In a faulty case the arms are equal, and the first has lower covariates, or lacks the high ones. So it seems the best.
func TestCovariateAlarms(t *testing.T) {
	for _, c := range []struct {
		name                        string
		arms                        int
		explained, lead, leak, lost float64
	}{
		{"2 arms", 2, 0.5, 0.02, 0, 0},
		{"6 arms", 6, 0.5, 0.03, 0, 0},
		{"the arm moves it, explains half", 2, 0.5, 0, 0.06, 0},
		{"the arm moves it, explains 90%", 2, 0.9, 0, 0.04, 0},
		{"an arm lacks half of the high ones", 2, 0.5, 0, 0, 0.5},
	} {
		var anyLook, atEnd, clean int
		for seed := range uint64(*covariateRuns) {
			s := &api.Spec{Covariate: &api.Covariate{Max: 1}, Arms: make([]api.Arm, c.arms)}
			m, _ := matroid.Uniform(c.arms, 1)
			run, err := solver.New(m, solver.Config{Reward: solver.Reward{Bounded: true}, Budget: 6000})
			if err != nil {
				t.Fatal(err)
			}
			var monitor Monitor
			random, raised := rand.New(rand.NewPCG(seed, 5)), false
			for round, ok := run.Next(); ok; round, ok = run.Next() {
				totals, draws := make([]solver.Totals, len(round.Draws)), make([]api.Draw, len(round.Draws))
				for i, d := range round.Draws {
					first, sums := float64(1-min(d.Arm, 1)), solver.Totals{Count: d.Count, Covariate: &solver.CovariateTotals{}}
					for range d.Count {
						x := random.Float64() - 0.5
						y := 0.5 + first*c.lead + 0.5*(math.Sqrt(c.explained)*x+math.Sqrt(1-c.explained)*(random.Float64()-0.5))
						if sums.Sum, sums.SumSquares = sums.Sum+y, sums.SumSquares+y*y; x < 0 || random.Float64() >= first*c.lost {
							sums.Covariate.Add(1, 0.5+0.8*(x-first*c.leak), y)
						}
					}
					totals[i], draws[i] = sums, api.Draw{Arm: d.Arm, Count: d.Count, Covariate: sums.Covariate}
				}
				if err := run.Fold(round.Lane, totals); err != nil {
					t.Fatal(err)
				}
				monitor.Covariate.add(s, draws)
				raised = raised || monitor.CovariateWarnings(s, false) != nil
			}
			count := func(n *int, when bool) {
				if when {
					*n++
				}
			}
			doubted := monitor.CovariateWarnings(s, true) != nil
			count(&anyLook, raised || doubted)
			count(&atEnd, doubted)
			count(&clean, run.State() == solver.Done && !doubted)
		}
		if c.lead > 0 {
			t.Logf("%-35s false alarms %d of %d, and %d at the end", c.name, anyLook, *covariateRuns, atEnd)
		} else {
			t.Logf("%-35s in doubt %d of %d, proved with no doubt %d", c.name, atEnd, *covariateRuns, clean)
		}
		if c.lead > 0 && anyLook > 1+*covariateRuns/50 || c.lead == 0 && (clean > *covariateRuns/4 || atEnd < *covariateRuns/2) {
			t.Errorf("%s: %d alarms, and %d proofs with no doubt", c.name, anyLook, clean)
		}
	}
}
