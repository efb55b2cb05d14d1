package periods

import (
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/internal/replay/dates"
)

const (
	// A period costs each arm about one sample, so days are joined until an arm has so many on average.
	leastPerArm = 15
	// A needless cut costs little and a missed one may mislead, so the chance for each place to cut is generous.
	cutChance = 0.001
	// Cutting every period can cost much, so it takes so many standard errors.
	refineZ = 3.5
	// The hours of a day are compared down to narrowestPhase, where they expect leastExpected units of an arm.
	narrowestPhase, leastExpected = 15 * minute, 5
)

// stretch is consecutive slots of a pool.
type stretch []Period

func cut(slots stretch) (periods []stretch) {
	for _, s := range joinSparse(slots.by(dates.Day)) {
		periods = s.segment(periods)
	}
	// Shares that swing by the hour or the day may show only in all periods together.
	for _, width := range slices.Backward(widths[:]) {
		if width >= minute && vary(periods, width) {
			var finer []stretch
			for _, s := range periods {
				finer = append(finer, s.by(width)...)
			}
			periods = finer
		}
	}
	return periods
}

// by cuts at every multiple of width.
func (s stretch) by(width float64) (parts []stretch) {
	from := 0
	for i := range s {
		if i+1 == len(s) || floor(s[i+1].Start, width) != floor(s[i].Start, width) {
			parts, from = append(parts, s[from:i+1]), i+1
		}
	}
	return parts
}

// joinSparse takes the parts of one stretch.
func joinSparse(days []stretch) (joined []stretch) {
	arms, units := map[int]bool{}, 0.0
	for _, day := range days {
		if last := len(joined) - 1; units == 0 {
			joined = append(joined, day)
		} else {
			joined[last] = joined[last][:len(joined[last])+len(day)]
		}
		for _, slot := range day {
			for _, c := range slot.Cells {
				arms[c.Arm], units = true, units+c.units()
			}
		}
		if units >= leastPerArm*float64(max(2, len(arms))) {
			arms, units = map[int]bool{}, 0
		}
	}
	return joined
}

func (s stretch) sum() Period {
	byArm := map[int]Cell{}
	for _, slot := range s {
		for _, c := range slot.Cells {
			sum := byArm[c.Arm]
			sum.add(c)
			byArm[c.Arm] = sum
		}
	}
	return Period{s[0].Start, slices.SortedFunc(maps.Values(byArm), func(a, b Cell) int { return a.Arm - b.Arm })}
}

func (s stretch) counts() (byArm map[int]float64, units float64) {
	byArm = map[int]float64{}
	for _, slot := range s {
		for _, c := range slot.Cells {
			byArm[c.Arm], units = byArm[c.Arm]+c.units(), units+c.units()
		}
	}
	return byArm, units
}

// segment cuts where the shares before and after differ most, by Pearson's statistic, until none differ.
func (s stretch) segment(periods []stretch) []stretch {
	all, units := s.counts()
	before := map[int]float64{}
	var taken, squares, best float64
	at := 0
	for i, slot := range s[:len(s)-1] {
		for _, c := range slot.Cells {
			n := c.units()
			squares, taken = squares+(2*before[c.Arm]+n)*n/all[c.Arm], taken+n
			before[c.Arm] += n
		}
		// The margin keeps the last bit from choosing between equal places.
		if statistic := units * (units*squares - taken*taken) / (taken * (units - taken)); statistic > best*(1+1e-9) {
			at, best = i+1, statistic
		}
	}
	if len(all) < 2 || best < float64(len(all)) || (distuv.ChiSquared{K: float64(len(all) - 1)}).Survival(best) > cutChance {
		return append(periods, s)
	}
	return s[at:].segment(s[:at].segment(periods))
}

// tail is a statistic less its mean, and its variance.
type tail struct{ excess, variance float64 }

// far allows for the skew of a sum of squares.
func (t tail) far() bool {
	return t.variance > 0 && t.excess > refineZ*math.Sqrt(t.variance)+refineZ*refineZ/2
}

// vary reports whether the parts of the periods, at a width, differ in their shares by more than chance.
// It sums Pearson's statistic over the periods. It also takes one over the hours of the day or the days of the week,
// which shows a smaller swing if that repeats.
func vary(periods []stretch, width float64) bool {
	type sums struct{ excess, expected, variance float64 }
	var apart, cyclic tail
	byPhase, cycle := map[place]sums{}, float64(dates.Day)
	if width == dates.Day {
		cycle *= 7
	}
	for _, s := range periods {
		parts := s.by(width)
		if len(parts) < 2 {
			continue
		}
		all, units := s.counts()
		arms := float64(len(all))
		unevenness, freedom := 2-arms*(arms+2), float64(len(parts)-1)*(arms-1)
		for _, n := range all {
			unevenness += units / n
		}
		apart = tail{apart.excess - units - freedom*units/(units-1), apart.variance + 2*freedom}
		sizes, counts := map[float64]float64{}, map[place]float64{}
		for _, part := range parts {
			own, size := part.counts()
			phase := floor(part[0].Start, width) - floor(part[0].Start, cycle)
			sizes[phase] += size
			for arm, n := range own {
				apart.excess += units * n * n / (all[arm] * size)
				counts[place{phase, arm}] += n
			}
			// Small parts and uneven shares add to the variance, unless every part is one unit.
			apart.variance += unevenness / size * (1 - float64(len(parts))/units)
		}
		if width < narrowestPhase {
			continue
		}
		for phase, size := range sizes {
			for arm, n := range all {
				at, expected := place{phase, arm}, size*n/units
				sum := byPhase[at]
				byPhase[at] = sums{sum.excess + counts[at] - expected, sum.expected + expected, sum.variance + expected*(1-n/units)*(units-size)/(units-1)}
			}
		}
	}
	for _, sum := range byPhase {
		if sum.expected >= leastExpected {
			cyclic = tail{cyclic.excess + (sum.excess*sum.excess-sum.variance)/sum.expected, cyclic.variance + 2*sum.variance/sum.expected}
		}
	}
	return apart.far() || cyclic.far()
}
