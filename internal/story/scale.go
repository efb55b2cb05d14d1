package story

import (
	"math"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/internal/digits"
)

// Scale says how a reward's figures are written and read.
type Scale struct {
	// Rates are written as percentages, and their differences as percentage points.
	Rates    bool
	Minimize bool
}

// Factor turns a reward into the figure that is shown.
func (s Scale) Factor() float64 {
	if s.Rates {
		return 100
	}
	return 1
}

// Noun is the word for an arm's mean.
func (s Scale) Noun() string {
	if s.Rates {
		return "rate"
	}
	return "average"
}

// Sign is what follows an arm's mean.
func (s Scale) Sign() string {
	if s.Rates {
		return "%"
	}
	return ""
}

// gain turns a difference so that more is better.
func (s Scale) gain(difference float64) float64 {
	if s.Minimize {
		return -difference
	}
	return difference
}

// Margin writes a bound on a difference. It rounds up to two digits, so as to claim no more than holds.
func (s Scale) Margin(x float64) string {
	if x *= s.Factor(); x <= 0 {
		return s.withUnit("0")
	}
	decimals := max(0, 1-int(math.Floor(math.Log10(x))))
	return s.withUnit(trimZeros(fixed(roundUp(x, decimals), decimals)))
}

// ShortEpsilon rounds a tolerance up to two digits, for a user to type.
func ShortEpsilon(tolerance float64) float64 {
	step := math.Pow(10, math.Floor(math.Log10(tolerance))-1)
	short, _ := strconv.ParseFloat(strconv.FormatFloat(math.Ceil(tolerance/step*(1+1e-12))*step, 'g', 3, 64), 64)
	return short
}

// exactly writes a difference that the user gave.
func (s Scale) exactly(x float64) string {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x*s.Factor(), 'g', 14, 64), 64) // 0.07 × 100 is not quite 7.
	return s.withUnit(strconv.FormatFloat(x, 'f', -1, 64))
}

func (s Scale) withUnit(difference string) string {
	switch {
	case !s.Rates:
		return difference
	case difference == "1":
		return "1 percentage point"
	}
	return difference + " percentage points"
}

// Figure is an estimate and its interval as they are shown: scaled, with the digits that the interval supports, and
// with its ends rounded outward.
type Figure struct {
	value, low, high float64
	decimals         int
	unit             string
	signed           bool
}

func newFigure(value, low, high, factor float64, unit string) Figure {
	// An interval that holds at all times is about eight standard errors wide, and the last digit is about one.
	const errorsWide, mostDecimals = 8, 15
	value, low, high = value*factor, low*factor, high*factor
	decimals := 2
	if width := high - low; width > 0 {
		decimals = int(max(0, min(mostDecimals, -math.Floor(math.Log10(width/errorsWide)))))
	}
	power := math.Pow10(decimals)
	return Figure{value: math.Round(value*power) / power, low: -roundUp(-low, decimals), high: roundUp(high, decimals), decimals: decimals, unit: unit}
}

func (s Scale) level(value, low, high float64) Figure {
	return newFigure(value, low, high, s.Factor(), s.Sign())
}

func change(value, low, high, factor float64, unit string) Figure {
	f := newFigure(value, low, high, factor, unit)
	f.signed = true
	return f
}

// Value writes the estimate.
func (f Figure) Value() string { return f.write(f.value) }

// Range writes the interval.
func (f Figure) Range() string {
	if math.IsInf(f.high, 1) {
		return f.write(f.low) + " or more"
	}
	return f.write(f.low) + " to " + f.write(f.high)
}

func (f Figure) write(x float64) string {
	if f.signed && x > 0 {
		return "+" + f.size(x)
	} else if x < 0 {
		return "-" + f.size(x)
	}
	return f.size(x)
}

func (f Figure) size(x float64) string { return fixed(math.Abs(x), f.decimals) + f.unit }

// roundUp overlooks the last bits of a product such as 0.07 × 100, but never rounds a figure above zero down to it.
func roundUp(x float64, decimals int) float64 {
	power := math.Pow10(decimals)
	return math.Ceil(x*power-min(1e-9, math.Abs(x*power)*1e-12)) / power
}

// fixed writes a number that is not negative, with thousands separators.
func fixed(x float64, decimals int) string {
	text := strconv.FormatFloat(x, 'f', decimals, 64)
	whole, _, _ := strings.Cut(text, ".")
	n, err := strconv.ParseInt(whole, 10, 64)
	if err != nil {
		return text
	}
	return digits.Grouped(n) + text[len(whole):]
}

func trimZeros(number string) string {
	if !strings.Contains(number, ".") {
		return number
	}
	return strings.TrimSuffix(strings.TrimRight(number, "0"), ".")
}
