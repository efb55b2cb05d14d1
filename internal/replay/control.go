package replay

import (
	"fmt"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/strict"
)

// nameControls applies --control to a spec that has its arms. A name is an arm's id, or what follows GROUP/ in it.
func (o *Options) nameControls(s *api.Spec) error {
	if len(o.Control) == 0 {
		return nil
	}
	byGroup, last := map[string]string{}, ""
	for _, name := range o.Control {
		arms, err := armsNamed(s, name)
		if err != nil {
			return err
		}
		for _, arm := range arms {
			if other, taken := byGroup[arm.Group]; taken && other != arm.ID {
				return fmt.Errorf("--control: %q and %q are in the same group, which can have only one control", other, arm.ID)
			}
			byGroup[arm.Group], last = arm.ID, arm.ID
		}
	}
	if s.Control = (&api.Control{ByGroup: byGroup}); len(byGroup) == 1 {
		s.Control = &api.Control{Arm: last}
	}
	if err := s.Normalize(); err != nil {
		return fmt.Errorf("--%w", err)
	}
	return nil
}

func armsNamed(s *api.Spec, name string) ([]api.Arm, error) {
	var inGroups []api.Arm
	ids := make([]string, len(s.Arms))
	for i, arm := range s.Arms {
		ids[i] = arm.ID
		if logfile.Name(arm.ID) == logfile.Name(name) {
			return []api.Arm{arm}, nil
		}
		if rest, grouped := strings.CutPrefix(arm.ID, arm.Group+"/"); grouped && logfile.Name(rest) == logfile.Name(name) {
			inGroups = append(inGroups, arm)
		}
	}
	if inGroups == nil {
		return nil, fmt.Errorf("--control: no arm is named %s; the arms are %s", strict.Quote(name), logfile.List(ids, 8))
	}
	return inGroups, nil
}
