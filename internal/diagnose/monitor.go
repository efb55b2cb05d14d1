// Package diagnose watches folded rounds for signs that the guarantee's assumptions fail.
// Its tests only warn. They never change what is sampled or answered.
package diagnose

import (
	"slices"

	"github.com/bestbasis/bestbasis/api"
)

// The codes of the warnings.
const (
	OrderChanged   = "order_changed"
	SplitChanged   = "split_changed"
	MissingDiffers = "missing_differs"
)

// Monitor accumulates an experiment's rounds. Its zero value is ready, and its JSON form is stored.
// Its state is a function of the rounds in the order added, and does not grow with their number.
type Monitor struct {
	Order     orderWatch     `json:"order,omitzero"`
	Split     splitWatch     `json:"split,omitzero"`
	Missing   missingWatch   `json:"missing,omitzero"`
	Covariate covariateWatch `json:"covariate,omitzero"`
}

// Add takes one folded round.
func (m *Monitor) Add(s *api.Spec, round []api.Draw) {
	m.Order.add(s, round)
	m.Missing.add(s, round)
	if s.Covariate != nil {
		m.Covariate.add(s, round)
	}
	if s.Sampling == api.Passive {
		m.Split.add(s, round)
	}
}

// Warnings gives at most one warning of each code. All put the guarantee in doubt.
func (m *Monitor) Warnings(s *api.Spec) []api.Warning {
	var warnings []api.Warning
	for _, w := range []api.Warning{
		{Code: OrderChanged, Message: m.Order.message(s), Doubt: true},
		{Code: SplitChanged, Message: m.Split.message(s), Doubt: true},
		{Code: MissingDiffers, Message: m.Missing.message(s), Doubt: true},
	} {
		if w.Message != "" {
			warnings = append(warnings, w)
		}
	}
	return warnings
}

// Reversal tests the order of the arms with one more round, which it does not keep. It returns a message or nothing.
func (m *Monitor) Reversal(s *api.Spec, round []api.Draw) string {
	o := m.Order
	o.Watched = slices.Clone(o.Watched)
	for i := range o.Watched {
		o.Watched[i].Periods = slices.Clone(o.Watched[i].Periods)
	}
	// The round gets a period of its own.
	o.Rounds = (o.Rounds + 1<<o.Merges - 1) >> o.Merges << o.Merges
	o.add(s, round)
	return o.message(s)
}

// field is the same for arms that may compete for a place. The groups of a plain partition never do.
func field(s *api.Spec, arm int) string {
	if s.Constraint.Type == api.Partition && s.Constraint.Total == 0 {
		return s.Arms[arm].Group
	}
	return ""
}

// forEachArm lengthens a list to cover the arms, of which there may be more than before.
func forEachArm[T any](s *api.Spec, list []T) []T {
	return append(list, make([]T, len(s.Arms)-len(list))...)
}
