// Package matroidtest checks that a constraint of your own is a matroid.
//
// The solvers trust a [matroid.Matroid] to be one. Given a knapsack, a matching or a list of conflicts, they may
// certify a set that is not the best, so call [Check] in a test, or once before a run.
package matroidtest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// Check returns an error with a counterexample, made as small as it can, if it finds that m is no matroid.
//
// The empty set must be independent, so must every subset of an independent set, and the smaller of two independent
// sets must be able to take an element of the larger. Independent must not panic, change its argument, or depend on
// its order or on earlier calls. If m is a [matroid.Greeder], [matroid.Swapper], [matroid.Restrictor] or
// [matroid.Contractor], those methods must agree with Independent, and so must the matroids that they return.
//
// Up to 16 elements Check tries every set, so nil proves the three axioms. On more it tries every pair of the first 500
// and searches at random, which finds a fault that many sets show, but can miss one that few do: check small
// instances of your constraint too. Orders and the optional methods are sampled at every size.
// The seed is fixed, so the verdict is repeatable.
func Check(m matroid.Matroid) (err error) {
	if m.Size() < 0 {
		return fmt.Errorf("the size is %d", m.Size())
	}
	c := &checker{m: m, random: rand.New(rand.NewPCG(1, 1))}
	defer func() {
		if r := recover(); r != nil {
			f, ok := r.(fault)
			if !ok {
				panic(r)
			}
			err = f.error
		}
	}()
	if !c.steady(nil) {
		return errors.New("not a matroid: the empty set is dependent")
	}
	if m.Size() <= exhaustiveSize {
		err = c.tryEverySet()
	} else if err = c.search(); err == nil {
		err = c.tryEveryPair()
	}
	// Answers that drift would explain any other fault.
	for _, a := range c.answers {
		if c.Independent(a.set) != a.independent {
			return impure(a.set)
		}
	}
	if err != nil {
		return err
	}
	return c.checkMethods()
}

// checker is m with a watch on its independence test, and without its other methods.
type checker struct {
	m      matroid.Matroid
	random *rand.Rand
	// argument is reused, as the solvers reuse theirs, which exposes a test that keeps it.
	argument []int
	answers  []answer // The first few, to be asked again at the end.
	work     int      // Elements passed to Independent.
}

type answer struct {
	set         []int
	independent bool
}

// fault is the panic that ends a check once Independent itself cannot be trusted.
type fault struct{ error }

func (c *checker) Size() int { return c.m.Size() }

func (c *checker) Independent(set []int) bool {
	independent, err := c.ask(set)
	if err != nil {
		panic(fault{shrunk(set, err, func(set []int) error {
			_, err := c.ask(set)
			return err
		})})
	}
	return independent
}

func (c *checker) ask(set []int) (independent bool, err error) {
	c.argument, c.work = append(c.argument[:0], set...), c.work+len(set)+1
	if r := panicOf(func() { independent = c.m.Independent(c.argument) }); r != nil {
		return false, fmt.Errorf("Independent(%v) panics: %v", set, r)
	}
	if !slices.Equal(c.argument, set) {
		return false, fmt.Errorf("Independent(%v) changes its argument to %v", set, c.argument)
	}
	return independent, nil
}

func panicOf(call func()) (r any) {
	defer func() { r = recover() }()
	call()
	return nil
}

// steady is Independent, asked again and in other orders.
func (c *checker) steady(set []int) bool {
	independent, reversed := c.Independent(set), slices.Clone(set)
	slices.Reverse(reversed)
	clear(c.argument) // A test that kept it has so far seen it hold each set that it was asked about.
	c.argument = nil
	for _, other := range [][]int{reversed, c.shuffled(set), set} {
		if c.Independent(other) != independent {
			panic(fault{c.explainWavering(set, other)})
		}
	}
	if len(c.answers) < 64 {
		c.answers = append(c.answers, answer{slices.Clone(set), independent})
	}
	return independent
}

// explainWavering tells why two orders of one set got different answers.
func (c *checker) explainWavering(set, other []int) error {
	differ := func(set []int) error {
		other := within(other, set)
		a, b := c.Independent(set), c.Independent(other)
		for _, again := range []answer{{other, b}, {set, a}} {
			for range 8 {
				if c.Independent(again.set) != again.independent {
					return impure(again.set)
				}
			}
		}
		if a != b {
			return fmt.Errorf("Independent(%v) is %t, but Independent(%v) is %t: the order must not matter", set, a, other, b)
		}
		return nil
	}
	if err := smallest(set, differ); err != nil {
		return err
	}
	return impure(set)
}

func impure(set []int) error {
	return fmt.Errorf("Independent(%v) is sometimes true and sometimes false: it must not keep its argument or depend on other calls", set)
}

func (c *checker) shuffled(set []int) []int {
	set = slices.Clone(set)
	c.random.Shuffle(len(set), func(i, j int) { set[i], set[j] = set[j], set[i] })
	return set
}
