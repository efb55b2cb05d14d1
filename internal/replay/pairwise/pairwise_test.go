package pairwise

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// scripted answers as a test says, and keeps the chance that each arm's pairs were given.
type scripted struct {
	means     []float64
	tolerance func(a, b int) float64
	chances   map[int]float64
}

func (s *scripted) Estimates(float64) (estimates []solver.Estimate, _ error) {
	for _, mean := range s.means {
		estimates = append(estimates, solver.Estimate{Count: 100, Mean: mean, High: 1})
	}
	return estimates, nil
}

func (s *scripted) Lead(a, b int) (lead, z float64) {
	return s.means[a] - s.means[b], 1e9 * (s.means[a] - s.means[b])
}

func (s *scripted) Tolerance(a, b int, chance float64) (float64, error) {
	s.chances[a], s.chances[b] = chance, chance
	return s.tolerance(a, b), nil
}

func (s *scripted) Lift(int, int, float64) (*solver.Lift, error) { return nil, nil }

func must(m matroid.Matroid, err error) matroid.Matroid {
	if err != nil {
		panic(err)
	}
	return m
}

func (s *scripted) assess(t *testing.T, m matroid.Matroid, config solver.Config) solver.Report {
	t.Helper()
	s.chances, config.Delta, config.Reward.Max = map[int]float64{}, 0.05, 1
	report, err := Assess(t.Context(), m, config, s, nil)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func randomMeans(random *rand.Rand, arms int) []float64 {
	means := make([]float64, arms)
	for i := range means {
		means[i] = random.Float64()
	}
	return means
}

// misleading lists the pairs (f, e) that the union must pay for, if the means are the true ones.
func misleading(m matroid.Matroid, means []float64, controls []int) map[[2]int]bool {
	best, pairs := matroid.Best(m, means), map[[2]int]bool{}
	for _, lane := range matroid.Components(m) {
		for _, f := range lane {
			for _, e := range lane {
				null := !slices.Contains(best, f) && slices.Contains(best, e)
				if means[e] > means[f] && (null || slices.Contains(controls, e) != slices.Contains(controls, f)) {
					pairs[[2]int{f, e}] = true
				}
			}
		}
	}
	return pairs
}

func TestTheUnionIsPaidForExactly(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct {
		m        matroid.Matroid
		arms     int
		controls []int
		// least is the share of delta that the worst order must spend.
		least float64
	}{
		{must(matroid.Uniform(2, 1)), 2, nil, 1},
		{must(matroid.Uniform(7, 3)), 7, nil, 1},
		{must(matroid.Partition([]int{0, 0, 1, 1, 1, 1, 2}, []int{1, 2, 1})), 7, nil, 1},
		{must(matroid.Uniform(2, 1)), 2, []int{0}, 1},
		{must(matroid.Uniform(6, 1)), 6, []int{0}, 0.9},
	} {
		var most float64
		for range 50 {
			s := &scripted{means: randomMeans(random, c.arms), tolerance: func(int, int) float64 { return 1 }}
			s.assess(t, c.m, solver.Config{Controls: &solver.Controls{Arms: c.controls}})
			spent := 0.0
			for pair := range misleading(c.m, s.means, c.controls) {
				spent += s.chances[pair[0]] / 0.05
			}
			most = max(most, spent)
		}
		if most > 1+1e-9 || most < c.least-1e-9 {
			t.Errorf("%d arms with the controls %v spend %v of delta", c.arms, c.controls, most)
		}
	}
}

// The test lies about every pair that the union does not pay for, and the estimates are noise.
func TestAWrongVerdictNeedsAWrongNullPair(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	const arms = 7
	var wrongIfAllLie int
	for run := range 1500 {
		edges := make([][2]int, arms)
		for i := range edges {
			edges[i] = [2]int{i % 4, (i + 1 + random.IntN(3)) % 4}
		}
		m, truth := must(matroid.Graphic(edges)), randomMeans(random, arms)
		config := solver.Config{Goal: []solver.Goal{solver.PAC, solver.Average}[run%2], Controls: &solver.Controls{Arms: []int{0}[:run/2%2]}}
		paid := misleading(m, truth, config.Controls.Arms)
		s := &scripted{means: randomMeans(random, arms)}
		honest := true
		s.tolerance = func(a, b int) float64 {
			if config.Reward.Minimize {
				a, b = b, a
			}
			if honest && paid[[2]int{a, b}] {
				return truth[b] - truth[a]
			}
			return 0
		}
		config.Reward.Minimize = run%3 == 0
		wrong := func() bool {
			r := s.assess(t, m, config)
			var gain, total float64
			dropped := false
			for _, block := range matroid.Swaps(m, r.Basis) {
				for _, e := range block.Outside {
					for _, f := range block.Inside {
						gain = max(gain, truth[e]-truth[f])
						dropped = dropped || slices.Contains(config.Controls.Arms, e) && truth[e] > truth[f]
					}
				}
			}
			for i, arm := range matroid.Best(m, truth) {
				total += truth[arm] - truth[r.Basis[i]]
			}
			if config.Goal == solver.Average {
				gain = total / float64(len(r.Basis))
			}
			return dropped || gain > r.Tolerance+1e-12
		}
		if wrong() {
			t.Fatalf("run %d: a wrong verdict on %v with the means %v", run, edges, truth)
		}
		if honest = false; wrong() {
			wrongIfAllLie++
		}
	}
	if wrongIfAllLie < 1000 {
		t.Errorf("only %d are wrong when the null pairs lie too", wrongIfAllLie)
	}
}

func TestAnArmThatLostNeedNotMeetTheWinner(t *testing.T) {
	for _, c := range []struct {
		beats map[[2]int]bool
		want  solver.State
	}{
		{map[[2]int]bool{{0, 1}: true, {1, 2}: true}, solver.Done},
		{map[[2]int]bool{{0, 1}: true}, solver.Undecided},
		{map[[2]int]bool{{1, 2}: true, {0, 2}: true}, solver.Undecided},
	} {
		s := &scripted{means: []float64{0.5, 0.4, 0.3}, tolerance: func(a, b int) float64 {
			if c.beats[[2]int{a, b}] {
				return 0
			}
			return 1
		}}
		if r := s.assess(t, must(matroid.Uniform(3, 1)), solver.Config{}); r.State != c.want || r.Basis[0] != 0 {
			t.Errorf("%v gave %+v", c.beats, r)
		}
	}
}
