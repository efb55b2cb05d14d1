package replay

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/dates"
)

// sampledLine is a line of the sample that was counted.
type sampledLine struct {
	logfile.SampleRow
	key seriesKey
}

// findSeries looks in the columns that no flag names for signs that an arm's lines are not one series.
func (r *running) findSeries() error {
	h, sample := r.shape, r.shape.rows.sample
	lines, others := r.sampled()
	timeAt, seconds := -1, make([]float64, len(lines))
	if h.timeCell > 0 {
		timeAt = sample.Asked[h.timeCell]
	}
	for _, at := range others {
		texts := make([]string, len(lines))
		for i, line := range lines {
			texts[i] = line.Cells[at]
		}
		// The column with the most times is the clock. Another may be the day on which the report was made.
		instants, kind, _ := dates.Read(texts, "")
		if h.timeCell == 0 && instants != nil && kind > dates.Counted && parts(lines, at) > parts(lines, timeAt) {
			timeAt = at
			for i, instant := range instants {
				seconds[i] = float64(instant.UnixMilli()) / 1000
			}
		}
	}
	if names := seriesColumns(sample, lines, others, timeAt); names != nil {
		var flags []string
		for _, name := range names {
			flags = append(flags, "--series", name)
		}
		return fmt.Errorf("--cumulative: an arm's lines look like several running totals, told apart by %s, and each must be read on its own. %s",
			logfile.List(names, mostListed), h.options.rerun(flags...))
	}
	if h.timeCell > 0 || timeAt < 0 {
		return nil
	}
	// The largest line is the total only if it is the last.
	timed := map[seriesKey][]reading{}
	var cells [][]byte
	for i, line := range lines {
		cells = sample.AskedCells(line.SampleRow, cells)
		if trials, successes := h.rows.rewardOf(cells); trials > 0 {
			timed[line.key] = append(timed[line.key], reading{line.Line, seconds[i], trials, successes})
		}
	}
	for _, series := range timed {
		slices.SortFunc(series, func(a, b reading) int {
			return cmp.Or(cmp.Compare(a.seconds, b.seconds), cmp.Compare(a.trials, b.trials))
		})
		for i := 1; i < len(series); i++ {
			if series[i].trials < series[i-1].trials || series[i].successes < series[i-1].successes {
				return fmt.Errorf("--cumulative: some totals fall as column %s goes on, so they must be read in its order. %s",
					logfile.Quote(sample.Columns[timeAt]), h.options.rerun("--time", sample.Columns[timeAt]))
			}
		}
	}
	return nil
}

func (r *running) sampled() (lines []sampledLine, others []int) {
	h, c := r.shape, r.shape.rows
	var cells [][]byte
	for _, sampled := range c.sample.Rows {
		cells = c.sample.AskedCells(sampled, cells)
		if arm := c.byCell[string(c.keyOf(cells))]; arm != nil && c.wants(sampled) {
			lines = append(lines, sampledLine{sampled, seriesKey{h.number(arm), h.seriesOf(cells)}})
		}
	}
	// A column that only a filter names can still hold several series.
	named := c.sample.Asked[:len(c.sample.Asked)-len(c.filters)]
	for at, name := range c.sample.Columns {
		if name != "" && !slices.Contains(named, at) {
			others = append(others, at)
		}
	}
	return lines, others
}

// parts counts the sets into which some columns divide the series. A column of -1 is none.
func parts(lines []sampledLine, columns ...int) int {
	seen := map[seriesKey]bool{}
	for _, line := range lines {
		for _, at := range columns {
			if at >= 0 {
				line.key.name += line.Cells[at] + "\x00"
			}
		}
		seen[line.key] = true
	}
	return len(seen)
}

// seriesColumns names labels that tell apart the lines which a series has for one time, or for any if there is no time.
func seriesColumns(sample *logfile.Sample, lines []sampledLine, others []int, timeAt int) (names []string) {
	var chosen []int
	for whole := parts(lines); ; {
		best, most := -1, parts(lines, append([]int{timeAt}, chosen...)...)
		for _, at := range others {
			// A label lasts for several lines, unlike a cost or a rate. With no time to check it by, it must be text.
			own := parts(lines, append([]int{at}, chosen...)...)
			isNumber := func(line sampledLine) bool { return strings.Trim(line.Cells[at], "0123456789.,%- ") == "" }
			if at == timeAt || own == whole || 2*own > len(lines) && (timeAt < 0 || slices.ContainsFunc(lines, isNumber)) ||
				timeAt < 0 && slices.ContainsFunc(lines, isNumber) {
				continue
			}
			if n := parts(lines, append([]int{timeAt, at}, chosen...)...); n > most {
				best, most = at, n
			}
		}
		if best < 0 {
			return names
		}
		chosen, names = append(chosen, best), append(names, sample.Columns[best])
	}
}
