package spec

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// The types of constraint.
const (
	Uniform     = "uniform"
	Partition   = "partition"
	Laminar     = "laminar"
	Graphic     = "graphic"
	Transversal = "transversal"
	Linear      = "linear"
)

func (s *Spec) checkConstraint(arms armIndex) error {
	c := s.Constraint
	if err := oneOf("constraint.type", c.Type, Uniform, Partition, Laminar, Graphic, Transversal, Linear); err != nil {
		return err
	}
	if c.Total < 0 {
		return at("constraint", "total").errorf("must be at least 1; leave it out for no limit")
	}
	if err := s.refuseForeignFields(); err != nil {
		return err
	}
	switch c.Type {
	case Uniform:
		if c.K < 1 {
			return at("constraint", "k").errorf("needs the number of arms to choose, at least 1")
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
	foreign := func(where path, owner string) error {
		return where.errorf("belongs to a %s constraint, but constraint.type is %s", owner, c.Type)
	}
	switch {
	case c.K != 0 && c.Type != Uniform:
		return at("constraint", "k").errorf("belongs to a uniform constraint; use total to cap the size of a %s one", c.Type)
	case c.Capacity != nil && c.Type != Partition:
		return foreign(at("constraint", "capacity"), Partition)
	case len(c.Sets) > 0 && c.Type != Laminar:
		return foreign(at("constraint", "sets"), Laminar)
	}
	for i, arm := range s.Arms {
		switch {
		case len(arm.Edge) > 0 && c.Type != Graphic:
			return foreign(at("arms", i, "edge"), Graphic)
		case len(arm.Workers) > 0 && c.Type != Transversal:
			return foreign(at("arms", i, "workers"), Transversal)
		case len(arm.Vector) > 0 && c.Type != Linear:
			return foreign(at("arms", i, "vector"), Linear)
		}
	}
	return nil
}

func (s *Spec) checkPartition() error {
	capacity := s.Constraint.Capacity
	if capacity == nil || capacity.ByGroup == nil && capacity.Each < 1 {
		return at("constraint", "capacity").errorf("needs the number of arms to choose in each group, at least 1, or a map from group to number")
	}
	groups := map[string]bool{}
	for i, arm := range s.Arms {
		if arm.Group == "" {
			return at("arms", i, "group").errorf("is required by a partition constraint")
		}
		groups[arm.Group] = true
	}
	if capacity.ByGroup == nil {
		return nil
	}
	for _, group := range slices.Sorted(maps.Keys(capacity.ByGroup)) {
		if !groups[group] {
			return at("constraint", "capacity", group).errorf("no arm is in this group%s", Suggest(group, slices.Sorted(maps.Keys(groups))))
		}
		if capacity.ByGroup[group] < 0 {
			return at("constraint", "capacity", group).errorf("cannot be negative")
		}
	}
	for i, arm := range s.Arms {
		if _, given := capacity.ByGroup[arm.Group]; !given {
			return at("arms", i, "group").errorf("constraint.capacity has no number for group %s", quote(arm.Group))
		}
	}
	return nil
}

func (s *Spec) checkLaminar(arms armIndex) error {
	sets := s.Constraint.Sets
	if len(sets) == 0 {
		return at("constraint", "sets").errorf("needs at least one set, such as {name: retail, capacity: 2, arms: [a, b, c]}")
	}
	lastSet := make([]int, len(s.Arms))
	for i, set := range sets {
		if fault := labelFault(set.Name); set.Name != "" && fault != "" {
			return at("constraint", "sets", i, "name").errorf("%s", fault)
		}
		if set.Capacity < 0 {
			return at("constraint", "sets", i, "capacity").errorf("needs the most arms to choose from this set, 0 or more")
		}
		if len(set.Arms) == 0 {
			return at("constraint", "sets", i, "arms").errorf("needs at least one arm")
		}
		for j, id := range set.Arms {
			arm, known := arms[id]
			if !known {
				return s.unknownArm(id, at("constraint", "sets", i, "arms", j))
			}
			if lastSet[arm] == i+1 {
				return at("constraint", "sets", i, "arms", j).errorf("arm %s is listed twice", quote(id))
			}
			lastSet[arm] = i + 1
		}
	}
	_, err := s.untruncated()
	if crossing, ok := errors.AsType[*matroid.CrossingError](err); ok {
		first, second := min(crossing.A, crossing.B), max(crossing.A, crossing.B)
		return at("constraint", "sets", second).errorf("the sets are not laminar: %s and %s share an arm, but neither contains the other",
			setName(sets, first), setName(sets, second))
	}
	return err
}

func setName(sets []Set, i int) string {
	if sets[i].Name == "" {
		return fmt.Sprintf("sets[%d]", i)
	}
	return quote(sets[i].Name)
}

// checkEnds checks the nodes of a graphic constraint, or the workers of a transversal one.
func (s *Spec) checkEnds() error {
	for i, arm := range s.Arms {
		field, labels := "workers", arm.Workers
		if s.Constraint.Type == Graphic {
			if field, labels = "edge", arm.Edge; len(labels) != 2 {
				return at("arms", i, field).errorf("needs two nodes, such as [paris, lyon]")
			}
		} else if labels == nil {
			return at("arms", i, field).errorf("is required by a transversal constraint")
		}
		for j, label := range labels {
			if fault := labelFault(label); fault != "" {
				return at("arms", i, field, j).errorf("%s", fault)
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
			return at("arms", i, "vector").errorf("is required by a linear constraint")
		}
		if want := len(s.Arms[0].Vector); len(arm.Vector) != want {
			return at("arms", i, "vector").errorf("has %d numbers, but the first arm's has %d", len(arm.Vector), want)
		}
		for j, number := range arm.Vector {
			if len(number) > 100 || !exactNumber.MatchString(number) {
				return at("arms", i, "vector", j).errorf("needs a number such as 2, -0.5 or 1/3, of at most 100 characters, not %s", quote(number))
			}
		}
	}
	return nil
}
