package replay

import (
	"context"
	"errors"
	"io"

	"github.com/bestbasis/bestbasis/internal/logfile"
)

// There are two ways through a log. readRows gives every row to add. readBlocks gives it the first row of each kind,
// and where that shows the kind to be routine, counts the others itself. Both leave the same tallies.

func (c *collector) readRows(ctx context.Context) error {
	for {
		cells, err := c.reader.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if c.rows++; c.rows%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if err := c.add(cells, c.reader.Line()); err != nil {
			return err
		}
	}
}

// route is what becomes of the rows of a kind that have yet to be met.
type route struct {
	left int
	// arm takes their numbers as they are.
	arm *tally
	// counted says that they were counted ahead.
	counted bool
}

func (c *collector) readBlocks(ctx context.Context) error {
	measure := logfile.Measure{Column: rewardCell, Stored: !c.values.forced}
	if c.trials == 0 && !c.values.remapped {
		measure.Parse = parseShaped
	}
	var routes []route
	return c.reader.Scan(ctx, measure, func(b *logfile.Block) error {
		routes = routes[:0]
		for _, kind := range b.Kinds {
			routes = append(routes, route{left: kind.Count})
		}
		return c.addBlock(b, routes)
	})
}

func (c *collector) addBlock(b *logfile.Block, routes []route) error {
	v, left := c.values, 0
	for _, r := range routes {
		left += r.left
	}
	c.rows += int64(left)
	for row, kind := range b.Rows {
		r := &routes[kind]
		if c.held != nil && (r.counted || r.arm != nil) {
			if err := c.release(nil); err != nil {
				return err
			}
		}
		if r.left == 0 {
			if left == 0 && c.held == nil {
				break
			}
			continue
		}
		if r.left, left = r.left-1, left-1; r.arm != nil && v.possible(b.Numbers[row]) {
			r.arm.lines++
			r.arm.rewards.add(b.Numbers[row], v.low, v.high)
			continue
		}
		cells, line := b.Row(row)
		if err := c.add(cells, line); err != nil {
			return err
		}
		if before := r.left; before > 0 && r.arm == nil && c.trials == 0 {
			c.settle(r, cells, b.Kinds[kind].Numbered)
			left -= before - r.left
		}
	}
	return nil
}

// settle finds a short way for the rest of a kind, if there is one, from a row that has just been added.
func (c *collector) settle(r *route, cells [][]byte, numbered bool) {
	if !c.passes(cells) {
		r.left = 0
		return
	}
	v, arm := c.values, c.byCell[string(c.keyOf(cells))]
	if arm == nil {
		return
	}
	x, plain := parsePlain(cells[rewardCell], v.decimal)
	if v.dialect.Typed && !v.forced {
		x, plain = parsePlain(cells[rewardCell], '.')
	}
	n, known := definite(x), plain && !v.remapped
	if !known {
		n, known = v.known[string(cells[rewardCell])]
	}
	switch x = n.with[point]; {
	case arm.foreign:
	case numbered:
		if plain {
			r.arm = arm
		}
		return
	case n.missing:
		arm.missing += int64(r.left)
	case !known || x != n.with[comma] || !v.possible(x):
		return
	case x == v.low:
		arm.rewards.lows += int64(r.left)
	case x == v.high:
		arm.rewards.highs += int64(r.left)
	default:
		for range r.left {
			arm.rewards.add(x, v.low, v.high)
		}
	}
	arm.lines += int64(r.left)
	r.left, r.counted = 0, true
}

// parseShaped reads a plain number. Its shape has all that bears on whether the decimal mark is in doubt: which mark
// it has, whether three digits follow, and whether it is at least 1 and below 1000.
func parseShaped(cell []byte) (x float64, shape byte) {
	const short = 2 // There are few such cells, so they are best counted as text.
	if len(cell) <= short {
		return 0, 0
	}
	digits := cell
	if digits[0] == '-' {
		digits = digits[1:]
	}
	whole, decimal := 0, byte(0)
	for whole < len(digits) && digits[whole]-'0' <= 9 {
		whole++
	}
	shape = 1
	if whole < len(digits) {
		if decimal, shape = '.', 2; digits[whole] == ',' {
			decimal, shape = ',', 3
		}
	}
	x, plain := parsePlain(cell, decimal)
	if !plain || digits[0] == '0' && whole > 1 {
		return 0, 0
	}
	if len(digits)-whole == len(".000") && whole <= 3 && digits[0] != '0' {
		shape += 2
	}
	return x, shape
}
