package solver

import (
	"fmt"
	"math"
	"slices"
)

// CovariateTotals describes the units of which a number was known before they got their arm. The adaptive solver
// takes out of their rewards what that number explains, and so needs fewer of them. All arms of a lane must draw their
// units from one pool. See "Covariates" in docs/proof.md.
type CovariateTotals struct {
	Count int64 `json:"count"`
	// Sums adds up x, y, x², xy, y², x³, x²y, xy² and y³, where x is a unit's covariate and y its reward.
	// Each is scaled so that its range is from 0 to 1.
	Sums [9]float64 `json:"sums"`
}

// Add counts so many more units with one covariate and one reward, both scaled.
func (c *CovariateTotals) Add(units int64, x, y float64) {
	c.Count += units
	for i, term := range [...]float64{x, y, x * x, x * y, y * y, x * x * x, x * x * y, x * y * y, y * y * y} {
		c.Sums[i] += float64(units) * term
	}
}

// Adjustment says what covariates have done.
type Adjustment struct {
	// Explained is their share of the rewards' variance within arms.
	Explained float64
	// Missing counts the samples that had none, and Saved guesses how many more the same evidence would otherwise have taken.
	Missing, Saved int64
}

// covaried is CovariateTotals with higher rewards better, and the count first.
type covaried [10]float64

// The places in a covaried.
const (
	known = iota
	sumX
	sumY
	sumXX
	sumXY
	sumYY
	sumXXX
	sumXXY
	sumXYY
	sumYYY
)

func (c covaried) plus(other *covaried) covaried {
	for i := 0; other != nil && i < len(c); i++ {
		c[i] += other[i]
	}
	return c
}

// flipped has 1 minus each reward.
func (c covaried) flipped() covaried {
	f := c
	f[sumY], f[sumXY], f[sumXXY] = c[known]-c[sumY], c[sumX]-c[sumXY], c[sumXX]-c[sumXXY]
	f[sumYY], f[sumXYY] = c[known]-2*c[sumY]+c[sumYY], c[sumX]-2*c[sumXY]+c[sumXYY]
	f[sumYYY] = c[known] - 3*c[sumY] + 3*c[sumYY] - c[sumYYY]
	return f
}

func (c covaried) possible(all moments) bool {
	n, slack := c[known], 1e-6*all.count
	spreads := func(sum, squares float64) bool { return sum*sum/n <= squares+slack && squares <= sum+slack }
	return n > 0 && n <= all.count && !slices.ContainsFunc(c[:], func(sum float64) bool { return !(sum >= -slack && sum <= n+slack) }) &&
		spreads(c[sumX], c[sumXX]) && spreads(c[sumY], c[sumYY]) && c[sumY] <= all.sum+slack && all.sum-c[sumY] <= all.count-n+slack
}

// entry scales an arm's totals.
func (r Reward) entry(t Totals) (e entry, err error) {
	c := t.Covariate
	if e.moments, err = r.moments(t); err != nil || c == nil || c.Count == 0 {
		return e, err
	}
	scaled := covaried{known: float64(c.Count)}
	if copy(scaled[sumX:], c.Sums[:]); r.Minimize {
		scaled = scaled.flipped()
	}
	if e.covaried = &scaled; !scaled.possible(e.moments) {
		return e, fmt.Errorf("%d rewards that sum to %g cannot have the covariates %+v", t.Count, t.Sum, *c)
	}
	return e, nil
}

// joint is some rewards with their covariates.
type joint struct {
	moments
	covaried covaried
}

func (e entry) joint() joint { return joint{e.moments, covaried{}.plus(e.covaried)} }

func (j joint) with(e entry) joint {
	return joint{j.plus(e.moments), j.covaried.plus(e.covaried)}
}

// about gives the spread of the covariates, and its part that goes with the rewards'. A unit with none lies at the centre.
func (j joint) about(centre float64) (spread, shared float64) {
	if j.count == 0 {
		return 0, 0
	}
	c := &j.covaried
	sum := c[sumX] - c[known]*centre
	return max(0, c[sumXX]-centre*(c[sumX]+sum)-sum*sum/j.count), c[sumXY] - centre*c[sumY] - sum*j.sum/j.count
}

// A line takes slope × (covariate − centre) off each reward. Any line is valid that was fixed before the round.
type line struct{ slope, centre float64 }

// width is that of the adjusted rewards' range, and depth how far it reaches below 0.
func (l line) width() float64 { return 1 + math.Abs(l.slope) }
func (l line) depth() float64 { return max(l.slope*(1-l.centre), -l.slope*l.centre) }

// taken is what the line takes off the sum.
func (l line) taken(j joint) float64 {
	return l.slope * (j.covaried[sumX] - j.covaried[known]*l.centre)
}

// sides gives the adjusted rewards, scaled to lie from 0 to 1, and 1 minus those.
func (l line) sides(j joint) (up, down extreme) {
	c := j.covaried
	rest := moments{count: j.count - c[known]}
	rest.sum = min(max(j.sum-c[sumY], 0), rest.count)
	rest.squares = min(max(j.squares-c[sumYY], 0)+roundingOfSums*j.count, rest.sum)
	return l.adjust(c, rest), line{-l.slope, l.centre}.adjust(c.flipped(), rest.flipped())
}

// roundingOfSums is more than each unit's rounding adds to a sum of powers.
const roundingOfSums = 0x1p-36

// adjust takes the units that have a covariate, and the rest. Rounding errs toward a sample that pays less.
func (l line) adjust(c covaried, rest moments) extreme {
	// The adjusted reward is a·y + b·x + shift.
	a, b, shift := 1/l.width(), -l.slope/l.width(), max(l.slope, 0)/l.width()
	first := a*c[sumY] + b*c[sumX]
	second := a*a*c[sumYY] + 2*a*b*c[sumXY] + b*b*c[sumXX]
	third := a*a*a*c[sumYYY] + 3*a*b*(a*c[sumXYY]+b*c[sumXXY]) + b*b*b*c[sumXXX]
	m := moments{c[known], first + c[known]*shift, second + shift*(2*first+c[known]*shift)}
	cubes := third + shift*(3*second+shift*(3*first+c[known]*shift))
	worst := rest.extreme()
	for _, part := range [...][2]float64{{worst.zeros, 0}, {worst.others, worst.value}} {
		count, value := part[0], (part[1]+l.depth())*a
		m, cubes = m.plus(moments{count, count * value, count * value * value}), cubes+count*value*value*value
	}
	m.sum = min(max(m.sum, 0), m.count)
	m.squares = min(max(m.squares, 0)+roundingOfSums*m.count, m.sum)
	return m.extremeWith(cubes - roundingOfSums*m.count)
}
