package solver

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/matroid"
)

// shallowConstants make both recursions begin at about a hundred arms.
var shallowConstants = paperConstants{PruneRate: 0.5, Oversampling: 2}

var paperConfigs = []Config{
	{Algorithm: ExactExpGap},
	{Algorithm: PACSamplePrune, Epsilon: 0.05},
	{Algorithm: NaiveI, Epsilon: 0.05},
	{Algorithm: AvgPACRecurElim, Goal: Average, Epsilon: 0.05},
	{Algorithm: NaiveII, Goal: Average, Epsilon: 0.05},
}

// paperBench is a matroid with true means.
type paperBench struct {
	t     testing.TB
	m     matroid.Matroid
	means []float64
}

// benchOf takes a constructor's results, and spaces the means evenly in a random order.
func benchOf(t testing.TB, rng *rand.Rand) func(matroid.Matroid, error) paperBench {
	return func(m matroid.Matroid, err error) paperBench {
		if err != nil {
			t.Fatal(err)
		}
		b := paperBench{t: t, m: m}
		for _, place := range rng.Perm(m.Size()) {
			b.means = append(b.means, (float64(place)+0.5)/float64(m.Size()))
		}
		return b
	}
}

func uniformBench(t testing.TB, k int, means ...float64) paperBench {
	b := benchOf(t, rand.New(rand.NewPCG(1, 1)))(matroid.Uniform(len(means), k))
	b.means = means
	return b
}

// everyKindOfBench has ranks of about 5, and loops in most.
func everyKindOfBench(t testing.TB, rng *rand.Rand, n int) map[string]paperBench {
	groups, edges, workers, vectors := make([]int, n), make([][2]int, n), make([][]int, n), make([][]*big.Rat, n)
	for e := range n {
		groups[e], edges[e], workers[e] = rng.IntN(4), [2]int{rng.IntN(6), rng.IntN(6)}, rng.Perm(5)[:rng.IntN(3)]
		for range 4 {
			vectors[e] = append(vectors[e], big.NewRat(rng.Int64N(3)-1, 1))
		}
	}
	edges[0] = [2]int{0, 9} // A bridge.
	of, order := benchOf(t, rng), rng.Perm(n)
	graph := of(matroid.Graphic(edges))
	tasks := of(matroid.Transversal(workers))
	return map[string]paperBench{
		"uniform":     of(matroid.Uniform(n, 5)),
		"partition":   of(matroid.Partition(groups, []int{2, 1, 0, 2})),
		"laminar":     of(matroid.Laminar(n, []matroid.Set{{Elements: order, Capacity: 5}, {Elements: order[:n/2], Capacity: 2}})),
		"graphic":     graph,
		"transversal": tasks,
		"linear":      of(matroid.Linear(vectors)),
		"truncated":   of(matroid.Truncate(tasks.m, 4)),
		"own":         of(struct{ matroid.Matroid }{graph.m}, nil),
	}
}

func (b paperBench) start(cfg Config, constants paperConstants) Solver {
	if err := cfg.Validate(); err != nil {
		b.t.Fatal(err)
	}
	return newPaper(b.m, cfg.withDefaults(), constants)
}

// draw gives rewards that are the least or the greatest of the range.
func (b paperBench) draw(cfg Config, round Round) []Totals {
	rng, reward := rand.New(rand.NewPCG(cfg.Seed+99, uint64(round.Number))), cfg.withDefaults().Reward
	totals := make([]Totals, len(round.Draws))
	for i, d := range round.Draws {
		n, p := float64(d.Count), b.means[d.Arm]
		high := math.Round(n*p + math.Sqrt(n*p*(1-p))*rng.NormFloat64())
		if n*p*(1-p) < 1000 {
			high = distuv.Binomial{N: n, P: p, Src: rng}.Rand()
		}
		totals[i] = Totals{Count: d.Count, Sum: high*reward.Max + (n-high)*reward.Min, SumSquares: high*reward.Max*reward.Max + (n-high)*reward.Min*reward.Min}
	}
	return totals
}

// finish runs s to its end. It passes the solver through between after each call that changes it.
func (b paperBench) finish(s Solver, cfg Config, between func(Solver) Solver) (Report, []Round) {
	if between == nil {
		between = func(s Solver) Solver { return s }
	}
	var rounds []Round
	for round, ok := s.Next(); ok; round, ok = s.Next() {
		s = between(s)
		if _, again := s.Next(); again || len(s.Open()) != 1 || !slices.Equal(s.Open()[0].Draws, round.Draws) {
			b.t.Fatalf("round %d is not the one open round", round.Number)
		}
		if err := s.Fold(round.Lane, b.draw(cfg, round)); err != nil {
			b.t.Fatal(err)
		}
		s, rounds = between(s), append(rounds, round)
	}
	return s.Report(), rounds
}

func (b paperBench) save(s Solver) []byte {
	data, err := s.MarshalBinary()
	if err != nil {
		b.t.Fatal(err)
	}
	return data
}

func (b paperBench) restore(cfg Config, data []byte) Solver {
	s, err := Restore(b.m, cfg, data)
	if err != nil {
		b.t.Fatal(err)
	}
	return s
}

// checkTolerance requires a basis that is as good as the report says.
func (b paperBench) checkTolerance(cfg Config, r Report) {
	b.t.Helper()
	merits, reward := slices.Clone(b.means), cfg.withDefaults().Reward
	for arm := range merits {
		if merits[arm] *= reward.Max - reward.Min; reward.Minimize {
			merits[arm] *= -1
		}
	}
	if len(r.Basis) != len(matroid.Best(b.m, merits)) || !b.m.Independent(r.Basis) || !slices.IsSorted(r.Basis) {
		b.t.Fatalf("%s: %v is no basis", cfg.Algorithm, r.Basis)
	}
	losses := matroid.Shortfall(b.m, merits, r.Basis)
	loss := losses.Swap
	if cfg.Goal == Average {
		loss = losses.Average
	}
	if loss > r.Tolerance || r.State == Done && r.Tolerance > cfg.Epsilon {
		b.t.Errorf("%s: %s at tolerance %v, with a loss of %v", cfg.Algorithm, r.State, r.Tolerance, loss)
	}
}

func paperDepth(s Solver) int { return len(s.(*paper).stack.Frames) }
