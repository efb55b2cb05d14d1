package notice

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/internal/replay/dates"
)

type content int

const (
	words content = iota
	numbers
	// stamps are numbers of the size of a date, which ids can be too.
	stamps
	times
)

// column numbers a column's different cells in the order that they first come.
type column struct {
	name   string
	codes  []int32
	texts  []string
	counts []int32

	content content
	// values has each text as a number or a time. It is NaN for a blank.
	values []float64
	// whole says that no number has a fraction.
	whole                 bool
	ambiguous, monthFirst bool
	// junk has the texts that stand for no time.
	junk []string
}

func newColumn(given Column, rows int) *column {
	c := &column{name: given.Name, codes: make([]int32, rows)}
	const probe = 512
	known, last := map[string]int32{}, int32(-1)
	for row := range rows {
		if row == probe && len(c.texts) > probe*9/10 { // Growing a map costs more than filling it.
			known, c.texts, c.counts = make(map[string]int32, rows), slices.Grow(c.texts, rows), slices.Grow(c.counts, rows)
			for code, text := range c.texts {
				known[text] = int32(code)
			}
		}
		if text := strings.TrimSpace(given.Cell(row)); last < 0 || text != c.texts[last] {
			var seen bool
			if last, seen = known[text]; !seen {
				last = int32(len(c.texts))
				known[text], c.texts, c.counts = last, append(c.texts, text), append(c.counts, 0)
			}
		}
		c.codes[row] = last
		c.counts[last]++
	}
	c.values = make([]float64, len(c.texts))
	if !c.readNumbers() || c.mayBeDates() {
		c.readTimes()
	}
	return c
}

func blank(text string) bool {
	if len(text) > len("(not set)") || text != "" && text[0]-'0' <= 9 {
		return false
	}
	switch strings.ToLower(text) {
	case "", "na", "n/a", "nan", "nat", "null", "none", `\n`, ".", "-", "--", "(not set)":
		return true
	}
	return false
}

func number(text string) (float64, bool) {
	if n, err := strconv.Atoi(text); err == nil {
		return float64(n), true
	}
	switch strings.ToLower(text) {
	case "true", "yes", "t", "y":
		return 1, true
	case "false", "no", "f", "n":
		return 0, true
	}
	text, percent := strings.CutSuffix(strings.Trim(text, "$€£¥ "), "%")
	mark := "."
	if strings.Contains(text, ".") {
		mark = ""
	}
	x, err := strconv.ParseFloat(strings.ReplaceAll(strings.TrimSpace(text), ",", mark), 64)
	if percent {
		x /= 100
	}
	return x, err == nil && !math.IsInf(x, 0)
}

func (c *column) readNumbers() bool {
	c.whole = true
	for code, text := range c.texts {
		x, ok := math.NaN(), true
		if !blank(text) {
			x, ok = number(text)
		}
		if !ok {
			return false
		}
		c.values[code], c.whole = x, c.whole && !(x > math.Floor(x))
	}
	c.content = numbers
	return true
}

// mayBeDates holds for numbers no smaller than a spreadsheet's dates.
func (c *column) mayBeDates() bool {
	return !slices.ContainsFunc(c.values, func(x float64) bool { return x < 30000 })
}

// readTimes takes a column that is mostly times. One that is mostly blank, such as the time of a purchase, tells of
// the outcome. A few texts that are no times, such as 0000-00-00, count as blanks.
func (c *column) readTimes() {
	const mostJunk = 4
	var reader dates.Column
	var read []dates.Stamp
	var junk []string
	blanks := 0
	for code, text := range c.texts {
		if blank(text) {
			blanks += int(c.counts[code])
		} else if s, err := reader.Add([]byte(text)); err == dates.ErrNoDate && len(junk) < mostJunk { //nolint:errorlint // A wrapped one rules the column out.
			junk, blanks = append(junk, text), blanks+int(c.counts[code])
		} else if err != nil {
			return
		} else {
			read = append(append(read, make([]dates.Stamp, code-len(read))...), s)
		}
	}
	err := reader.Finish()
	if reader.Kind() == dates.Counted || 3*blanks > len(c.codes) {
		return
	}
	c.junk, read = junk, append(read, make([]dates.Stamp, len(c.texts)-len(read))...)
	both, ambiguous := errors.AsType[*dates.AmbiguousError](err)
	for code, s := range read {
		if c.values[code], _ = reader.Seconds(s); c.blank(c.texts[code]) {
			c.values[code] = math.NaN()
		} else if ambiguous && c.texts[code] == both.Text {
			c.ambiguous, c.monthFirst = true, c.values[code] == float64(both.MonthFirst.Unix())
		}
	}
	if c.content == numbers {
		c.content = stamps
	} else {
		c.content = times
	}
}

// large holds if some number is too large for a price or a measure.
func (c *column) large() bool {
	return slices.ContainsFunc(c.values, func(x float64) bool { return math.Abs(x) > 1e6 })
}

// score holds for fractions from 0 to 1, which are mostly a model's, and known before the arm.
func (c *column) score() bool {
	return !c.whole && !slices.ContainsFunc(c.values, func(x float64) bool { return x < 0 || x > 1 })
}

