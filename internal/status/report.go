package status

import (
	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// Describe starts a summary with what the spec says.
func Describe(s *api.Spec) api.Summary {
	return api.Summary{
		Name: s.Name, Algorithm: s.Algorithm, Goal: s.Goal, Epsilon: s.Epsilon, Delta: s.Delta,
		Direction: s.Reward.Direction, Budget: s.Budget, Warnings: []api.Warning{},
	}
}

// FromReport words a solver's report in the spec's names.
func FromReport(s *api.Spec, report solver.Report) api.Status {
	st := api.Status{
		Summary:   Describe(s),
		Basis:     make([]string, len(report.Basis)),
		Arms:      make([]api.ArmStatus, len(report.Arms)),
		Remaining: report.Remaining,
	}
	st.State, st.Samples, st.Tolerance = string(report.State), report.Samples, report.Tolerance
	for i, arm := range report.Basis {
		st.Basis[i] = s.Arms[arm].ID
	}
	for i, e := range report.Arms {
		st.Arms[i] = api.ArmStatus{ID: s.Arms[i].ID, Count: e.Count, Mean: e.Mean, Low: e.Low, High: e.High}
	}
	st.SetLifts(s, report.Lifts)
	Label(&st, s)
	if a := report.Adjustment; a != nil {
		st.Adjustment = &api.Adjustment{Explained: a.Explained, Saved: a.Saved, Missing: a.Missing}
	} else if s.Covariate != nil {
		st.Adjustment = &api.Adjustment{Missing: report.Samples}
	}
	for _, c := range report.Contests {
		st.Contests = append(st.Contests, api.Contest{Chosen: s.Arms[c.Chosen].ID, Rival: s.Arms[c.Rival].ID, Lead: c.Lead, Tolerance: c.Tolerance})
	}
	return st
}

// Label gives a status what its readers need from the spec: the kinds of reward and constraint, the groups and the controls.
func Label(st *api.Status, s *api.Spec) {
	st.RewardKind, st.Constraint = s.Reward.Kind, s.Constraint.Type
	for i := range st.Arms {
		st.Arms[i].Group, st.Arms[i].Control = s.Arms[i].Group, false
	}
	for _, arm := range s.Controls() {
		st.Arms[arm].Control = true
	}
}
