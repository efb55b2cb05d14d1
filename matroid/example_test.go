package matroid_test

import (
	"fmt"
	"log"

	"github.com/bestbasis/bestbasis/matroid"
)

// Choose one ad for the top slot and two for the side, but only two in all.
func Example() {
	slots, err := matroid.Partition([]int{0, 0, 1, 1, 1}, []int{1, 2})
	if err != nil {
		log.Fatal(err)
	}
	page, err := matroid.Truncate(slots, 2)
	if err != nil {
		log.Fatal(err)
	}
	clicks := []float64{52, 47, 31, 24, 12}
	fmt.Println(matroid.Best(slots, clicks))
	fmt.Println(matroid.Best(page, clicks))
	fmt.Println(matroid.Gaps(page, clicks))
	// Output:
	// [0 2 3]
	// [0 2]
	// [5 5 7 7 19]
}

// deadlines allows the sets of one-day jobs that can all be finished on time. Job i is due on day deadlines[i].
type deadlines []int

func (d deadlines) Size() int { return len(d) }

func (d deadlines) Independent(jobs []int) bool {
	for _, job := range jobs {
		dueByThen := 0
		for _, other := range jobs {
			if d[other] <= d[job] {
				dueByThen++
			}
		}
		if dueByThen > d[job] {
			return false
		}
	}
	return true
}

// A matroid of your own needs only a size and an independence test.
func ExampleMatroid() {
	jobs := deadlines{1, 1, 2, 3, 3}
	fmt.Println(matroid.Best(jobs, []float64{40, 50, 20, 30, 10}))
	// Output: [1 2 3]
}

func ExampleSwaps() {
	// A triangle with a tail. Only the triangle's edges can stand in for each other.
	roads, err := matroid.Graphic([][2]int{{0, 1}, {1, 2}, {2, 0}, {2, 3}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%+v\n", matroid.Swaps(roads, []int{0, 1, 3}))
	fmt.Println(matroid.Components(roads))
	// Output:
	// [{Inside:[1 0] Outside:[2]}]
	// [[0 1 2] [3]]
}

func ExampleContract() {
	slots, err := matroid.Partition([]int{0, 0, 1, 1}, []int{1, 1})
	if err != nil {
		log.Fatal(err)
	}
	rest, kept := matroid.Contract(slots, []int{0})
	fmt.Println(kept, rest.Independent([]int{0}), rest.Independent([]int{0, 1}))
	// Output: [2 3] true false
}
