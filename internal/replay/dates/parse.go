package dates

import (
	"bytes"
	"math"
	"strconv"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	none Kind = -1

	longestText = 80
	// someYear is for dates that give none. It has a 29 February.
	someYear = 2000
)

func same(seconds float64) Stamp { return Stamp{seconds, seconds, seconds} }

func parse(text []byte, format Format) (Stamp, Kind) {
	if text = bytes.Trim(text, " \t\u00a0\"'="); len(text) == 0 || len(text) > longestText {
		return Stamp{}, none
	}
	if x, ok := plainNumber(text); ok {
		return fromNumber(x, format)
	}
	// A range of dates stands for its start.
	for _, dash := range [...]string{" - ", " – ", " to "} {
		if start, _, found := bytes.Cut(text, []byte(dash)); found && len(start) > len("1 Mar") {
			text = start
		}
	}
	var f fields
	if !f.scan(text) {
		return Stamp{}, none
	}
	s, kind := f.date()
	if math.IsNaN(s[0]) && math.IsNaN(s[1]) && math.IsNaN(s[2]) {
		return s, none
	}
	for i := range s {
		s[i] += f.clock
	}
	return s, kind
}

// plainNumber reads a number, with a point or a comma for its decimal mark.
func plainNumber(text []byte) (float64, bool) {
	for i, b := range text {
		if !isDigit(b) && b != '.' && b != ',' && b != 'e' && b != 'E' && b != '+' && (b != '-' || i > 0) {
			return 0, false
		}
	}
	if bytes.IndexByte(text, ',') >= 0 {
		text = bytes.ReplaceAll(text, []byte(","), []byte("."))
	}
	x, err := strconv.ParseFloat(string(text), 64)
	return x, err == nil && math.Abs(x) < 1e19
}

// fromNumber tells periods, digits such as 20260301 and epoch times apart by their size.
func fromNumber(x float64, format Format) (Stamp, Kind) {
	const mostPeriods = 1e8
	if format == Numbers {
		return same(x * Day), Counted
	}
	if seconds := fromDigits(x); !math.IsNaN(seconds) {
		return same(seconds), Calendar
	}
	if x < mostPeriods {
		return same(x * Day), Counted
	}
	for x >= 1000*mostPeriods { // Milliseconds, microseconds or nanoseconds.
		x /= 1000
	}
	return same(x), Numeric
}

// fromDigits reads YYYYMMDD, and the hour, minute and second if they follow.
func fromDigits(x float64) float64 {
	if x != math.Trunc(x) || x < 1e7 || x >= 1e14 {
		return math.NaN()
	}
	n := int64(x)
	for n < 1e13 {
		n *= 100
	}
	year, hour, minute, second := int(n/1e10), n/1e4%100, n/100%100, n%100
	if year < 1950 || year > 2100 || hour > 23 || minute > 59 || second > 59 {
		return math.NaN()
	}
	return midnight(year, int(n/1e8%100), int(n/1e6%100)) + float64(3600*hour+60*minute+second)
}

// midnight is NaN for a day that the calendar lacks.
func midnight(year, month, day int) float64 {
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if year < 1900 || year > 2200 || month < 1 || month > 12 || day < 1 || day > 31 || day > 28 && t.Day() != day {
		return math.NaN()
	}
	return float64(t.Unix())
}

// field is a run of digits.
type field struct{ value, digits int }

// year is 0, which no date has, unless there are two digits or four.
func (f field) year() int {
	switch {
	case f.digits == 4:
		return f.value
	case f.digits != 2:
		return 0
	case f.value < 70:
		return 2000 + f.value
	}
	return 1900 + f.value
}

// fields is a text taken apart.
type fields struct {
	numbers [3]field
	count   int
	month   int // From its name.
	// unit is the meaning of a word such as "week", and unitAt the index of the number after it.
	unit   meaning
	unitAt int
	// clock is the seconds since midnight in UTC, if timed.
	clock float64
	timed bool
}

