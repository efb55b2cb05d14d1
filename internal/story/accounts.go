package story

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

// Table is some rows of figures under a title, with a sentence or two before and after them.
type Table struct {
	Title, Lead, Key string
	Headings         []string
	// Each row begins with so many Names. Unlisted rows are left out.
	Rows            [][]string
	Names, Unlisted int
}

// fate is one thing that can become of an assigned unit.
type fate struct {
	name, meaning string
	count         func(api.Flow) int64
}

var fates = []fate{
	{"analysed", "", func(f api.Flow) int64 { return f.Analysed }},
	{"awaited", "no outcome yet", func(f api.Flow) int64 { return f.Awaited }},
	{"reported", "the outcome waits for the rest of its round", func(f api.Flow) int64 { return f.Reported }},
	{"withdrawn", "left before the outcome", func(f api.Flow) int64 { return f.Withdrawn }},
	{"imputed", "missed the deadline, and got the spec's value", func(f api.Flow) int64 { return f.Imputed }},
	{"lost", "missed the deadline", func(f api.Flow) int64 { return f.Lost }},
	{"left out", "had an outcome in a round that was dropped", func(f api.Flow) int64 { return f.LeftOut }},
	{"after the end", "the outcome came once its round was dropped", func(f api.Flow) int64 { return f.AfterEnd }},
	{"not counted", "found no place and was not randomised", func(f api.Flow) int64 { return f.NotCounted }},
}

// Accounts gives the estimate on all units as assigned, and what became of them, in tables of at most so many rows.
func (s *Story) Accounts(mostRows int) (tables []Table) {
	a := s.Status.Accounts
	if a == nil {
		return nil
	}
	if t := s.asAssigned(a.Arms[:min(len(a.Arms), mostRows)]); len(t.Rows) > 0 {
		t.Unlisted = max(0, len(a.Arms)-mostRows)
		tables = append(tables, t)
	}
	used := slices.DeleteFunc(slices.Clone(fates), func(f fate) bool { return f.count(a.Total) == 0 })
	byArm := flows(a.Arms, a.Total, used, mostRows, []string{"arm"}, func(f api.Flow) []string { return []string{armOf(f)} })
	byArm.Title, byArm.Lead, byArm.Key = "Everyone who was randomised", flowOf(a.Total), keyTo(used)
	if tables = append(tables, byArm); len(a.Strata) > 0 {
		byStratum := flows(a.Strata, a.Total, used, mostRows, []string{"stratum", "arm"}, func(f api.Flow) []string {
			return []string{cmp.Or(f.Stratum, "(none)"), armOf(f)}
		})
		byStratum.Title = "By stratum"
		tables = append(tables, byStratum)
	}
	return tables
}

func armOf(f api.Flow) string { return cmp.Or(f.Arm, "(no arm)") }

func flows(parts []api.Flow, total api.Flow, used []fate, mostRows int, headings []string, names func(api.Flow) []string) Table {
	t := Table{Names: len(headings), Headings: append(headings, "randomised"), Unlisted: max(0, len(parts)-mostRows)}
	for _, f := range used {
		t.Headings = append(t.Headings, f.name)
	}
	add := func(row []string, flow api.Flow) {
		row = append(row, status.Count(flow.Randomised))
		for _, f := range used {
			row = append(row, status.Count(f.count(flow)))
		}
		t.Rows = append(t.Rows, row)
	}
	for _, part := range parts[:len(parts)-t.Unlisted] {
		add(names(part), part)
	}
	add([]string{"all", ""}[:t.Names], total)
	return t
}

func flowOf(total api.Flow) string {
	var counts []int64
	var labels []string
	for _, f := range fates[:len(fates)-1] {
		counts, labels = append(counts, f.count(total)), append(labels, f.name)
	}
	said := "Nobody was randomised."
	if total.Randomised > 0 {
		said = fmt.Sprintf("Of %s randomised: %s.", plural(int(total.Randomised), "unit"), tally(counts, labels...))
	}
	if total.NotCounted > 0 {
		said += " " + plural(int(total.NotCounted), "other") + " found no place."
	}
	return said
}

func keyTo(used []fate) string {
	var key []string
	for _, f := range used {
		if f.meaning != "" {
			key = append(key, strings.ToUpper(f.name[:1])+f.name[1:]+": "+f.meaning+".")
		}
	}
	return strings.Join(key, " ")
}

func (s *Story) asAssigned(arms []api.Flow) Table {
	t := Table{
		Title: "All units as assigned: an estimate with no guarantee", Names: 1,
		Headings: []string{"arm", s.Scale.Noun() + " as assigned", "outcomes", s.Scale.Noun() + " in the result", "samples"},
		Key:      "It takes every outcome, however late, and any value that the spec imputes. The verdict does not rest on it.",
	}
	results := make(map[string]api.ArmStatus, len(s.Status.Arms))
	for _, arm := range s.Status.Arms {
		results[arm.ID] = arm
	}
	for _, f := range arms {
		o, arm := f.AsAssigned, results[f.Arm]
		if o == nil || o.Count == 0 {
			continue
		}
		// An arm with no samples has the whole range for its interval, which would leave its estimate too few digits.
		width := arm.High - arm.Low
		inResult := "-"
		if arm.Count > 0 {
			inResult = s.Scale.level(arm.Mean, 0, width).Value()
		} else {
			width /= math.Sqrt(float64(o.Count))
		}
		t.Rows = append(t.Rows, []string{f.Arm, s.Scale.level(o.Mean, 0, width).Value(), status.Count(o.Count), inResult, status.Count(arm.Count)})
	}
	return t
}
