// Package matroid describes which sets of arms may be chosen together.
//
// It has the uniform, partition, laminar, graphic, transversal and linear matroids, and the operations that
// best-basis algorithms need. Any type with an independence test is a [Matroid] and works with all of them.
// It can speed them up by implementing [Greeder], [Swapper], [Restrictor] or [Contractor].
// Package matroidtest checks that such a type is a matroid.
//
// The matroids of this package are immutable and safe for concurrent use. No function keeps or changes a slice
// that it is given. A set must hold distinct elements of its matroid, and anything else may panic.
package matroid

// Matroid is a constraint over the elements 0 to Size()-1.
//
// The empty set is independent, so is every subset of an independent set, and the smaller of two independent sets
// can always be extended by an element of the larger. A largest independent set is a basis.
type Matroid interface {
	// Size is the number of elements.
	Size() int
	// Independent reports whether the distinct elements of set may be chosen together.
	// It must not keep or change set.
	Independent(set []int) bool
}

// Greeder is a matroid with its own [Greedy].
type Greeder interface {
	Greedy(order []int) []int
}

// Swapper is a matroid with its own [Swaps].
type Swapper interface {
	Swaps(basis []int) []Block
}

// Restrictor is a matroid with its own [Restrict].
type Restrictor interface {
	Restrict(keep []int) Matroid
}

// Contractor is a matroid with its own contraction, which [Contract] uses.
type Contractor interface {
	// Contract returns the matroid over keep, whose element i is keep[i], in which a set is independent if it is so
	// together with fixed. The set fixed is independent and shares no element with keep.
	Contract(fixed, keep []int) Matroid
}

// Greedy scans order, which may leave elements out, and takes each element that is independent of those taken.
// It returns them in the order taken. Scanning from heaviest to lightest gives a basis of greatest weight.
func Greedy(m Matroid, order []int) []int {
	if fast, ok := m.(Greeder); ok {
		return fast.Greedy(order)
	}
	var taken []int
	for _, e := range order {
		if with := append(taken, e); m.Independent(with) {
			taken = with
		}
	}
	return taken
}

// Rank is the size of the largest independent subset of set.
func Rank(m Matroid, set []int) int { return len(Greedy(m, set)) }

// Blocks reports whether adding e to set leaves its rank as it is.
func Blocks(m Matroid, set []int, e int) bool {
	order := make([]int, 0, len(set)+1)
	for _, f := range set {
		if f == e {
			return true
		}
		order = append(order, f)
	}
	taken := Greedy(m, append(order, e))
	return len(taken) == 0 || taken[len(taken)-1] != e
}