func isDigit(b byte) bool { return b-'0' <= 9 }

func cutNumber(text []byte) (f field, rest []byte) {
	for ; f.digits < len(text) && isDigit(text[f.digits]) && f.digits < 18; f.digits++ {
		f.value = 10*f.value + int(text[f.digits]-'0')
	}
	return f, text[f.digits:]
}

func cutWord(text []byte) (word, rest []byte) {
	end := bytes.IndexFunc(text, func(r rune) bool { return !unicode.IsLetter(r) })
	if end < 0 {
		end = len(text)
	}
	return text[:end], text[end:]
}

func (f *fields) scan(text []byte) (ok bool) {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		switch {
		case isDigit(text[0]):
			n, rest := cutNumber(text)
			afterDate := f.count == 1 && f.numbers[0].digits == 8 || f.count == len(f.numbers) || f.count == 2 && f.month > 0
			if !f.timed && (n.digits <= 2 && (afterDate || len(rest) > 0 && rest[0] == ':') || afterDate && n.digits%2 == 0) {
				if text, ok = f.scanClock(n, rest); !ok {
					return false
				}
				continue
			}
			if f.count == len(f.numbers) {
				return false
			}
			f.numbers[f.count], f.count, text = n, f.count+1, rest
		case r == 'T' && len(text) > 1 && isDigit(text[1]) && f.count > 0:
			text = text[1:]
		case unicode.IsLetter(r):
			var word []byte
			word, text = cutWord(text)
			switch m := meaningOf(word); {
			case m == unknown:
				return false
			case m >= january:
				f.month = int(m-january) + 1 // The last one: "mar" is also a Tuesday.
			case m != filler:
				f.unit, f.unitAt = m, f.count
			}
		case unicode.IsSpace(r) || bytes.ContainsRune([]byte("-/.,_:"), r):
			text = text[size:]
		default:
			return false
		}
	}
	return true
}

// scanClock reads a time of day that starts with the number first, and its zone.
func (f *fields) scanClock(first field, text []byte) (rest []byte, ok bool) {
	parts := [3]int{first.value}
	switch first.digits {
	case 4:
		parts = [3]int{first.value / 100, first.value % 100}
	case 6:
		parts = [3]int{first.value / 1e4, first.value / 100 % 100, first.value % 100}
	}
	for i := 1; i < len(parts) && first.digits <= 2 && len(text) > 1 && (text[0] == ':' || text[0] == '.') && isDigit(text[1]); i++ {
		var n field
		n, text = cutNumber(text[1:])
		parts[i] = n.value
	}
	if len(text) > 1 && (text[0] == '.' || text[0] == ',') && isDigit(text[1]) {
		var n field
		n, text = cutNumber(text[1:])
		f.clock = float64(n.value) / math.Pow10(n.digits)
	}
	if parts[0] > 24 || parts[1] > 59 || parts[2] > 60 {
		return nil, false
	}
	text = bytes.TrimLeft(text, " \u00a0\u202f")
	for _, half := range [...]string{"am", "a.m.", "pm", "p.m."} {
		if len(text) >= len(half) && text[0]|0x20 == half[0] && bytes.EqualFold(text[:len(half)], []byte(half)) {
			if parts[0], text = parts[0]%12, text[len(half):]; half[0] == 'p' {
				parts[0] += 12
			}
		}
	}
	f.clock, f.timed = f.clock+float64(3600*parts[0]+60*parts[1]+parts[2]), true
	return f.scanZone(text), true
}

