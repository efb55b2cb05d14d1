package charts

import (
	"html/template"
	"math"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/story"
)

// The logarithmic scale ends at this height. A tolerance of zero lies on the floor below it.
const logHeight = 0.86

// Tolerance draws how the certified tolerance fell as samples came in, against the goal.
func Tolerance(s *story.Story) template.HTML {
	st := s.Status
	points := slices.Clone(st.History)
	if len(points) == 0 || points[len(points)-1].Samples < st.Samples {
		points = append(points, api.Point{Samples: st.Samples, Tolerance: st.Tolerance})
	}
	if len(points) < 2 {
		return render("empty", "The curve starts after the second round.")
	}
	decades := fitDecades(points, st.Epsilon)
	height := func(tolerance float64) percent {
		if tolerance <= 0 {
			return 100
		}
		return logHeight * (100 - decades.at(math.Log10(tolerance)))
	}
	up := []tick{{100, "0"}}
	stride := math.Ceil((decades.high - decades.low) / 5)
	for power := decades.high; power >= decades.low; power -= stride {
		value := math.Pow(10, power)
		up = append(up, tick{height(value), countLabel(value*s.Scale.Factor(), value*s.Scale.Factor())})
	}
	last := points[len(points)-1]
	across := axis{high: max(1, float64(last.Samples))}
	line := make([]string, len(points))
	for i, p := range points {
		line[i] = point(across.at(float64(p.Samples)), height(p.Tolerance))
	}
	return render("tolerance", map[string]any{
		"Line": strings.Join(line, " "), "Across": across.ticks(countLabel), "Up": up,
		"Goal": height(st.Epsilon),
		"Last": height(last.Tolerance), "Now": s.Scale.Margin(last.Tolerance), "Samples": last.Samples,
	})
}

// fitDecades spans whole powers of ten around the positive tolerances and the goal.
func fitDecades(points []api.Point, epsilon float64) axis {
	low, high := math.Inf(1), 0.0
	for _, p := range append(points, api.Point{Tolerance: epsilon}) {
		if p.Tolerance > 0 {
			low, high = min(low, p.Tolerance), max(high, p.Tolerance)
		}
	}
	if high == 0 {
		return axis{-1, 0}
	}
	top := math.Ceil(math.Log10(high))
	return axis{min(top-1, math.Floor(math.Log10(low))), top}
}
