package solver

import (
	"math"
	"slices"
)

// liftBets lists the bets of a lift, from the largest down. Unlike the verdict's they are the same in every round,
// so that all of them test one average of the rounds' gaps.
func (r *rules) liftBets() []strategy {
	var bets []strategy
	var weights []float64
	for bet := r.topBet; bet > r.leastBet; bet /= r.betRatio {
		z := math.Log(bet/r.liftCentre) / r.liftWidth
		bets, weights = append(bets, strategy{onGap: bet}), append(weights, 1/(1+z*z))
	}
	normalize(weights, 1)
	for j, w := range weights {
		bets[j].logWeight = math.Log(w)
	}
	return bets
}

// comparison is two arms over the rounds that they shared. See "Lifts" in docs/proof.md.
type comparison struct {
	*rules
	bets   []strategy
	rounds [][2]entry
	seen   [2]moments
	weight float64
	// fits has, if there are covariates, the fit to the shared rounds before each.
	fits []fit
	// paid has, for each bet that has been tried, the logarithms of each arm's payoffs.
	paid []*[2]payoffs
}

// payoffs are on an arm's mean being high, and on its being low. Those that covariates adjust are fair only in pairs.
type payoffs struct{ up, down, adjustedUp, adjustedDown float64 }

func newComparison(r *rules, bets []strategy, a, b []dated) *comparison {
	c := &comparison{rules: r, bets: bets, paid: make([]*[2]payoffs, len(bets)), rounds: make([][2]entry, 0, min(len(a), len(b)))}
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0].round < b[0].round:
			a = a[1:]
		case a[0].round > b[0].round:
			b = b[1:]
		default:
			round := [2]entry{a[0].entry, b[0].entry}
			c.rounds, c.weight = append(c.rounds, round), c.weight+pairWeight(round)
			c.seen = [2]moments{c.seen[0].plus(round[0].moments), c.seen[1].plus(round[1].moments)}
			a, b = a[1:], b[1:]
		}
	}
	if slices.ContainsFunc(c.rounds, func(round [2]entry) bool { return round[0].covaried != nil || round[1].covaried != nil }) {
		var past [2]joint
		for _, round := range c.rounds {
			c.fits = append(c.fits, r.fitTo(len(past), func(arm int) joint { return past[arm] }))
			past = [2]joint{past[0].with(round[0]), past[1].with(round[1])}
		}
	}
	return c
}

// pairWeight is in proportion to the precision with which a round shows the gap.
func pairWeight(round [2]entry) float64 { return 2 / (1/round[0].size() + 1/round[1].size()) }

// lift is scaled. Its four bounds all hold at all times, but for a chance of exp(-level).
func (c *comparison) lift(level float64) Lift {
	x := Lift{Mean: c.mean(0), AgainstMean: c.mean(1), Count: int64(c.seen[0].count), AgainstCount: int64(c.seen[1].count)}
	x.Lift = x.Mean - x.AgainstMean
	onGap, onMean := level-math.Log((1-c.liftMeanShare)/2), level-math.Log(c.liftMeanShare/2)
	both, own := c.variance(0)+c.variance(1), c.variance(1)
	if last := len(c.fits) - 1; last >= 0 && c.fits[last].slope != 0 {
		f := &c.fits[last]
		both *= (f.left(f.slope) + 1) / (f.rewards + 1)
	}
	x.Low = c.bound(onGap, both, func(p *[2]payoffs) float64 { return p[0].adjustedUp + p[1].adjustedDown }) - 1
	x.High = 1 - c.bound(onGap, both, func(p *[2]payoffs) float64 { return p[0].adjustedDown + p[1].adjustedUp })
	x.AgainstLow = c.bound(onMean, own, func(p *[2]payoffs) float64 { return p[1].up })
	x.AgainstHigh = 1 - c.bound(onMean, own, func(p *[2]payoffs) float64 { return p[1].down })
	// The estimate is not the centre of the bets, so data that fit no assumption could leave it outside.
	x.Low, x.High = min(x.Low, x.Lift), max(x.High, x.Lift)
	return x
}

// mean weighs the rounds as the bets do. Units above or below a round's size are taken at the arm's usual mean.
func (c *comparison) mean(arm int) float64 {
	sum, soFar := 0.0, moments{}
	for i, round := range c.rounds {
		e := round[arm]
		usual := c.seen[arm]
		if soFar = soFar.plus(e.moments); soFar.count > 0 {
			usual = soFar
		}
		if c.fits != nil {
			e.sum -= c.fits[i].taken(e.joint())
		}
		sum += pairWeight(round) * (e.sum + (e.size()-e.count)*usual.sum/usual.count) / e.size()
	}
	return min(max(sum/c.weight, 0), 1)
}

// variance is about that of an arm's mean, times the weight. It only says which bet to try first.
func (c *comparison) variance(arm int) float64 {
	seen := c.seen[arm]
	return (seen.spread() + 1) / seen.count * c.weight / seen.count
}

// bound is the least weighted mean that the bets on a payoff leave standing, or 0.
//
// A sum over some bets is no more than the sum over all. So it climbs to the best bet, and adds only those near it.
func (c *comparison) bound(level, variance float64, payoff func(*[2]payoffs) float64) float64 {
	const reach = 2
	stake := func(j int) float64 { return c.bets[j].onGap * c.weight }
	credit := func(j int) float64 { return c.bets[j].logWeight + payoff(c.pay(j)) - level - 1e-12*stake(j) }
	alone := func(j int) float64 { return credit(j) / stake(j) }
	last := len(c.bets) - 1
	guess := math.Sqrt(2 * max(level, 1) / (c.weight * variance))
	best := int(min(max(math.Log(c.topBet/guess)/math.Log(c.betRatio), 0), float64(last)))
	for _, step := range [...]int{-1, 1} {
		for next := best + step; next >= max(best-reach, 0) && next <= min(best+reach, last); next += step {
			if alone(next) > alone(best) {
				best = next
			}
		}
	}
	// The logarithm of the evidence is convex and falls, so Newton's method comes up to the root and never passes it.
	mean := alone(best)
	for range 4 {
		var sum, slope float64
		for j := max(best-reach, 0); j <= min(best+reach, last); j++ {
			term := math.Exp(min(0, stake(j)*(alone(j)-mean)))
			sum, slope = sum+term, slope+term*stake(j)
		}
		if sum > 1 {
			mean += math.Log(sum) * sum / slope
		}
	}
	return max(mean, 0)
}

func (c *comparison) pay(j int) *[2]payoffs {
	if c.paid[j] != nil {
		return c.paid[j]
	}
	var logs, adjusted [4]float64
	var past [2]joint
	p := payer{rules: c.rules, stakes: make([]float64, 1)}
	for i, round := range c.rounds {
		p.stakes[0] = c.bets[j].onGap * pairWeight(round)
		clear(p.blind)
		for arm, e := range round {
			p.pay(logs[2*arm:], past[arm].moments, e)
			p.pay(logs[2*arm+1:], past[arm].flipped(), e.flipped())
			if c.fits != nil {
				c.fits[i].payersFor(p.stakes, pairWeight(round))[0].payBoth(adjusted[2*arm:], adjusted[2*arm+1:], past[arm], e)
			}
			past[arm] = past[arm].with(e)
		}
	}
	if c.fits == nil {
		adjusted = logs
	}
	c.paid[j] = &[2]payoffs{{logs[0], logs[1], adjusted[0], adjusted[1]}, {logs[2], logs[3], adjusted[2], adjusted[3]}}
	return c.paid[j]
}
