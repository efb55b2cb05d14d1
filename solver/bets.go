package solver

import "math"

// A strategy is one way to size bets. Evidence is a weighted average over strategies, because the best bet
// depends on a gap that nobody knows. The guarantee needs only that the weights sum to 1 and precede the data.
type strategy struct {
	// The bet is onGap + onTie·t, where t is the best bet between two tied arms at the original epsilon.
	onGap, onTie float64
	logWeight    float64
}

const (
	topBet   = 2.5
	betRatio = 1.6
	// Below sparseBet the grid keeps every other bet.
	sparseBet = 0.004
	// leastBet suits the smallest gap that sampleLimit samples can show.
	leastBet = 1e-7
	// Strategies from eagerBet up start at once, because they also serve all larger gaps.
	eagerBet = 1.2
	// tieShare is the weight set aside for near-ties when there is an epsilon. Runs spend most on those.
	tieShare = 0.3
	tieBet   = 1.35
)

// strategies lists the strategies for cfg, whose largest lane has so many pairs.
// A change here changes planned rounds: see planningRules.
func strategies(cfg Config, pairs float64) []strategy {
	// The weights are a bell over the logarithm of the bet, with a thin tail so that every gap is found in the end.
	// Bounded rewards tend to vary less, which allows larger bets. More pairs bring smaller gaps.
	const spread, tail = 1.15, 0.01
	centre := 0.22
	if cfg.Reward.Bounded && !cfg.Reward.MaybeBinary {
		centre = 1
	}
	centre /= math.Pow(pairs, 0.25)
	var list []strategy
	var weights []float64
	for bet := topBet; bet > leastBet; bet /= betRatio {
		z := math.Log(bet/centre) / spread
		list, weights = append(list, strategy{onGap: bet, onTie: 1}), append(weights, math.Exp(-z*z/2)+tail)
		if bet <= sparseBet {
			bet /= betRatio
		}
	}
	if epsilon := cfg.Epsilon / cfg.Reward.width(); epsilon > leastBet {
		normalize(weights, 1-tieShare)
		tied := 0.7 * tieShare
		for len(list) > 0 && list[len(list)-1].onGap < epsilon { // Such a gap is as good as a tie.
			tied += weights[len(list)-1]
			list, weights = list[:len(list)-1], weights[:len(list)-1]
		}
		// The last two certify tolerances below epsilon.
		list = append(list, strategy{onTie: tieBet * betRatio}, strategy{onTie: tieBet}, strategy{onTie: 0.4}, strategy{onTie: 0.1})
		weights = append(weights, 0.3*tieShare, tied, 0.01, 0.005)
	}
	normalize(weights, 1)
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
// With equal counts it is that count. Otherwise it suits a swap between the most sampled arm and an average other.
func roundWeight(entries []entry) float64 {
	var most, sum float64
	for _, e := range entries {
		most, sum = max(most, e.count), sum+e.count
	}
	if len(entries) == 1 {
		return most
	}
	return 2 / (1/most + float64(len(entries)-1)/(sum-most))
}
