package terminal

import (
	"io"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

const (
	mostChosen   = 40
	mostRivals   = 40
	mostContests = 5
)

// PrintStatus writes the verdict, its doubts, a table of the leading arms, and what remains to be done.
func PrintStatus(w io.Writer, st *api.Status) {
	verdict := Safe(status.Headline(st)) + "\n"
	var notes string
	for _, warning := range st.Warnings {
		if warning.Doubt {
			verdict += paragraph("Warning: " + warning.Message)
		} else {
			notes += paragraph("Note: " + warning.Message)
		}
	}
	sections := []string{verdict, armTable(st), contestTable(st), facts(st), notes}
	if st.Samples > 0 {
		sections = append(sections, paragraph(status.Guarantee(st.Summary)))
	}
	sections = slices.DeleteFunc(sections, func(s string) bool { return s == "" })
	_, _ = io.WriteString(w, strings.Join(sections, "\n"))
}

type column struct {
	heading string
	cell    func(api.ArmStatus) string
}

// occasionalColumns are left out when all their cells are 0 or empty.
func occasionalColumns(st *api.Status) []column {
	return []column{
		{"missing", func(a api.ArmStatus) string { return status.Count(a.Missing) }},
		{"imputed", func(a api.ArmStatus) string { return status.Count(a.Imputed) }},
		{"late (mean)", func(a api.ArmStatus) string {
			late := st.LateOutcomes[a.ID]
			if late.Count == 0 {
				return "0"
			}
			return status.Count(late.Count) + " (" + status.Number(late.Mean) + ")"
		}},
		{"state", func(a api.ArmStatus) string { return a.State }},
	}
}

func armTable(st *api.Status) string {
	if len(st.Arms) == 0 {
		return ""
	}
	columns := slices.DeleteFunc(occasionalColumns(st), func(c column) bool {
		return !slices.ContainsFunc(st.Arms, func(a api.ArmStatus) bool { return c.cell(a) != "0" && c.cell(a) != "" })
	})
	rows := [][]string{{"", "arm", "samples", "mean", "low", "high"}}
	for _, c := range columns {
		rows[0] = append(rows[0], c.heading)
	}
	add := func(mark string, arms []api.ArmStatus, most int) {
		for _, a := range arms[:min(len(arms), most)] {
			mean := "-"
			if a.Count > 0 {
				mean = status.Number(a.Mean)
			}
			row := []string{mark, a.ID, status.Count(a.Count), mean, status.Number(a.Low), status.Number(a.High)}
			for _, c := range columns {
				row = append(row, c.cell(a))
			}
			rows = append(rows, row)
		}
		if len(arms) > most {
			rows = append(rows, []string{mark, "… " + status.Count(int64(len(arms)-most)) + " more"})
		}
	}
	chosen, rivals := status.Ranked(st)
	add("*", chosen, mostChosen)
	add("", rivals, mostRivals)
	legend := "* " + strings.ToLower(status.BasisLabel(st.Summary))
	if len(chosen) > mostChosen || len(rivals) > mostRivals {
		legend += "; --json lists every arm"
	}
	return Table(rows, 2) + legend + "\n"
}

func contestTable(st *api.Status) string {
	if st.State == api.Done || st.Samples == 0 || len(st.Contests) == 0 {
		return ""
	}
	rows := [][]string{{"closest contests", "rival", "lead", "rival may be better by"}}
	for _, c := range st.Contests[:min(len(st.Contests), mostContests)] {
		rows = append(rows, []string{c.Chosen, c.Rival, status.Number(c.Lead), status.Bound(c.Tolerance)})
	}
	return Table(rows, 2)
}

func facts(st *api.Status) string {
	var rows [][]string
	for _, fact := range append(status.Facts(st), status.Progress(st)...) {
		rows = append(rows, []string{fact.Name, fact.Value})
	}
	return Table(rows, 2)
}
