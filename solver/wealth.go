package solver

import (
	"math"

	"github.com/bestbasis/bestbasis/internal/chords"
)

// The functions here bound from below the logarithm of a payoff whose expectation is at most exp(bet·n·mean),
// for n rewards from 0 to 1. See "One arm, one round" in docs/proof.md.

// payoff is the sum over x of ln(1 - cut + bet·reward) + cut. Any cut below 1 is valid if fixed before the rewards.
func (x extreme) payoff(bet, cut float64) float64 {
	total := (x.zeros+x.others)*cut + x.others*math.Log1p(bet*x.value-cut)
	if x.zeros > 0 {
		total += x.zeros * math.Log1p(-cut)
	}
	if x.ones > 0 {
		total += x.ones * (cut + math.Log1p(bet-cut))
	}
	return total
}

// bestCut is the cut that would have paid most on x.
func (x extreme) bestCut(bet float64) float64 {
	if x.ones > 0 {
		return x.searchCut(bet)
	}
	a, p := bet*x.value, x.others/(x.zeros+x.others)
	return 2 * a * p / (1 + a + math.Sqrt((1-a)*(1-a)+4*a*(1-p)))
}

// searchCut is bestCut for three values. It finds the 1 − cut at which the factors' harmonic mean is 1. That mean is
// concave in it, so Newton's method never passes the root from below.
func (x extreme) searchCut(bet float64) float64 {
	n := x.count()
	rest := max(1-bet*(x.others*x.value+x.ones)/n, x.zeros/n, 1e-12)
	for range 5 {
		a, b, c := 1/rest, 1/(rest+bet*x.value), 1/(rest+bet)
		sum := x.zeros*a + x.others*b + x.ones*c
		rest += max(0, sum*(sum/n-1)/(x.zeros*a*a+x.others*b*b+x.ones*c*c))
	}
	return 1 - rest
}

// blindPayoff needs no cut: it integrates over all of them, at a cost of about one sample.
func (r *rules) blindPayoff(x extreme, bet float64) float64 {
	const maxCut = 1 - 1e-9
	best := min(x.bestCut(bet), maxCut)
	low, high := 1-best, 1-best+bet*x.value
	step := r.chordLength / math.Sqrt(x.zeros/(low*low)+x.others/(high*high)+x.ones/((low+bet)*(low+bet)))
	return chords.BlindPayoff(x.count(), func(cut float64) float64 { return x.payoff(bet, cut) }, chords.Path{
		Best: best, Step: step, Count: r.chords,
		Next: func(cut, step float64) float64 { return cut + min(step, r.chordReach*(1-cut)) },
	})
}

// drawnPayoff is payoff for an arm that units drew at random: the cut comes back for each unit that was expected.
// It is fair only beside another arm's. See "Splits" in docs/proof.md.
func (x extreme) drawnPayoff(bet, cut, expected float64) float64 {
	return x.payoff(bet, cut) + (expected-x.zeros-x.others-x.ones)*cut
}

// mixedPayoff averages drawnPayoff over a grid of cuts, for a round that the arm's past says little about.
// The grid is finest at its ends, where rewards vary least.
func (r *rules) mixedPayoff(x extreme, bet, expected float64) float64 {
	cuts := math.Ceil(min(r.mixCuts, math.Sqrt(expected)))
	peak, sum := math.Inf(-1), 0.0
	for i := 0.5; i < cuts; i++ {
		sine := math.Sin(math.Pi / 2 * i / cuts)
		payoff := x.drawnPayoff(bet, min(1, bet)*sine*sine, expected)
		if payoff > peak {
			peak, sum = payoff, sum*math.Exp(peak-payoff)
		}
		sum += math.Exp(payoff - peak)
	}
	return peak + math.Log(sum/cuts)
}

// payer works out one round's payoffs.
type payer struct {
	*rules
	// stakes has, for each strategy, its bet times the size. It is 0 until the strategy starts.
	stakes []float64
	// blind keeps the blind payoffs of binary rewards, since many arms have the same totals.
	blind map[moments][]float64
}

