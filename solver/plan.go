package solver

import "math"

// The planning of rounds decides what a run costs, and has no bearing on the guarantee.
// Any change to it changes requests that may have been published: see planningRules.

var (
	firstCount = 8.0
	sleepReach = 4.0
	boostPower = 0.5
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
	for arm := range shares {
		if awake[arm] {
			shares[arm] = math.Pow(max(1, load[arm]), boostPower)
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
	if margin == 0 || inside*outside > sleepSwaps || inside+outside > sleepArms {
		return live
	}
	if resolution := math.Sqrt(4 * l.evidence.lastVariance * l.threshold / weight); resolution > sleepReach*margin {
		return live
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
func (l *lane) roundSize() float64 {
	committed := float64(l.samples + totalCount(l.open))
	if committed == 0 {
		return max(float64(l.cfg.MinRoundSize), firstCount*float64(len(l.members)))
	}
	return max(float64(l.cfg.MinRoundSize), l.cfg.Growth*committed)
}

// draws splits a round of at least size samples by shares, or cuts it to room.
// It returns nil if there is no room to sample each arm once.
func (l *lane) draws(shares []float64, size float64, room int64) []Draw {
	var sum float64
	var arms int64
	for _, share := range shares {
		if share > 0 {
			sum, arms = sum+share, arms+1
		}
	}
	if arms == 0 || arms > room {
		return nil
	}
	unit := math.Ceil(min(size, sampleLimit) / sum)
	draws := make([]Draw, 0, arms)
	for {
		total := int64(0)
		for arm, share := range shares {
			if share > 0 {
				count := int64(math.Round(unit * share))
				draws, total = append(draws, Draw{l.members[arm], count}), total+count
			}
		}
		if total > room {
			for i := range draws {
				draws[i].Count = room / arms
			}
		}
		if total > room || total >= l.cfg.MinRoundSize {
			return draws
		}
		draws, unit = draws[:0], unit+1
	}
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
	shares := make([][]float64, len(lanes))
	for range s.cfg.InFlight {
		sizes, wanted := make([]float64, len(lanes)), 0.0
		for i, index := range lanes {
			if l := s.lanes[index]; !l.settled && len(l.open) < s.cfg.InFlight && s.room() > 0 {
				if shares[i] == nil {
					shares[i] = l.shares(s.margin())
				}
				sizes[i] = float64(totalCount([]Round{{Draws: l.draws(shares[i], l.roundSize(), sampleLimit)}}))
				wanted += sizes[i]
			}
		}
		if wanted == 0 {
			return
		}
		for i, index := range lanes {
			if sizes[i] > 0 {
				s.openRound(index, shares[i], int64(float64(s.room())*(sizes[i]/max(wanted, sizes[i]))))
				wanted -= sizes[i]
			}
		}
	}
}

// openRound plans a lane's next round in its part of the budget, or failing that the least round that the rest allows.
func (s *adaptive) openRound(index int, shares []float64, part int64) {
	l := s.lanes[index]
	draws := l.draws(shares, l.roundSize(), part)
	if draws == nil {
		draws = l.draws(shares, 1, min(s.room(), int64(len(l.members))))
	}
	if draws == nil {
		return
	}
	l.planned++
	l.open = append(l.open, Round{Lane: index, Number: l.planned, Draws: draws})
	s.reserved += totalCount(l.open[len(l.open)-1:])
	s.waiting, s.firstWaiting = s.waiting+1, min(s.firstWaiting, index)
}
