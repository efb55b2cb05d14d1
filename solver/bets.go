package solver

import "math"

// A strategy is one way to size bets. Evidence is a weighted average over strategies, because the best bet
// depends on a gap that nobody knows. The guarantee needs only that the weights sum to 1 and precede the data.
type strategy struct {
	// The bet is onGap + onTie·t, where t is the best bet between two tied arms at the original epsilon.
	onGap, onTie float64
	logWeight    float64
}

// strategiesFor lists the strategies for cfg, whose largest lane has so many pairs.
func (r *rules) strategiesFor(cfg Config, pairs float64) []strategy {
	centre := r.binaryCentre
	if cfg.Reward.Bounded && !cfg.Reward.MaybeBinary {
		centre = r.boundedCentre
	}
	centre /= math.Pow(pairs, r.pairsPower)
	var list []strategy
	var weights []float64
	for bet := r.topBet; bet > r.leastBet; bet /= r.betRatio {
		z := math.Log(bet/centre) / r.bellWidth
		list, weights = append(list, strategy{onGap: bet, onTie: 1}), append(weights, math.Exp(-z*z/2)+r.bellTail)
		if bet <= r.sparseBet {
			bet /= r.betRatio
		}
	}
	if epsilon := cfg.Epsilon / cfg.Reward.width(); epsilon > r.leastBet {
		normalize(weights, r.gapShare)
		tieWeights := r.tieWeights
		for len(list) > 0 && list[len(list)-1].onGap < epsilon { // Such a gap is as good as a tie.
			tieWeights[1] += weights[len(list)-1]
			list, weights = list[:len(list)-1], weights[:len(list)-1]
		}
		for j, bet := range r.tieBets {
			list, weights = append(list, strategy{onTie: bet}), append(weights, tieWeights[j])
		}
		if cfg.Controls != nil {
			list, weights = append(list, strategy{onTie: r.controlBet}), append(weights, r.controlWeight)
		}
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
func (r *rules) bet(s strategy, epsilon, variance float64) float64 {
	return s.onGap + s.onTie*epsilon/(2*variance+r.tieDamping*epsilon)
}

// roundWeight is what a round counts for, the same for all its arms, so that the level common to them cancels.
// With equal counts it is that count. Otherwise it suits a swap between the most sampled arm and an average other.
func roundWeight(entries []entry) float64 {
	var most, sum float64
	for _, e := range entries {
		most, sum = max(most, e.size()), sum+e.size()
	}
	if sum == most { // There is one arm, or the others are lost in rounding.
		return most
	}
	return 2 / (1/most + float64(len(entries)-1)/(sum-most))
}
