package dashboard

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

const mostChips = 24

type armRow struct {
	api.ArmStatus
	Chosen bool
}

type experimentView struct {
	frame
	Status *api.Status
	// Chips are the first arms of the basis, which has MoreChosen besides.
	Chips      []string
	MoreChosen int
	Progress   []status.Fact
	Page       page[armRow]
	// Lost says that some arm has missing or imputed outcomes.
	Lost bool
}

// Experiment shows how one experiment is going.
func Experiment(w io.Writer, visit Visit, st *api.Status) error {
	view := experimentView{
		frame: frame{visit, st.Name, true}, Status: st, Progress: status.Progress(st),
		Chips: st.Basis[:min(len(st.Basis), mostChips)], MoreChosen: max(0, len(st.Basis)-mostChips),
	}
	chosen, rivals := status.Ranked(st)
	rows := make([]armRow, 0, len(st.Arms))
	for i, arm := range append(chosen, rivals...) {
		rows = append(rows, armRow{arm, i < len(chosen)})
		view.Lost = view.Lost || arm.Missing+arm.Imputed > 0
	}
	view.Page = paginate(rows, visit.Query, func(row armRow) string { return row.ID })
	return pages.ExecuteTemplate(w, "experiment", view)
}

// Expected is the samples that the whole run looks like taking.
func (v experimentView) Expected() int64 { return v.Status.Samples + v.Status.Remaining }

// OutOfBudget is false for the other way to be undecided, which is a correction that undid the certificate.
func (v experimentView) OutOfBudget() bool {
	return v.Status.State == api.Undecided && v.Status.Budget > 0 &&
		!slices.ContainsFunc(v.Status.Warnings, func(w api.Warning) bool { return w.Code == "withdrawn" })
}

// LargerBudget is a round number with twice the room that the run seems to need, since that is a rough guess.
func (v experimentView) LargerBudget() string {
	return strings.ReplaceAll(status.About(v.Status.Budget+max(2*min(v.Status.Remaining, 1e15), v.Status.Budget/2, 1)), ",", "")
}

// Waited is the age of the oldest open round, once that is worth telling. It shows a stalled run at a glance.
func (v experimentView) Waited() string {
	if v.Status.Waiting == nil || v.Status.Waiting.Since.IsZero() {
		return ""
	}
	switch age := time.Since(v.Status.Waiting.Since); {
	case age >= 48*time.Hour:
		return fmt.Sprintf("%d days", age/(24*time.Hour))
	case age >= 2*time.Hour:
		return fmt.Sprintf("%d hours", age/time.Hour)
	case age >= 2*time.Minute:
		return fmt.Sprintf("%d minutes", age/time.Minute)
	}
	return ""
}
