package matroidtest

import (
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

const (
	exhaustiveSize, pairedSize = 16, 500
	// A search ends after so many trials, or once it has passed so many elements to Independent.
	mostTrials, mostWork = 1000, 50_000_000
)

// exchange says that rest with both b and c is independent, and so is rest with a, which can take neither.
// A family that is closed under subsets is a matroid unless it has such a fault.
type exchange struct {
	rest    []int
	a, b, c int
}

func (x exchange) breaks(m matroid.Matroid) bool {
	return m.Independent(with(x.rest, x.b, x.c)) && m.Independent(with(x.rest, x.a)) &&
		!m.Independent(with(x.rest, x.a, x.b)) && !m.Independent(with(x.rest, x.a, x.c))
}

func (c *checker) exchangeError(x exchange) error {
	c.steady(with(x.rest, x.a, x.b))
	c.steady(with(x.rest, x.a, x.c))
	beside := ""
	if len(x.rest) > 0 {
		beside = fmt.Sprintf(", with %v added to each of these sets", sorted(x.rest))
	}
	return fmt.Errorf("not a matroid: [%d] and the larger %v are independent, but neither %v nor %v is%s",
		x.a, sorted([]int{x.b, x.c}), sorted([]int{x.a, min(x.b, x.c)}), sorted([]int{x.a, max(x.b, x.c)}), beside)
}

// checkSubset fails if set is dependent, but independent with e.
func (c *checker) checkSubset(set []int, e int) error {
	return smallest(set, func(set []int) error {
		if c.Independent(set) || !c.steady(with(set, e)) || c.steady(set) {
			return nil
		}
		return fmt.Errorf("not a matroid: %v is independent, but its subset %v is not", sorted(with(set, e)), sorted(set))
	})
}

// tryEverySet goes from small sets to large, so its counterexample is a smallest one.
func (c *checker) tryEverySet() error {
	masks, independent := upTo(1<<c.Size()), make([]bool, 1<<c.Size())
	slices.SortStableFunc(masks, func(a, b int) int { return bits.OnesCount(uint(a)) - bits.OnesCount(uint(b)) })
	for _, mask := range masks {
		set := elementsOf(mask)
		independent[mask] = c.steady(set)
		for _, e := range set {
			if independent[mask] && !independent[mask&^(1<<e)] {
				return c.blameSubset(set, without(set, []int{e}))
			}
		}
	}
	for _, rest := range masks {
		if !independent[rest] {
			continue
		}
		x, found := findExchange(elementsOf(len(masks)-1-rest), func(a, b int) bool { return independent[rest|1<<a|1<<b] })
		if x.rest = elementsOf(rest); found {
			return c.exchangeError(x)
		}
	}
	return nil
}

// findExchange tries every three of the elements, given which one or two of them can be added to a rest.
func findExchange(elements []int, together func(a, b int) bool) (x exchange, found bool) {
	free := slices.DeleteFunc(elements, func(e int) bool { return !together(e, e) })
	for _, a := range free {
		barred := slices.DeleteFunc(slices.Clone(free), func(e int) bool { return together(a, e) })
		for i, b := range barred {
			for _, e := range barred[:i] {
				if together(b, e) {
					return exchange{a: a, b: b, c: e}, true
				}
			}
		}
	}
	return x, false
}

// tryEveryPair finds a conflict between a few elements, which a random search would seldom meet.
func (c *checker) tryEveryPair() error {
	n := min(c.Size(), pairedSize)
	together := make([]bool, n*n)
	for a := range n {
		for b := range a + 1 {
			together[a*n+b] = c.Independent(slices.Compact([]int{b, a}))
			together[b*n+a] = together[a*n+b]
		}
	}
	if x, found := findExchange(upTo(n), func(a, b int) bool { return together[a*n+b] }); found {
		return c.exchangeError(x)
	}
	return nil
}

func elementsOf(mask int) (set []int) {
	for ; mask != 0; mask &= mask - 1 {
		set = append(set, bits.TrailingZeros(uint(mask)))
	}
	return set
}

// blameSubset finds the step at which a subset that was dependent grows into a set that was independent.
func (c *checker) blameSubset(set, subset []int) error {
	c.steady(set)
	c.steady(subset)
	for _, e := range without(set, subset) {
		if err := c.checkSubset(subset, e); err != nil {
			return err
		}
		subset = with(subset, e)
	}
	return impure(set)
}

// search fills random samples of the elements greedily, twice. In a matroid both ways take equally many.
func (c *checker) search() error {
	for trial := 0; trial < mostTrials && c.work < mostWork; trial++ {
		order := c.sample(c.Size(), trial)
		first := matroid.Greedy(c, order)
		left := without(order, first)
		second := matroid.Greedy(c, slices.Concat(left, c.shuffled(first)))
		// Greedy sees only sets whose beginnings are independent, so try others too.
		for _, set := range [][]int{first, second, order, with(first, left[:min(len(left), 1+trial%4)]...)} {
			if !c.steady(set) {
				continue
			}
			for _, length := range []int{max(0, len(set)-1), c.random.IntN(len(set) + 1)} {
				if subset := c.shuffled(set)[:length]; !c.Independent(subset) {
					return c.blameSubset(set, subset)
				}
			}
		}
		switch {
		case len(first) < len(second):
			return c.narrow(first, second)
		case len(second) < len(first):
			return c.narrow(second, first)
		}
	}
	return nil
}

// sample draws elements in a random order: all n in every eighth trial, and otherwise a number of any magnitude.
func (c *checker) sample(n, trial int) []int {
	order := c.random.Perm(n)
	if trial%8 == 0 {
		return order
	}
	return order[:min(n, int(math.Pow(float64(n+2), c.random.Float64())))]
}

// narrow moves small, which greedy could not extend, towards large until they differ as an exchange does.
func (c *checker) narrow(small, large []int) error {
	for {
		// Each step keeps small independent and full, unless some subset of an independent set is dependent.
		spare, strays := without(large, small), without(small, large)
		if grown := c.extend(small, spare, 1); len(grown) > 0 {
			return c.blameBeginning(small, grown[0])
		}
		if len(strays) == 0 {
			return c.blameSubset(large, with(small, spare[0]))
		}
		rest := without(small, strays[:1])
		if !c.Independent(rest) {
			return c.blameSubset(small, rest)
		}
		gained := c.extend(rest, spare, 2)
		if len(gained) == 2 {
			return c.exchangeError(c.lighten(exchange{rest, strays[0], gained[0], gained[1]}))
		}
		small = with(rest, gained...)
	}
}

// blameBeginning explains why set can take e, which some beginning of it refused.
func (c *checker) blameBeginning(set []int, e int) error {
	length := 0
	for length < len(set) && c.Independent(with(set[:length], e)) {
		length++
	}
	return c.blameSubset(with(set, e), with(set[:length], e))
}

// extend returns the first candidates, up to most, that set can take together.
func (c *checker) extend(set, candidates []int, most int) (taken []int) {
	for _, e := range candidates {
		if len(taken) < most && c.Independent(slices.Concat(set, taken, []int{e})) {
			taken = append(taken, e)
		}
	}
	return taken
}

// lighten shortens the rest of an exchange. Under a budget no element can just go, so it also trades two for one.
func (c *checker) lighten(x exchange) exchange {
	breaks := func(rest []int) bool { return exchange{rest, x.a, x.b, x.c}.breaks(c) }
	x.rest = shrink(x.rest, breaks)
	others := without(upTo(c.Size()), with(x.rest, x.a, x.b, x.c))
	for try, limit := 0, c.work+mostWork/5; try < 20_000 && c.work < limit && len(x.rest) > 1 && len(others) > 0; try++ {
		rest, i := c.shuffled(x.rest), c.random.IntN(len(others))
		if traded := with(rest[2:], others[i]); breaks(traded) {
			x.rest, others[i] = traded, rest[0]
		}
	}
	x.rest = shrink(x.rest, breaks)
	return x
}
