// Package periods cuts a log into periods in which the arms' shares are steady, and compares arms only within them.
// See "Periods" in docs/proof-logs.md.
package periods

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/replay/dates"
	"github.com/bestbasis/bestbasis/solver"
)

const minute, hour = 60, 3600

// Slots widen while there are over mostCells, up to a day. They widen further only if they span over mostSlots.
var mostCells, mostSlots = 1 << 17, float64(1 << 15)

// widths are those of slots, in seconds. Each divides the next, and after the last they double.
var widths = [...]float64{1.0 / 256, 1.0 / 16, 1, 10, minute, 5 * minute, 15 * minute, hour, 6 * hour, dates.Day}

// Cell sums some units of one arm. Their rewards are scaled to lie from 0 to 1.
type Cell struct {
	solver.ArmTotals
	Missing int64
}

func (c *Cell) add(other Cell) {
	c.Arm, c.Missing = other.Arm, c.Missing+other.Missing
	c.Count, c.Sum, c.SumSquares = c.Count+other.Count, c.Sum+other.Sum, c.SumSquares+other.SumSquares
}

func (c *Cell) units() float64 { return float64(c.Count + c.Missing) }

// Table sums units by arm and slot of time. Its slots do not depend on the order of the units. The zero value is ready.
type Table struct {
	cells       map[place]*Cell
	level       int
	first, last float64
	// untimed has each arm's units that belong to no time.
	untimed map[int]Cell
}

type place struct {
	start float64
	arm   int
}

func (t *Table) width() float64 {
	top := len(widths) - 1
	return math.Ldexp(widths[min(t.level, top)], max(0, t.level-top))
}

func floor(seconds, width float64) float64 { return math.Floor(seconds/width)*width + 0 }

// Add counts units at a time in seconds. With NaN they are compared with no others.
func (t *Table) Add(seconds float64, c Cell) {
	if c.units() == 0 {
		return
	}
	if math.IsNaN(seconds) {
		if t.untimed == nil {
			t.untimed = map[int]Cell{}
		}
		c.add(Cell{solver.ArmTotals{Arm: c.Arm, Totals: t.untimed[c.Arm].Totals}, t.untimed[c.Arm].Missing})
		t.untimed[c.Arm] = c
		return
	}
	if t.cells == nil {
		t.cells, t.first, t.last = map[place]*Cell{}, seconds, seconds
	}
	t.first, t.last = min(t.first, seconds), max(t.last, seconds)
	t.put(seconds, c)
	for len(t.cells) > mostCells && (t.width() < dates.Day || t.last-t.first > mostSlots*t.width()) {
		narrow := t.cells
		t.level, t.cells = t.level+1, make(map[place]*Cell, len(narrow)/2)
		for _, at := range sortedPlaces(narrow) {
			t.put(at.start, *narrow[at])
		}
	}
}

func (t *Table) put(seconds float64, c Cell) {
	at := place{floor(seconds, t.width()), c.Arm}
	cell := t.cells[at]
	if cell == nil {
		cell = new(Cell)
		t.cells[at] = cell
	}
	cell.add(c)
}

func sortedPlaces(cells map[place]*Cell) []place {
	return slices.SortedFunc(maps.Keys(cells), func(a, b place) int {
		if a.start == b.start {
			return a.arm - b.arm
		}
		return cmp.Compare(a.start, b.start)
	})
}

// Period is a stretch of one pool's units.
type Period struct {
	Start float64
	// Cells are in the order of their arms.
	Cells []Cell
}

// Cut gives the periods of every pool, by their start. It reads no reward.
// seat gives an arm's number in the result and its pool, or a number below 0 to leave it out.
func (t *Table) Cut(seat func(arm int) (number int, pool string)) []Period {
	pools := map[string][]Period{}
	for _, at := range sortedPlaces(t.cells) {
		cell := *t.cells[at]
		number, pool := seat(at.arm)
		if cell.Arm = number; number < 0 {
			continue
		}
		slots := pools[pool]
		if len(slots) == 0 || slots[len(slots)-1].Start != at.start {
			slots = append(slots, Period{Start: at.start})
		}
		slots[len(slots)-1].Cells = append(slots[len(slots)-1].Cells, cell)
		pools[pool] = slots
	}
	var periods []Period
	for _, pool := range slices.Sorted(maps.Keys(pools)) {
		for _, s := range cut(pools[pool]) {
			periods = append(periods, s.sum())
		}
	}
	for _, arm := range slices.Sorted(maps.Keys(t.untimed)) {
		cell := t.untimed[arm]
		if cell.Arm, _ = seat(arm); cell.Arm >= 0 {
			periods = append(periods, Period{t.last, []Cell{cell}})
		}
	}
	slices.SortStableFunc(periods, func(a, b Period) int { return cmp.Compare(a.Start, b.Start) })
	return periods
}