// dense holds for whole numbers that leave few gaps, such as 1 to 14.
func (c *column) dense() bool {
	return c.content != words && c.content != times && c.whole && slices.Max(c.values)-slices.Min(c.values) < 1.5*float64(len(c.texts))
}

// countsPeriods holds for numbers that behave like those of days: consecutive, and about as full as each other, or
// in the order of the rows.
func (c *column) countsPeriods() bool {
	const fewest, most = 6, 1000
	if c.content != numbers || len(c.texts) > min(most, len(c.codes)/2) || !c.dense() {
		return false
	}
	even := slices.Max(c.counts) <= 3*slices.Min(c.counts)
	return even && len(c.texts) >= fewest || c.sorted() && (even || len(c.texts) >= fewest && slices.Max(c.counts) <= 20*slices.Min(c.counts))
}

// sorted holds if the rows are in the order of the column, either way.
func (c *column) sorted() bool {
	rises, falls := false, false
	for row := 1; row < len(c.codes) && (!rises || !falls); row++ {
		a, b := c.values[c.codes[row-1]], c.values[c.codes[row]]
		rises, falls = rises || b > a, falls || b < a || c.content == words && c.codes[row] < c.codes[row-1]
		if c.content == words && c.codes[row] > c.codes[row-1] {
			rises = true
		}
	}
	return rises != falls
}

func (c *column) blank(text string) bool { return blank(text) || slices.Contains(c.junk, text) }

func (c *column) blanks() []string {
	return slices.DeleteFunc(slices.Clone(c.texts), func(text string) bool { return !c.blank(text) })
}

func (c *column) common() string { return c.texts[slices.Index(c.counts, slices.Max(c.counts))] }

// strata divides the rows.
type strata struct {
	of    []int32
	count int
	// ordered says that neighbouring numbers belong together.
	ordered bool
}

const (
	mostStrata = 400
	mostBins   = 64
	// A stratum of single units has at least about so many.
	fewRows = 40
)

func binsFor(rows int) int { return min(max(rows/fewRows, 2), mostBins) }

// levels makes a stratum of each different cell.
func (c *column) levels() *strata { return &strata{of: c.codes, count: len(c.texts)} }

// ranked makes strata in the order of the values: one for each if they are few, and else bins of about equal size.
func (c *column) ranked(few bool) *strata {
	var cuts []float64
	if few {
		cuts = slices.Clone(c.values)
	} else {
		const probes = 4096
		var some []float64
		for row := 0; row < len(c.codes); row += len(c.codes)/probes + 1 {
			some = append(some, c.values[c.codes[row]])
		}
		slices.Sort(some)
		for bin, bins := 1, binsFor(len(c.codes)); bin <= bins; bin++ {
			cuts = append(cuts, some[bin*(len(some)-1)/bins])
		}
		cuts[len(cuts)-1] = math.Inf(1)
	}
	cuts = append(cuts, math.NaN())
	slices.Sort(cuts)
	cuts = slices.CompactFunc(cuts, func(a, b float64) bool { return cmp.Compare(a, b) == 0 })
	bins := make([]int32, len(c.values))
	for code, x := range c.values {
		bin, _ := slices.BinarySearch(cuts, x)
		bins[code] = int32(bin)
	}
	s := &strata{of: make([]int32, len(c.codes)), count: len(cuts), ordered: true}
	for row, code := range c.codes {
		s.of[row] = bins[code]
	}
	return s
}

// cycles divides times by the hour of the day and by the day of the week, which bins of a long log would blur.
func (c *column) cycles(few bool) (all []*strata) {
	if few || c.content < stamps {
		return nil
	}
	for _, cycle := range []struct{ step, count int64 }{{dates.Day / 24, 24}, {dates.Day, 7}} {
		s := &strata{of: make([]int32, len(c.codes)), count: int(cycle.count)}
		for row, code := range c.codes {
			if at := c.values[code]; at > 0 {
				s.of[row] = int32(int64(at) / cycle.step % cycle.count)
			}
		}
		all = append(all, s)
	}
	return all
}

// periods are the strata of a time that was given: its days, or finer ones if it has few of those.
func (c *column) periods() *strata {
	switch {
	case len(c.texts) <= mostStrata || c.content == words:
		return c.levels()
	case c.content == numbers || slices.Max(c.values)-slices.Min(c.values) < 7*dates.Day:
		return c.ranked(false)
	}
	s, days := &strata{of: make([]int32, len(c.codes))}, map[int64]int32{}
	for row, code := range c.codes {
		s.of[row] = numberOf(days, int64(c.values[code]/dates.Day))
	}
	s.count = len(days)
	return s
}

// numberOf numbers keys in the order that they come.
func numberOf[K comparable](known map[K]int32, key K) int32 {
	n, seen := known[key]
	if !seen {
		n = int32(len(known))
		known[key] = n
	}
	return n
}

// cross makes a stratum of each pair of strata that some row is in.
func (s *strata) cross(other *strata) *strata {
	if other.count == 1 {
		return s
	}
	both, known := &strata{of: make([]int32, len(s.of))}, map[[2]int32]int32{}
	for row := range s.of {
		both.of[row] = numberOf(known, [2]int32{s.of[row], other.of[row]})
	}
	both.count = len(known)
	return both
}
