package terminal

import (
	"math"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/story"
)

const (
	chartWidth = 21
	// labelRoom is the least room on either side of zero: that of the word "better".
	labelRoom = 6
)

type column struct {
	story.Column
	left bool
}

// evidence is one table of the arms by group, which begins with their lifts.
func evidence(s *story.Story, extra []story.Column) string {
	if len(s.Groups) == 0 {
		return ""
	}
	columns := armColumns(s)
	for _, c := range extra {
		columns = append(columns, column{Column: c})
	}
	rows := [][]string{{}}
	for _, c := range columns {
		rows[0] = append(rows[0], c.Heading)
	}
	more := func(mark string, n int) {
		if n > 0 {
			rows = append(rows, []string{mark + "… " + status.Count(int64(n)) + " more"})
		}
	}
	for i, g := range s.Groups {
		if i == 0 {
			rows[0][0] = g.Name
		} else {
			rows = append(rows, []string{g.Name})
		}
		more("* ", g.MoreChosen)
		for _, arm := range g.Arms {
			row := make([]string, len(columns))
			for j, c := range columns {
				row[j] = c.Cell(arm)
			}
			rows = append(rows, row)
		}
		more("  ", g.MoreRivals)
	}
	var key []string
	if s.Status.Samples > 0 || s.Groups[0].Arms[0].Chosen {
		key = append(key, "* "+s.ChosenLabel()+".")
	}
	if s.Compared() {
		key = append(key, s.LiftKey())
	}
	if s.Unlisted > 0 {
		rows = append(rows, []string{"… " + status.Count(int64(s.Unlisted)) + " more groups"})
	}
	if s.Abridged() {
		key = append(key, "--json lists every arm.")
	}
	return table(rows, func(i int) bool { return columns[i].left }) + message("", story.Message{Text: strings.Join(key, " ")})
}

func armColumns(s *story.Story) (columns []column) {
	const left, right = true, false
	add := func(heading string, align bool, cell func(story.Arm) string) {
		columns = append(columns, column{story.Column{Heading: heading, Cell: cell}, align})
	}
	// A column of lifts is left out if it would be empty.
	addLift := func(heading string, align bool, cell func(*story.Lift) string) {
		ofArm := func(a story.Arm) string {
			if a.Lift == nil {
				return ""
			}
			return cell(a.Lift)
		}
		if slices.ContainsFunc(s.Groups, func(g story.Group) bool {
			return slices.ContainsFunc(g.Arms, func(a story.Arm) bool { return ofArm(a) != "" })
		}) {
			add(heading, align, ofArm)
		}
	}
	sampled := func(cell func(story.Figure) string) func(story.Arm) string {
		return func(a story.Arm) string {
			if a.Count == 0 {
				return "-"
			}
			return cell(a.Level)
		}
	}
	add("", left, func(a story.Arm) string {
		name := map[bool]string{true: "* ", false: "  "}[a.Chosen] + a.Name
		if a.Tags() != "" {
			name += " (" + a.Tags() + ")"
		}
		return name
	})
	chart := newLiftChart(s)
	addLift(chart.heading(s.Scale.Minimize), left, chart.draw)
	addLift("lift", right, func(l *story.Lift) string { return l.Absolute.Value() })
	addLift("range", right, func(l *story.Lift) string { return l.Absolute.Range() })
	addLift("in %", right, func(l *story.Lift) string {
		if l.Percent == nil {
			return ""
		}
		return l.Percent.Value()
	})
	addLift("against", left, func(l *story.Lift) string {
		if l.ToControl && l.InGroup {
			return ""
		}
		return l.Rival
	})
	add(s.Scale.Noun(), right, sampled(story.Figure.Value))
	if !s.Compared() && s.Status.Samples > 0 {
		add("range", right, sampled(story.Figure.Range))
	}
	add("samples", right, func(a story.Arm) string { return status.Count(a.Count) })
	return columns
}

// liftChart draws intervals in cells of one width, around the cell of zero.
type liftChart struct {
	zero int
	cell float64
}

func newLiftChart(s *story.Story) liftChart {
	low, high := s.LiftAxis()
	zero := min(max(int(math.Round((chartWidth-1)*-low/(high-low))), labelRoom), chartWidth-1-labelRoom)
	return liftChart{zero, max(-low/float64(zero), high/float64(chartWidth-1-zero))}
}

func (c liftChart) heading(minimize bool) string {
	below, above := "worse", "better"
	if minimize {
		below, above = above, below
	}
	return strings.Repeat(" ", c.zero-len(below)) + below + "│" + above
}

// at gives the cell of zero to zero alone, so that a line crosses it just when its interval does.
func (c liftChart) at(x float64) int {
	cells := math.Copysign(math.Ceil(math.Abs(x)/c.cell-1e-9), x)
	if x != 0 && cells == 0 {
		cells = math.Copysign(1, x)
	}
	return int(min(max(float64(c.zero)+cells, 0), chartWidth-1))
}

func (c liftChart) draw(l *story.Lift) string {
	line := []rune(strings.Repeat(" ", chartWidth))
	from, to := c.at(l.Low), c.at(l.High)
	for i := from; i <= to; i++ {
		line[i] = '─'
	}
	switch {
	case from < c.zero && to > c.zero:
		line[c.zero] = '┼'
	case from == c.zero:
		line[c.zero] = '├'
	case to == c.zero:
		line[c.zero] = '┤'
	default:
		line[c.zero] = '│'
	}
	line[c.at(l.Lift.Lift)] = '●'
	return string(line)
}
