package onelook

import (
	"cmp"
	"math"
	"math/bits"
	"sort"
)

// Counts are an arm's rewards of 0 and 1. Trials may reach 10¹⁵.
type Counts struct{ Successes, Trials int64 }

func (c Counts) failures() int64 { return c.Trials - c.Successes }

func (c Counts) flipped() Counts { return Counts{c.failures(), c.Trials} }

func (c Counts) rate() float64 {
	if c.Trials == 0 {
		return 0.5
	}
	return float64(c.Successes) / float64(c.Trials)
}

// compareRates is exact, since a rounded rate would blur the ties. An arm with no trials is below all others.
func compareRates(a, b Counts) int {
	if a.Trials == 0 || b.Trials == 0 {
		return cmp.Compare(a.Trials, b.Trials)
	}
	aHigh, aLow := bits.Mul64(uint64(a.Successes), uint64(b.Trials))
	bHigh, bLow := bits.Mul64(uint64(b.Successes), uint64(a.Trials))
	return cmp.Or(cmp.Compare(aHigh, bHigh), cmp.Compare(aLow, bLow))
}

// Exact is the evidence of binary rewards. All that is said of it holds at any count.
type Exact []Counts

func (x Exact) flipped() Evidence {
	flipped := make(Exact, len(x))
	for i, arm := range x {
		flipped[i] = arm.flipped()
	}
	return flipped
}

func (x Exact) count(arm int) int64 { return x[arm].Trials }

func (x Exact) mean(arm int) float64 { return x[arm].rate() }

func (x Exact) compare(a, b int) int { return compareRates(x[a], x[b]) }

func (x Exact) passes(s swap, delta float64) bool { return x.pValue(s) <= delta }

// pValue is the chance, at a tie, that the chosen arm has so many of the two arms' successes, given that it has
// enough of them for the basis to be chosen.
func (x Exact) pValue(s swap) float64 {
	f, e := x[s.chosen], x[s.rival]
	ahead := func(a Counts, i int, b Counts, j int) bool { return cmp.Or(compareRates(a, b), j-i) > 0 }
	back := sort.Search(int(min(f.Successes, e.failures())), func(i int) bool {
		f, e := Counts{f.Successes - int64(i) - 1, f.Trials}, Counts{e.Successes + int64(i) + 1, e.Trials}
		return !ahead(f, s.chosen, e, s.rival) ||
			!ahead(f, s.chosen, x[s.strongest], s.strongest) || !ahead(x[s.weakest], s.weakest, e, s.rival)
	})
	return math.Exp(pairLaw(f, e, 1).logTail(float64(back)))
}

func (x Exact) clear(arm int, line, limit, delta float64) bool {
	a := x[arm]
	// One step is held back, against rounding.
	steps := float64(a.Successes) - math.Ceil(float64(a.Trials)*limit) - 1
	return steps > 0 && line > 0 && binomialLaw(a, line/(1-line)).logWeight(-steps) >= -math.Log(delta)
}

// least is the Clopper–Pearson bound.
func (x Exact) least(arm int, alpha float64) float64 {
	odds := binomialLaw(x[arm], 1).leastOdds(alpha)
	return odds / (1 + odds)
}

func (x Exact) roughLeast(arm int, alpha float64) float64 { return leastRate(x[arm], alpha) }

func (x Exact) unflip(mean float64) float64 { return 1 - mean }

// leastRate is Hoeffding's lower bound on a rate. It holds too for the average rate of trials that differ.
func leastRate(c Counts, alpha float64) float64 {
	if c.Successes == 0 {
		return 0
	}
	rate, logAlpha := c.rate(), math.Log(alpha)
	return bisect(0, rate, func(m float64) bool {
		surprise := float64(c.Successes) * math.Log1p((rate-m)/m)
		if c.failures() > 0 {
			surprise += float64(c.failures()) * math.Log1p((m-rate)/(1-m))
		}
		return surprise > -logAlpha
	})
}

// bisect finds the last point at which below holds, or else low.
func bisect(low, high float64, below func(float64) bool) float64 {
	for range 44 {
		if middle := (low + high) / 2; below(middle) {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}

// leastLead bounds the odds ratio by Fisher's test and the pooled rate by Hoeffding's, and takes the worst pair of
// rates that both allow.
func (x Exact) leastLead(i, j int, alpha float64) (difference, ratio float64) {
	a, b := x[i], x[j]
	if a.Trials == 0 || b.Trials == 0 {
		return -1, 0
	}
	const pooledShare = 0.1
	odds := pairLaw(a, b, 1).leastOdds(alpha * (1 - pooledShare))
	both := Counts{a.Successes + b.Successes, a.Trials + b.Trials}
	lowest, highest := leastRate(both, alpha*pooledShare/2), 1-leastRate(both.flipped(), alpha*pooledShare/2)
	shareA, shareB := float64(a.Trials)/float64(both.Trials), float64(b.Trials)/float64(both.Trials)

	difference, ratio = math.Inf(1), math.Inf(1)
	for _, m := range []float64{lowest, highest} {
		d := bisect(-min(m/shareB, (1-m)/shareA), min(m/shareA, (1-m)/shareB), func(d float64) bool {
			rateA, rateB := m+shareB*d, m-shareA*d
			return rateA*(1-rateB) < odds*rateB*(1-rateA)
		})
		difference, ratio = min(difference, d), min(ratio, odds/(1+(odds-1)*(m-shareA*d)))
	}
	if odds == 0 {
		ratio = 0
	}
	// Between the ends, the rates differ most where they add up to 1.
	widest := math.Tanh(math.Log(odds) / 4)
	if m := (1 + (shareA-shareB)*widest) / 2; lowest <= m && m <= highest {
		difference = min(difference, widest)
	}
	return difference, ratio
}
