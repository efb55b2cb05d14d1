// Package status builds a status from a solver's report, and writes its figures. Package story puts it in words.
package status

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/digits"
)

// Doubts lists the warnings that must be shown beside the verdict.
func Doubts(s api.Summary) []api.Warning {
	var doubts []api.Warning
	for _, w := range s.Warnings {
		if w.Doubt {
			doubts = append(doubts, w)
		}
	}
	return doubts
}

// Confidence writes 1-delta as a percentage, never rounded up to 100%.
func Confidence(delta float64) string {
	if delta < 1e-9 {
		return "over 99.9999999%"
	}
	return strconv.FormatFloat(100*(1-delta), 'g', 12, 64) + "%"
}

// Number writes a reward to four significant digits, with an exponent only at the extremes.
func Number(x float64) string {
	size := math.Abs(x)
	if size >= 1000 && size < 1e15 {
		return Count(int64(math.Round(x)))
	}
	if size >= 1e-7 && size < 1e-4 {
		return strings.TrimRight(strconv.FormatFloat(x, 'f', 3-int(math.Floor(math.Log10(size))), 64), "0")
	}
	return strconv.FormatFloat(x+0, 'g', 4, 64)
}

// Bound writes a tolerance to three significant digits. It rounds up, so as to claim no more than is certified.
func Bound(x float64) string {
	if x <= 0 {
		return "0"
	}
	step := math.Pow(10, math.Floor(math.Log10(x))-2)
	return Number(math.Ceil(x/step-1e-9) * step)
}

// Count writes a whole number with thousands separators.
func Count(n int64) string { return digits.Grouped(n) }

// About writes an estimated count to two significant digits.
func About(n int64) string {
	step := int64(1)
	for n/step >= 100 {
		step *= 10
	}
	return Count((n/step + (n%step*2)/step) * step)
}

// Ranked splits the arms into those of the basis and their rivals, each with the best mean first.
func Ranked(st *api.Status) (chosen, rivals []api.ArmStatus) {
	inBasis := make(map[string]bool, len(st.Basis))
	for _, id := range st.Basis {
		inBasis[id] = true
	}
	arms := slices.Clone(st.Arms)
	slices.SortStableFunc(arms, func(a, b api.ArmStatus) int {
		byMean := cmp.Compare(b.Mean, a.Mean)
		if st.Direction == api.Minimize {
			byMean = -byMean
		}
		return cmp.Or(cmp.Compare(min(b.Count, 1), min(a.Count, 1)), byMean)
	})
	for _, arm := range arms {
		if inBasis[arm.ID] {
			chosen = append(chosen, arm)
		} else {
			rivals = append(rivals, arm)
		}
	}
	return chosen, rivals
}
