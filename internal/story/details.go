package story

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	changeName  = "Change"
	mostChanges = 10
	mostListed  = 8
)

type facts []Fact

func (f *facts) add(name, value string) {
	if value != "" {
		*f = append(*f, Fact{name, value})
	}
}

// Date writes a time in the same way everywhere.
func Date(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") }

func (s *Story) outlook(groups int, now time.Time) []Fact {
	st, f := s.Status, ended(s.Status)
	if st.State == api.Done || st.Closing != nil {
		return f
	}
	if o := st.Outlook; o != nil && len(o.Settled) > 0 && len(s.Doubts) == 0 {
		f.add("Settled", fmt.Sprintf("%s of %s: %s", count(len(o.Settled)), plural(groups, "group"), listed(o.Settled)))
	}
	if st.Remaining > 0 {
		needed := "about " + status.About(st.Remaining) + " more samples"
		if st.Goal == string(solver.BestEffort) {
			needed += " for a proof"
		}
		if st.State == api.Running && st.Budget > 0 && st.Samples+st.Remaining > st.Budget {
			needed += ", which is more than the budget allows"
		}
		f.add("Still needs", needed)
	}
	var away []string
	for _, arm := range st.Arms {
		if arm.State == paused && st.State == api.Running {
			away = append(away, arm.ID)
		}
	}
	if o := st.Outlook; o != nil && !o.Ends.IsZero() && away == nil {
		f.add("Ends", ending(o, now))
	} else if o != nil && !o.Ends.IsZero() {
		f.add("Ends", ending(o, now)+", unless it must wait for a paused arm")
	}
	f.add("Paused", listed(away))
	// The age of the oldest open round shows a stalled run at a glance.
	if w := st.Waiting; w != nil && !w.Since.IsZero() && now.Sub(w.Since) >= 2*time.Minute {
		f.add("Next round", "has waited "+span(now.Sub(w.Since)))
	}
	return f
}

func ending(o *api.Outlook, now time.Time) string {
	traffic := status.About(int64(o.SamplesPerHour+0.5)) + " samples an hour"
	if o.SamplesPerHour < 10 {
		traffic = strconv.FormatFloat(24*o.SamplesPerHour, 'g', 3, 64) + " samples a day"
	}
	switch left := o.Ends.Sub(now); {
	case now.IsZero():
		return "around " + Date(o.Ends) + ", at " + traffic
	case left < -2*time.Minute:
		return "later than expected: at " + traffic + " it would have ended " + span(-left) + " ago"
	case left < 2*time.Minute:
		return "in a minute or two, at " + traffic
	default:
		return "in about " + span(left) + " (" + Date(o.Ends) + "), at " + traffic
	}
}

// span writes two minutes or more.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		return status.About(int64(d.Round(day)/day)) + " days"
	case d >= 2*time.Hour:
		return fmt.Sprintf("%d hours", d.Round(time.Hour)/time.Hour)
	}
	return fmt.Sprintf("%d minutes", d.Round(time.Minute)/time.Minute)
}

func listed(names []string) string {
	if len(names) > mostListed {
		return strings.Join(names[:mostListed], ", ") + " and " + count(len(names)-mostListed) + " more"
	}
	return strings.Join(names, ", ")
}

// remedy is for a spent budget. The other way to be undecided, a correction that undid the proof, has its own warning.
func remedy(st *api.Status) Message {
	switch {
	case st.State != api.Undecided || st.Budget == 0 || st.Closing != nil ||
		slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return w.Code == "withdrawn" }):
		return Message{}
	case st.Algorithm != string(solver.Adaptive):
		return Message{Text: "The budget has run out."}
	}
	// Twice the room that the run seems to need, since that is a rough guess.
	budget := status.About(st.Budget + max(2*min(st.Remaining, 1e15), st.Budget/2, int64(10*len(st.Arms))))
	text := "The budget has run out. To go on, raise it:"
	if st.Goal == string(solver.BestEffort) {
		text = "For a surer pick, raise the budget:"
	}
	return Message{text, "bestbasis raise " + st.Name + " --budget " + strings.ReplaceAll(budget, ",", "")}
}

