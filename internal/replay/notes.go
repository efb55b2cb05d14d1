package replay

import (
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/diagnose"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/status"
)

const (
	// Lines vary too much when chance would seldom give it in any arm, and the excess is large enough to matter.
	dispersionChance = 0.001
	leastDispersion  = 1.25

	mostListed = 8

	missingCode    = "missing"
	dispersionCode = "overdispersion"
)

var roundedID = regexp.MustCompile(`(^|/)\d([.,]\d+)?[Ee]\+[12]\d$`)

func note(code, format string, args ...any) api.Warning {
	return api.Warning{Code: code, Message: fmt.Sprintf(format, args...)}
}

// doubts lists the signs that the log breaks the guarantee's assumptions.
func (l *Log) doubts() []api.Warning {
	var worst *tally
	worstRatio := leastDispersion
	round := make([]api.Draw, len(l.arms))
	for i, arm := range l.arms {
		if ratio, chance := arm.spread.excess(); ratio > worstRatio && chance < dispersionChance/float64(len(l.arms)) {
			worst, worstRatio = arm, ratio
		}
		round[i] = api.Draw{Arm: i, Count: arm.rewards.size(), Missing: arm.missing}
	}
	var monitor diagnose.Monitor
	monitor.Add(l.spec, round)
	doubts := monitor.Warnings(l.spec)
	if worst != nil {
		w := note(dispersionCode, "The lines of %q vary %s times as much as binomial counts would. They pool units with different rates, "+
			"so the intervals are too narrow and the guarantee may not hold. Compare like with like, using --group or --where.",
			worst.id, roughly(worstRatio))
		w.Doubt = true
		doubts = append(doubts, w)
	}
	return doubts
}

func roughly(x float64) string {
	if x >= 10 {
		return status.About(int64(x))
	}
	return fmt.Sprintf("%.1f", x)
}

func (l *Log) missingNotes(rows *collector) []api.Warning {
	var missing int64
	var empty []string
	for _, arm := range l.arms {
		if missing += arm.missing + arm.unsized; arm.lines > 0 && arm.rewards.size() == 0 {
			empty = append(empty, arm.id)
		}
	}
	var notes []api.Warning
	if missing > 0 {
		notes = append(notes, note(missingCode, "Missing rewards were skipped (%s in all). The result assumes that they are missing at random; "+
			"the worst-case tolerance shows how much they could matter.%s", status.Count(missing), l.zeroAdvice(rows.values)))
	}
	if empty != nil {
		notes = append(notes, note("no_rewards", "These arms have no reward in any row, so nothing is known of them: %s.%s",
			logfile.List(empty, mostListed), l.omitAdvice(rows, empty)))
	}
	return notes
}

// zeroAdvice says how to read the cells that were missing as 0, where that is a possible reward.
func (l *Log) zeroAdvice(v *values) string {
	var flags []string
	for _, word := range slices.Sorted(maps.Keys(v.blanks)) {
		flags = append(flags, "--value", word+"=0")
	}
	if flags == nil || !v.possible(0) {
		return ""
	}
	return " If such a cell means that nothing happened, read it as 0. " + l.options.rerun(flags...)
}

// omitAdvice says how to leave arms out, where a filter on one column leaves out no others.
func (l *Log) omitAdvice(rows *collector, ids []string) string {
	if len(rows.naming) > 1 || rows.closed || len(ids) > mostListed {
		return ""
	}
	var flags []string
	for _, id := range ids {
		flags = append(flags, "--where", l.options.Arm+"!="+id)
	}
	return " They can be left out. " + l.options.rerun(flags...)
}

