package weighted

import "math"

const (
	// mostLoss is the most of its fortune that a bet may lose on one unit. Stakes halve from this share of the floor.
	mostLoss = 0.75
	// safeShare is the weight of the bets that lose nothing on any unit, and so need no floor.
	safeShare = 0.1
	// centreSteps divide the range, most finely at its ends.
	centreSteps = 16
)

type centre struct{ at, weight float64 }

// centres favour low means, which most rates are. Their weights sum to 1 - safeShare.
var centres = func() (list [centreSteps + 1]centre) {
	total := 0.0
	for i := range list {
		list[i] = centre{math.Pow(math.Sin(math.Pi/2*float64(i)/centreSteps), 2), 1/float64(i+2) + 0.3/float64(centreSteps-i+2)}
		total += list[i].weight
	}
	for i := range list {
		list[i].weight *= (1 - safeShare) / total
	}
	return list
}()

// stakeWeight sums to 1 over the steps from 0.
func stakeWeight(step int) float64 { return 3 / float64((step+3)*(step+4)) }

// payoff bounds from below the sum of ln(1 + stake·w·(x - centre)) over the units, as gain minus cost.
func payoff(bands []sums, stake, centre float64) (gain, cost float64) {
	for _, s := range bands {
		k, curve := stake, 0.5
		if loss := stake * centre * s.heaviest; loss > 1e-3 {
			curve = (-math.Log1p(-loss) - loss) / (loss * loss)
		} else if loss > 0 {
			curve += loss
		} else {
			k = min(k, 1/s.heaviest) // No factor is below 1, so a smaller stake bounds it too, and more closely.
		}
		gain += k * (s.wx - centre*s.w)
		cost += curve * k * k * (max(0, s.wwxx-2*centre*s.wwx+centre*centre*s.ww) + 1e-9*s.ww)
	}
	return gain, cost
}

// wager bets that the mean of high, less that of low, is large. Either may be nil, for a mean of 0.
type wager struct {
	// high has an arm's bands, and low another's, flipped.
	high, low []sums
	pool      *Pool
	floor     float64
	// estimate is that of the difference. No bet is credited with more.
	estimate float64
}

// term is the bets of one stake. Against a difference of d, their log evidence is log - slope·d.
type term struct{ log, slope float64 }

func (g wager) terms() (terms []term) {
	n := g.pool.Units
	for step, stake := 0, mostLoss*g.pool.Floor; stake*n >= 1; step, stake = step+1, stake/2 {
		// It is taken against the estimate, which keeps it from overflowing.
		evidence := func(highCentre, lowCentre float64) float64 {
			gain, cost := payoff(g.high, stake, highCentre)
			lowGain, lowCost := payoff(g.low, stake, 1-lowCentre)
			if g.high != nil {
				gain += stake * n * highCentre
			}
			if g.low != nil {
				gain += lowGain - stake*n*lowCentre
			}
			return math.Exp(min(0, gain-stake*n*g.estimate) - cost - lowCost)
		}
		sum := safeShare * evidence(0, 1)
		for _, c := range centres {
			if stake <= mostLoss*g.floor {
				sum += c.weight * evidence(c.at, c.at)
			}
		}
		terms = append(terms, term{math.Log(stakeWeight(step)*sum) + stake*n*g.estimate, stake * n})
	}
	return terms
}

func evidenceAgainst(terms []term, difference float64) (sum float64) {
	for _, t := range terms {
		sum += math.Exp(t.log - t.slope*difference)
	}
	return sum
}

// least is below the true difference but for the chance given. It is a multiple of 2⁻³⁶, from -1 up.
func (g wager) least(chance float64) float64 {
	terms, bound := g.terms(), -1.0
	for step := 1.0; step >= 0x1p-36; step /= 2 {
		if evidenceAgainst(terms, bound+step)*chance >= 1 {
			bound += step
		}
	}
	return bound
}
