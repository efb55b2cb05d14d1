// Package dates reads a column of times as people write them.
//
// One cell, such as 03/04/26, can have several readings. So it reads whole columns, and a reading stands only if it
// fits every cell. The libraries for this guess cell by cell, and know neither ISO weeks nor spreadsheets' numbers.
package dates

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// Format settles what a column leaves open. The zero value detects it.
type Format string

// The formats.
const (
	DayFirst   Format = "dmy"
	MonthFirst Format = "mdy"
	YearFirst  Format = "ymd"
	Numbers    Format = "number" // Each number is a period, even if it looks like a date.
)

// orders lists the formats in the order of a Stamp's readings.
var orders = [...]Format{DayFirst, MonthFirst, YearFirst}

// Valid reports whether f is one of the formats, or empty.
func (f Format) Valid() bool { return f == "" || f == Numbers || slices.Contains(orders[:], f) }

// Day is the seconds of a day. Period number n is read as the n-th day.
const Day = 24 * 60 * 60

// Kind says how surely a column holds times.
type Kind int

// The kinds, least sure first.
const (
	Counted  Kind = iota // Plain numbers, such as 1, 2, 3. Any column of numbers reads so.
	Named                // Numbered periods, such as "week 3".
	Numeric              // Numbers of the size of an epoch time or a spreadsheet's date. They could also be ids.
	Calendar             // Dates or times of day.
)

// ErrNoDate says that a text is no time, or that the texts have no format in common.
var ErrNoDate = errors.New("is not a date, a time or the number of a period")

// AmbiguousError says that a column reads both day first and month first.
type AmbiguousError struct {
	Text                 string
	DayFirst, MonthFirst time.Time
}

func (e *AmbiguousError) Error() string {
	const layout = "2 January 2006"
	return fmt.Sprintf("%q may be %s or %s; give --dates %s for the first, or --dates %s",
		e.Text, e.DayFirst.Format(layout), e.MonthFirst.Format(layout), DayFirst, MonthFirst)
}

// Read gives the instant of each text, none of which may be blank. Its error is ErrNoDate, wrapped, or an
// *AmbiguousError. With the second it also gives the instants, by the reading that spans the least time.
func Read(texts []string, format Format) ([]time.Time, Kind, error) {
	c := Column{Format: format}
	stamps := make([]Stamp, len(texts))
	for i, text := range texts {
		var err error
		if stamps[i], err = c.Add([]byte(text)); err != nil {
			return nil, 0, fmt.Errorf("%q %w", text, err)
		}
	}
	err := c.Finish()
	instants := make([]time.Time, len(texts))
	for i, s := range stamps {
		seconds, _ := c.Seconds(s)
		instants[i] = instant(seconds)
	}
	return instants, c.Kind(), err
}

// Stamp is a cell's seconds since 1970 with the day, the month or the year first. A reading that fails is NaN.
type Stamp [len(orders)]float64

// Column reads a column cell by cell, in memory that does not grow. What it finds does not depend on their order.
type Column struct {
	Format Format

	cells       int
	kind        Kind
	periods     bool // Whether the cells are small numbers, which cannot be compared with dates.
	ruledOut    [len(orders)]bool
	first, last Stamp
	// open is the least text that reads differently with the day and the month first.
	open      string
	openStamp Stamp
}

// Add reads a cell. Its error is worded to follow the cell's text.
func (c *Column) Add(text []byte) (Stamp, error) {
	s, kind := parse(text, c.Format)
	if kind == none {
		return s, ErrNoDate
	}
	if c.cells++; c.cells == 1 {
		c.kind, c.periods, c.first, c.last = kind, kind <= Named, s, s
	}
	if c.periods != (kind <= Named) {
		return s, fmt.Errorf("%w in the form of the cells before it; if all are plain numbers, give --dates %s", ErrNoDate, Numbers)
	}
	c.kind = min(c.kind, kind)
	left := false
	for i, seconds := range s {
		unwanted := c.Format != "" && c.Format != Numbers && c.Format != orders[i]
		c.ruledOut[i] = c.ruledOut[i] || unwanted || math.IsNaN(seconds)
		c.first[i], c.last[i], left = min(c.first[i], seconds), max(c.last[i], seconds), left || !c.ruledOut[i]
	}
	switch {
	case !left && c.Format != "":
		return s, fmt.Errorf("%w in the order that --dates gives", ErrNoDate)
	case !left:
		return s, fmt.Errorf("%w with the day and the month in the order of the cells before it", ErrNoDate)
	case s[0] != s[1] && !c.ruledOut[0] && !c.ruledOut[1] && (c.open == "" || string(text) < c.open):
		c.open, c.openStamp = string(text), s
	}
	return s, nil
}

// Seconds gives the time of a cell that was added. Before Finish it may not be known yet.
func (c *Column) Seconds(s Stamp) (seconds float64, known bool) {
	for i, reading := range s {
		if c.ruledOut[i] {
			continue
		}
		if known && reading != seconds {
			return 0, false
		}
		seconds, known = reading, true
	}
	return seconds, known
}

// Finish settles the column on the reading that spans the least time, which finds a two-digit year.
// That is too weak a sign to tell the day from the month, so if both may come first it returns an *AmbiguousError.
func (c *Column) Finish() (err error) {
	best := -1
	for i, out := range c.ruledOut {
		if !out && (best < 0 || c.last[i]-c.first[i] < c.last[best]-c.first[best]) {
			best = i
		}
	}
	if best >= 0 && orders[best] != YearFirst && c.open != "" && !c.ruledOut[0] && !c.ruledOut[1] {
		err = &AmbiguousError{c.open, instant(c.openStamp[0]), instant(c.openStamp[1])}
	}
	for i := range c.ruledOut {
		c.ruledOut[i] = i != best
	}
	return err
}

// Spreadsheets count days from the end of 1899. These are their numbers for 1970, 1990 and 2100.
const serial1970, firstSerial, lastSerial = 25569, 32874, 73051

// Kind says what the cells so far are.
func (c *Column) Kind() Kind {
	if c.kind == Counted && c.Format != Numbers && c.first[0] >= firstSerial*Day && c.last[0] < lastSerial*Day {
		return Numeric
	}
	return c.kind
}

func instant(seconds float64) time.Time {
	whole, fraction := math.Modf(seconds)
	return time.Unix(int64(whole), int64(math.Round(fraction*1e6))*1e3).UTC()
}
