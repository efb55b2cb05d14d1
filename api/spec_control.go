package api

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/solver"
)

// Control names what is in use today. Other arms are measured against it, and it stays in the answer unless
// its replacement is proved better. Set one of its fields.
type Control struct {
	// Arm is the id of the only control.
	Arm string
	// ByGroup maps a group to the id of one of its arms. It may leave groups out.
	ByGroup map[string]string
}

// MarshalJSON writes an id or a map.
func (c Control) MarshalJSON() ([]byte, error) {
	if c.ByGroup != nil {
		return json.Marshal(c.ByGroup)
	}
	return json.Marshal(c.Arm)
}

// UnmarshalJSON reads what MarshalJSON writes.
func (c *Control) UnmarshalJSON(data []byte) error {
	*c = Control{}
	if bytes.HasPrefix(data, []byte("{")) {
		return json.Unmarshal(data, &c.ByGroup)
	}
	return json.Unmarshal(data, &c.Arm)
}

// Controls gives the positions in Arms of a normalized spec's controls, in increasing order.
func (s *Spec) Controls() []int {
	if s.Control == nil {
		return nil
	}
	var controls []int
	for i, arm := range s.Arms {
		if arm.ID == s.Control.Arm || arm.ID == s.Control.ByGroup[arm.Group] {
			controls = append(controls, i)
		}
	}
	return controls
}

func (s *Spec) solverControls() *solver.Controls {
	if s.Control == nil {
		return nil
	}
	controls := &solver.Controls{Arms: s.Controls()}
	// Under other constraints, groups need not say which arms compete, so a lone control serves them all.
	if len(controls.Arms) > 1 || s.Constraint.Type == Partition {
		controls.Group = func(arm int) string { return s.Arms[arm].Group }
	}
	return controls
}

func (s *Spec) checkControl(arms armIndex) error {
	c, where := s.Control, strict.At("control")
	switch {
	case c == nil:
		return nil
	case c.Arm == "" && len(c.ByGroup) == 0:
		return where.Errorf("needs the id of an arm, or a map from group to arm")
	case c.Arm != "" && c.ByGroup != nil:
		return where.Errorf("has both Arm and ByGroup; set one")
	}
	if _, known := arms[c.Arm]; c.Arm != "" && !known {
		return s.unknownArm(c.Arm, where)
	}
	if err := s.checkByGroup(c.ByGroup, arms, "control"); err != nil {
		return err
	}
	m, err := s.Matroid()
	if err != nil {
		return err
	}
	switch controls := s.Controls(); {
	case m.Independent(controls):
		return nil
	case len(controls) == 1:
		return where.Errorf("the constraint never allows arm %s, so it cannot be kept", strict.Quote(s.Arms[controls[0]].ID))
	}
	return where.Errorf("the constraint does not allow these arms together, so they cannot all be kept; name only what is in use today")
}

// checkByGroup checks a map from a group to one of its arms.
func (s *Spec) checkByGroup(byGroup map[string]string, arms armIndex, field ...any) error {
	for _, group := range slices.Sorted(maps.Keys(byGroup)) {
		where := strict.At(append(slices.Clip(field), group)...)
		i, known := arms[byGroup[group]]
		if !known {
			return s.unknownArm(byGroup[group], where)
		}
		if s.Arms[i].Group != group {
			return where.Errorf("arm %s is not in group %s", strict.Quote(byGroup[group]), strict.Quote(group))
		}
	}
	return nil
}
