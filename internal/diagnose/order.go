package diagnose

import (
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

const (
	mostWatched = 100
	mostPeriods = 24
	// A flip needs a change of z standard errors, with z*z/2 = ln(orderOdds * pairs), and a lead of z-sideSlack
	// on each side of it. The odds leave room for every look and every choice of the turning point.
	orderOdds = 3000
	sideSlack = 2
)

// orderWatch looks for two arms of which first one led and then the other.
//
// It keeps totals by period, a run of consecutive rounds; when periods run out, neighbours merge. Two arms are
// compared only over periods in which they were in just the same rounds, so neither a trend common to all arms nor
// an arm's sleeping can pass for a flip.
type orderWatch struct {
	Rounds uint64 `json:"rounds"`
	// A period is 1<<Merges rounds long.
	Merges  uint      `json:"merges"`
	Watched []watched `json:"watched"`
}

type watched struct {
	Arm     int      `json:"arm"`
	Periods []period `json:"periods"`
}

// period holds weighted sums, over its rounds, of an arm's mean reward scaled to [0,1]. A round has the same weight
// for all its arms, whatever their counts.
type period struct {
	Weight  float64 `json:"w,omitempty"`
	Sum     float64 `json:"s,omitempty"`
	Squares float64 `json:"q,omitempty"`
	// Noise is the variance of Sum if a reward's is 1.
	Noise float64 `json:"v,omitempty"`
	// Rounds is a sum of hashes, equal for arms that were in the same rounds.
	Rounds uint32 `json:"r,omitempty"`
}

func (p period) plus(q period) period {
	return period{p.Weight + q.Weight, p.Sum + q.Sum, p.Squares + q.Squares, p.Noise + q.Noise, p.Rounds + q.Rounds}
}

func (p period) minus(q period) period {
	return p.plus(period{-q.Weight, -q.Sum, -q.Squares, -q.Noise, -q.Rounds})
}

func (p period) mean() float64 { return p.Sum / p.Weight }

func (p period) variance() float64 { return max(0, p.Squares/p.Weight-p.mean()*p.mean()) }

func (o *orderWatch) add(s *api.Spec, round []api.Draw) {
	if o.Rounds>>o.Merges == mostPeriods {
		o.merge()
	}
	now := int(o.Rounds >> o.Merges)
	o.Rounds++
	mixed := o.Rounds * 0x9e3779b97f4a7c15
	stamp := period{Rounds: uint32((mixed ^ mixed>>32) * 0xd6e8feb86659fd93 >> 32)}
	for _, d := range round {
		stamp.Weight += float64(d.Count)
	}
	stamp.Weight = math.Ceil(stamp.Weight / float64(len(round)))
	slots := make(map[int]int, len(o.Watched))
	for i, w := range o.Watched {
		slots[w.Arm] = i
	}
	var newcomers []api.Draw
	for _, d := range round {
		if slot, known := slots[d.Arm]; known && d.Count > 0 {
			o.Watched[slot].add(now, scaled(s.Reward, d, stamp))
		} else if d.Count > 0 && len(newcomers) < mostWatched {
			newcomers = append(newcomers, d)
		}
	}
	vacant := o.vacancies(now)
	for i, d := range newcomers[:min(len(newcomers), len(vacant))] {
		w := watched{Arm: d.Arm}
		if w.add(now, scaled(s.Reward, d, stamp)); vacant[i] == len(o.Watched) {
			o.Watched = append(o.Watched, w)
		} else {
			o.Watched[vacant[i]] = w
		}
	}
}

func (w *watched) add(now int, p period) {
	w.Periods = append(w.Periods, make([]period, now+1-len(w.Periods))...)
	w.Periods[now] = w.Periods[now].plus(p)
}

// vacancies lists the unused slots, then those of arms that have slept for long. So in a large experiment the
// watch passes to the arms that are still in contention.
func (o *orderWatch) vacancies(now int) []int {
	var vacant []int
	for slot := len(o.Watched); slot < mostWatched; slot++ {
		vacant = append(vacant, slot)
	}
	for slot, w := range o.Watched {
		if len(w.Periods) < now-1 {
			vacant = append(vacant, slot)
		}
	}
	return vacant
}

// scaled fills in a round's stamp, which has its weight and its hash, with one arm's draw.
func scaled(r api.Reward, d api.Draw, p period) period {
	n, span := float64(d.Count), r.Max-r.Min
	p.Noise = p.Weight * p.Weight / n
	p.Sum = p.Weight / n * (d.Sum - n*r.Min) / span
	if p.Squares = p.Sum; r.Kind == api.Bounded {
		p.Squares = p.Weight / n * (d.SumSquares - 2*r.Min*d.Sum + n*r.Min*r.Min) / span / span
	}
	return p
}

func (o *orderWatch) merge() {
	o.Merges++
	for i, w := range o.Watched {
		merged := make([]period, 0, mostPeriods)
		for pair := range slices.Chunk(w.Periods, 2) {
			if len(pair) == 2 {
				pair[0] = pair[0].plus(pair[1])
			}
			merged = append(merged, pair[0])
		}
		o.Watched[i].Periods = merged
	}
}

// duel is two arms' totals over the same rounds.
type duel [2]period

// lead is how far the first arm is ahead, and the variance of that. With few successes either estimate of the
// variance can be far too small, so it takes the larger.
func (d duel) lead() (lead, variance float64) {
	pooled := d[0].plus(d[1]).variance()
	variance = max(pooled*(d[0].Noise+d[1].Noise), d[0].variance()*d[0].Noise+d[1].variance()*d[1].Noise) / (d[0].Weight * d[1].Weight)
	return d[0].mean() - d[1].mean(), max(variance, 1e-18)
}

type flip struct {
	arms          [2]int
	before, after duel
	z             float64
}

// strongestFlip tries every turning point for two arms.
func strongestFlip(a, b watched, sideZ, epsilon float64) (best flip) {
	var buffer [mostPeriods]duel
	sums, total := buffer[:0], duel{}
	for i := range min(len(a.Periods), len(b.Periods)) {
		if p, q := a.Periods[i], b.Periods[i]; p.Rounds == q.Rounds && p.Weight > 0 {
			total = duel{total[0].plus(p), total[1].plus(q)}
			sums = append(sums, total)
		}
	}
	for _, before := range sums[:max(len(sums)-1, 0)] {
		after := duel{total[0].minus(before[0]), total[1].minus(before[1])}
		if (before[0].Sum > before[1].Sum) == (after[0].Sum > after[1].Sum) {
			continue
		}
		early, earlyVariance := before.lead()
		late, lateVariance := after.lead()
		if min(early*early/earlyVariance, late*late/lateVariance) < sideZ*sideZ || max(math.Abs(early), math.Abs(late)) <= epsilon {
			continue
		}
		if z := math.Abs(early-late) / math.Sqrt(earlyVariance+lateVariance); z > best.z {
			best = flip{[2]int{a.Arm, b.Arm}, before, after, z}
		}
	}
	return best
}

func (o *orderWatch) message(s *api.Spec) string {
	fields := map[string][]watched{}
	var order []string
	pairs := 0
	for _, w := range o.Watched {
		name := field(s, w.Arm)
		if pairs += len(fields[name]); fields[name] == nil {
			order = append(order, name)
		}
		fields[name] = append(fields[name], w)
	}
	threshold := math.Sqrt(2 * math.Log(orderOdds*float64(max(pairs, 1))))
	span := s.Reward.Max - s.Reward.Min
	var best flip
	for _, name := range order {
		for i, a := range fields[name] {
			for _, b := range fields[name][i+1:] {
				if f := strongestFlip(a, b, threshold-sideSlack, s.Epsilon/span); f.z > best.z {
					best = f
				}
			}
		}
	}
	if best.z < threshold {
		return ""
	}
	mean := func(p period) string { return status.Number(s.Reward.Min + span*p.mean()) }
	return fmt.Sprintf("%q and %q changed order: their means were %s and %s at first, and %s and %s later. "+
		"The guarantee needs the arms to keep their order, so the answer may describe only part of the run.",
		s.Arms[best.arms[0]].ID, s.Arms[best.arms[1]].ID, mean(best.before[0]), mean(best.before[1]), mean(best.after[0]), mean(best.after[1]))
}
