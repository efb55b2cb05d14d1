package replay

import (
	"bytes"
	"math"
	"regexp"
	"slices"

	"github.com/bestbasis/bestbasis/internal/logfile"
)

// Reports often end in rows of totals. A row that may be one is held, and counts as an arm's if another row follows.

const mostHeld = 20

var (
	sumName = regexp.MustCompile(`(?i)^((.+ |sub)?totals?|sum|summe|gesamt|--+)(:.*)?$`)
	// summaryName is too likely a name for an arm to warn about, but not to look at when it ends the log.
	summaryName = regexp.MustCompile(`(?i)^(all|overall|average|mean):?$`)
)

type heldRow struct {
	cells [][]byte
	line  int
}

// hold sets aside a row of an unknown arm that has no name, or one like a sum's, and reports whether it did.
func (c *collector) hold(cells [][]byte, line int) bool {
	arm, group := logfile.Name(string(cells[armCell])), ""
	id := arm
	if c.group > 0 {
		group = logfile.Name(string(cells[c.group]))
		id = group + "/" + arm
	}
	named := sumName.MatchString(arm) || summaryName.MatchString(arm) || sumName.MatchString(group)
	repeated := slices.ContainsFunc(c.held, func(row heldRow) bool { return bytes.Equal(row.cells[armCell], cells[armCell]) })
	if !named && arm != "" || c.byID[id] != nil || len(c.byCell) == 0 || len(c.held) == mostHeld || repeated && c.trials == 0 {
		return false
	}
	row := heldRow{line: line}
	for _, cell := range cells {
		row.cells = append(row.cells, bytes.Clone(cell))
	}
	c.held = append(c.held, row)
	return true
}

// release counts the held rows, apart from those that stay.
func (c *collector) release(stays func(heldRow) bool) error {
	held := c.held
	c.held = nil
	for _, row := range held {
		if stays != nil && stays(row) {
			c.held = append(c.held, row)
		} else if err := c.count(c.byCell[string(c.keyOf(row.cells))], row.cells, row.line); err != nil {
			return err
		}
	}
	return nil
}

// dropTotals settles the rows held at the end. A line of totals is a sum only if it is as large as all the others.
func (c *collector) dropTotals() error {
	others := c.values.units
	return c.release(func(row heldRow) bool {
		if c.trials == 0 {
			return true
		}
		trials := c.values.words.read(string(row.cells[c.trials]))
		return trials.missing || !trials.reads(point) && !trials.reads(comma) ||
			slices.ContainsFunc(trials.with[:], func(n float64) bool { return n >= others && n == math.Trunc(n) })
	})
}

// likelySums lists the arms that are named like sums, or whose totals are those of the rest of their group added up.
func (c *collector) likelySums(arms []*tally) []string {
	type sum struct{ arms, highs, lows int64 }
	groups := map[string]sum{}
	for _, arm := range arms {
		s := groups[arm.group]
		groups[arm.group] = sum{s.arms + min(1, arm.rewards.size()), s.highs + arm.rewards.highs, s.lows + arm.rewards.lows}
	}
	var ids []string
	for _, arm := range arms {
		s := groups[arm.group]
		addsUp := c.trials > 0 && s.arms > 2 && s.highs == 2*arm.rewards.highs && s.lows == 2*arm.rewards.lows
		if !c.closed && (addsUp || sumName.MatchString(arm.group) || sumName.MatchString(arm.id[min(len(arm.group), 1)+len(arm.group):])) {
			ids = append(ids, arm.id)
		}
	}
	return ids
}
