// Package status words what the service, the demo and a replay tell about an experiment.
package status

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/digits"
	"github.com/bestbasis/bestbasis/solver"
)

// Verdict says in a sentence what is proved. It names no arm: see Headline.
func Verdict(s api.Summary) string { return verdict(s, "the chosen set", "the best guess") }

// Headline is Verdict with the answer named, where it is short enough to read.
func Headline(st *api.Status) string {
	const mostNamed = 4
	if len(st.Basis) == 0 || len(st.Basis) > mostNamed {
		return Verdict(st.Summary)
	}
	chosen := "“" + strings.Join(st.Basis, "”, “") + "”"
	guess := "the best guess, " + chosen + ","
	if len(st.Basis) > 1 {
		chosen = "the set " + chosen
	}
	return verdict(st.Summary, chosen, guess)
}

func verdict(s api.Summary, chosen, guess string) string {
	if s.State == api.Done {
		lead := "Proved"
		if len(Doubts(s)) > 0 {
			lead = "Passed the test, but in doubt"
		}
		claim := "is the best"
		if s.Goal != string(solver.Exact) {
			claim = within(s, strconv.FormatFloat(s.Epsilon, 'f', -1, 64))
		}
		return fmt.Sprintf("%s: %s %s, with %s confidence.", lead, chosen, claim, Confidence(s.Delta))
	}
	lead := map[string]string{api.Running: "Still running", api.Undecided: "Undecided", api.Stopped: "Stopped early"}[s.State]
	if s.Samples == 0 {
		return lead + ": no samples have been counted."
	}
	if s.Tolerance == 0 { // The test of intervals is ahead of the algorithm's own proof.
		return fmt.Sprintf("%s: %s has not proved a winner, though %s is clearly ahead.", lead, s.Algorithm, guess)
	}
	return fmt.Sprintf("%s: no winner is proved; %s %s.", lead, guess, within(s, Bound(s.Tolerance)))
}

func within(s api.Summary, tolerance string) string {
	if s.Goal == string(solver.Average) {
		return "is within " + tolerance + " of the best on average"
	}
	return "is within " + tolerance + " of the best"
}

// Guarantee says why the verdict can be trusted, and on what that rests.
func Guarantee(s api.Summary) string {
	better := "Higher"
	if s.Direction == api.Minimize {
		better = "Lower"
	}
	return fmt.Sprintf("%s rewards are better. A claim like this is wrong at most %s of the time, however often you look, "+
		"if units are independent and were given to arms at random.",
		better, percent(s.Delta))
}

// Doubts lists the warnings that must be shown beside the verdict.
func Doubts(s api.Summary) []api.Warning {
	var doubts []api.Warning
	for _, w := range s.Warnings {
		if w.Doubt {
			doubts = append(doubts, w)
		}
	}
	return doubts
}

// BasisLabel is the heading of the basis, which is only a guess until it is proved.
func BasisLabel(s api.Summary) string {
	if s.State == api.Done {
		return "Chosen"
	}
	return "Best guess"
}

// Confidence writes 1-delta as a percentage, never rounded up to 100%.
func Confidence(delta float64) string {
	if delta < 1e-9 {
		return "over 99.9999999%"
	}
	return percent(1 - delta)
}

func percent(p float64) string { return strconv.FormatFloat(100*p, 'g', 12, 64) + "%" }

// Number writes a reward to four significant digits, with an exponent only at the extremes.
func Number(x float64) string {
	size := math.Abs(x)
	if size >= 1000 && size < 1e15 {
		return Count(int64(math.Round(x)))
	}
	if size >= 1e-7 && size < 1e-4 {
		return strings.TrimRight(strconv.FormatFloat(x, 'f', 3-int(math.Floor(math.Log10(size))), 64), "0")
	}
	return strconv.FormatFloat(x+0, 'g', 4, 64)
}

// Bound writes a tolerance to three significant digits. It rounds up, so as to claim no more than is certified.
func Bound(x float64) string {
	if x <= 0 {
		return "0"
	}
	step := math.Pow(10, math.Floor(math.Log10(x))-2)
	return Number(math.Ceil(x/step-1e-9) * step)
}

