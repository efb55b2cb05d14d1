package replay

import (
	"github.com/bestbasis/bestbasis/internal/replay/periods"
	"github.com/bestbasis/bestbasis/internal/replay/weighted"
	"github.com/bestbasis/bestbasis/solver"
)

// counter adds independent units to their tallies, and to the table that --time or --propensity needs.
// It numbers arms as the shape's members are.
type counter struct {
	shape *shape
	// tallies, if set, stand in for the members' own.
	tallies []*tally
	periods *periods.Table
	weights []weighted.Arm
	pools   map[string]*weighted.Pool
}

func newCounter(h *shape) *counter {
	c := &counter{shape: h}
	if h.propensityCell > 0 {
		c.pools = map[string]*weighted.Pool{}
	} else if h.timeCell > 0 {
		c.periods = &periods.Table{}
	}
	return c
}

func (c *counter) tally(arm int) *tally {
	if c.tallies != nil {
		return c.tallies[arm]
	}
	return c.shape.members[arm].tally
}

func (c *counter) pool(name string) *weighted.Pool {
	if c.pools[name] == nil {
		c.pools[name] = &weighted.Pool{}
	}
	return c.pools[name]
}

// add counts units that had one arm, time and propensity. With a covariate there is just one.
func (c *counter) add(v visit, units *tally) {
	arm := v.arm
	t, low, high := c.tally(arm), c.shape.spec.Reward.Min, c.shape.spec.Reward.Max
	scaled := solver.Totals{Count: units.rewards.size(), Sum: float64(units.rewards.highs), SumSquares: float64(units.rewards.highs)}
	for _, x := range units.rewards.between {
		t.rewards.add(x, low, high)
		x = (x - low) / (high - low)
		scaled.Sum, scaled.SumSquares = scaled.Sum+x, scaled.SumSquares+x*x
	}
	t.rewards.lows, t.rewards.highs = t.rewards.lows+units.rewards.lows, t.rewards.highs+units.rewards.highs
	t.missing, t.unsized = t.missing+units.missing, t.unsized+units.unsized
	switch {
	case c.shape.covariates != nil:
		t.addCovariate(units, v.covariate, low, high)
	case c.periods != nil:
		c.periods.Add(v.seconds, periods.Cell{ArmTotals: solver.ArmTotals{Arm: arm, Totals: scaled}, Missing: units.missing})
	case c.pools != nil:
		c.weights = append(c.weights, make([]weighted.Arm, max(0, arm+1-len(c.weights)))...)
		c.weights[arm].Add(v.propensity, scaled, units.missing)
		pool := c.pool(c.shape.members[arm].pool)
		pool.Units, pool.Missing = pool.Units+float64(scaled.Count), pool.Missing+float64(units.missing)
	}
}
