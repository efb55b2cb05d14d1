package matroidtest_test

import (
	"fmt"

	"github.com/bestbasis/bestbasis/matroidtest"
)

// knapsack allows the sets whose costs fit a budget.
type knapsack struct {
	costs  []int
	budget int
}

func (k knapsack) Size() int { return len(k.costs) }

func (k knapsack) Independent(set []int) bool {
	total := 0
	for _, e := range set {
		total += k.costs[e]
	}
	return total <= k.budget
}

// A budget is a matroid when all costs are equal, and seldom otherwise.
func ExampleCheck() {
	fmt.Println(matroidtest.Check(knapsack{costs: []int{2, 2, 2, 2}, budget: 5}))
	fmt.Println(matroidtest.Check(knapsack{costs: []int{2, 2, 3, 4}, budget: 5}))
	// Output:
	// <nil>
	// not a matroid: [3] and the larger [0 1] are independent, but neither [0 3] nor [1 3] is
}
