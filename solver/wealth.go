package solver

import "math"

// The functions here bound from below the logarithm of a payoff whose expectation is at most exp(bet·n·mean),
// for n rewards from 0 to 1. See "One arm, one round" in docs/proof.md.

// payoff is the sum over x of ln(1 - cut + bet·reward) + cut. Any cut below 1 is valid if fixed before the rewards.
func (x extreme) payoff(bet, cut float64) float64 {
	total := (x.zeros+x.others)*cut + x.others*math.Log1p(bet*x.value-cut)
	if x.zeros > 0 {
		total += x.zeros * math.Log1p(-cut)
	}
	return total
}

// bestCut is the cut that would have paid most on x.
func (x extreme) bestCut(bet float64) float64 {
	a, p := bet*x.value, x.others/(x.zeros+x.others)
	return 2 * a * p / (1 + a + math.Sqrt((1-a)*(1-a)+4*a*(1-p)))
}

// blindPayoff needs no cut: it integrates over all of them, at a cost of about one sample.
// The integrand is log-concave, so its chords bound it from below.
func (r *rules) blindPayoff(x extreme, bet float64) float64 {
	const maxCut = 1 - 1e-9
	n := x.zeros + x.others
	best := min(x.bestCut(bet), maxCut)
	low, high := 1-best, 1-best+bet*x.value
	step := r.chordLength / math.Sqrt(x.zeros/(low*low)+x.others/(high*high))
	peak := x.payoff(bet, best)
	area := 0.0
	for _, direction := range [...]float64{-step, step} {
		cut, drop, height := best, 0.0, 1.0
		for range r.chords {
			nextCut := cut + min(direction, r.chordReach*(1-cut))
			nextDrop := min(0, x.payoff(bet, nextCut)-peak)
			nextHeight := math.Exp(nextDrop)
			mean := min(height, nextHeight)
			if math.Abs(drop-nextDrop) > 1e-4 {
				mean = (height - nextHeight) / (drop - nextDrop)
			}
			area += math.Abs(nextCut-cut) * mean
			cut, drop, height = nextCut, nextDrop, nextHeight
		}
	}
	return peak + math.Log(area*math.Sqrt(n/(2*math.Pi))) - 1/(12*n)
}

// payer works out one round's payoffs.
type payer struct {
	*rules
	// stakes has, for each strategy, its bet times the count. It is 0 until the strategy starts.
	stakes []float64
	// blind keeps the blind payoffs of binary rewards, since many arms have the same totals.
	blind map[moments][]float64
}

// pay adds an arm's payoffs to its row.
func (p *payer) pay(row []float64, past, round moments) {
	// A cut learnt from the past costs round.count/past.count samples, so it is the better one in small rounds.
	if round.count >= p.blindCount && round.count > past.count {
		for j, payoff := range p.blindPayoffs(round) {
			row[j] += payoff
		}
		return
	}
	x, guess := round.extreme(), past.plus(moments{2 * p.cutPrior, p.cutPrior, p.cutPrior}).extreme()
	for j, stake := range p.stakes {
		if stake > 0 {
			bet := stake / round.count
			row[j] += x.payoff(bet, min(guess.bestCut(bet), 1-1e-12))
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
