package matroid

import (
	"slices"
	"sync"
)

// Restrict returns m over the elements of keep alone. Its element i is keep[i].
func Restrict(m Matroid, keep []int) Matroid {
	if fast, ok := m.(Restrictor); ok {
		return fast.Restrict(keep)
	}
	return newMinor(m, nil, slices.Clone(keep))
}

// Contract returns what is left to choose once set is chosen. It drops set and the elements that set blocks, so the
// result has no loops. Element i of the result is kept[i], and kept is in increasing order.
func Contract(m Matroid, set []int) (contracted Matroid, kept []int) {
	rest := complement(m.Size(), set)
	contracted = contract(m, Greedy(m, set), rest)

	basis := extend(contracted, nil)
	useful := members(len(rest), basis)
	for _, block := range Swaps(contracted, basis) {
		for _, e := range block.Outside {
			useful[e] = true
		}
	}
	keep := slices.DeleteFunc(span(0, len(rest)), func(e int) bool { return !useful[e] })
	if len(keep) == len(rest) {
		return contracted, rest
	}
	return Restrict(contracted, keep), pick(rest, keep)
}

// contract does the work of a [Contractor] for any matroid.
func contract(m Matroid, fixed, keep []int) Matroid {
	if len(fixed) == 0 {
		return Restrict(m, keep)
	}
	if fast, ok := m.(Contractor); ok {
		return fast.Contract(fixed, keep)
	}
	if fast, ok := m.(Restrictor); ok {
		n := len(keep)
		return newMinor(fast.Restrict(slices.Concat(keep, fixed)), span(n, n+len(fixed)), span(0, n))
	}
	return newMinor(m, slices.Clone(fixed), slices.Clone(keep))
}

// minor restricts and contracts a matroid that cannot do so itself.
type minor struct {
	base     Matroid
	fixed    []int // Contracted elements of base, which are independent.
	elements []int // The element of base for each of ours.
	parts    func() minorParts
}

// minorParts lets a restriction leave behind the fixed elements that do not bear on it.
type minorParts struct {
	of    []int   // The component of each element of base.
	fixed [][]int // The fixed elements of each component.
}

func newMinor(base Matroid, fixed, elements []int) *minor {
	return &minor{base: base, fixed: fixed, elements: elements, parts: sync.OnceValue(func() minorParts {
		components := Components(base)
		parts := minorParts{of: make([]int, base.Size()), fixed: make([][]int, len(components))}
		for c, component := range components {
			for _, e := range component {
				parts.of[e] = c
			}
		}
		for _, f := range fixed {
			parts.fixed[parts.of[f]] = append(parts.fixed[parts.of[f]], f)
		}
		return parts
	})}
}

func (m *minor) Size() int { return len(m.elements) }

// lift gives the set of base that set stands for.
func (m *minor) lift(set []int) []int {
	lifted := append(make([]int, 0, len(m.fixed)+len(set)), m.fixed...)
	for _, e := range set {
		lifted = append(lifted, m.elements[e])
	}
	return lifted
}

func (m *minor) Independent(set []int) bool { return m.base.Independent(m.lift(set)) }

func (m *minor) Greedy(order []int) []int {
	lifted := Greedy(m.base, m.lift(order))[len(m.fixed):]
	var taken []int
	for _, e := range order {
		if len(taken) < len(lifted) && m.elements[e] == lifted[len(taken)] {
			taken = append(taken, e)
		}
	}
	return taken
}

func (m *minor) Swaps(basis []int) []Block {
	fast, ok := m.base.(Swapper)
	if !ok {
		return Swaps(struct{ Matroid }{m}, basis)
	}
	own := unassigned(m.base.Size())
	for e, lifted := range m.elements {
		own[lifted] = e
	}
	lower := func(set []int) []int {
		return slices.DeleteFunc(pick(own, set), func(e int) bool { return e == none })
	}
	var blocks blockSet
	for _, block := range fast.Swaps(extend(m.base, m.lift(basis))) {
		inside := lower(block.Inside)
		slices.Sort(inside)
		blocks.add(inside, lower(block.Outside)...)
	}
	return blocks.list
}

func (m *minor) Restrict(keep []int) Matroid {
	elements := pick(m.elements, keep)
	if _, ok := m.base.(Restrictor); !ok {
		return newMinor(m.base, m.fixed, elements)
	}
	parts := m.parts()
	var fixed []int
	seen := map[int]bool{}
	for _, e := range elements {
		if c := parts.of[e]; !seen[c] {
			seen[c] = true
			fixed = append(fixed, parts.fixed[c]...)
		}
	}
	return contract(m.base, fixed, elements)
}

func (m *minor) Contract(fixed, keep []int) Matroid {
	return contract(m.base, m.lift(fixed), pick(m.elements, keep))
}
