package replay

import (
	"maps"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/subtotal"
)

// A log of totals is often a report, with subtotals, merged labels and ads that never ran. Its lines wait until all
// have been seen, unless they are more than a sample holds.

const mostReportLines = 1 << 17

// export is what was made of a report.
type export struct {
	// waits says that the lines are still being set aside, and whole that all were judged together.
	waits, whole bool
	keepSums     bool
	waiting      []heldRow
	// sums has the lines that were left out, and suspects those that add up and were kept.
	sums, suspects []int
	// merged names the columns whose blanks took the label above, and unserved the arms that had no trials.
	merged, unserved []string
}

// wait sets a line aside, and reports whether it did.
func (c *collector) wait(cells [][]byte, line int) (bool, error) {
	if len(c.export.waiting) < mostReportLines {
		c.export.waiting = append(c.export.waiting, heldCopy(cells, line))
		return true, nil
	}
	return false, c.stopWaiting()
}

func (c *collector) stopWaiting() error {
	waiting := c.export.waiting
	c.export.waits, c.export.waiting = false, nil
	for _, row := range waiting {
		if err := c.add(row.cells, row.line); err != nil {
			return err
		}
	}
	return nil
}

// readReport counts the lines that waited, apart from the sums. It takes those out of the sample too.
func (c *collector) readReport() error {
	if !c.export.waits || c.sample.Stride > 1 {
		return c.stopWaiting()
	}
	c.export = export{whole: true, keepSums: c.export.keepSums}
	if err := c.refuseRates(); err != nil {
		return err
	}
	rows := c.sample.Rows
	found := c.findSums(rows)
	for _, at := range slices.Sorted(maps.Keys(found.Merged)) {
		c.export.merged = append(c.export.merged, c.sample.Columns[at])
		for i, row := range rows {
			row.Cells[at] = found.Merged[at][i]
		}
	}
	var lines, sums []logfile.SampleRow
	sortOut := func() (anyLine bool) {
		lines, sums = nil, nil
		for i, row := range rows {
			if wanted := c.wants(row); !found.Sums[i] || c.export.keepSums {
				lines, anyLine = append(lines, row), anyLine || wanted
			} else if wanted {
				sums = append(sums, row)
			}
		}
		return anyLine
	}
	// A filter that keeps only sums asks for them.
	if !sortOut() && sums != nil {
		rows, found = sums, c.findSums(sums)
		sortOut()
	}
	for _, row := range sums {
		c.export.sums = append(c.export.sums, row.Line)
	}
	for _, i := range found.Suspects {
		if c.wants(rows[i]) && !c.export.keepSums {
			c.export.suspects = append(c.export.suspects, rows[i].Line)
		}
	}
	c.sample.Rows = lines
	var cells [][]byte
	for _, row := range lines {
		cells = c.sample.AskedCells(row, cells)
		if err := c.add(cells, row.Line); err != nil {
			return err
		}
	}
	return nil
}

// wants reports whether a row of the sample passes the filters.
func (c *collector) wants(row logfile.SampleRow) bool {
	asked, keep := c.sample.Asked[len(c.sample.Asked)-len(c.filters):], true
	for i, f := range c.filters {
		keep = f.keeps([]byte(row.Cells[asked[i]])) && keep
	}
	return keep
}

// findSums numbers the columns as the sample does.
func (c *collector) findSums(rows []logfile.SampleRow) subtotal.Findings {
	rewardAt, trialsAt := c.sample.Asked[rewardCell], c.sample.Asked[c.trials]
	lines := make([]subtotal.Line, len(rows))
	for i, row := range rows {
		line := subtotal.Line{Cells: make([]string, len(row.Cells))}
		line.Successes, line.Trials = c.values.glance(row.Cells[rewardAt], row.Cells[trialsAt])
		for at, cell := range row.Cells {
			if at != rewardAt && at != trialsAt {
				line.Cells[at] = logfile.Trim(cell)
			}
		}
		lines[i] = line
	}
	naming := make([]int, len(c.naming))
	for i, cell := range c.naming {
		naming[i] = c.sample.Asked[cell]
	}
	return subtotal.Find(lines, naming)
}

// glance reads a line of totals before the decimal mark is known. A blank is 0, and what is no number is NaN.
func (v *values) glance(successCell, trialsCell string) (successes, trials float64) {
	read := func(cell string, most float64) float64 {
		if x, plain := parsePlain([]byte(cell), 0); plain && !v.remapped {
			return x
		}
		n := v.words.read(cell)
		x, other := n.with[point], n.with[comma]
		if v.forced && v.decimal == ',' || math.IsNaN(x) || !v.forced && !v.reader.Typed && (other > x) != (max(x, other) > most) {
			return other
		}
		return x
	}
	trials = read(trialsCell, math.Inf(1))
	return read(successCell, trials), trials
}

// dropUnserved leaves out the arms that had no trials, which no log can rank. A spec's arms stay.
func (c *collector) dropUnserved() {
	if c.trials == 0 || c.closed {
		return
	}
	ids := c.ids(func(arm *tally) bool { return arm.rewards.size() == 0 && arm.missing == 0 && arm.unsized == 0 })
	if len(ids) < len(c.byID) {
		c.export.unserved = ids
		for _, id := range ids {
			delete(c.byID, id)
		}
	}
}
