package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/stat"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/solver"
)

// budgetCase is a family of problems whose means are drawn evenly from low to high. Cheap ones get more runs.
type budgetCase struct {
	rank, arms int
	low, high  float64
	budget     int64
	runs       int
}

var budgetCases = []budgetCase{
	{2, 100, 0.005, 0.06, 10_000, 1},
	{2, 100, 0.005, 0.06, 50_000, 1},
	{1, 12, 0.01, 0.04, 15_000, 5},
	{1, 4, 0.3, 0.6, 200, 10},
}

// pickers each give the loss of one run.
var pickers = map[string]func(c budgetCase, seed uint64) (float64, error){
	"best-effort": solved(solver.BestEffort, api.Active),
	"split":       solved(solver.BestEffort, api.Split),
	"exact":       solved(solver.Exact, api.Active),
	"even":        staged(func(budgetCase) int { return 1 }),
	"halving":     staged(func(c budgetCase) int { return halvings(c.arms, c.rank) }),
}

// world draws the problem of a seed, which is the same for every method.
func (c budgetCase) world(seed uint64, goal solver.Goal, sampling string) (*simulate.World, error) {
	s := &api.Spec{
		Name: "case", Goal: string(goal), Budget: c.budget, Sampling: sampling,
		Constraint: api.Constraint{Type: api.Uniform, K: c.rank}, Simulation: &api.Simulation{Means: map[string]float64{}},
	}
	random := rand.New(rand.NewPCG(seed, uint64(c.budget)))
	for arm := range c.arms {
		id := strconv.Itoa(arm)
		s.Arms, s.Simulation.Means[id] = append(s.Arms, api.Arm{ID: id}), c.low+(c.high-c.low)*random.Float64()
	}
	if err := s.Normalize(); err != nil {
		return nil, err
	}
	return simulate.NewWorld(s, seed)
}

func solved(goal solver.Goal, sampling string) func(budgetCase, uint64) (float64, error) {
	return func(c budgetCase, seed uint64) (float64, error) {
		w, err := c.world(seed, goal, sampling)
		if err != nil {
			return 0, err
		}
		r, err := w.Run(context.Background(), w.Method(), simulate.Options{Runs: 1, Seed: seed})
		return r.MeanLoss / w.Worth(), err
	}
}

// staged takes next to no time, so it averages several runs on each problem.
func staged(stages func(budgetCase) int) func(budgetCase, uint64) (float64, error) {
	return func(c budgetCase, seed uint64) (float64, error) {
		const repeats = 4
		w, err := c.world(seed, solver.Exact, api.Active)
		if err != nil {
			return 0, err
		}
		loss := 0.0
		for range repeats {
			loss += w.Loss(halve(w, c.arms, c.rank, stages(c), c.budget))
		}
		return loss / repeats / w.Worth(), nil
	}
}

func halvings(arms, rank int) int { return int(math.Ceil(math.Log2(float64(arms) / float64(rank)))) }

// halve is sequential halving: stages of equal cost, after each of which the better half goes on, with its sums.
// With one stage it is an even split.
func halve(w *simulate.World, arms, rank, stages int, budget int64) []int {
	alive, sums := make([]int, arms), make([]float64, arms)
	for arm := range alive {
		alive[arm] = arm
	}
	for ; stages > 0; stages-- {
		each := budget / int64(stages*len(alive))
		for _, arm := range alive {
			sums[arm], budget = sums[arm]+w.Totals(arm, each).Sum, budget-each
		}
		slices.SortStableFunc(alive, func(a, b int) int { return cmp.Compare(sums[b], sums[a]) })
		alive = alive[:max(rank, (len(alive)+1)/2)]
	}
	return alive[:rank]
}

// printBudgets gives each method's loss, and its ratio to halving's.
func printBudgets(w io.Writer, methods []string, runs int, seed uint64) error {
	fmt.Fprint(w, "| Method |")
	for _, c := range budgetCases {
		fmt.Fprintf(w, " %d of %d, budget %s |", c.rank, c.arms, count(float64(c.budget)))
	}
	fmt.Fprint(w, " Ratio to halving |\n|---|--:|--:|--:|--:|--:|\n")
	var halving []float64
	for _, method := range append([]string{"halving"}, methods...) {
		if pickers[method] == nil {
			return fmt.Errorf("unknown method %q; use best-effort, split, exact or even", method)
		}
		fmt.Fprintf(w, "| %s |", method)
		var means []float64
		for _, c := range budgetCases {
			losses := make([]float64, runs*c.runs)
			for i := range losses {
				var err error
				if losses[i], err = pickers[method](c, seed<<32+uint64(i)); err != nil {
					return err
				}
			}
			mean, deviation := stat.MeanStdDev(losses, nil)
			means = append(means, mean)
			fmt.Fprintf(w, " %.2f%% ± %.2f |", 100*mean, 100*deviation/math.Sqrt(float64(len(losses))))
		}
		if halving == nil {
			halving = means
		}
		fmt.Fprintf(w, " **%.2f** |\n", stat.GeometricMean(means, nil)/stat.GeometricMean(halving, nil))
	}
	return nil
}
