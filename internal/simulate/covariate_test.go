package simulate

import (
	"math"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

func TestASimulatedCovariateExplainsWhatWasGuessed(t *testing.T) {
	s, err := api.ParseSpec([]byte(`{name: s, constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}], reward: {kind: bounded, min: 10, max: 110},
		covariate: {max: 5}, simulation: {means: {a: 40, b: 41}, sd: 12, explained: 0.4}}`), "spec")
	if err != nil {
		t.Fatal(err)
	}
	w, err := NewWorld(s, 1)
	if err != nil {
		t.Fatal(err)
	}
	const n = 1e7
	a, b := w.Totals(0, n), w.Totals(1, n)
	r, err := solver.Assess(w.matroid, s.SolverConfig(), [][]solver.ArmTotals{{{Arm: 0, Totals: a}, {Arm: 1, Totals: b}}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	sd, apart := math.Sqrt(a.SumSquares/n-a.Sum*a.Sum/n/n), (a.Covariate.Sums[0]-b.Covariate.Sums[0])/n
	if math.Abs(r.Adjustment.Explained-0.4) > 0.005 || math.Abs(a.Sum/n-40) > 0.02 || math.Abs(sd-12) > 0.02 || math.Abs(apart) > 0.001 {
		t.Errorf("it explains %v, with a mean of %v and a deviation of %v, and differs by %v between arms", r.Adjustment.Explained, a.Sum/n, sd, apart)
	}
}
