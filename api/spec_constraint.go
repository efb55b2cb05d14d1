package api

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/matroid"
)

// The types of constraint, and the sets that each allows.
const (
	Uniform     = "uniform"     // At most Constraint.K arms.
	Partition   = "partition"   // No Arm.Group is over its Constraint.Capacity.
	Laminar     = "laminar"     // None of Constraint.Sets is over its capacity.
	Graphic     = "graphic"     // The arms' edges form no cycle.
	Transversal = "transversal" // Each arm can have one of its Workers to itself.
	Linear      = "linear"      // The arms' vectors are linearly independent.
)

func (s *Spec) checkConstraint(arms armIndex) error {
	c := s.Constraint
	if err := oneOf("constraint.type", c.Type, Uniform, Partition, Laminar, Graphic, Transversal, Linear); err != nil {
		return err
	}
	if c.Total < 0 {
		return strict.At("constraint", "total").Errorf("must be at least 1; leave it out for no limit")
	}
	if err := s.refuseForeignFields(); err != nil {
		return err
	}
	switch c.Type {
	case Uniform:
		if c.K < 1 {
			return strict.At("constraint", "k").Errorf("needs the number of arms to choose, at least 1")
		}
		return nil
	case Partition:
		return s.checkPartition()
	case Laminar:
		return s.checkLaminar(arms)
	case Linear:
		return s.checkVectors()
	}
	return s.checkEnds()
}

// refuseForeignFields catches a field of another type, which would otherwise be a limit silently ignored.
func (s *Spec) refuseForeignFields() error {
	c := s.Constraint
	foreign := func(where strict.Path, owner string) error {
		return where.Errorf("belongs to a %s constraint, but constraint.type is %s", owner, c.Type)
	}
	switch {
	case c.K != 0 && c.Type != Uniform:
		return strict.At("constraint", "k").Errorf("belongs to a uniform constraint; use total to cap the size of a %s one", c.Type)
	case c.Capacity != nil && c.Type != Partition:
		return foreign(strict.At("constraint", "capacity"), Partition)
	case len(c.Sets) > 0 && c.Type != Laminar:
		return foreign(strict.At("constraint", "sets"), Laminar)
	}
	for i, arm := range s.Arms {
		switch {
		case len(arm.Edge) > 0 && c.Type != Graphic:
			return foreign(strict.At("arms", i, "edge"), Graphic)
		case len(arm.Workers) > 0 && c.Type != Transversal:
			return foreign(strict.At("arms", i, "workers"), Transversal)
		case len(arm.Vector) > 0 && c.Type != Linear:
			return foreign(strict.At("arms", i, "vector"), Linear)
		}
	}
	return nil
}

func (s *Spec) checkPartition() error {
	capacity := s.Constraint.Capacity
	if capacity == nil || capacity.ByGroup == nil && capacity.Each < 1 {
		return strict.At("constraint", "capacity").Errorf("needs the number of arms to choose in each group, at least 1, or a map from group to number")
	}
	if capacity.ByGroup != nil && capacity.Each != 0 {
		return strict.At("constraint", "capacity").Errorf("has both Each and ByGroup; set one")
	}
	groups := map[string]bool{}
	for i, arm := range s.Arms {
		if arm.Group == "" {
			return strict.At("arms", i, "group").Errorf("is required by a partition constraint")
		}
		groups[arm.Group] = true
	}
	if capacity.ByGroup == nil {
		return nil
	}
	for _, group := range slices.Sorted(maps.Keys(capacity.ByGroup)) {
		if !groups[group] {
			return strict.At("constraint", "capacity", group).Errorf("no arm is in this group%s", strict.Suggest(group, slices.Sorted(maps.Keys(groups))))
		}
		if capacity.ByGroup[group] < 0 {
			return strict.At("constraint", "capacity", group).Errorf("cannot be negative")
		}
	}
	for i, arm := range s.Arms {
		if _, given := capacity.ByGroup[arm.Group]; !given {
			return strict.At("arms", i, "group").Errorf("constraint.capacity has no number for group %s", strict.Quote(arm.Group))
		}
	}
	return nil
}

func (s *Spec) checkLaminar(arms armIndex) error {
	sets := s.Constraint.Sets
	if len(sets) == 0 {
		return strict.At("constraint", "sets").Errorf("needs at least one set, such as {name: retail, capacity: 2, arms: [a, b, c]}")
	}
	lastSet := make([]int, len(s.Arms))
	for i, set := range sets {
		if fault := labelFault(set.Name); set.Name != "" && fault != "" {
			return strict.At("constraint", "sets", i, "name").Errorf("%s", fault)
		}
		if set.Capacity < 0 {
			return strict.At("constraint", "sets", i, "capacity").Errorf("needs the most arms to choose from this set, 0 or more")
		}
		if len(set.Arms) == 0 {
			return strict.At("constraint", "sets", i, "arms").Errorf("needs at least one arm")
		}
		for j, id := range set.Arms {
			arm, known := arms[id]
			if !known {
				return s.unknownArm(id, strict.At("constraint", "sets", i, "arms", j))
			}
			if lastSet[arm] == i+1 {
				return strict.At("constraint", "sets", i, "arms", j).Errorf("arm %s is listed twice", strict.Quote(id))
			}
			lastSet[arm] = i + 1
		}
	}
	_, err := s.untruncated()
	if crossing, ok := errors.AsType[*matroid.CrossingError](err); ok {
		first, second := min(crossing.A, crossing.B), max(crossing.A, crossing.B)
		return strict.At("constraint", "sets", second).Errorf("the sets are not laminar: %s and %s share an arm, but neither contains the other",
			setName(sets, first), setName(sets, second))
	}
	return err
}

func setName(sets []Set, i int) string {
	if sets[i].Name == "" {
		return fmt.Sprintf("sets[%d]", i)
	}
	return strict.Quote(sets[i].Name)
}

// checkEnds checks the nodes of a graphic constraint, or the workers of a transversal one.
func (s *Spec) checkEnds() error {
	for i, arm := range s.Arms {
		field, labels := "workers", arm.Workers
		if s.Constraint.Type == Graphic {
			if field, labels = "edge", arm.Edge; len(labels) != 2 {
				return strict.At("arms", i, field).Errorf("needs two nodes, such as [paris, lyon]")
			}
		} else if labels == nil {
			return strict.At("arms", i, field).Errorf("is required by a transversal constraint")
		}
		for j, label := range labels {
			if fault := labelFault(label); fault != "" {
				return strict.At("arms", i, field, j).Errorf("%s", fault)
			}
		}
	}
	return nil
}

// exactNumber bounds the exponent, since an exact 1e999999999 would fill the memory.
var exactNumber = regexp.MustCompile(`^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?[0-3]?\d?\d)?|(0|[1-9]\d*)/[1-9]\d*)$`)

func (s *Spec) checkVectors() error {
	for i, arm := range s.Arms {
		if len(arm.Vector) == 0 {
			return strict.At("arms", i, "vector").Errorf("is required by a linear constraint")
		}
		if want := len(s.Arms[0].Vector); len(arm.Vector) != want {
			return strict.At("arms", i, "vector").Errorf("has %d numbers, but the first arm's has %d", len(arm.Vector), want)
		}
		for j, number := range arm.Vector {
			if len(number) > 100 || !exactNumber.MatchString(number) {
				return strict.At("arms", i, "vector", j).Errorf("needs a number such as 2, -0.5 or 1/3, of at most 100 characters, not %s", strict.Quote(number))
			}
		}
	}
	return nil
}
