package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
)

const (
	usualRuns = 1000
	power     = 0.8
	// tunedFor is the number of units in a pair at which the sequential test's interval is about narrowest.
	tunedFor = 5000
	// patience is how many times the fixed test's samples a sequential test may take.
	patience = 20
)

// tally sums up the runs of one method on one problem.
type tally struct {
	samples         float64
	wrong, noAnswer int
}

// method runs once, and gives the winner that it names, if any.
type method func(w *simulate.World) (winner []int, samples int64)

func (m method) repeat(w *simulate.World) (t tally) {
	w = w.Fork(options.Seed)
	for range usualRuns {
		winner, samples := m(w)
		if t.samples += float64(samples) / usualRuns; winner == nil {
			t.noAnswer++
		} else if !w.Right(winner) {
			t.wrong++
		}
	}
	return t
}

// winnerBy is the leader, if it beats every other arm by more than so many standard errors. Each arm has n samples.
func winnerBy(sums []float64, n, errors float64) []int {
	leader := slices.Index(sums, slices.Max(sums))
	for arm, sum := range sums {
		p, q := sums[leader]/n, sum/n
		if arm != leader && p-q <= errors*math.Sqrt((p*(1-p)+q*(1-q))/n) {
			return nil
		}
	}
	return []int{leader}
}

// fixedSize is the samples for each arm that give a two-sided z-test its power, between the rates p and q.
func fixedSize(p, q, alpha float64) int64 {
	z := distuv.UnitNormal.Quantile(1-alpha/2) + distuv.UnitNormal.Quantile(power)
	return int64(math.Ceil(z * z * (p*(1-p) + q*(1-q)) / ((p - q) * (p - q))))
}

func fixedTest(arms int, each int64, alpha float64) method {
	return func(w *simulate.World) ([]int, int64) {
		sums := make([]float64, arms)
		for arm := range sums {
			sums[arm] = w.Totals(arm, each).Sum
		}
		return winnerBy(sums, float64(each), distuv.UnitNormal.Quantile(1-alpha/2)), each * int64(arms)
	}
}

// sequentialTest looks at a large-sample confidence sequence from 100 samples an arm on, after each 3% more.
func sequentialTest(arms int, most int64, alpha float64) method {
	tuning := (-2*math.Log(alpha) + math.Log(1-2*math.Log(alpha))) / tunedFor
	return func(w *simulate.World) (winner []int, samples int64) {
		sums, each := make([]float64, arms), int64(0)
		for winner == nil && each < most {
			more := min(cmp.Or(each*3/100, 100), most-each)
			for arm := range sums {
				sums[arm] += w.Totals(arm, more).Sum
			}
			each += more
			x := 2 * float64(each) * tuning
			winner = winnerBy(sums, float64(each), math.Sqrt(2*(x+1)/x*math.Log(math.Sqrt(x+1)/alpha)))
		}
		return winner, each * int64(arms)
	}
}

func adaptiveTally(w *simulate.World) (tally, error) {
	r, err := w.Run(context.Background(), w.Method(), simulate.Options{Runs: usualRuns, Seed: options.Seed})
	return tally{r.MeanSamples, r.Wrong, r.Undecided}, err
}

// nearTie is a problem in which the first arm leads all others by a hair.
func nearTie(s api.Spec, mean float64, budget int64) (*simulate.World, error) {
	s.Budget, s.Simulation = budget, &api.Simulation{Means: map[string]float64{}}
	for _, arm := range s.Arms {
		s.Simulation.Means[arm.ID] = mean
	}
	s.Simulation.Means[s.Arms[0].ID] += 1e-9
	return simulate.NewWorld(&s, 1)
}

// printUsual sets adaptive beside the tests in common use, on problems that ask for the one highest rate.
func printUsual(out io.Writer, paths []string) error {
	fmt.Fprint(out, "| Instance | Method | Samples | Ratio | No answer | Wrong | Wrong on a near-tie |\n|---|---|--:|--:|--:|--:|--:|\n")
	for _, path := range paths {
		s, w, err := load(path)
		if err != nil {
			return err
		}
		means, arms := slices.Sorted(maps.Values(s.Simulation.Means)), len(s.Arms)
		if s.Constraint.K != 1 || arms < 2 || means[arms-1] == means[arms-2] || s.Reward.Kind != api.Binary || s.Reward.Direction != api.Maximize {
			return fmt.Errorf("%s: these tests need one arm with the highest rate, and k: 1", path)
		}
		alpha := s.Delta / float64(arms-1)
		each := fixedSize(means[arms-1], means[arms-2], alpha)
		tied, err := nearTie(*s, means[arms-1], patience*each*int64(arms))
		if err != nil {
			return err
		}
		ours, err := adaptiveTally(w)
		oursTied, errTied := adaptiveTally(tied)
		if err := cmp.Or(err, errTied); err != nil {
			return err
		}
		row := func(name string, t, onTie tally) {
			percent := func(n int) float64 { return 100 * float64(n) / usualRuns }
			fmt.Fprintf(out, "| %s | %s | %s | %.2f | %.1f%% | %.1f%% | %.1f%% |\n",
				s.Name, name, count(t.samples), t.samples/ours.samples, percent(t.noAnswer), percent(t.wrong), percent(onTie.wrong))
		}
		other := func(name string, m method) { row(name, m.repeat(w), m.repeat(tied)) }
		row("`adaptive`", ours, oursTied)
		other("Fixed size", fixedTest(arms, each, alpha))
		other("Sequential", sequentialTest(arms, patience*each, alpha))
		for _, budget := range []int64{int64(ours.samples), int64(ours.samples / 4)} {
			other("Halving", func(w *simulate.World) ([]int, int64) { return halve(w, arms, 1, halvings(arms, 1), budget), budget })
		}
	}
	return nil
}
