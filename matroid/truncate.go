package matroid

import (
	"fmt"
	"slices"
)

// Truncate returns m with no independent set larger than total.
func Truncate(m Matroid, total int) (Matroid, error) {
	if total < 0 {
		return nil, fmt.Errorf("total %d is negative", total)
	}
	return truncate(m, total), nil
}

func truncate(m Matroid, total int) Matroid {
	switch m := m.(type) {
	case *laminar:
		capacity := slices.Clone(m.capacity)
		capacity[everything] = min(capacity[everything], total)
		return newLaminar(m.home, m.parent, capacity)
	case *truncated:
		return &truncated{m.base, min(m.total, total)}
	}
	return &truncated{m, total}
}

type truncated struct {
	base  Matroid
	total int
}

func (t *truncated) Size() int { return t.base.Size() }

func (t *truncated) Independent(set []int) bool {
	return len(set) <= t.total && t.base.Independent(set)
}

// Greedy scans prefixes of growing length, because a short one usually fills the total.
func (t *truncated) Greedy(order []int) []int {
	var taken []int
	for scanned := 0; scanned < len(order) && len(taken) < t.total; {
		more := order[scanned:][:min(len(order)-scanned, max(scanned, t.total))]
		taken = Greedy(t.base, slices.Concat(taken, more))
		scanned += len(more)
	}
	return taken[:min(len(taken), t.total)]
}

// Swaps keeps the circuits of the elements that basis blocks in base. Any other element can replace all of basis.
func (t *truncated) Swaps(basis []int) []Block {
	if len(basis) == 0 {
		return nil
	}
	if _, ok := t.base.(Swapper); !ok {
		return Swaps(struct{ Matroid }{t}, basis)
	}
	whole := extend(t.base, basis)
	chosen := members(t.Size(), basis)
	free := slices.Clone(whole[len(basis):])
	var blocks []Block
	for _, block := range Swaps(t.base, whole) {
		if len(block.Inside) >= len(basis) || slices.ContainsFunc(block.Inside, func(f int) bool { return !chosen[f] }) {
			free = append(free, block.Outside...)
		} else {
			blocks = append(blocks, block)
		}
	}
	if len(free) > 0 {
		blocks = append(blocks, Block{Inside: slices.Clone(basis), Outside: free})
	}
	return blocks
}

func (t *truncated) Restrict(keep []int) Matroid { return truncate(Restrict(t.base, keep), t.total) }

func (t *truncated) Contract(fixed, keep []int) Matroid {
	return truncate(contract(t.base, fixed, keep), t.total-len(fixed))
}
