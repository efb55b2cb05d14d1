package solver

import (
	"math"
	"slices"
)

// The planning of rounds decides what a run costs, and has no bearing on the guarantee.

// shares gives each arm's share of the next round, relative to 1 for the least. An arm that sleeps has 0.
func (l *lane) shares(margin float64) []float64 {
	l.prepare()
	if l.changed && l.lacksPaused() {
		return l.sharesDespitePause(margin)
	}
	shares := make([]float64, len(l.members))
	if l.samples == 0 {
		for arm, s := range l.standing {
			if s == contested {
				shares[arm] = 1
			}
		}
		return shares
	}
	awake := l.awake(margin)
	l.wakeControls(awake)
	// An arm that faces many rivals alone deserves more samples. With known means it would be the square root of
	// their number. With little variance, evidence follows the smaller of two counts, and more samples do not help.
	power := l.rivalPower
	if l.cfg.Reward.Bounded && !l.cfg.Reward.MaybeBinary {
		power *= min(1, l.evidence.variance/l.lowVariance)
	}
	degree := l.sumOverRivals(awake, func(int) float64 { return 1 })
	load := l.sumOverRivals(awake, func(arm int) float64 { return 1 / max(1, degree[arm]) })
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
	weight := 0.0
	for arm, s := range l.standing {
		if s == contested {
			live[arm], weight = true, max(weight, l.evidence.arms[arm].weight)
		}
	}
	if l.controls != nil { // Those that only await a control need no samples of their own.
		live = l.unrefuted(0)
	}
	// The average goal gains from every tolerance that falls, so its arms do not sleep.
	if margin == 0 || l.cfg.Goal == Average || l.crowded() {
		return live
	}
	if inside, outside := l.contestedArms(); l.progress(l.sleepReach*margin, weight, inside*outside) < 1 {
		return live
	}
	return l.unrefuted(margin)
}

// crowded reports whether too many arms are contested to track pair by pair.
func (l *lane) crowded() bool {
	inside, outside := l.contestedArms()
	return inside*outside > l.sleepSwapsInLane || inside+outside > min(l.sleepArmsInLane, l.sleepArms*l.share)
}

func (l *lane) contestedArms() (inside, outside float64) {
	for arm, s := range l.standing {
		switch {
		case s != contested:
		case l.inBasis[arm]:
			inside++
		default:
			outside++
		}
	}
	return inside, outside
}

// progress guesses what fraction of the evidence to refute a swap, among so many pairs, a gap has earned by a given weight.
func (l *lane) progress(gap, weight, pairs float64) float64 {
	return gap * gap * weight / (4 * l.evidence.variance * (l.threshold + math.Log(pairs)))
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

// roundSize is the number of samples that the lane wants in its next round, with so many still to be folded.
func (l *lane) roundSize(shares []float64, margin float64, waiting int64) float64 {
	committed := float64(l.samples + waiting)
	size := l.firstCount * float64(len(l.members))
	switch growth := l.cfg.Growth; {
	case committed == 0:
	case growth == 0:
		size = committed * l.ownGrowth(shares, margin)
	case growth > l.largeGrowth && l.cfg.InFlight == 1:
		// A large last round would overshoot by much, so shorten one that looks like the last.
		size = min(growth*committed, l.fullBlend*growth*committed+l.needBlend*l.need(shares, margin))
	default:
		size = growth * committed
	}
	return max(size, float64(l.cfg.MinRoundSize))
}

// ownGrowth takes long strides while few arms are near their proof, which saves rounds and costs few samples.
func (l *lane) ownGrowth(shares []float64, margin float64) float64 {
	if l.samples == 0 {
		return l.leastGrowth
	}
	nearness, total := 1e-9, 0.0
	for arm, distance := range l.distances() {
		if shares[arm] > 0 {
			p := min(1, l.progress(distance+margin, l.evidence.arms[arm].weight, l.typicalPairs))
			nearness, total = nearness+shares[arm]*p*p*p, total+shares[arm]
		}
	}
	return max(l.leastGrowth, min(l.mostGrowth, l.nearGrowth*math.Sqrt(total/nearness))/float64(l.cfg.InFlight))
}

// need guesses how many samples of the awake arms would settle the lane in one round. It may be infinite.
func (l *lane) need(shares []float64, margin float64) float64 {
	var growth, samples float64
	for arm, c := range l.closestContests() {
		if shares[arm] > 0 {
			samples += max(1, l.totals[arm].count)
			if c.Tolerance > margin {
				growth = max(growth, l.growthToRefute(c, margin, 0))
			}
		}
	}
	return growth * samples
}

// counts splits a round of about size samples, and no fewer than MinRoundSize, by shares.
func (l *lane) counts(shares []float64, size float64) (counts []int64, total int64) {
	sum := 0.0
	for _, share := range shares {
		sum += share
	}
	counts = make([]int64, len(shares))
	for unit := max(l.strataFloor, math.Ceil(min(size, sampleLimit)/sum)); total < max(1, l.cfg.MinRoundSize); unit++ {
		total = 0
		for arm, share := range shares {
			counts[arm] = int64(math.Round(unit * share))
			total += counts[arm]
		}
	}
	return counts, total
}

// cut spreads quota evenly over the arms that have a count, the odd samples going to the leaders.
// It may go beyond quota, up to room, to sample each of them once. It reports false if even that is too little.
func (l *lane) cut(counts []int64, quota, room int64) bool {
	arms := int64(0)
	for _, count := range counts {
		arms += min(count, 1)
	}
	if arms > room {
		return false
	}
	quota = max(quota, arms)
	for _, arm := range l.order {
		if counts[arm] > 0 {
			counts[arm] = (quota + arms - 1) / arms
			quota, arms = quota-counts[arm], arms-1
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
	if !s.cfg.asksForCounts() {
		return
	}
	if s.cfg.Goal == BestEffort {
		s.spend(lanes)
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
			if w.total = 0; l.settled || len(l.open) == s.cfg.InFlight || s.room() <= 0 || s.waitsForParts(index) {
				continue
			}
			if w.shares == nil {
				w.shares = l.shares(s.margin())
			}
			if slices.Max(w.shares) == 0 { // It waits for a paused arm.
				continue
			}
			w.counts, w.total = l.counts(w.shares, l.roundSize(w.shares, s.margin(), totalCount(l.open)))
			wanted += float64(w.total)
		}
		if wanted == 0 {
			return
		}
		for i, w := range wishes {
			if w.total == 0 {
				continue
			}
			quota := int64(float64(s.room()) * min(1, float64(w.total)/max(1, wanted)))
			if w.total <= quota || s.lanes[lanes[i]].cut(w.counts, quota, s.room()) {
				s.openRound(lanes[i], w.counts)
			}
			wanted -= float64(w.total)
		}
	}
}

func (s *adaptive) openRound(index int, counts []int64) {
	l := s.lanes[index]
	l.planned++
	sampled := 0
	for _, count := range counts {
		if count > 0 {
			sampled++
		}
	}
	round := Round{Lane: index, Number: l.planned, Draws: slices.Grow([]Draw(nil), sampled)}
	for arm, count := range counts {
		if count > 0 {
			round.Draws = append(round.Draws, Draw{l.members[arm], count})
			s.reserved += count
		}
	}
	l.open = append(l.open, round)
	s.waiting, s.firstWaiting = s.waiting+1, min(s.firstWaiting, index)
}
