package replay

import (
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/onelook"
)

// extremes are the ends of the range or, where there is none, the lowest and highest reward in the log.
func (l *Log) extremes() (least, most float64) {
	if !l.options.anyReward() || l.twoValued() {
		return l.spec.Reward.Min, l.spec.Reward.Max
	}
	least, most = math.Inf(1), math.Inf(-1)
	see := func(x float64) { least, most = min(least, x), max(most, x) }
	for _, arm := range l.arms {
		if r := arm.rewards; len(r.between) > 0 {
			see(slices.Min(r.between))
			see(slices.Max(r.between))
		}
		if arm.rewards.lows > 0 {
			see(l.spec.Reward.Min)
		}
		if arm.rewards.highs > 0 {
			see(l.spec.Reward.Max)
		}
	}
	return least, most
}

// moments describes full urns. What was added to one, in place of missing rewards, lies at the extremes.
func (l *Log) moments(urns []urn) []onelook.Moments {
	least, most := l.extremes()
	all := make([]onelook.Moments, len(urns))
	for i, u := range urns {
		own := l.arms[i].rewards
		all[i] = momentsOf(u.between, []repeated{{u.low, own.lows}, {u.high, own.highs}, {least, u.lows - own.lows}, {most, u.highs - own.highs}})
	}
	return all
}

// repeated is a reward that came so many times.
type repeated struct {
	reward float64
	times  int64
}

func momentsOf(single []float64, repeats []repeated) onelook.Moments {
	m := onelook.Moments{Count: int64(len(single))}
	for _, r := range repeats {
		m.Count += r.times
	}
	if m.Count == 0 {
		return m
	}
	// Each pass measures from the mean so far, which keeps the digits of rewards that lie far from 0.
	for range 3 {
		var first, second, third, fourth float64
		add := func(x, times float64) {
			d := x - m.Mean
			first, second, third, fourth = first+times*d, second+times*d*d, third+times*d*d*d, fourth+times*d*d*d*d
		}
		for _, x := range single {
			add(x, 1)
		}
		for _, r := range repeats {
			add(r.reward, float64(r.times))
		}
		n := float64(m.Count)
		m.Mean, m.Second, m.Third, m.Fourth = m.Mean+first/n, second/n, third/n, fourth/n
	}
	return m
}
