package solver_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// platform stands in for the real world, where the rates are unknown.
type platform struct {
	rates []float64
	rng   *rand.Rand
}

func (p platform) serve(round solver.Round) []solver.Totals {
	totals := make([]solver.Totals, len(round.Draws))
	for i, draw := range round.Draws {
		totals[i].Count = draw.Count
		for range draw.Count {
			if p.rng.Float64() < p.rates[draw.Arm] {
				totals[i].Sum++
			}
		}
	}
	return totals
}

// Find the best of three ads for each of two slots.
func Example() {
	slots, err := matroid.Partition([]int{0, 0, 0, 1, 1, 1}, []int{1, 1})
	if err != nil {
		log.Fatal(err)
	}
	s, err := solver.New(slots, solver.Config{Epsilon: 0.01, Delta: 0.001})
	if err != nil {
		log.Fatal(err)
	}
	ads := platform{[]float64{0.10, 0.25, 0.15, 0.30, 0.05, 0.20}, rand.New(rand.NewPCG(1, 2))}
	for round, ok := s.Next(); ok; round, ok = s.Next() {
		if err := s.Fold(round.Lane, ads.serve(round)); err != nil {
			log.Fatal(err)
		}
	}
	report := s.Report()
	fmt.Println(report.State, report.Basis)
	// Output: done [1 3]
}

// A round that was handed out before a restart is listed by Open, and not by Next.
func ExampleRestore() {
	one, err := matroid.Uniform(2, 1)
	if err != nil {
		log.Fatal(err)
	}
	config := solver.Config{Algorithm: solver.NaiveI, Epsilon: 0.1}
	s, err := solver.New(one, config)
	if err != nil {
		log.Fatal(err)
	}
	s.Next()
	saved, err := s.MarshalBinary()
	if err != nil {
		log.Fatal(err)
	}

	if s, err = solver.Restore(one, config, saved); err != nil {
		log.Fatal(err)
	}
	round := s.Open()[0]
	fmt.Printf("%+v\n", round.Draws)
	if err := s.Fold(round.Lane, []solver.Totals{{Count: 877, Sum: 170}, {Count: 877, Sum: 395}}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(s.State(), s.Report().Basis)
	// Output:
	// [{Arm:0 Count:877} {Arm:1 Count:877}]
	// done [1]
}
