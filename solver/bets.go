package solver

import "math"

// A strategy is one way to size bets. Evidence is a weighted average over strategies, because the best bet
// depends on a gap that nobody knows. The guarantee needs only that the weights sum to 1 and precede the data.
type strategy struct {
	// The bet is onGap + onTie·t, where t is the best bet between two tied arms at the original epsilon.
	onGap, onTie float64
	logWeight    float64
}

// leastBet suits the smallest gap that sampleLimit samples can show.
const leastBet = 1e-7

var (
	betRatio  = 1.6
	topBet    = 2.5
	binCentre = 0.22
	bndCentre = 1.0
	betSpread = 1.15
	tieShare  = 0.3
	tieBet    = 1.35
)

// strategies lists the strategies for cfg. Changing them changes planned rounds: see planningRules.
func strategies(cfg Config, pairs float64) []strategy {
	epsilon := cfg.Epsilon / cfg.Reward.width()
	centre := binCentre
	if cfg.Reward.Bounded {
		centre = bndCentre
	}
	centre /= math.Pow(pairs, crowd)
	var list []strategy
	var weights []float64
	for bet := topBet; bet > leastBet; {
		// A bell over the logarithm of the bet, with a thin tail so that every gap is found in the end.
		z := math.Log(bet/centre) / betSpread
		list, weights = append(list, strategy{onGap: bet, onTie: 1}), append(weights, math.Exp(-z*z/2)+0.01)
		if bet > 0.004 {
			bet /= betRatio
		} else {
			bet /= betRatio * betRatio
		}
	}
	normalize(weights, 1)
	if epsilon > leastBet {
		// A gap far below epsilon is as good as a tie, and near-ties are what a run spends most on.
		normalize(weights, 1-tieShare)
		tied := tieShare * 0.7
		for len(list) > 0 && list[len(list)-1].onGap < epsilon {
			tied += weights[len(list)-1]
			list, weights = list[:len(list)-1], weights[:len(list)-1]
		}
		// The last two certify tolerances below epsilon.
		list = append(list, strategy{onTie: tieBet * betRatio}, strategy{onTie: tieBet}, strategy{onTie: 0.4}, strategy{onTie: 0.1})
		weights = append(weights, tieShare*0.3, tied, 0.01, 0.005)
		normalize(weights, 1)
	}
	for j, w := range weights {
		list[j].logWeight = math.Log(w)
	}
	return list
}

func normalize(weights []float64, total float64) {
	sum := 0.0
	for _, w := range weights {
		sum += w
	}
	for j := range weights {
		weights[j] *= total / sum
	}
}

// bet sizes a bet on rewards of the given variance. Epsilon is scaled.
func (s strategy) bet(epsilon, variance float64) float64 {
	return s.onGap + s.onTie*epsilon/(2*variance+0.6*epsilon)
}

// roundWeight is what a round counts for, the same for all its arms, so that the level common to them cancels.
// With equal counts it is that count. Otherwise it suits a swap between the most sampled arm and an average one.
func roundWeight(entries []entry) float64 {
	var most, sum float64
	for _, e := range entries {
		most, sum = max(most, e.count), sum+e.count
	}
	return 2 / (1/most + float64(len(entries))/sum)
}
