package charts

import (
	"math"
	"strconv"

	"github.com/bestbasis/bestbasis/internal/status"
)

// axis maps values to positions.
type axis struct{ low, high float64 }

type tick struct {
	At    percent
	Label string
}

// Anchor keeps the label of a tick near an edge inside the chart.
func (t tick) Anchor() string {
	switch {
	case t.At < 2:
		return "start"
	case t.At > 98:
		return "end"
	}
	return "middle"
}

func newAxis(low, high float64) axis {
	if high-low > 1e-12*math.Abs(high) {
		return axis{low, high}
	}
	margin := max(math.Abs(high)/100, 0.5)
	return axis{high - margin, high + margin}
}

func (a axis) at(value float64) percent {
	return percent(max(0, min(100, 100*(value-a.low)/(a.high-a.low))))
}

// ticks marks two to five round values, which is as many as fit a phone.
func (a axis) ticks(label func(value, step float64) string) []tick {
	const most = 5
	span := a.high - a.low
	step := math.Pow(10, math.Floor(math.Log10(span/most)))
	for _, factor := range []float64{2, 2.5, 2} {
		if span/step >= most {
			step *= factor
		}
	}
	var ticks []tick
	first := math.Ceil(a.low / step)
	for i := range most {
		if value := (first + float64(i)) * step; value <= a.high+step*1e-9 {
			ticks = append(ticks, tick{a.at(value), label(value, step)})
		}
	}
	return ticks
}

func rewardLabel(value, step float64) string {
	if step >= 1000 {
		return countLabel(value, step)
	}
	return strconv.FormatFloat(value, 'f', max(0, -int(math.Floor(math.Log10(step)+1e-9))), 64)
}

func changeLabel(value, step float64) string {
	if value > 0 {
		return "+" + rewardLabel(value, step)
	} else if value == 0 {
		return "0"
	}
	return rewardLabel(value, step)
}

func countLabel(value, step float64) string {
	for _, unit := range []struct {
		size   float64
		suffix string
	}{{1e12, "T"}, {1e9, "B"}, {1e6, "M"}, {1e3, "k"}} {
		if math.Abs(value) >= unit.size && step >= unit.size/100 {
			return status.Number(value/unit.size) + unit.suffix
		}
	}
	return status.Number(value)
}
