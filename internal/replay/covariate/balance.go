package covariate

import (
	"cmp"
	"math"
	"slices"
)

// alarmBound is what the Chernoff bounds of all the tails add up to. They are several times the tails' true chances.
const alarmBound = 0.015

// Imbalance is an arm whose covariate differs from that of the rest of its lane by more than chance would have it.
type Imbalance struct {
	Arm int
	// Missing says that Own and Rest are the shares of rows that have no covariate. Otherwise they are its means.
	Missing   bool
	Own, Rest float64

	lane []int
	z    float64
	// share is the arm's part of the lane's rows. Its sum lies excess above what centre would give.
	share, centre, excess float64
}

func (m *Imbalance) measure(r Row) float64 {
	switch {
	case !m.Missing:
		return r.Value
	case math.IsNaN(r.Value):
		return 1
	}
	return 0
}

// each visits the measures of some arms' rows.
func (m *Imbalance) each(arms [][]Row, some []int, visit func(x float64)) {
	for _, arm := range some {
		for _, r := range arms[arm] {
			if x := m.measure(r); !math.IsNaN(x) {
				visit(x)
			}
		}
	}
}

// Differs finds the clearest imbalance, or returns nil.
func Differs(arms [][]Row, lanes [][]int) *Imbalance {
	const mostTried, leastZ = 16, 2.5
	var all []Imbalance
	for _, lane := range lanes {
		all = append(append(all, imbalances(arms, lane, false)...), imbalances(arms, lane, true)...)
	}
	slices.SortStableFunc(all, func(a, b Imbalance) int { return cmp.Compare(math.Abs(b.z), math.Abs(a.z)) })
	for _, m := range all[:min(len(all), mostTried)] {
		if math.Abs(m.z) > leastZ && m.surprise(arms) > math.Log(2*float64(len(all))/alarmBound) {
			return &m
		}
	}
	return nil
}

// imbalances sets each arm against the rest. Of two it takes only the smaller, since the other is its mirror.
func imbalances(arms [][]Row, lane []int, missing bool) (found []Imbalance) {
	m := Imbalance{Missing: missing, lane: lane}
	var all sample
	m.each(arms, lane, func(x float64) { all = all.plus(sample{count: 1, mean: x}) })
	for _, arm := range lane {
		var own sample
		m.each(arms, []int{arm}, func(x float64) { own = own.plus(sample{count: 1, mean: x}) })
		if own.count == 0 || own.count == all.count || all.spread == 0 {
			continue
		}
		m.Arm, m.share, m.centre, m.excess = arm, own.count/all.count, all.mean, own.count*(own.mean-all.mean)
		m.Own, m.Rest = own.mean, all.mean-m.excess/(all.count-own.count)
		m.z = m.excess / math.Sqrt(m.share*(1-m.share)*all.spread)
		found = append(found, m)
	}
	if len(found) == 2 {
		return []Imbalance{slices.MinFunc(found, func(a, b Imbalance) int { return cmp.Compare(a.share, b.share) })}
	}
	return found
}

// surprise is minus the logarithm of Chernoff's bound on so large an excess, if each row joined the arm by chance.
// Unlike a normal tail, it allows for a few rows that carry most of the sum.
func (m *Imbalance) surprise(arms [][]Row) (most float64) {
	tilt := 2 * m.z * m.z / m.excess
	for range 10 {
		surprise := tilt * m.excess
		m.each(arms, m.lane, func(x float64) {
			y := tilt * (x - m.centre)
			surprise -= max(y, 0) + math.Log(m.share*math.Exp(min(y, 0))+(1-m.share)*math.Exp(min(-y, 0)))
		})
		most, tilt = max(most, surprise), tilt/math.Sqrt2
	}
	return most
}
