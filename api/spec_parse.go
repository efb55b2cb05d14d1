package api

import (
	"errors"

	"github.com/bestbasis/bestbasis/internal/strict"
)

// ParseSpec reads a spec in YAML or JSON, fills in its defaults and checks it. An error names the source,
// such as a file's name, and then the line and the field.
func ParseSpec(data []byte, source string) (*Spec, error) {
	s := &Spec{Reward: Reward{Max: 1}}
	err := strict.DecodeWith(shortForms, data, source, s, func(given map[string]bool) error {
		if err := s.refuseWrittenZeros(given); err != nil {
			return err
		}
		return s.Normalize()
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// shortForms reads the types that are not written as their fields.
func shortForms(target any, isMap bool, text string) (any, error) {
	switch target := target.(type) {
	case *Capacity:
		if isMap {
			return &target.ByGroup, nil
		}
		return &target.Each, nil
	case *Control:
		if isMap {
			return &target.ByGroup, nil
		}
		return &target.Arm, nil
	case *Fallback:
		if isMap {
			return &target.ByGroup, nil
		}
		if target.Best = text == "best"; !target.Best && text != "none" {
			return nil, errors.New("needs none, best, or a map from group to arm")
		}
		return nil, nil
	case *Set:
		target.Capacity = -1 // Zero is a valid capacity, so an omission must not look like it.
	}
	return target, nil
}

// refuseWrittenZeros catches a zero that Normalize would take for an omission.
func (s *Spec) refuseWrittenZeros(given map[string]bool) error {
	for _, field := range []struct {
		name, need string
		zero       bool
	}{
		{"delta", "must lie strictly between 0 and 1", s.Delta == 0},
		{"budget", "must be at least 1; leave it out for no limit", s.Budget == 0},
		{"constraint.total", "must be at least 1; leave it out for no limit", s.Constraint.Total == 0},
		{"rounds.growth", "must be above 0", s.Rounds.Growth == 0},
		{"rounds.in_flight", "must be at least 1", s.Rounds.InFlight == 0},
		{"rounds.refresh", "must be above 0", s.Rounds.Refresh == 0},
		{"dedupe_window", "must be above 0", s.DedupeWindow == 0},
		{"reward.max", "must be above reward.min", s.Reward.Min == 0 && s.Reward.Max == 0},
	} {
		if field.zero && given[field.name] {
			return strict.Dotted(field.name).Errorf("%s", field.need)
		}
	}
	return nil
}
