package charts

import (
	"html/template"
	"math"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

const (
	// So many chosen arms are drawn at once, and as many rivals. Up to mostFolded more lie under a fold.
	mostOpen   = 15
	mostFolded = 200
	// overviewColumns is the resolution of the chart of all arms.
	overviewColumns = 300
)

type intervalRow struct {
	api.ArmStatus
	Chosen          bool
	From, To, Point percent
	// CutLow and CutHigh say that the interval runs off the axis.
	CutLow, CutHigh bool
}

type intervalRows struct {
	Rows  []intervalRow
	Ticks []tick
}

// newIntervalRows gives arms an axis of their own. The first so many are chosen.
func newIntervalRows(arms []api.ArmStatus, chosen int) (r intervalRows) {
	if len(arms) == 0 {
		return r
	}
	scale := fitArms(arms)
	r.Ticks = scale.ticks(rewardLabel)
	for i, arm := range arms {
		r.Rows = append(r.Rows, intervalRow{arm, i < chosen, scale.at(arm.Low), scale.at(arm.High), scale.at(arm.Mean),
			arm.Low < scale.low, arm.High > scale.high})
	}
	return r
}

// Intervals draws each arm's mean and interval, the chosen arms first. With many arms it draws those on either side
// of the cut, and a curve of them all.
func Intervals(st *api.Status) template.HTML {
	chosen, rivals := status.Ranked(st)
	if len(st.Arms) == 0 {
		return ""
	}
	openChosen, openRivals := len(chosen), len(rivals)
	if len(st.Arms) > 3*mostOpen {
		openChosen, openRivals = min(openChosen, mostOpen), min(openRivals, mostOpen)
	}
	// Of the chosen arms it is the weakest that decide the contest.
	ranked, split := slices.Concat(chosen, rivals), len(chosen)
	from, to := split-openChosen, split+openRivals
	foldedFrom := max(0, from-max(mostFolded/2, mostFolded-(len(ranked)-to)))
	foldedTo := min(len(ranked), to+mostFolded-(from-foldedFrom))
	var all *overview
	if to-from < len(ranked) {
		all = newOverview(st, split)
	}
	return render("intervals", map[string]any{
		"Open":     newIntervalRows(ranked[from:to], split-from),
		"Folded":   newIntervalRows(slices.Concat(ranked[foldedFrom:from], ranked[to:foldedTo]), from-foldedFrom),
		"Left":     int64(len(ranked) - (foldedTo - foldedFrom)),
		"Overview": all,
		"Label":    status.BasisLabel(st.Summary),
		"Level":    status.Confidence(st.Delta),
	})
}

// fitArms spans the intervals, but lets a few very wide ones run off rather than squeeze the rest.
func fitArms(arms []api.ArmStatus) axis {
	var widths []float64
	for _, arm := range arms {
		if arm.Count > 0 {
			widths = append(widths, arm.High-arm.Low)
		}
	}
	if widths == nil {
		return newAxis(arms[0].Low, arms[0].High)
	}
	slices.Sort(widths)
	reach := 2 * widths[len(widths)*3/4]
	low, high := math.Inf(1), math.Inf(-1)
	for _, arm := range arms {
		if arm.Count > 0 {
			low = min(low, arm.Mean, max(arm.Low, arm.Mean-reach))
			high = max(high, arm.Mean, min(arm.High, arm.Mean+reach))
		}
	}
	return newAxis(low, high)
}

// overview is every sampled arm in order of its mean. A column spans the intervals of the arms that share it.
type overview struct {
	Band, Means  string
	Chosen       []struct{ X, Y percent }
	Arms, Picked int64
	Across, Up   []tick
}

func newOverview(st *api.Status, picked int) *overview {
	_, arms := status.Ranked(&api.Status{Summary: st.Summary, Arms: st.Arms})
	if arms = slices.DeleteFunc(arms, func(a api.ArmStatus) bool { return a.Count == 0 }); len(arms) < 2 {
		return nil
	}
	inBasis := make(map[string]bool, len(st.Basis))
	for _, id := range st.Basis {
		inBasis[id] = true
	}
	scale, ranks := fitArms(arms), newAxis(1, float64(len(arms)))
	o := &overview{Arms: int64(len(arms)), Picked: int64(picked), Across: ranks.ticks(countLabel), Up: upward(scale.ticks(rewardLabel))}
	var lows, highs, means []string
	columns := min(len(arms), overviewColumns)
	for c := range columns {
		column := arms[c*len(arms)/columns : (c+1)*len(arms)/columns]
		x := percent(100 * float64(c) / float64(columns-1))
		low, high, marked := column[0].Low, column[0].High, false
		for _, arm := range column {
			low, high = min(low, arm.Low), max(high, arm.High)
			if !marked && inBasis[arm.ID] {
				o.Chosen, marked = append(o.Chosen, struct{ X, Y percent }{x, 100 - scale.at(arm.Mean)}), true
			}
		}
		lows, highs = append(lows, point(x, 100-scale.at(low))), append(highs, point(x, 100-scale.at(high)))
		means = append(means, point(x, 100-scale.at(column[0].Mean)))
	}
	slices.Reverse(lows)
	o.Band, o.Means = strings.Join(append(highs, lows...), " "), strings.Join(means, " ")
	return o
}
