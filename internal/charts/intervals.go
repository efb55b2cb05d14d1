package charts

import (
	"html/template"

	"github.com/bestbasis/bestbasis/internal/story"
)

// line is an interval and its estimate on an axis.
type line struct {
	From, To, Point percent
	// CutLow and CutHigh say that the interval runs off the axis.
	CutLow, CutHigh bool
}

func (a axis) line(value, low, high float64) line {
	return line{a.at(low), a.at(high), a.at(value), low < a.low, high > a.high}
}

// Lifts draws the lifts by group, on one axis around zero.
func Lifts(s *story.Story) template.HTML {
	type row struct {
		story.Arm
		Line line
		Tone string
	}
	type group struct {
		story.Group
		Rows []row
	}
	low, high := s.LiftAxis()
	margin := (high - low) / 30
	scale := newAxis(low-margin, high+margin)
	tones := map[story.Reading]string{story.Better: "good", story.NoWorse: "good", story.Worse: "bad", story.NoBetter: "bad"}
	var groups []group
	for _, g := range s.Groups {
		var rows []row
		for _, arm := range g.Lifts() {
			l := arm.Lift
			rows = append(rows, row{arm, scale.line(l.Lift.Lift, l.Low, l.High), tones[l.Reading]})
		}
		if rows != nil {
			groups = append(groups, group{g, rows})
		}
	}
	shown := axis{scale.low * s.Scale.Factor(), scale.high * s.Scale.Factor()}
	return render("lifts", map[string]any{"Story": s, "Groups": groups, "Zero": scale.at(0), "Ticks": shown.ticks(changeLabel)})
}

// Levels draws the mean and interval of each of a group's arms on one axis. It leaves an arm with no samples empty.
func Levels(g story.Group) []template.HTML {
	var spans []story.Span
	for _, arm := range g.Arms {
		if arm.Count > 0 {
			spans = append(spans, story.Span{Value: arm.Mean, Low: arm.Low, High: arm.High})
		}
	}
	scale, drawn := newAxis(story.Fit(spans)), make([]template.HTML, len(g.Arms))
	for i, arm := range g.Arms {
		if arm.Count > 0 {
			drawn[i] = render("level", map[string]any{"Chosen": arm.Chosen, "Line": scale.line(arm.Mean, arm.Low, arm.High)})
		}
	}
	return drawn
}
