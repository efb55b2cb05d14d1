package matroidtest

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// subject is the matroid under test or one derived from it, beside what the first one's Independent says it should be.
type subject struct {
	*checker
	got, want matroid.Matroid
	path      string // The calls that gave got, such as "Restrict([2 0]).".
}

func (c *checker) checkMethods() error {
	const depth = 2 // The solvers restrict what they have contracted.
	limit := c.work + mostWork
	for trial := 0; trial < min(64, c.Size()+1) && c.work < limit; trial++ {
		if err := (subject{c, c.m, c, ""}).check(trial, depth); err != nil {
			return err
		}
	}
	return nil
}

func (s subject) check(trial, depth int) error {
	n := s.want.Size()
	if _, ok := s.got.(matroid.Greeder); ok {
		if err := smallest(s.sample(n, trial), s.checkGreedy); err != nil {
			return err
		}
	}
	if _, ok := s.got.(matroid.Swapper); ok {
		if err := s.checkSwaps(matroid.Greedy(s.want, s.random.Perm(n))); err != nil {
			return err
		}
	}
	if depth == 0 {
		return nil
	}
	if _, ok := s.got.(matroid.Restrictor); ok {
		if err := s.checkMinor(s.restrict, nil, s.sample(n, trial), trial, depth); err != nil {
			return err
		}
	}
	if _, ok := s.got.(matroid.Contractor); ok {
		fixed := matroid.Greedy(s.want, s.sample(n, 1))
		fixed = fixed[:min(len(fixed), 1+s.random.IntN(len(fixed)+1))]
		return s.checkMinor(s.contract, fixed, without(s.sample(n, trial), fixed), trial, depth)
	}
	return nil
}

// call runs a method on copies of lists, and then overwrites them, which exposes a result that keeps them.
func call(name string, method func(copies ...[]int), lists ...[]int) error {
	copies := make([][]int, len(lists))
	for i, list := range lists {
		copies[i] = slices.Clone(list)
	}
	if r := panicOf(func() { method(copies...) }); r != nil {
		return fmt.Errorf("%s panics: %v", name, r)
	}
	for i, list := range lists {
		if !slices.Equal(copies[i], list) {
			return fmt.Errorf("%s changes its argument to %v", name, copies[i])
		}
		clear(copies[i])
	}
	return nil
}

func (s subject) checkGreedy(order []int) error {
	var got []int
	name := fmt.Sprintf("%sGreedy(%v)", s.path, order)
	if err := call(name, func(in ...[]int) { got = slices.Clone(matroid.Greedy(s.got, in[0])) }, order); err != nil {
		return err
	}
	if want := matroid.Greedy(s.want, order); !slices.Equal(got, want) {
		return fmt.Errorf("%s is %v, but Independent gives %v", name, got, want)
	}
	return nil
}

func (s subject) checkSwaps(basis []int) error {
	var blocks, again []matroid.Block
	name := fmt.Sprintf("%sSwaps(%v)", s.path, basis)
	if err := cmp.Or(
		call(name, func(in ...[]int) { blocks = matroid.Swaps(s.got, in[0]) }, basis),
		call(name, func(in ...[]int) { again = matroid.Swaps(s.got, in[0]) }, basis),
	); err != nil {
		return err
	}
	if !reflect.DeepEqual(blocks, again) {
		return fmt.Errorf("%s differs from one call to the next", name)
	}
	outside := without(s.random.Perm(s.want.Size()), basis)
	replaces, unlisted, insides := map[int][]int{}, map[int]bool{}, map[string]bool{}
	for _, e := range outside {
		unlisted[e] = true
	}
	for _, b := range blocks {
		inside := sorted(b.Inside)
		key := fmt.Sprint(inside)
		switch {
		case len(inside) == 0 || len(b.Outside) == 0:
			return fmt.Errorf("%s has the block %+v, with an empty side", name, b)
		case insides[key]:
			return fmt.Errorf("%s has two blocks with Inside %v, which must be one", name, inside)
		}
		insides[key] = true
		for _, e := range b.Outside {
			if !unlisted[e] {
				return fmt.Errorf("%s has %d in Outside twice, or it is no element outside the basis", name, e)
			}
			replaces[e], unlisted[e] = inside, false
		}
	}
	for _, e := range outside[:min(len(outside), exhaustiveSize)] {
		var want []int
		for i, f := range basis {
			if s.want.Independent(slices.Concat(basis[:i], basis[i+1:], []int{e})) {
				want = append(want, f)
			}
		}
		if slices.Sort(want); !slices.Equal(replaces[e], want) {
			return fmt.Errorf("%s lets %d replace %v, but Independent gives %v", name, e, replaces[e], want)
		}
	}
	return nil
}

// derivation calls Restrict or Contract.
type derivation func(fixed, keep []int) (name string, got matroid.Matroid, err error)

func (s subject) restrict(_, keep []int) (name string, got matroid.Matroid, err error) {
	name = fmt.Sprintf("%sRestrict(%v)", s.path, keep)
	err = call(name, func(in ...[]int) { got = matroid.Restrict(s.got, in[0]) }, keep)
	return name, got, err
}

func (s subject) contract(fixed, keep []int) (name string, got matroid.Matroid, err error) {
	name = fmt.Sprintf("%sContract(%v, %v)", s.path, fixed, keep)
	err = call(name, func(in ...[]int) { got = s.got.(matroid.Contractor).Contract(in[0], in[1]) }, fixed, keep)
	return name, got, err
}

// checkMinor compares a derived matroid with its definition, and then checks that one's own methods.
func (s subject) checkMinor(derive derivation, fixed, keep []int, trial, depth int) error {
	compare := func(fixed, keep []int) (subject, error) {
		name, got, err := derive(fixed, keep)
		derived := subject{s.checker, got, minor{s.want, fixed, keep}, name + "."}
		if err != nil {
			return derived, err
		}
		return derived, derived.checkIndependent()
	}
	derived, err := compare(fixed, keep)
	if err == nil {
		return derived.check(trial, depth-1)
	}
	fails := func(fixed, keep []int) bool {
		_, found := compare(fixed, keep)
		err = cmp.Or(found, err)
		return found != nil
	}
	keep = shrink(keep, func(keep []int) bool { return fails(fixed, keep) })
	shrink(fixed, func(fixed []int) bool { return fails(fixed, keep) })
	return err
}

// checkIndependent asks what a greedy scan would. The elements were kept in a random order.
func (s subject) checkIndependent() error {
	size := 0
	if r := panicOf(func() { size = s.got.Size() }); r != nil {
		return fmt.Errorf("%sSize() panics: %v", s.path, r)
	} else if size != s.want.Size() {
		return fmt.Errorf("%sSize() is %d, not %d", s.path, size, s.want.Size())
	}
	var taken []int
	watched := checker{m: s.got}
	for e := range size {
		set := append(taken, e)
		got, err := watched.ask(set)
		if err != nil {
			return fmt.Errorf("%s%w", s.path, err)
		}
		if got != s.want.Independent(set) {
			return fmt.Errorf("%sIndependent(%v) is %t, but the whole matroid's Independent gives %t", s.path, set, got, !got)
		}
		if got {
			taken = set
		}
	}
	return nil
}

// minor is a restriction or contraction by its definition.
type minor struct {
	whole       matroid.Matroid
	fixed, keep []int
}

func (m minor) Size() int { return len(m.keep) }

func (m minor) Independent(set []int) bool {
	lifted := append(make([]int, 0, len(m.fixed)+len(set)), m.fixed...)
	for _, e := range set {
		lifted = append(lifted, m.keep[e])
	}
	return m.whole.Independent(lifted)
}
