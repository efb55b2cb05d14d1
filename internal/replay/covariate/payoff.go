package covariate

import (
	"math"

	"github.com/bestbasis/bestbasis/internal/chords"
)

// sample describes some numbers. Its spread is the sum of their squared distances from the mean.
type sample struct{ count, mean, spread, least, most float64 }

func (s sample) shifted(by float64) sample {
	return sample{s.count, s.mean + by, s.spread, s.least + by, s.most + by}
}

func (s sample) negated() sample { return sample{s.count, -s.mean, s.spread, -s.most, -s.least} }

func (s sample) plus(o sample) sample {
	if s.count == 0 {
		return o
	} else if o.count == 0 {
		return s
	}
	n, gap := s.count+o.count, o.mean-s.mean
	return sample{n, s.mean + gap*o.count/n, s.spread + o.spread + gap*gap*s.count*o.count/n, min(s.least, o.least), max(s.most, o.most)}
}

// payoff bounds from below the logarithm of the solver's blind payoff, on numbers that cannot be negative. The payoff's
// expectation is at most exp(stake·mean). See "One arm, one round" in docs/proof.md.
func (s sample) payoff(stake float64) float64 {
	const chordCount, chordLength, highestCut = 5, 0.7, 1 - 1e-9
	// Of all samples with these moments and this least number, the one with just one other value pays least.
	n, bet, above := s.count, stake/s.count, s.mean-s.least
	share, rise := 1.0, 0.0
	if above > 0 {
		share = above * above / (above*above + s.spread/n)
		rise = bet * above / share
	}
	low := bet * max(s.least, 0)
	at := func(cut float64) float64 {
		return n * (cut + (1-share)*math.Log1p(low-cut) + share*math.Log1p(low+rise-cut))
	}
	best := min(low+2*rise*share/(1+rise+math.Sqrt((1-rise)*(1-rise)+4*rise*(1-share))), highestCut)
	a, b := 1/(1+low-best), 1/(1+low+rise-best)
	slope, curve := n*(1-(1-share)*a-share*b), n*((1-share)*a*a+share*b*b)
	return chords.BlindPayoff(n, at, chords.Path{
		Best: best, Step: chordLength / math.Sqrt(curve+slope*slope), Count: chordCount,
		Next: func(cut, step float64) float64 { return min(cut+step, highestCut) },
	})
}
