package fixed

import (
	"cmp"
	"math"

	"github.com/bestbasis/bestbasis/solver"
)

// Covaried is a [solver.CovariateTotals] in fixed point.
type Covaried struct {
	Count int64     `cbor:"1,keyasint,omitempty"`
	Sums  [9]number `cbor:"2,keyasint"`
}

// Covary is the total of one unit, whose covariate and reward are scaled to lie from 0 to 1.
func Covary(covariate, reward float64) *Covaried {
	var one solver.CovariateTotals
	one.Add(1, covariate, reward)
	c := &Covaried{Count: 1}
	for i, term := range one.Sums {
		c.Sums[i] = fromFloat(term * (1 << precision))
	}
	return c
}

func (c *Covaried) plus(other *Covaried) *Covaried {
	if c == nil || other == nil {
		return cmp.Or(c, other)
	}
	sum := Covaried{Count: c.Count + other.Count}
	for i := range sum.Sums {
		sum.Sums[i] = c.Sums[i].add(other.Sums[i])
	}
	if sum == (Covaried{}) {
		return nil
	}
	return &sum
}

func (c *Covaried) negate() *Covaried {
	if c == nil {
		return nil
	}
	negated := &Covaried{Count: -c.Count}
	for i, sum := range c.Sums {
		negated.Sums[i] = sum.negate()
	}
	return negated
}

// Totals converts back.
func (c *Covaried) Totals() *solver.CovariateTotals {
	if c == nil {
		return nil
	}
	totals := &solver.CovariateTotals{Count: c.Count}
	for i, sum := range c.Sums {
		totals.Sums[i] = math.Ldexp(sum.float(), -precision)
	}
	return totals
}
