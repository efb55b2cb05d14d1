package charts

import (
	"cmp"
	"html/template"
	"slices"

	"github.com/bestbasis/bestbasis/api"
)

const mostBars = 12

type bar struct {
	ID                 string
	Chosen             bool
	Count, Needed      int64
	Width, NeededWidth percent
}

// Samples draws where the samples went, for the arms that took the most. In a replay, needed gives what an adaptive
// experiment would have taken of each of st.Arms, and is drawn in front. Otherwise it is nil.
func Samples(st *api.Status, needed []int64) template.HTML {
	if st.Samples == 0 || len(st.Arms) == 0 {
		return render("empty", "No samples yet.")
	}
	bars := make([]bar, len(st.Arms))
	for i, arm := range st.Arms {
		if bars[i] = (bar{ID: arm.ID, Count: arm.Count}); needed != nil {
			bars[i].Needed = needed[i]
		}
	}
	slices.SortStableFunc(bars, func(a, b bar) int { return cmp.Or(cmp.Compare(b.Needed, a.Needed), cmp.Compare(b.Count, a.Count)) })
	bars, others := bars[:min(len(bars), mostBars)], bars[min(len(bars), mostBars):]
	scale := axis{high: 1}
	for _, b := range bars {
		scale.high = max(scale.high, float64(b.Count), float64(b.Needed))
	}
	for i := range bars {
		b := &bars[i]
		b.Chosen, b.Width, b.NeededWidth = slices.Contains(st.Basis, b.ID), scale.at(float64(b.Count)), scale.at(float64(b.Needed))
	}
	var rest bar
	for _, b := range others {
		rest.Count, rest.Needed = rest.Count+b.Count, rest.Needed+b.Needed
	}
	return render("samples", map[string]any{"Bars": bars, "Others": int64(len(others)), "Rest": rest, "Compared": needed != nil})
}
