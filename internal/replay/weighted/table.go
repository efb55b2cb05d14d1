// Package weighted compares arms in a log that gives each unit's propensity: the probability that its arm had of
// being drawn. See "Propensities" in docs/proof-logs.md.
package weighted

import (
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/solver"
)

// sums describes units with weights w, one over their propensities, and rewards x from 0 to 1.
type sums struct {
	count, heaviest      float64
	w, wx, ww, wwx, wwxx float64
}

func (s sums) plus(o sums) sums {
	return sums{s.count + o.count, max(s.heaviest, o.heaviest), s.w + o.w, s.wx + o.wx, s.ww + o.ww, s.wwx + o.wwx, s.wwxx + o.wwxx}
}

// flipped describes 1 minus each reward.
func (s sums) flipped() sums {
	return sums{s.count, s.heaviest, s.w, s.w - s.wx, s.ww, s.ww - s.wwx, s.ww - 2*s.wwx + s.wwxx}
}

// paying describes the same units if each had the reward x.
func (s sums) paying(x float64) sums {
	return sums{s.count, s.heaviest, s.w, s.w * x, s.ww, s.ww * x, s.ww * x * x}
}

// Arm sums an arm's units in bands, within which weights differ by less than a factor of 2. The zero value is ready.
type Arm struct{ seen, missing []sums }

// Add counts units that had one propensity. Their rewards are scaled to lie from 0 to 1.
func (a *Arm) Add(propensity float64, t solver.Totals, missing int64) {
	w := 1 / propensity
	_, band := math.Frexp(w)
	for len(a.seen) < band {
		a.seen, a.missing = append(a.seen, sums{}), append(a.missing, sums{})
	}
	of := func(n, sum, squares float64) sums {
		return sums{n, w, n * w, sum * w, n * w * w, sum * w * w, squares * w * w}
	}
	if t.Count > 0 {
		a.seen[band-1] = a.seen[band-1].plus(of(float64(t.Count), t.Sum, t.SumSquares))
	}
	if missing > 0 {
		a.missing[band-1] = a.missing[band-1].plus(of(float64(missing), 0, 0))
	}
}

// Pool is what the arms among which a unit is drawn have in common.
type Pool struct {
	// Units counts those with a reward, and Missing the rest, whatever arm they drew.
	Units, Missing float64
	// Floor is the stated least propensity. It must not depend on the draws.
	Floor float64
}

// Test compares arms of one pool.
type Test struct {
	arms []arm
}

type arm struct {
	Arm
	pool *Pool
	// up has the bands that hold a unit, and down those flipped.
	up, down []sums
	all      sums
	// floor is the pool's, or lower if a unit has shown that to be false.
	floor, mean float64
}

// NewTest takes each arm with its pool.
func NewTest(arms []Arm, pools []*Pool) *Test {
	t := &Test{make([]arm, len(arms))}
	for i, given := range arms {
		a := arm{Arm: given, pool: pools[i], floor: pools[i].Floor, mean: 0.5}
		// One unit of huge weight must not set the mean, so weights are cut, at a level that rises with the log.
		var w, wx float64
		limit := max(1/a.floor, math.Sqrt(a.pool.Units))
		for band, s := range given.seen {
			if heaviest := max(s.heaviest, given.missing[band].heaviest); heaviest*a.pool.Floor > 1+1e-9 {
				a.floor = 1 / (2 * heaviest)
			}
			if s.count > 0 {
				a.up, a.down, a.all = append(a.up, s), append(a.down, s.flipped()), a.all.plus(s)
				cut := min(1, limit*s.count/s.w)
				w, wx = w+cut*s.w, wx+cut*s.wx
				a.mean = min(wx/w, 1)
			}
		}
		t.arms[i] = a
	}
	return t
}

// Floor is the least propensity that the test supposes the arm ever to have had.
func (t *Test) Floor(arm int) float64 { return t.arms[arm].floor }

// changed is the test with each band of each arm, and each pool, replaced.
func (t *Test) changed(band func(arm int, seen, missing sums) sums, pool func(Pool) Pool) *Test {
	arms, pools := make([]Arm, len(t.arms)), make([]*Pool, len(t.arms))
	for i, a := range t.arms {
		arms[i], pools[i] = Arm{slices.Clone(a.seen), make([]sums, len(a.seen))}, new(pool(*a.pool))
		for b := range a.seen {
			arms[i].seen[b] = band(i, a.seen[b], a.missing[b])
		}
	}
	return NewTest(arms, pools)
}

// Filled counts each missing reward as what fill gives for its arm.
func (t *Test) Filled(fill func(arm int) float64) *Test {
	return t.changed(func(arm int, seen, missing sums) sums { return seen.plus(missing.paying(fill(arm))) },
		func(p Pool) Pool { return Pool{p.Units + p.Missing, 0, p.Floor} })
}

// Part is the test on a typical share of the units.
func (t *Test) Part(share float64) *Test {
	return t.changed(func(_ int, s, _ sums) sums {
		return sums{share * s.count, s.heaviest, share * s.w, share * s.wx, share * s.ww, share * s.wwx, share * s.wwxx}
	}, func(p Pool) Pool { return Pool{share * p.Units, 0, p.Floor} })
}