// Count writes a whole number with thousands separators.
func Count(n int64) string { return digits.Grouped(n) }

// About writes an estimated count to two significant digits.
func About(n int64) string {
	step := int64(1)
	for n/step >= 100 {
		step *= 10
	}
	return Count((n/step + (n%step*2)/step) * step)
}

// Ranked splits the arms into those of the basis and their rivals, each with the best mean first.
func Ranked(st *api.Status) (chosen, rivals []api.ArmStatus) {
	inBasis := make(map[string]bool, len(st.Basis))
	for _, id := range st.Basis {
		inBasis[id] = true
	}
	arms := slices.Clone(st.Arms)
	slices.SortStableFunc(arms, func(a, b api.ArmStatus) int {
		byMean := cmp.Compare(b.Mean, a.Mean)
		if st.Direction == api.Minimize {
			byMean = -byMean
		}
		return cmp.Or(cmp.Compare(min(b.Count, 1), min(a.Count, 1)), byMean)
	})
	for _, arm := range arms {
		if inBasis[arm.ID] {
			chosen = append(chosen, arm)
		} else {
			rivals = append(rivals, arm)
		}
	}
	return chosen, rivals
}

// Fact is a figure to show under the verdict.
type Fact struct{ Name, Value string }

// Facts words what was spent, what is certified and what remains.
func Facts(st *api.Status) []Fact {
	samples := Count(st.Samples)
	if st.Budget > 0 {
		samples += " of a budget of " + Count(st.Budget)
	}
	facts := []Fact{{"Samples", samples}}
	if st.Needed != nil && st.Samples > 0 {
		facts = append(facts, Fact{"Needed if " + st.Algorithm, fmt.Sprintf("%s (%.3g%%)", Count(*st.Needed), 100*float64(*st.Needed)/float64(st.Samples))})
	}
	facts = append(facts, Fact{"Tolerance", Bound(st.Tolerance)})
	if st.WorstCaseTolerance != nil {
		facts = append(facts, Fact{"Worst-case tolerance", Bound(*st.WorstCaseTolerance) + ", if every missing outcome went against the answer (a sensitivity analysis)"})
	}
	if st.State != api.Done && st.Remaining > 0 {
		facts = append(facts, Fact{"To settle it", "about " + About(st.Remaining) + " more samples, or an epsilon of about " + Bound(st.Tolerance)})
	}
	return facts
}

// Progress words what a live experiment waits for, and what became of its messages.
func Progress(st *api.Status) []Fact {
	var facts []Fact
	add := func(name, value string) {
		if value != "" {
			facts = append(facts, Fact{name, value})
		}
	}
	if w := st.Waiting; w != nil {
		add("Waiting for", tally([]int64{w.Places, w.Outcomes, w.Windows}, "to be served", "to report an outcome", "in an attribution window"))
		add("Open requests", tally([]int64{int64(w.Requests)}, "with room"))
		add("Waiting on", strings.Join(w.Arms, ", "))
		if !w.Since.IsZero() {
			add("Waiting since", w.Since.UTC().Format("2006-01-02 15:04:05 UTC"))
		}
	}
	if m := st.Messages; m != nil {
		add("Messages", tally([]int64{m.Accepted, m.Duplicate, m.Late, m.Rejected}, "accepted", "duplicate", "late", "rejected"))
		add("Surplus", tally([]int64{m.SurplusRewards, m.SurplusExposures}, "rewards", "exposures"))
		add("Conversions", tally([]int64{m.Conversions, m.LateConversions, m.OutsideConversions, m.UnmatchedConversions},
			"counted", "late", "outside the window", "unmatched"))
		add("Outcomes", tally([]int64{m.Corrections, m.LateOutcomes}, "corrected", "too late to count"))
		add("Units", tally([]int64{m.Uncounted, m.Repeats}, "given the fallback and not counted", "later visits not counted"))
	}
	return facts
}

// tally lists the counts that are not zero, each with its label.
func tally(counts []int64, labels ...string) string {
	var parts []string
	for i, count := range counts {
		if count != 0 {
			parts = append(parts, Count(count)+" "+labels[i])
		}
	}
	return strings.Join(parts, ", ")
}
