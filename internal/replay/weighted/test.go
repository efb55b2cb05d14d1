package weighted

import (
	"math"

	"github.com/bestbasis/bestbasis/solver"
)

func (t *Test) duel(a, b int) wager {
	x, y := &t.arms[a], &t.arms[b]
	return wager{x.up, y.down, x.pool, min(x.floor, y.floor), x.mean - y.mean}
}

func (t *Test) compared(a, b int) bool { return t.arms[a].up != nil && t.arms[b].up != nil }

// interval has ends that each fail with the chance given.
func (a *arm) interval(chance float64) (low, high float64) {
	if a.up == nil {
		return 0, 1
	}
	low = wager{high: a.up, pool: a.pool, floor: a.floor, estimate: a.mean}.least(chance)
	high = -wager{low: a.down, pool: a.pool, floor: a.floor, estimate: -a.mean}.least(chance)
	return max(low, 0), min(high, 1)
}

// Estimates is as in pairwise.Test, as are the next three methods. A mean is over all the units of the arm's pool.
func (t *Test) Estimates(delta float64) ([]solver.Estimate, error) {
	estimates := make([]solver.Estimate, len(t.arms))
	for i, a := range t.arms {
		low, high := a.interval(delta / float64(2*len(t.arms)))
		estimates[i] = solver.Estimate{Count: int64(math.Round(a.all.count)), Mean: a.mean, Low: low, High: high}
	}
	return estimates, nil
}

// Lead is the difference of the weighted means.
func (t *Test) Lead(a, b int) (lead, z float64) {
	if !t.compared(a, b) {
		return 0, 0
	}
	variance := 1e-30
	for _, x := range [...]*arm{&t.arms[a], &t.arms[b]} {
		variance += max(0, x.all.wwxx-2*x.mean*x.all.wwx+x.mean*x.mean*x.all.ww) / (x.all.w * x.all.w)
	}
	lead = t.arms[a].mean - t.arms[b].mean
	return lead, lead / math.Sqrt(variance)
}

// Tolerance never fails.
func (t *Test) Tolerance(a, b int, chance float64) (float64, error) {
	if !t.compared(a, b) {
		return 1, nil
	}
	return max(0, -t.duel(a, b).least(chance)), nil
}

// Lift bets both ways on the difference, and on the mean of against.
func (t *Test) Lift(arm, against int, chance float64) (*solver.Lift, error) {
	const meanShare = 0.2
	if !t.compared(arm, against) {
		return nil, nil
	}
	a, b, onGap := &t.arms[arm], &t.arms[against], chance*(1-meanShare)/2
	x := &solver.Lift{
		Lift: a.mean - b.mean, Low: t.duel(arm, against).least(onGap), High: -t.duel(against, arm).least(onGap),
		Mean: a.mean, AgainstMean: b.mean, Count: int64(a.all.count), AgainstCount: int64(b.all.count),
	}
	x.AgainstLow, x.AgainstHigh = b.interval(chance * meanShare / 2)
	return x, nil
}

// Coverage is the arm's sum of weights as a share of its pool's units, which true propensities make 1 on average.
// They give a misfit with at most the chance given.
func (t *Test) Coverage(arm int, chance float64) (share float64, misfit bool) {
	a := &t.arms[arm]
	n := a.pool.Units
	var ones, zeros []sums
	for _, s := range a.up {
		ones, zeros = append(ones, s.paying(1)), append(zeros, s.paying(0))
	}
	var over, under float64
	for step, stake := 0, mostLoss*a.pool.Floor; stake*n >= 1; step, stake = step+1, stake/2 {
		gain, cost := payoff(ones, stake, 0)
		if over += stakeWeight(step) * math.Exp(gain-cost-stake*n); stake <= mostLoss*a.floor {
			gain, cost = payoff(zeros, stake, 1)
			under += stakeWeight(step) * math.Exp(gain-cost+stake*n)
		}
	}
	return a.all.w / max(n, 1), (over+under)/2*chance >= 1
}