// nameNotes reports arms that the log and the spec do not share, and names that may be slips.
func nameNotes(rows *collector) []api.Warning {
	var notes []api.Warning
	report := func(code, format string, ids []string) {
		if ids != nil {
			notes = append(notes, note(code, format, logfile.List(ids, mostListed)))
		}
	}
	report("arms_not_in_spec", "The log has arms that the spec lacks, and their rows were left out: %s.",
		rows.ids(func(arm *tally) bool { return arm.foreign }))
	report("arms_not_in_log", "The spec has arms that the log lacks, so nothing is known of them: %s.",
		rows.ids(func(arm *tally) bool { return arm.lines == 0 }))

	arms := rows.sorted()
	alike := make(map[string][]string, len(arms))
	var similar, merged []string
	for _, arm := range arms {
		key := logfile.Fold(arm.id)
		if alike[key] = append(alike[key], arm.id); len(alike[key]) == 2 {
			similar = append(similar, alike[key]...)
		} else if len(alike[key]) > 2 {
			similar = append(similar, arm.id)
		}
		if len(arm.spellings) > 1 {
			merged = append(merged, slices.Sorted(slices.Values(arm.spellings))...)
		}
	}
	report("similar_arms", "These names differ only in case or spaces, and were kept as different arms: %s.", similar)
	report("similar_arms", "These names differ only in the spaces around them, and were read as the same arm: %s.", merged)
	report("file", "These names look like long ids that a spreadsheet rounded, so each may stand for several arms: %s. Export the ids as text.",
		rows.ids(func(arm *tally) bool { return roundedID.MatchString(arm.id) }))
	return notes
}

func fileNotes(rows *collector) []api.Warning {
	var notes []api.Warning
	for _, message := range rows.reader.Notes(slices.Collect(maps.Keys(rows.byID))) {
		notes = append(notes, note("file", "%s", message))
	}
	if original, repeat := rows.reader.Copy(); original != "" {
		w := note("file", "The files %s and %s seem to hold the same rows, which then count twice. Give only one of them.", original, repeat)
		w.Doubt = true
		notes = append(notes, w)
	}
	for _, f := range rows.filters {
		for _, message := range f.slips() {
			notes = append(notes, note("where", "%s", message))
		}
	}
	return notes
}

// uncontestedNotes names groups that are chosen whole while others are not, as happens to a misspelt one.
func (l *Log) uncontestedNotes(st *api.Status) []api.Warning {
	if l.options.Spec != nil || l.options.Group == "" || len(st.Basis) == len(st.Arms) {
		return nil
	}
	sizes := map[string]int{}
	for _, arm := range l.arms {
		sizes[arm.group]++
	}
	maps.DeleteFunc(sizes, func(_ string, size int) bool { return size > l.spec.Constraint.Capacity.Each })
	if len(sizes) == 0 {
		return nil
	}
	return []api.Warning{note("no_contest", "Every arm of these groups fits in the answer, so they had nothing to compare: %s.",
		logfile.List(slices.Sorted(maps.Keys(sizes)), mostListed))}
}

// outcomeNotes explains a figure that is absent, or a verdict that took no evidence.
func (l *Log) outcomeNotes(st *api.Status, run *solverRun) []api.Warning {
	var reused []string
	for i, arm := range st.Arms {
		if run != nil && run.byArm[i] > arm.Count {
			reused = append(reused, arm.ID)
		}
	}
	switch {
	case len(st.Basis) == len(st.Arms):
		return []api.Warning{note("no_contest", "Every arm fits in the answer, so there was nothing to compare.")}
	case run != nil && run.shortfall != "" && l.paper():
		return []api.Warning{note("ran_out", "%s did not finish: %s. The best guess and its tolerance come from the adaptive test on every row.",
			l.spec.Algorithm, run.shortfall)}
	case run != nil && run.shortfall != "":
		return []api.Warning{note("ran_out", "There is no figure for what an adaptive experiment would have needed: %s.", run.shortfall)}
	case len(reused) > 0:
		return []api.Warning{note("rows_reused", "An adaptive experiment would have wanted more of some arms than the log has, "+
			"so the figure for what it needed uses their rows again: %s. The verdict does not.", logfile.List(reused, mostListed))}
	case st.State != api.Done && st.Remaining == 0:
		return []api.Warning{note("no_estimate", "There is no telling how many more rows would settle it: some rivals are level, or have too few rewards. "+
			"If a near tie would do, say how near with --epsilon.")}
	}
	return nil
}
