package solver

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/matroid"
)

var newest = &ruleTable[NewestRules-1]

// testWorld draws rewards that take two values.
type testWorld struct {
	random *rand.Rand
	// means are scaled, with higher better. With a trend they are the reference that the guarantee is about.
	means []float64
	// trend gives a mean after so many samples in all. It may be nil.
	trend func(mean float64, served int64) float64
	// values gives the two rewards of an arm with that mean. If it is nil they are 0 and 1.
	values func(arm int, mean float64) (low, high float64)
	// unit, if set, draws each unit's scaled reward and its covariate, which is NaN if it has none.
	unit func(r *rand.Rand, mean float64) (y, x float64)
	// streams gives each arm the same units, however the rounds fall.
	streams []*rand.Rand
	reward  Reward
	served  int64
}

func newTestWorld(seed uint64, means []float64) *testWorld {
	return &testWorld{random: rand.New(rand.NewPCG(seed, 1)), means: means}
}

func (w *testWorld) meanNow(arm int) float64 {
	if w.trend == nil {
		return w.means[arm]
	}
	return w.trend(w.means[arm], w.served)
}

func (w *testWorld) round(draws []Draw) []Totals {
	totals, reward := make([]Totals, len(draws)), Config{Reward: w.reward}.withDefaults().Reward
	for i, d := range draws {
		if w.unit != nil {
			totals[i] = w.units(d, reward)
			continue
		}
		mean, low, high := w.meanNow(d.Arm), 0.0, 1.0
		if w.values != nil {
			low, high = w.values(d.Arm, mean)
		}
		n := float64(d.Count)
		highs := w.successes(n, (mean-low)/(high-low))
		low, high = reward.unscale(low), reward.unscale(high)
		totals[i] = Totals{Count: d.Count, Sum: (n-highs)*low + highs*high, SumSquares: (n-highs)*low*low + highs*high*high}
	}
	w.served += totalCount([]Round{{Draws: draws}})
	return totals
}

func (w *testWorld) successes(n, p float64) float64 {
	switch {
	case p <= 0 || p >= 1:
		return n * math.Round(p)
	case p > 0.5:
		return n - w.successes(n, 1-p)
	case n*p > 1e6:
		return math.Round(n*p + math.Sqrt(n*p*(1-p))*w.random.NormFloat64())
	case n*p > 30:
		return distuv.Binomial{N: n, P: p, Src: w.random}.Rand()
	}
	count, rate := 0.0, -math.Log1p(-p)
	for at := math.Floor(w.random.ExpFloat64() / rate); at < n; at += 1 + math.Floor(w.random.ExpFloat64()/rate) {
		count++
	}
	return count
}

// foldedRound is a round with its outcome.
type foldedRound struct {
	Round
	totals []Totals
}

func (f foldedRound) armTotals() []ArmTotals {
	out := make([]ArmTotals, len(f.Draws))
	for i, d := range f.Draws {
		out[i] = ArmTotals{d.Arm, f.totals[i]}
	}
	return out
}

func asRounds(folded []foldedRound) [][]ArmTotals {
	rounds := make([][]ArmTotals, len(folded))
	for i, f := range folded {
		rounds[i] = f.armTotals()
	}
	return rounds
}

func handOut(s Solver) []Round {
	for ok := true; ok; {
		_, ok = s.Next()
	}
	return s.Open()
}

// step folds the oldest open round of a random lane. It reports false if none is open.
func (w *testWorld) step(t testing.TB, s Solver) (foldedRound, bool) {
	open := handOut(s)
	if len(open) == 0 {
		return foldedRound{}, false
	}
	i := w.random.IntN(len(open))
	for i > 0 && open[i-1].Lane == open[i].Lane {
		i--
	}
	f := foldedRound{open[i], w.round(open[i].Draws)}
	if err := s.Fold(f.Lane, f.totals); err != nil {
		t.Fatal(err)
	}
	return f, true
}

func (w *testWorld) finish(t testing.TB, s Solver) []foldedRound {
	var folded []foldedRound
	for f, ok := w.step(t, s); ok; f, ok = w.step(t, s) {
		folded = append(folded, f)
	}
	return folded
}

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func startAdaptive(m matroid.Matroid, cfg Config) *adaptive { return sure(New(m, cfg)).(*adaptive) }

// inGroups deals n arms into groups in turn.
func inGroups(n, groups, capacity int) matroid.Matroid {
	group, capacities := make([]int, n), make([]int, groups)
	for arm := range group {
		group[arm], capacities[arm%groups] = arm%groups, capacity
	}
	return sure(matroid.Partition(group, capacities))
}

func randomGraph(r *rand.Rand, edges, vertices int) matroid.Matroid {
	ends := make([][2]int, edges)
	for i := range ends {
		ends[i] = [2]int{r.IntN(vertices), r.IntN(vertices)}
	}
	return sure(matroid.Graphic(ends))
}

func randomTasks(r *rand.Rand, tasks, workers int) matroid.Matroid {
	able := make([][]int, tasks)
	for i := range able {
		first := r.IntN(workers)
		able[i] = []int{first, (first + 1 + r.IntN(workers-1)) % workers}
	}
	return sure(matroid.Transversal(able))
}

// spreadMeans spaces n means evenly, in a random order.
func spreadMeans(r *rand.Rand, n int, low, high float64) []float64 {
	means := make([]float64, n)
	for i, arm := range r.Perm(n) {
		means[arm] = low + (high-low)*float64(i)/float64(n-1)
	}
	return means
}

// randomCase draws a small experiment, with loops, several lanes, any goal and any kind of reward.
func randomCase(seed uint64) (matroid.Matroid, Config, *testWorld) {
	r := rand.New(rand.NewPCG(seed, 2))
	n := 8 + r.IntN(12)
	m := []matroid.Matroid{
		sure(matroid.Uniform(n, n/2)), inGroups(n, 3, 1), sure(matroid.Truncate(inGroups(n, 3, 2), 4)),
		randomGraph(r, n, n/2), randomTasks(r, n, n/3),
	}[seed%5]
	w := newTestWorld(seed, spreadMeans(r, n, 0.1, 0.9))
	cfg := Config{Seed: seed, Goal: []Goal{Exact, PAC, Average}[seed%3], InFlight: 1 + r.IntN(3), Growth: 0.15 * float64(r.IntN(3))}
	cfg.Reward.Minimize = r.IntN(2) == 0
	if r.IntN(2) == 0 {
		cfg.Reward.Bounded, cfg.Reward.Min, cfg.Reward.Max = true, -5, 1500
		w.values = func(_ int, mean float64) (float64, float64) { return mean / 2, min(1, mean+0.2) }
	}
	if cfg.Goal != Exact {
		cfg.Epsilon = 0.06 * cfg.withDefaults().Reward.width()
	}
	w.reward = cfg.Reward
	return m, cfg, w
}
