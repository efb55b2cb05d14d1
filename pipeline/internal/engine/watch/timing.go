package watch

import (
	"math"
	"slices"
)

const (
	// The clocks give the seconds since 1970, from the nearest midnight, and from the nearest six in the morning.
	// The last two show an arm that gets only some hours of each day, in a round that lasts for days.
	clocks = 3
	day    = 86400

	// A gap between mean times is passed over if it is under leastSeconds, which a short round or a skewed clock
	// explains, or under leastSpread standard deviations of the round's times.
	leastSeconds = 120
	leastSpread  = 0.5
	// An arm's score gains its squared z-score in each round, less the allowance. It may reach mostScore, and more with more arms.
	allowance = 3
	mostScore = 18
)

// At notes a unit's event time, in microseconds.
func (n *Notes) At(micros int64) {
	seconds := micros / 1e6
	hour := (seconds%day + day) % day
	shifted := (hour + day*3/4) % day
	n.Times[0].add(float64(seconds))
	n.Times[1].add(float64(min(hour, day-hour)))
	n.Times[2].add(float64(min(shifted, day-shifted)))
}

// Came notes a unit's position.
func (n *Notes) Came(position int64) { n.Order.add(float64(position)) }

// Merge gives the times of each pool's draws as one, under its first arm.
func Merge(draws []Draw, poolOf func(arm int) string) (merged []Draw) {
	pools := map[string]*Notes{}
	for _, d := range draws {
		pool := pools[poolOf(d.Arm)]
		if pool == nil {
			pool = new(Notes)
			pools[poolOf(d.Arm)], merged = pool, append(merged, Draw{d.ArmTotals, pool})
		}
		pool.Order = pool.Order.plus(d.Order)
		for clock, m := range d.Times {
			pool.Times[clock] = pool.Times[clock].plus(m)
		}
	}
	return merged
}

// Timing looks for an arm whose units came earlier or later than those of its rivals. Were a round served side by side,
// each arm's units would be a random share of the round's, whatever the traffic, and so have the same mean time.
type Timing struct {
	// Scores holds the arms whose cumulative sum is above 0. It lets small rounds add up to a finding.
	Scores map[int]float64 `cbor:"1,keyasint,omitempty"`
	// Apart is the first finding. It stays, because the rounds that it spoiled do.
	Apart *Apart `cbor:"2,keyasint,omitempty"`
}

// Apart is an arm that was not served beside its rivals.
type Apart struct {
	Arm   int `cbor:"1,keyasint"`
	Round int `cbor:"2,keyasint"`
	// Seconds is the gap between the mean times, or 0 if the units had only their order to go by.
	Seconds float64 `cbor:"3,keyasint,omitempty"`
}

// Add takes the draws that one lane had in a round. Slack is by how much honest serving may raise the variance of a mean time.
func (t *Timing) Add(round int, draws []Draw, slack float64, arms int) {
	if t.Apart != nil {
		return
	}
	timed := !slices.ContainsFunc(draws, func(d Draw) bool { return d.Times[0].Count < d.Order.Count })
	readings := func(d Draw) []moments {
		if timed {
			return d.Times[:]
		}
		return []moments{d.Order}
	}
	var all [clocks]moments
	for _, d := range draws {
		for clock, m := range readings(d) {
			all[clock] = all[clock].plus(m)
		}
	}
	most := mostScore + 2*math.Log(float64(arms))
	for _, d := range draws {
		var strongest, seconds float64
		for clock, m := range readings(d) {
			if z2, gap := contrast(m, all[clock]); !timed {
				strongest = z2
			} else if gap >= leastSeconds && z2 > strongest {
				strongest, seconds = z2, gap
			}
		}
		score := t.Scores[d.Arm] + strongest/slack - allowance
		switch {
		case score > most:
			most, t.Apart = score, &Apart{d.Arm, round, seconds}
		case score <= 0:
			delete(t.Scores, d.Arm)
		case t.Scores == nil:
			t.Scores = map[int]float64{d.Arm: score}
		default:
			t.Scores[d.Arm] = score
		}
	}
}

// contrast gives the gap between the means of a part and of the rest, and its squared z-score.
func contrast(part, all moments) (z2, gap float64) {
	if part.Count == 0 || part.Count == all.Count {
		return 0, 0
	}
	rest, variance := all.minus(part), all.Squares/all.Count
	if gap = math.Abs(part.Mean - rest.Mean); gap*gap <= leastSpread*leastSpread*variance {
		return 0, 0
	}
	// Each side's own variance, and its count, keep a few stray times from passing for a whole arm.
	shared := variance * (1/part.Count + 1/rest.Count)
	own := part.Squares/(part.Count*part.Count) + rest.Squares/(rest.Count*rest.Count)
	return min(gap*gap/max(shared, own), 3*part.Count, 3*rest.Count), gap
}
