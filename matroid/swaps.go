package matroid

import (
	"encoding/binary"
	"slices"
)

// Block is a set of swaps: any element of Outside can take the place of any element of Inside in a basis.
type Block struct {
	Inside, Outside []int
}

// Swaps lists the single exchanges that turn basis into another basis. Each element outside the basis is in exactly
// one block, whose Inside is the rest of its fundamental circuit. Elements share a block when they share that Inside.
// A loop, which is in no basis, is in no block. The order is unspecified, but the same for the same arguments.
func Swaps(m Matroid, basis []int) []Block {
	if fast, ok := m.(Swapper); ok {
		return fast.Swaps(basis)
	}
	var blocks blockSet
	var trial, circuit []int
	// Dropping basis[low:high] makes room for e exactly when that part meets e's circuit,
	// so halving finds a circuit of c elements in about c·log(rank) tests.
	var search func(e, low, high int)
	search = func(e, low, high int) {
		trial = append(append(append(trial[:0], basis[:low]...), basis[high:]...), e)
		switch {
		case low == high || !m.Independent(trial):
		case high-low == 1:
			circuit = append(circuit, basis[low])
		default:
			search(e, low, (low+high)/2)
			search(e, (low+high)/2, high)
		}
	}
	for _, e := range complement(m.Size(), basis) {
		circuit = circuit[:0]
		search(e, 0, len(basis))
		blocks.add(circuit, e)
	}
	return blocks.list
}

// blockSet gathers outside elements by their circuits.
type blockSet struct {
	list  []Block
	index map[string]int
	key   []byte
}

// add files outside under inside, which it copies. Equal sets must come in equal order.
func (s *blockSet) add(inside []int, outside ...int) {
	if len(inside) == 0 || len(outside) == 0 {
		return
	}
	s.key = s.key[:0]
	for _, f := range inside {
		s.key = binary.AppendUvarint(s.key, uint64(f))
	}
	i, seen := s.index[string(s.key)]
	if !seen {
		if s.index == nil {
			s.index = map[string]int{}
		}
		i = len(s.list)
		s.index[string(s.key)] = i
		s.list = append(s.list, Block{Inside: slices.Clone(inside)})
	}
	s.list[i].Outside = append(s.list[i].Outside, outside...)
}

// Components splits the elements into the smallest parts that constrain each other in no way. A loop is a part of
// its own, and so is an element of every basis. Parts come by their least elements, each in increasing order.
func Components(m Matroid) [][]int {
	if g, ok := m.(*graphic); ok {
		return g.components()
	}
	parts := newUnionFind(m.Size())
	for _, block := range Swaps(m, extend(m, nil)) {
		for _, side := range [][]int{block.Inside, block.Outside} {
			for _, e := range side {
				parts.union(block.Inside[0], e)
			}
		}
	}
	return parts.sets()
}
