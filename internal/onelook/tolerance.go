package onelook

import (
	"cmp"
	"context"
	"maps"
	"slices"
)

const mostContests = 10

// bounds limits what a swap can gain. With a chance of 1 − delta/2, it is right for all the pairs that could mislead.
//
// The conditional test cannot serve here. At a near tie, which is what an epsilon is for, its bound grows without limit.
type bounds struct {
	*judge
	// low and high are rough bounds on each arm's mean, which rule out most pairs at no cost.
	low, high []float64
	// alpha is each pair's share of delta.
	alpha float64
}

func (j *judge) newBounds(basis []int) *bounds {
	const roughShare = 0.01
	arms := len(j.order)
	b := &bounds{judge: j, low: make([]float64, arms), high: make([]float64, arms)}
	rough := j.Delta / 2 * roughShare / float64(2*arms)
	for arm := range arms {
		b.low[arm], b.high[arm] = j.up.roughLeast(arm, rough), j.up.unflip(j.down.roughLeast(arm, rough))
	}
	var pairs float64
	for _, lane := range j.lanes {
		size := float64(len(lane))
		var rank, controls float64
		for _, arm := range lane {
			if _, chosen := slices.BinarySearch(basis, arm); chosen {
				rank++
			}
			if j.Epsilon > 0 && j.isControl(arm) {
				controls++
			}
		}
		pairs += min(rank*(size-rank)+controls*(size-1), size*(size-1)/2)
	}
	b.alpha = j.Delta / 2 * (1 - roughShare) / max(pairs, 1)
	return b
}

func (b *bounds) roughGain(f, e int) float64 { return b.high[e] - b.low[f] }

// gain is the most by which e can be better than f.
func (b *bounds) gain(f, e int) float64 {
	lead, _ := b.up.leastLead(f, e, b.alpha)
	return min(-lead, b.roughGain(f, e))
}

func (b *bounds) beats(f, e int) bool { return b.roughGain(f, e) < 0 || b.gain(f, e) < 0 }

// sliver is a small gain, on the scale of a swap's uncertainty. With few rewards a bound can just rule out a swap that
// the test does not, and a tolerance of 0 would then contradict the verdict.
func (b *bounds) sliver(s swap) float64 {
	return (b.high[s.chosen] - b.low[s.chosen] + b.high[s.rival] - b.low[s.rival]) / 1000
}

// tolerance is the most that any swap can gain, with the swaps that can gain most.
func (b *bounds) tolerance(ctx context.Context, blocks []block) (float64, []Contest) {
	var tolerance float64
	byRival := map[int]Contest{}
	// Past this many pairs, the rough bounds stand in. That keeps the time linear in the number of arms.
	work := 20_000 + len(b.order)
	for _, block := range blocks {
		inside := slices.SortedStableFunc(slices.Values(block.Inside), func(x, y int) int { return cmp.Compare(b.low[x], b.low[y]) })
		outside := slices.SortedStableFunc(slices.Values(block.Outside), func(x, y int) int { return cmp.Compare(b.high[y], b.high[x]) })
		for i, e := range outside {
			for k, f := range inside {
				gain, listed := b.roughGain(f, e), i < mostContests && k == 0
				if gain <= 0 || gain <= tolerance && !listed || ctx.Err() != nil {
					break
				}
				if work--; work >= 0 {
					gain = b.gain(f, e)
				}
				if tolerance = max(tolerance, gain); gain > byRival[e].Tolerance {
					byRival[e] = Contest{f, e, b.up.mean(f) - b.up.mean(e), gain}
				}
			}
		}
	}
	contests := slices.SortedFunc(maps.Values(byRival), func(x, y Contest) int {
		return cmp.Or(cmp.Compare(y.Tolerance, x.Tolerance), x.Rival-y.Rival)
	})
	return tolerance, contests[:min(len(contests), mostContests)]
}