func (s *Story) details(o Options) []Fact {
	st, f := s.Status, facts{}
	samples := status.Count(st.Samples)
	if st.Budget > 0 {
		samples += " of a budget of " + status.Count(st.Budget)
	}
	if st.Needed != nil && st.Samples > 0 {
		samples += fmt.Sprintf("; a live experiment would have needed %s (%s)", status.Count(*st.Needed), share(float64(*st.Needed)/float64(st.Samples)))
	}
	f.add("Samples", samples)
	if a := st.Adjustment; a != nil && a.Missing < st.Samples {
		saved := "saved next to nothing"
		if a.Saved > st.Samples/100 {
			saved = fmt.Sprintf("saved about %s samples (%s)", status.About(a.Saved), share(float64(a.Saved)/float64(a.Saved+st.Samples)))
		}
		if a.Missing > 0 {
			saved += "; " + status.Count(a.Missing) + " had none"
		}
		f.add("Covariate", fmt.Sprintf("explains %.0f%% of the variance, and %s", 100*a.Explained, saved))
	}
	if st.State != api.Done && st.Samples > 0 && st.Tolerance > 0 {
		if len(st.Contests) > 0 {
			f.add("Closest contest", quote(st.Contests[0].Chosen)+" against "+quote(st.Contests[0].Rival))
		}
		// An arm that replaces a control must be proved better, whatever the margin.
		controlled := slices.ContainsFunc(st.Arms, func(a api.ArmStatus) bool { return a.Control })
		if !o.Log && st.Algorithm == string(solver.Adaptive) && !controlled {
			o.Epsilon = ShortEpsilon(st.Tolerance)
		}
		if o.Epsilon > 0 && st.Closing == nil && (!s.Scale.Rates || o.Epsilon < 1) {
			f.add("If a near tie will do", "an epsilon of "+strconv.FormatFloat(o.Epsilon, 'f', -1, 64)+" would accept the best guess")
		}
	}
	if st.WorstCaseTolerance != nil {
		f.add("Worst case", "a rival is better by up to "+s.Scale.Margin(*st.WorstCaseTolerance)+" if every missing outcome went against the answer")
	}
	if w := st.Waiting; w != nil {
		f.add("Waiting for", tally([]int64{w.Places, w.Outcomes, w.Windows}, "to be served", "to report an outcome", "in an attribution window"))
		f.add("Waiting on", strings.Join(w.Arms, ", "))
	}
	if m := st.Messages; m != nil {
		f.add("Messages", tally([]int64{m.Accepted, m.Duplicate, m.Late, m.Rejected}, "accepted", "duplicate", "late", "rejected"))
		f.add("Surplus", tally([]int64{m.SurplusRewards, m.SurplusExposures}, "rewards", "exposures"))
		f.add("Conversions", tally([]int64{m.Conversions, m.LateConversions, m.OutsideConversions, m.UnmatchedConversions},
			"counted", "late", "outside the window", "unmatched"))
		f.add("Outcomes", tally([]int64{m.Corrections, m.LateOutcomes}, "corrected", "too late to count"))
		f.add("Units", tally([]int64{m.Uncounted, m.Repeats}, "given the fallback and not counted", "later visits not counted"))
	}
	earlier := max(0, len(st.Changes)-mostChanges)
	if earlier > 0 {
		f.add(changeName, "The export lists "+plural(earlier, "earlier change")+".")
	}
	for _, c := range st.Changes[earlier:] {
		f.add(changeName, shortenTo(c.String(), 150))
	}
	return f
}

func withoutChanges(details []Fact) []Fact {
	return slices.DeleteFunc(details, func(f Fact) bool { return f.Name == changeName })
}

// tally lists the counts that are not zero, each with its label.
func tally(counts []int64, labels ...string) string {
	var parts []string
	for i, n := range counts {
		if n != 0 {
			parts = append(parts, status.Count(n)+" "+labels[i])
		}
	}
	return strings.Join(parts, ", ")
}