// pay adds an arm's payoffs to its row.
func (p *payer) pay(row []float64, past moments, round entry) {
	round.count, round.untaken = round.count+round.untaken, 0
	if p.goesBlind(past.count, round) {
		for j, payoff := range p.blindPayoffs(round.moments) {
			row[j] += payoff
		}
		return
	}
	p.payOn(row, round.extreme(), past.plus(p.prior()).extreme(), past.count, round)
}

func (r *rules) prior() moments { return moments{2 * r.cutPrior, r.cutPrior, r.cutPrior} }

// A cut learnt from the past costs the round's count over the past's in samples, so it is the better one in small rounds.
func (p *payer) goesBlind(past float64, round entry) bool {
	return round.expected == 0 && round.size() >= p.blindCount && round.size() > past
}

// payOn pays for the rewards x, with cuts that suit guess. Of the round it reads only the size.
func (p *payer) payOn(row []float64, x, guess extreme, past float64, round entry) {
	blind := p.goesBlind(past, round)
	for j, stake := range p.stakes {
		switch bet := stake / round.size(); {
		case stake == 0:
		case blind:
			row[j] += p.blindPayoff(x, bet)
		case round.expected == 0:
			row[j] += x.payoff(bet, min(guess.bestCut(bet), 1-1e-12))
		case round.expected > p.mixRatio*max(1, past):
			row[j] += p.mixedPayoff(x, bet, round.expected)
		default:
			row[j] += x.drawnPayoff(bet, min(guess.bestCut(bet), 1-1e-12), round.expected)
		}
	}
}

func (p *payer) blindPayoffs(round moments) []float64 {
	if payoffs := p.blind[round]; payoffs != nil {
		return payoffs
	}
	x, payoffs := round.extreme(), make([]float64, len(p.stakes))
	for j, stake := range p.stakes {
		if stake > 0 {
			payoffs[j] = p.blindPayoff(x, stake/round.count)
		}
	}
	if round.squares == round.sum {
		if p.blind == nil {
			p.blind = map[moments][]float64{}
		}
		p.blind[round] = payoffs
	}
	return payoffs
}

const maxKnown = 1 << 14

// knownPayoffs keeps one round's payoffs, up and then down, since many arms have the same binary totals in it and before it.
type knownPayoffs map[[4]uint64][]float64

// pay does what payBoth would with no slope, or reports false.
func (known knownPayoffs) pay(p *adjustedPayer, up, down []float64, past moments, round entry) bool {
	if round.squares != round.sum || past.squares != past.sum || round.expected+round.untaken != 0 || round.covaried != nil {
		return false
	}
	n := len(p.stakes)
	key := [4]uint64{math.Float64bits(past.count), math.Float64bits(past.sum), math.Float64bits(round.count), math.Float64bits(round.sum)}
	payoffs := known[key]
	if payoffs == nil {
		if len(known) == maxKnown {
			return false
		}
		payoffs = make([]float64, 2*n)
		p.payBoth(payoffs[:n], payoffs[n:], joint{moments: past}, round)
		known[key] = payoffs
	}
	for j := range n {
		up[j] += payoffs[j]
		down[j] += payoffs[n+j]
	}
	return true
}

// lowerBound is below the mean of m at all times, but for a chance of exp(-level). See "Intervals" in docs/proof.md.
func (r *rules) lowerBound(m moments, level float64) float64 {
	x, bound := m.extreme(), 0.0
	level += math.Log(float64(r.oddsTried))
	for odds, left := r.mostOdds, r.oddsTried; left > 0; odds, left = odds/2, left-1 {
		gain := x.others*math.Log1p(odds*x.value) - level
		if gain <= 0 {
			break
		}
		next := math.Expm1(gain/m.count) / odds
		if next < bound {
			break
		}
		bound = next
	}
	return bound
}
