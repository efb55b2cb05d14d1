package matroid

import "slices"

// none stands for a missing index.
const none = -1

// span lists the integers from low up to, but without, high.
func span(low, high int) []int {
	list := make([]int, high-low)
	for i := range list {
		list[i] = low + i
	}
	return list
}

func unassigned(n int) []int { return slices.Repeat([]int{none}, n) }

func members(n int, set []int) []bool {
	in := make([]bool, n)
	for _, e := range set {
		in[e] = true
	}
	return in
}

func complement(n int, set []int) []int {
	rest := make([]int, 0, n-len(set))
	for e, in := range members(n, set) {
		if !in {
			rest = append(rest, e)
		}
	}
	return rest
}

func pick[T any](from []T, indexes []int) []T {
	picked := make([]T, len(indexes))
	for i, index := range indexes {
		picked[i] = from[index]
	}
	return picked
}

// extend grows an independent set to a basis, which starts with that set.
func extend(m Matroid, independent []int) []int {
	return Greedy(m, slices.Concat(independent, complement(m.Size(), independent)))
}

// numbering gives labels the numbers 0, 1, 2, ... in the order first seen.
type numbering map[int]int

func (n numbering) of(label int) int {
	number, seen := n[label]
	if !seen {
		number = len(n)
		n[label] = number
	}
	return number
}

// unionFind keeps disjoint sets. A root holds the negated size of its set, and any other entry its parent.
type unionFind []int

func newUnionFind(n int) unionFind { return unassigned(n) }

func (u unionFind) find(x int) int {
	for u[x] >= 0 {
		if grandparent := u[u[x]]; grandparent >= 0 {
			u[x] = grandparent
		}
		x = u[x]
	}
	return x
}

// union reports whether a and b were apart.
func (u unionFind) union(a, b int) bool {
	a, b = u.find(a), u.find(b)
	if a == b {
		return false
	}
	if u[a] > u[b] {
		a, b = b, a
	}
	u[a] += u[b]
	u[b] = a
	return true
}

// sets lists the sets by their least members, each in increasing order.
func (u unionFind) sets() [][]int {
	var sets [][]int
	index := unassigned(len(u))
	for x := range u {
		root := u.find(x)
		if index[root] == none {
			index[root] = len(sets)
			sets = append(sets, make([]int, 0, -u[root]))
		}
		sets[index[root]] = append(sets[index[root]], x)
	}
	return sets
}
