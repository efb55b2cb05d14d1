package story

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

// Verdict says how sure an experiment in a list is, for which no arms are known.
func Verdict(s api.Summary) string { return verdict(&api.Status{Summary: s}, Scale{}) }

// Standing is the state as people are shown it, and a word that says what colour it has.
func Standing(s api.Summary) (label, tone string) {
	switch {
	case len(status.Doubts(s)) > 0:
		return s.State + ", in doubt", "doubted"
	case s.State == api.Done && s.Test == api.OneLookLargeSample:
		return "done, approximately", api.Undecided
	case spentAsPlanned(s) && !s.Closed:
		return "budget spent", s.State
	}
	return s.State, s.State
}

// verdict begins with "Proved" only for a proof that nothing puts in doubt.
func verdict(st *api.Status, scale Scale) string {
	if st.State != api.Done {
		return openVerdict(st, scale)
	}
	subject := "the chosen set"
	if len(st.Basis) == 1 {
		subject = quote(st.Basis[0])
	}
	claim := subject + " is the best"
	// The paper's algorithms prove just what they were asked to.
	if st.Epsilon > 0 && (st.Tolerance > 0 || st.Algorithm != string(solver.Adaptive)) {
		claim = nearly(st, subject, scale.exactly(st.Epsilon))
	}
	if slices.ContainsFunc(st.Arms, func(a api.ArmStatus) bool { return a.State == retired }) {
		claim += ", retired arms aside"
	}
	if slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return w.Code == "capped" }) {
		claim += ", by capped rewards"
	}
	switch confidence := status.Confidence(st.Delta); {
	case len(status.Doubts(st.Summary)) > 0:
		return fmt.Sprintf("Passed the test, but in doubt: it says that %s, but its %s confidence may not hold.", claim, confidence)
	case st.Test == api.OneLookLargeSample:
		return fmt.Sprintf("Decided by an approximate test, which is no proof: %s, with about %s confidence.", claim, confidence)
	case st.Test == api.OneLookExact:
		return fmt.Sprintf("Proved: %s, with %s confidence, if this is the only look at the data.", claim, confidence)
	default:
		return fmt.Sprintf("Proved: %s, with %s confidence.", claim, confidence)
	}
}

// spentAsPlanned reports whether a run that aimed at no proof has ended without one.
func spentAsPlanned(s api.Summary) bool {
	withdrawn := slices.ContainsFunc(s.Warnings, func(w api.Warning) bool { return w.Code == "withdrawn" })
	return s.Goal == string(solver.BestEffort) && s.State == api.Undecided && !withdrawn
}

func openVerdict(st *api.Status, scale Scale) string {
	lead := map[string]string{api.Running: "Still running", api.Undecided: "Undecided", api.Stopped: "Stopped early"}[st.State]
	if spentAsPlanned(st.Summary) {
		lead = "Budget spent"
	}
	if st.Closing != nil {
		lead = map[string]string{api.Running: "Closing", api.Undecided: "Closed undecided", api.Stopped: lead}[st.State]
	}
	open := "no winner is proved"
	if st.Outlook != nil && len(st.Outlook.Settled) > 0 {
		open = "not every group has a winner"
	}
	switch {
	case st.Samples == 0:
		return lead + ": no samples have been counted."
	case len(status.Doubts(st.Summary)) > 0:
		return lead + ", and in doubt: no winner is proved."
	case st.Samples == unproved(st):
		return lead + ": no round was whole, so no winner is proved."
	case st.Tolerance == 0: // The test of intervals is ahead of the algorithm's own proof.
		return fmt.Sprintf("%s: %s has not proved a winner, though the best guess is clearly ahead.", lead, st.Algorithm)
	case st.Goal == string(solver.Average):
		return fmt.Sprintf("%s: %s. The best set may beat the best guess by up to %s for each arm.", lead, open, scale.Margin(st.Tolerance))
	}
	return fmt.Sprintf("%s: %s. Another arm may beat the best guess by up to %s.", lead, open, scale.Margin(st.Tolerance))
}

func nearly(st *api.Status, subject, margin string) string {
	switch {
	case len(st.Basis) == 1:
		return subject + " is within " + margin + " of the best"
	case st.Goal == string(solver.Average):
		return "the chosen arms are on average within " + margin + " of the best set"
	}
	return "no swap for another arm gains more than " + margin
}

// guarantee says how often such a verdict is wrong, and on what that rests.
func guarantee(st *api.Status, log bool) string {
	if st.Samples == 0 {
		return ""
	}
	better, chance := "Higher", strconv.FormatFloat(100*st.Delta, 'g', 12, 64)+"%"
	if st.Direction == api.Minimize {
		better = "Lower"
	}
	often, looks := "at most "+chance, "That holds however often you look."
	switch {
	case st.Test != "":
		looks = "That holds for one look, at a log whose length was fixed beforehand."
	case log:
		looks = "That holds for one replay, not for replaying a growing log until it decides."
	}
	if st.Test == api.OneLookLargeSample {
		often, looks = "about "+chance, "That holds for one look, at a large log whose length was fixed beforehand."
	}
	if st.Adjustment != nil {
		looks += " It also needs the covariate to have been known before the draw."
	}
	claim := "A claim like this"
	if st.Goal == string(solver.BestEffort) && st.State != api.Done {
		claim = "The best guess may well be wrong. The limit on how far another arm beats it"
	}
	return fmt.Sprintf("%s is better. %s is wrong %s of the time, if units are independent and got their arms at random. %s", better, claim, often, looks)
}
