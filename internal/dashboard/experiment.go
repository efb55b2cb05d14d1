package dashboard

import (
	"io"

	"github.com/bestbasis/bestbasis/internal/status"
)

const mostChips = 24

type armRow struct {
	status.Arm
	Chosen bool
}

type experimentView struct {
	frame
	Status *status.Status
	// Chips are the first arms of the basis, which has MoreChosen besides.
	Chips      []string
	MoreChosen int
	Progress   []status.Fact
	Page       page[armRow]
	// Lost says that some arm has missing or imputed outcomes.
	Lost bool
}

// Experiment shows how one experiment is going.
func Experiment(w io.Writer, visit Visit, st *status.Status) error {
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
