package simulate

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// topK describes a choice of k arms named a, b, c and so on. The two texts add lines to the spec and to its simulation.
func topK(t testing.TB, k int, means []float64, more, simulation string) *api.Spec {
	t.Helper()
	arms, truth := "", ""
	for i, mean := range means {
		arms += fmt.Sprintf("{id: %c}, ", 'a'+i)
		truth += fmt.Sprintf("%c: %v, ", 'a'+i, mean)
	}
	s, err := api.ParseSpec(fmt.Appendf(nil, "name: test\nconstraint: {type: uniform, k: %d}\narms: [%s]\n%s\nsimulation:\n  means: {%s}\n  %s\n",
		k, arms, more, truth, simulation), "test")
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func worldOf(t testing.TB, s *api.Spec) *World {
	t.Helper()
	w, err := NewWorld(s, 1)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %v, want %v within %v", what, got, want, within)
	}
}

func TestBinomialHasItsMomentsAtEverySize(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	draws := make([]float64, 10_000)
	for _, c := range [][2]float64{{1, 0.3}, {20, 0.9}, {500, 0.001}, {500, 0.02}, {1e6, 0.5}, {9e9, 1e-4}, {1e15, 1e-13}, {1e17, 0.7}, {9, 0}, {9, 1}} {
		for i := range draws {
			draws[i] = binomial(rng, c[0], c[1]) - c[0]*c[1]
		}
		mean, sd := stat.MeanStdDev(draws, nil)
		want := math.Sqrt(c[0] * c[1] * (1 - c[1]))
		near(t, fmt.Sprint("the bias at ", c), mean, 0, want*0.04)
		near(t, fmt.Sprint("the deviation at ", c), sd, want, want*0.04)
	}
}

func TestLargeBetaTotalsMatchSumsOfSmallOnes(t *testing.T) {
	w := worldOf(t, topK(t, 1, []float64{-4}, "reward: {kind: bounded, min: -10, max: 20}", "sd: 3"))
	var sums, squares [2][]float64
	for range 3000 {
		whole, first, second := w.Totals(0, 300), w.Totals(0, 150), w.Totals(0, 150)
		sums = [2][]float64{append(sums[0], whole.Sum), append(sums[1], first.Sum+second.Sum)}
		squares = [2][]float64{append(squares[0], whole.SumSquares), append(squares[1], first.SumSquares+second.SumSquares)}
	}
	for i := range sums {
		near(t, "the mean", stat.Mean(sums[i], nil)/300, -4, 0.02)
		near(t, "the mean square", stat.Mean(squares[i], nil)/300, 25, 0.1)
		near(t, "the deviation", stat.StdDev(sums[i], nil)/math.Sqrt(300), 3, 0.15)
	}
	near(t, "the ratio of the squares' deviations", stat.StdDev(squares[0], nil)/stat.StdDev(squares[1], nil), 1, 0.07)
	near(t, "the correlation", stat.Correlation(sums[0], squares[0], nil), stat.Correlation(sums[1], squares[1], nil), 0.03)
}

func TestDriftMovesAllArmsOfARoundAlike(t *testing.T) {
	for drift, levels := range map[string][]float64{
		"{type: step, size: 0.5, samples: 300000000}":  {1, 1.25, 1.5},
		"{type: cycle, size: 0.5, samples: 400000000}": {1 + 1/math.Pi, 1 - 1/math.Pi, 1 + 1/math.Pi},
	} {
		w := worldOf(t, topK(t, 1, []float64{0.2, 0.4}, "", "drift: "+drift))
		for _, level := range levels {
			totals := w.Round([]solver.Draw{{Arm: 0, Count: 1e8}, {Arm: 1, Count: 1e8}})
			near(t, drift, totals[0].Sum/1e8, 0.2*level, 1e-3)
			near(t, drift, totals[1].Sum/1e8, 0.4*level, 1e-3)
		}
	}
}

func TestRightFollowsTheGoal(t *testing.T) {
	for _, c := range []struct {
		more  string
		basis []int
		want  bool
	}{
		{"", []int{0, 1}, true},
		{"", []int{0, 2}, false},
		{"epsilon: 0.1", []int{0, 2}, true},
		{"epsilon: 0.1", []int{1, 2}, false},
		{"epsilon: 0.1\ngoal: average", []int{1, 2}, true},
		{"epsilon: 0.1\ngoal: average", []int{2, 3}, false},
		{"reward: {direction: minimize}", []int{3, 2}, true},
		{"reward: {kind: bounded, max: 10}\nepsilon: 0.05", []int{0, 2}, false},
		{"epsilon: 0.9", []int{0}, false},
		{"epsilon: 0.9", []int{0, 0}, false},
	} {
		if got := worldOf(t, topK(t, 2, []float64{0.8, 0.7, 0.6, 0.1}, c.more, "")).Right(c.basis); got != c.want {
			t.Errorf("with %q, Right(%v) = %v", c.more, c.basis, got)
		}
	}
}

func TestAWorldNeedsMeans(t *testing.T) {
	s := topK(t, 1, []float64{0.5}, "", "")
	s.Simulation = nil
	if _, err := NewWorld(s, 1); !errors.Is(err, ErrNoMeans) {
		t.Errorf("got %v", err)
	}
}
