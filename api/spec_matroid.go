package api

import (
	"fmt"
	"math/big"

	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/matroid"
)

// Matroid builds the constraint of a normalized spec. Element i is Arms[i].
func (s *Spec) Matroid() (matroid.Matroid, error) {
	m, err := s.untruncated()
	if err != nil || s.Constraint.Total == 0 {
		return m, err
	}
	return matroid.Truncate(m, s.Constraint.Total)
}

func (s *Spec) untruncated() (matroid.Matroid, error) {
	labels := numbering{}
	switch c := s.Constraint; c.Type {
	case Uniform:
		return matroid.Uniform(len(s.Arms), c.K)
	case Partition:
		groups := perArm(s, func(arm Arm) int { return labels.of(arm.Group) })
		capacities := make([]int, len(labels))
		for group, i := range labels {
			capacities[i] = c.Capacity.Of(group)
		}
		return matroid.Partition(groups, capacities)
	case Laminar:
		for _, arm := range s.Arms {
			labels.of(arm.ID)
		}
		sets := make([]matroid.Set, len(c.Sets))
		for i, set := range c.Sets {
			sets[i] = matroid.Set{Elements: labels.all(set.Arms), Capacity: set.Capacity}
		}
		return matroid.Laminar(len(s.Arms), sets)
	case Graphic:
		return matroid.Graphic(perArm(s, func(arm Arm) [2]int { return [2]int(labels.all(arm.Edge)) }))
	case Transversal:
		return matroid.Transversal(perArm(s, func(arm Arm) []int { return labels.all(arm.Workers) }))
	case Linear:
		return matroid.Linear(perArm(s, func(arm Arm) []*big.Rat {
			vector := make([]*big.Rat, len(arm.Vector))
			for i, number := range arm.Vector {
				vector[i], _ = new(big.Rat).SetString(number) // Normalize has checked it.
			}
			return vector
		}))
	}
	return nil, fmt.Errorf("unknown constraint type %s", strict.Quote(s.Constraint.Type))
}

// Of is a group's capacity.
func (c *Capacity) Of(group string) int {
	if c.ByGroup != nil {
		return c.ByGroup[group]
	}
	return c.Each
}

func perArm[T any](s *Spec, of func(Arm) T) []T {
	values := make([]T, len(s.Arms))
	for i, arm := range s.Arms {
		values[i] = of(arm)
	}
	return values
}

// numbering numbers labels in the order in which they first appear.
type numbering map[string]int

func (n numbering) of(label string) int {
	number, seen := n[label]
	if !seen {
		number = len(n)
		n[label] = number
	}
	return number
}

func (n numbering) all(labels []string) []int {
	numbers := make([]int, len(labels))
	for i, label := range labels {
		numbers[i] = n.of(label)
	}
	return numbers
}
