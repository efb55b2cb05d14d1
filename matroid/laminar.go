package matroid

import (
	"cmp"
	"fmt"
	"slices"
)

// Uniform allows any k of n elements.
func Uniform(n, k int) (Matroid, error) {
	if n < 0 || k < 0 {
		return nil, fmt.Errorf("cannot choose %d of %d elements", k, n)
	}
	return newLaminar(make([]int, n), []int{none}, []int{k}), nil
}

// Partition puts element i in group[i], and allows capacity[g] elements of group g.
func Partition(group []int, capacity []int) (Matroid, error) {
	if g := slices.IndexFunc(capacity, func(c int) bool { return c < 0 }); g != none {
		return nil, fmt.Errorf("group %d has the negative capacity %d", g, capacity[g])
	}
	home := make([]int, len(group))
	for e, g := range group {
		if g < 0 || g >= len(capacity) {
			return nil, fmt.Errorf("element %d is in group %d, which has no capacity", e, g)
		}
		home[e] = g + 1
	}
	parent := make([]int, len(capacity)+1)
	parent[everything] = none
	return newLaminar(home, parent, append([]int{len(group)}, capacity...)), nil
}

// Set allows at most Capacity of its Elements.
type Set struct {
	Elements []int
	Capacity int
}

// CrossingError says that the sets at indexes A and B overlap, though neither holds the other. A is less than B.
type CrossingError struct {
	A, B int
}

func (e *CrossingError) Error() string {
	return fmt.Sprintf("sets %d and %d overlap, but neither holds the other", e.A, e.B)
}

// Laminar allows what each of sets allows, over n elements. Any two sets must be disjoint or nested,
// or else the error is a [*CrossingError]. An element in no set is free.
func Laminar(n int, sets []Set) (Matroid, error) {
	if n < 0 {
		return nil, fmt.Errorf("cannot have %d elements", n)
	}
	if err := checkSets(n, sets); err != nil {
		return nil, err
	}
	bySize := span(0, len(sets))
	slices.SortStableFunc(bySize, func(a, b int) int {
		return cmp.Compare(len(sets[b].Elements), len(sets[a].Elements))
	})
	home, parent, capacity := make([]int, n), []int{none}, []int{n}
	for _, s := range bySize {
		elements := sets[s].Elements
		if len(elements) == 0 {
			break
		}
		around := home[elements[0]]
		for _, e := range elements {
			if home[e] != around {
				// The later of the two homes holds one of these elements, lacks the other, and is no smaller than s.
				other := bySize[max(home[e], around)-1]
				return nil, &CrossingError{A: min(s, other), B: max(s, other)}
			}
			home[e] = len(parent)
		}
		parent, capacity = append(parent, around), append(capacity, sets[s].Capacity)
	}
	return newLaminar(home, parent, capacity), nil
}

func checkSets(n int, sets []Set) error {
	lastSet := unassigned(n)
	for s, set := range sets {
		if set.Capacity < 0 {
			return fmt.Errorf("set %d has the negative capacity %d", s, set.Capacity)
		}
		for _, e := range set.Elements {
			if e < 0 || e >= n {
				return fmt.Errorf("set %d names element %d, but there are %d elements", s, e, n)
			}
			if lastSet[e] == s {
				return fmt.Errorf("set %d names element %d twice", s, e)
			}
			lastSet[e] = s
		}
	}
	return nil
}

// everything is the root of a laminar matroid's tree.
const everything = 0

// laminar is a tree of limits, with parents before their children. It also serves as uniform and partition matroid.
// Operations take time linear in the elements and limits, plus the depth for each element scanned.
type laminar struct {
	home     []int // The smallest limit around each element.
	parent   []int
	capacity []int // Strictly less than the parent's, so no two full limits hold the same part of a basis.
}

// newLaminar copies a tree without the limits that a limit around them implies.
func newLaminar(home, parent, capacity []int) *laminar {
	l := &laminar{parent: []int{none}, capacity: []int{capacity[everything]}}
	renamed := make([]int, len(parent))
	for s := 1; s < len(parent); s++ {
		around := renamed[parent[s]]
		if capacity[s] >= l.capacity[around] {
			renamed[s] = around
			continue
		}
		renamed[s] = len(l.parent)
		l.parent, l.capacity = append(l.parent, around), append(l.capacity, capacity[s])
	}
	l.home = pick(renamed, home)
	return l
}

func (l *laminar) Size() int { return len(l.home) }

func (l *laminar) Independent(set []int) bool { return len(l.Greedy(set)) == len(set) }

// take uses up room for e, if every limit around it has some.
func (l *laminar) take(room []int, e int) bool {
	for s := l.home[e]; s != none; s = l.parent[s] {
		if room[s] == 0 {
			return false
		}
	}
	for s := l.home[e]; s != none; s = l.parent[s] {
		room[s]--
	}
	return true
}

func (l *laminar) roomAfter(independent []int) []int {
	room := slices.Clone(l.capacity)
	for _, e := range independent {
		l.take(room, e)
	}
	return room
}

func (l *laminar) Greedy(order []int) []int {
	room := slices.Clone(l.capacity)
	var taken []int
	for _, e := range order {
		if room[everything] == 0 {
			break
		}
		if l.take(room, e) {
			taken = append(taken, e)
		}
	}
	return taken
}

// Swaps uses that an element can replace just the members of the smallest full limit around it.
func (l *laminar) Swaps(basis []int) []Block {
	room := l.roomAfter(basis)
	full := unassigned(len(room))
	for s := range full {
		if room[s] == 0 {
			full[s] = s
		} else if s != everything {
			full[s] = full[l.parent[s]]
		}
	}
	chosen := members(l.Size(), basis)
	rivals := make([]int, len(room))
	for e, s := range l.home {
		if !chosen[e] {
			rivals[full[s]]++
		}
	}
	var blocks []Block
	index := unassigned(len(room))
	for s, count := range rivals {
		if count > 0 && l.capacity[s] > 0 {
			index[s] = len(blocks)
			blocks = append(blocks, Block{Inside: make([]int, 0, l.capacity[s]), Outside: make([]int, 0, count)})
		}
	}
	for e, s := range l.home {
		if !chosen[e] {
			if i := index[full[s]]; i != none {
				blocks[i].Outside = append(blocks[i].Outside, e)
			}
			continue
		}
		for ; s != none; s = l.parent[s] {
			if i := index[s]; i != none {
				blocks[i].Inside = append(blocks[i].Inside, e)
			}
		}
	}
	return blocks
}

func (l *laminar) Restrict(keep []int) Matroid { return l.over(keep, l.capacity) }

func (l *laminar) Contract(fixed, keep []int) Matroid { return l.over(keep, l.roomAfter(fixed)) }

// over copies the part of the tree above keep, with the given capacities.
func (l *laminar) over(keep, room []int) *laminar {
	parent, capacity := []int{none}, []int{room[everything]}
	renamed := map[int]int{everything: everything}
	var rename func(s int) int
	rename = func(s int) int {
		name, seen := renamed[s]
		if !seen {
			around := rename(l.parent[s])
			name = len(parent)
			renamed[s] = name
			parent, capacity = append(parent, around), append(capacity, room[s])
		}
		return name
	}
	home := make([]int, len(keep))
	for i, e := range keep {
		home[i] = rename(l.home[e])
	}
	return newLaminar(home, parent, capacity)
}
