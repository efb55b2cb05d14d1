package solver

import "math"

// The planning of rounds decides what a run costs, and has no bearing on the guarantee.
// Any change to it changes requests that may have been published: see planningRules.

var (
	firstCount = 12.0
	sleepReach = 10.0
	boostPower = 0.42
	sleepSwaps = 200_000.0
	sleepArms  = 3000.0
)

// shares gives each arm's part of the next round, relative to 1 for the least. An arm that sleeps has 0.
func (l *lane) shares(margin float64) []float64 {
	l.prepare()
	shares := make([]float64, len(l.members))
	if l.samples == 0 {
		for arm := range shares {
			shares[arm] = 1
		}
		return shares
	}
	awake := l.awake(margin)
	// An arm that faces many rivals deserves more samples: the square root of their number, if it faces them alone.
	degree := l.sumOverRivals(awake, func(int) float64 { return 1 })
	load := l.sumOverRivals(awake, func(arm int) float64 { return 1 / max(1, degree[arm]) })
	power := boostPower
	if l.cfg.Reward.Bounded {
		power *= min(1, l.evidence.variance/boostVar)
	}
	for arm := range shares {
		if awake[arm] {
			shares[arm] = math.Pow(max(1, load[arm]), power)
		}
	}
	return shares
}

// awake marks the arms to sample.
//
// An arm whose swaps are refuted at the goal's margin may sleep, but must wake whenever a new rival comes up.
// One that is proved in or out never wakes. So arms are sampled until proved while that costs little more,
// and also while there are too many to track pair by pair.
func (l *lane) awake(margin float64) []bool {
	live := make([]bool, len(l.members))
	var inside, outside, weight float64
	for arm, s := range l.standing {
		if s != contested {
			continue
		}
		live[arm], weight = true, max(weight, l.evidence.arms[arm].weight)
		if l.inBasis[arm] {
			inside++
		} else {
			outside++
		}
	}
	if margin == 0 || inside*outside > sleepSwaps || inside+outside > min(sleepArms, 8000*math.Exp(-l.threshold)/l.cfg.Delta) {
		return live
	}
	if resolution := math.Sqrt(4 * l.evidence.variance * (l.threshold + math.Log(inside*outside)) / weight); resolution > sleepReach*margin {
		return live
	}
	if l.cfg.Goal == Average {
		margin *= avgSleep
	}
	return l.unrefuted(margin)
}

// sumOverRivals gives each awake arm the sum of value over the awake arms that it can be swapped with.
func (l *lane) sumOverRivals(awake []bool, value func(arm int) float64) []float64 {
	sums := make([]float64, len(awake))
	spread := func(from, to []int) {
		total := 0.0
		for _, arm := range from {
			if awake[arm] {
				total += value(arm)
			}
		}
		for _, arm := range to {
			sums[arm] += total
		}
	}
	for _, b := range l.swaps {
		spread(b.Inside, b.Outside)
		spread(b.Outside, b.Inside)
	}
	return sums
}

// roundSize is the number of samples that the lane wants in its next round.
func (l *lane) roundSize(shares []float64, margin float64) float64 {
	committed := float64(l.samples + totalCount(l.open))
	if committed == 0 {
		return max(float64(l.cfg.MinRoundSize), firstCount*float64(len(l.members)))
	}
	return max(float64(l.cfg.MinRoundSize), l.growth(shares, margin)*committed)
}

// growth is what the next round adds. Left to itself, a lane takes long strides while no arm is near its proof.
func (l *lane) growth(shares []float64, margin float64) float64 {
	if l.cfg.Growth > 0 {
		return l.cfg.Growth
	}
	if l.samples == 0 {
		return paceMin
	}
	var nearness, total float64
	for arm, distance := range l.distances() {
		if shares[arm] > 0 {
			gap := distance + margin
			progress := gap * gap * l.evidence.arms[arm].weight / (4 * l.evidence.variance * (l.threshold + 3))
			nearness, total = nearness+shares[arm]*math.Pow(min(1, progress), pacePower), total+shares[arm]
		}
	}
	return max(paceMin, min(paceMax, paceScale*math.Sqrt(total/(nearness+1e-9)))/float64(l.cfg.InFlight))
}

// counts splits a round of about size samples, and no fewer than MinRoundSize, by shares.
func (l *lane) counts(shares []float64, size float64) (counts []int64, total int64) {
	sum := 0.0
	for _, share := range shares {
		sum += share
	}
	counts = make([]int64, len(shares))
	for unit := math.Ceil(min(size, sampleLimit) / sum); total < max(1, l.cfg.MinRoundSize); unit++ {
		total = 0
		for arm, share := range shares {
			counts[arm] = int64(math.Round(unit * share))
			total += counts[arm]
		}
	}
	return counts, total
}

// cut spreads part evenly over the arms that have a count, the odd samples going to the leaders.
// It may go beyond part, up to room, to sample each of them once. It reports false if even that is too little.
func (l *lane) cut(counts []int64, part, room int64) bool {
	arms := int64(0)
	for _, count := range counts {
		arms += min(count, 1)
	}
	if arms > room {
		return false
	}
	part = max(part, arms)
	for _, arm := range l.order {
		if counts[arm] > 0 {
			counts[arm] = (part + arms - 1) / arms
			part, arms = part-counts[arm], arms-1
		}
	}
	return true
}

func totalCount(rounds []Round) int64 {
	total := int64(0)
	for _, r := range rounds {
		for _, d := range r.Draws {
			total += d.Count
		}
	}
	return total
}

// topUp opens rounds in the given lanes until each has InFlight of them. Lanes that want more than the budget
// has left share it in proportion.
func (s *adaptive) topUp(lanes ...int) {
	if s.cfg.Passive {
		return
	}
	type wish struct {
		shares []float64
		counts []int64
		total  int64
	}
	wishes := make([]wish, len(lanes))
	for range s.cfg.InFlight {
		wanted := 0.0
		for i, index := range lanes {
			w, l := &wishes[i], s.lanes[index]
			if w.total = 0; l.settled || len(l.open) == s.cfg.InFlight || s.room() <= 0 {
				continue
			}
			if w.shares == nil {
				w.shares = l.shares(s.margin())
			}
			w.counts, w.total = l.counts(w.shares, l.roundSize(w.shares, s.margin()))
			wanted += float64(w.total)
		}
		if wanted == 0 {
			return
		}
		for i, w := range wishes {
			if w.total == 0 {
				continue
			}
			part := int64(float64(s.room()) * min(1, float64(w.total)/max(1, wanted)))
			if w.total <= part || s.lanes[lanes[i]].cut(w.counts, part, s.room()) {
				s.openRound(lanes[i], w.counts)
			}
			wanted -= float64(w.total)
		}
	}
}

func (s *adaptive) openRound(index int, counts []int64) {
	l := s.lanes[index]
	l.planned++
	round := Round{Lane: index, Number: l.planned}
	for arm, count := range counts {
		if count > 0 {
			round.Draws = append(round.Draws, Draw{l.members[arm], count})
			s.reserved += count
		}
	}
	l.open = append(l.open, round)
	s.waiting, s.firstWaiting = s.waiting+1, min(s.firstWaiting, index)
}
