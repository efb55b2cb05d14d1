package replay

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"github.com/bestbasis/bestbasis/internal/logfile"
)

// mark is a decimal mark.
type mark int

const (
	point mark = iota
	comma
)

// number is a cell read with each decimal mark. It is NaN where that reading fails: 0,5 has one reading, 1,234 two.
type number struct {
	with    [2]float64
	missing bool
	percent bool
	// given says that --value gave the cell its meaning.
	given bool
}

func definite(x float64) number { return number{with: [2]float64{x, x}} }

func (n number) reads(m mark) bool { return !math.IsNaN(n.with[m]) }

// asFraction is the mark that is written in a cell with two readings, or else one with which the cell reads.
func (n number) asFraction() mark {
	if !n.reads(point) || math.Abs(n.with[comma]) < math.Abs(n.with[point]) {
		return comma
	}
	return point
}

// vocabulary gives the words that stand for a number, or for none. Its keys are folded.
type vocabulary map[string]number

func newVocabulary(values []string, counts bool) (vocabulary, error) {
	v := vocabulary{}
	for meaning, words := range map[number]string{
		definite(1):     "true t yes y ja oui sí si sim wahr vrai verdadero vero",
		definite(0):     "false f no n nein non não falsch faux falso",
		{missing: true}: ` na n/a #n/a <na> nan null (null) none nil \n .`,
	} {
		for word := range strings.SplitSeq(words, " ") {
			v[word] = meaning
		}
	}
	if counts { // Reports put a dash where they have no figure.
		for _, dash := range []string{"-", "--", "–", "—"} {
			v[dash] = number{missing: true}
		}
	}
	given := vocabulary{}
	for _, value := range values {
		cut := strings.LastIndexByte(value, '=')
		meaning := v.read(value[cut+1:])
		if cut < 0 || !meaning.reads(point) {
			return nil, fmt.Errorf("--value: give WORD=NUMBER or WORD=NA, not %q", value)
		}
		meaning.with[comma], meaning.given = meaning.with[point], true
		word := logfile.Fold(value[:cut])
		if x, plain := parsePlain([]byte(word), '.'); plain {
			word = shortest(x)
		}
		given[word] = meaning
	}
	for word, meaning := range given {
		v[word] = meaning
	}
	return v, nil
}

func shortest(x float64) string { return strconv.FormatFloat(x+0, 'f', -1, 64) }

func (v vocabulary) read(cell string) number {
	text := logfile.Fold(cell)
	if meaning, known := v[text]; known {
		return meaning
	}
	// Spreadsheets write a currency, a typographic minus, and text that only looks like a number as ="12" or '12.
	text = strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case r == '−':
			return '-'
		case r == '’':
			return '\''
		case unicode.Is(unicode.Sc, r):
			return -1
		}
		return r
	}, width.Fold.String(logfile.Trim(cell)))
	text, percent := strings.CutSuffix(withLeadingMinus(strings.TrimLeft(strings.Trim(text, `="`), "'")), "%")
	text = strings.TrimSpace(text)
	n := number{with: [2]float64{parseWith(text, ".", ", '"), parseWith(text, ",", ". '")}, percent: percent}
	// A code such as 99 keeps its meaning when it is saved as 99.0.
	if meaning, known := v[shortest(n.with[n.asFraction()])]; known && !percent {
		return meaning
	}
	return n
}

// withLeadingMinus rewrites the negative numbers of accounts: (12.50) and 12.50-.
func withLeadingMinus(text string) string {
	text = strings.TrimSpace(text)
	if len(text) > 2 && text[0] == '(' && text[len(text)-1] == ')' {
		return "-" + strings.TrimSpace(text[1:len(text)-1])
	}
	if digits, cut := strings.CutSuffix(text, "-"); cut {
		return "-" + digits
	}
	return text
}

// parseWith reads a number with one decimal mark, and digits grouped by one of groupMarks.
func parseWith(text, decimal, groupMarks string) float64 {
	mantissa, exponent := text, ""
	if i := strings.IndexAny(text, "eE"); i >= 0 {
		mantissa, exponent = text[:i], text[i:]
	}
	digits := strings.TrimLeft(mantissa, "+-")
	sign := mantissa[:len(mantissa)-len(digits)]
	whole, fraction, _ := strings.Cut(digits, decimal)
	if i := strings.IndexAny(whole, groupMarks); i >= 0 {
		groups := strings.Split(whole, whole[i:i+1])
		if exponent != "" || !wellGrouped(groups) {
			return math.NaN()
		}
		whole = strings.Join(groups, "")
	}
	x, err := strconv.ParseFloat(sign+whole+"."+fraction+exponent, 64)
	if err != nil || !allDigits(whole+fraction) || strings.Contains(exponent, "_") {
		return math.NaN()
	}
	return x
}

// wellGrouped accepts thousands, as in 1,234,567, and lakhs, as in 12,34,567.
func wellGrouped(groups []string) bool {
	first, last := groups[0], len(groups)-1
	if first == "" || len(first) > 3 || first[0] == '0' || len(groups[last]) != 3 {
		return false
	}
	for _, group := range groups[1:last] {
		if len(group) != len(groups[1]) || len(group) != 3 && (len(group) != 2 || len(first) > 2) {
			return false
		}
	}
	return true
}

func allDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

var powersOfTen = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15}

// parsePlain reads digits with an optional sign and decimal mark, which is what nearly every cell holds.
// It takes no decimal mark if that is 0.
func parsePlain(cell []byte, decimal byte) (x float64, ok bool) {
	negative := len(cell) > 1 && cell[0] == '-'
	if negative {
		cell = cell[1:]
	}
	var digits uint64
	markAt := -1
	for i, b := range cell {
		if b-'0' <= 9 {
			digits = 10*digits + uint64(b-'0')
		} else if b == decimal && markAt < 0 && i > 0 && decimal != 0 {
			markAt = i
		} else {
			return 0, false
		}
	}
	switch x = float64(digits); {
	case len(cell) == 0, len(cell) >= len(powersOfTen) && decimal == ',':
		return 0, false
	case len(cell) >= len(powersOfTen):
		var err error
		if x, err = strconv.ParseFloat(string(cell), 64); err != nil {
			return 0, false
		}
	case markAt >= 0:
		// Both operands are exact, so the quotient is the correctly rounded value.
		x /= powersOfTen[len(cell)-1-markAt]
	}
	if negative {
		x = -x
	}
	return x, true
}
