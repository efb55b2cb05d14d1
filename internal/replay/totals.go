package replay

import (
	"bytes"
	"math"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/subtotal"
)

// A log that is not read as a report, which export.go does, can have rows of totals too. They are known by their
// labels. A row that may be one is held, and counts as an arm's if another row follows.

const mostHeld = 20

type heldRow struct {
	cells [][]byte
	line  int
}

func heldCopy(cells [][]byte, line int) heldRow {
	row := heldRow{make([][]byte, len(cells)), line}
	for i, cell := range cells {
		row.cells[i] = bytes.Clone(cell)
	}
	return row
}

// hold sets aside a row of an unknown arm that has no name, or one like a sum's, and reports whether it did.
func (c *collector) hold(cells [][]byte, line int) bool {
	if c.export.whole || c.export.keepSums {
		return false
	}
	arm, group := logfile.Name(string(cells[armCell])), ""
	id := arm
	if c.group > 0 {
		group = logfile.Name(string(cells[c.group]))
		id = group + "/" + arm
	}
	if c.byID[id] != nil || !subtotal.Hinted(arm) && !subtotal.Named(group) {
		return false
	}
	if c.surelySum(arm, group, cells) {
		c.export.sums = append(c.export.sums, line)
		return true
	}
	repeated := slices.ContainsFunc(c.held, func(row heldRow) bool { return bytes.Equal(row.cells[armCell], cells[armCell]) })
	if len(c.byCell) == 0 || len(c.held) == mostHeld || repeated && c.trials == 0 {
		return false
	}
	c.held = append(c.held, heldCopy(cells, line))
	return true
}

// surelySum holds for a row that is labelled as a sum, as in "Total" or "A Total", and cannot be a single unit.
func (c *collector) surelySum(arm, group string, cells [][]byte) bool {
	space := strings.LastIndexByte(arm, ' ')
	labelled := subtotal.Named(arm) || subtotal.Named(group) || arm == "" && len(c.byCell) == 0 ||
		space > 0 && subtotal.Named(arm[space+1:]) && c.byID[arm[:space]] != nil
	if c.trials > 0 {
		return labelled
	}
	reward := c.values.words.read(string(cells[rewardCell]))
	return labelled && slices.ContainsFunc(reward.with[:], func(x float64) bool { return x > c.values.high || x < c.values.low })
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

// likelySums lists the arms that are named like sums.
func (c *collector) likelySums() []string {
	return c.ids(func(arm *tally) bool {
		return !c.closed && !c.export.keepSums && slices.ContainsFunc(strings.Split(arm.parts, "\x00"), subtotal.Named)
	})
}
