package story

import (
	"fmt"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

// Question says what was asked, so that someone who is sent the answer can tell what it is about.
func (s *Story) Question(spec *api.Spec) []Fact {
	st, f := s.Status, facts{}
	choice := fmt.Sprintf("%s of %s", count(len(st.Basis)), plural(len(st.Arms), "arm"))
	switch c := spec.Constraint; {
	case c.Type == api.Partition && c.Capacity.ByGroup == nil:
		choice += fmt.Sprintf(", at most %d in a group", c.Capacity.Each)
	case c.Type == api.Partition:
		choice += ", with a limit for each group"
	case c.Type != api.Uniform:
		choice += ", under a " + c.Type + " constraint"
	}
	f.add("Choose", choice)
	aim := map[bool]string{true: "the lowest ", false: "the highest "}[s.Scale.Minimize] + s.Scale.Noun()
	if !s.Scale.Rates && st.Test == "" { // A one-look test needs no range.
		aim += fmt.Sprintf(" of a reward from %s to %s", status.Number(spec.Reward.Min), status.Number(spec.Reward.Max))
	}
	f.add("Aim", aim)
	f.add("Goal", s.Goal())
	var controls []string
	for _, arm := range slices.DeleteFunc(slices.Clone(st.Arms), func(a api.ArmStatus) bool { return !a.Control }) {
		controls = append(controls, arm.ID)
	}
	f.add("In use before", listed(controls))
	method := st.Algorithm + " algorithm"
	if st.Test != "" {
		method = st.Test + " test"
	} else if !st.Created.IsZero() {
		method += ", " + spec.Sampling + " sampling"
	}
	if spec.Seed != nil {
		method += fmt.Sprintf(", seed %d", *spec.Seed)
	}
	f.add("Method", method)
	if !st.Created.IsZero() {
		f.add("Started", Date(st.Created))
	}
	return f
}

// Margin is epsilon in words.
func (s *Story) Margin() string { return s.Scale.exactly(s.Status.Epsilon) }

// Goal says what the experiment set out to prove.
func (s *Story) Goal() string {
	st, goal := s.Status, "the very best"
	if st.Epsilon > 0 {
		goal = "within " + s.Margin() + " of the best"
	}
	if st.Goal == string(solver.Average) {
		goal += " on average"
	}
	if st.Goal == string(solver.BestEffort) {
		goal = "the best pick that the budget can buy; it ends sooner if that is proved " + goal
	}
	return goal + ", with " + status.Confidence(st.Delta) + " confidence"
}