// scanZone applies an offset such as +02:00. It passes over a zone's name, which does not fix an offset.
func (f *fields) scanZone(text []byte) []byte {
	for offset := false; len(text) > 0; {
		word, rest := cutWord(text)
		switch {
		case text[0] == ' ':
			text = text[1:]
		case text[0] == '(' || text[0] == '[':
			return nil
		case len(word) > 0 && meaningOf(word) < january:
			if text = rest; len(text) > 0 && text[0] == '/' {
				return nil
			}
		case (text[0] == '+' || text[0] == '-') && len(text) > 1 && isDigit(text[1]):
			hours, rest := cutNumber(text[1:])
			minutes := field{}
			if hours.digits > 2 {
				hours.value, minutes.value = hours.value/100, hours.value%100
			} else if len(rest) > 0 && rest[0] == ':' {
				minutes, rest = cutNumber(rest[1:])
			}
			if shift := float64(3600*hours.value + 60*minutes.value); !offset && text[0] == '+' {
				f.clock -= shift
			} else if !offset {
				f.clock += shift
			}
			text, offset = rest, true
		default:
			return text
		}
	}
	return text
}

func (f *fields) date() (Stamp, Kind) {
	a, b, c := f.numbers[0], f.numbers[1], f.numbers[2]
	nan := math.NaN()
	switch {
	case f.unit != unknown && f.month == 0:
		return f.period()
	case f.month > 0 && f.count == 1 && a.digits == 4:
		return same(midnight(a.value, f.month, 1)), Calendar
	case f.month > 0 && f.count == 1:
		day := midnight(someYear, f.month, a.value)
		return Stamp{day, day, midnight(a.year(), f.month, 1)}, Calendar
	case f.month > 0 && f.count == 2 && a.digits == 4:
		return same(midnight(a.value, f.month, b.value)), Calendar
	case f.month > 0 && f.count == 2 && b.digits == 4:
		return same(midnight(b.value, f.month, a.value)), Calendar
	case f.month > 0 && f.count == 2:
		day := midnight(b.year(), f.month, a.value)
		return Stamp{day, day, midnight(a.year(), f.month, b.value)}, Calendar
	case f.month > 0 && f.count == 0:
		return same(float64(f.month) * Day), Named
	case f.month > 0:
		return same(nan), none
	case f.count == 0 && f.timed:
		return same(0), Calendar
	case f.count == 1:
		return same(fromDigits(float64(a.value))), Calendar
	case f.count == 2 && a.digits == 4:
		return same(midnight(a.value, b.value, 1)), Calendar
	case f.count == 2 && b.digits == 4:
		return same(midnight(b.value, a.value, 1)), Calendar
	case f.count == 2:
		return Stamp{midnight(someYear, b.value, a.value), midnight(someYear, a.value, b.value), nan}, Calendar
	case a.digits == 4:
		return same(midnight(a.value, b.value, c.value)), Calendar
	}
	return Stamp{midnight(c.year(), b.value, a.value), midnight(c.year(), a.value, b.value), midnight(a.year(), b.value, c.value)}, Calendar
}

// period reads "day 3", and a week or a quarter with its year, as in 2026-W09-1 and Q1 2026.
func (f *fields) period() (Stamp, Kind) {
	if f.count == 1 {
		return same(float64(f.numbers[0].value) * Day), Named
	}
	if f.count == 0 || f.unitAt > 1 {
		return Stamp{}, none
	}
	n, year, weekday := f.numbers[f.unitAt], f.numbers[1-f.unitAt].year(), max(1, f.numbers[2].value)
	if n.digits == 3 {
		n.value, weekday = n.value/10, n.value%10
	}
	switch {
	case f.unit == quarter:
		return same(midnight(year, 3*n.value-2, 1)), Calendar
	case f.unit != week:
		return same(midnight(year, n.value, 1)), Calendar
	case n.value > 53 || weekday > 7:
		return Stamp{}, none
	}
	// Week 1 holds 4 January.
	fourth := time.Date(year, time.January, 4, 0, 0, 0, 0, time.UTC)
	days := 7*(n.value-1) + weekday - 1 - (int(fourth.Weekday())+6)%7
	return same(midnight(year, 1, 4) + float64(days)*Day), Calendar
}
