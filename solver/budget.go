package solver

import (
	"cmp"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// The goal BestEffort plans for the pick at the end of the budget. As the budget goes, a lane samples fewer and fewer
// arms: those most likely to change the pick for the better. None is dropped for good unless it is proved in or out.

// purse is what the settled lanes have spent, and the arms of the others, by which those share the rest of the budget.
type purse struct {
	spent int64
	arms  int
}

// partOf gives the budget of all unsettled lanes together, and a lane's share of that.
func (s *adaptive) partOf(l *lane) (budget, share float64) {
	if s.purse == nil {
		s.purse = new(purse)
		for _, other := range s.lanes {
			if other.settled {
				s.purse.spent += other.samples
			} else {
				s.purse.arms += len(other.members)
			}
		}
	}
	return float64(min(s.budget, sampleLimit) - s.satOut - s.fixed.samples - s.purse.spent), float64(len(l.members)) / float64(s.purse.arms)
}

// spend opens rounds in the given lanes, each within its part of the budget. So a quick lane leaves a slow one its part.
func (s *adaptive) spend(lanes []int) {
	// Once all are idle, lanes that have used their part may have what the others left.
	if s.spendIn(lanes); s.reserved == 0 && s.room() > 1 {
		s.spendIn(firstNumbers(len(s.lanes)))
	}
}

func (s *adaptive) spendIn(lanes []int) {
	for _, index := range lanes {
		l := s.lanes[index]
		for !l.settled && len(l.open) < s.cfg.InFlight && s.room() > 1 && !s.waitsForParts(index) {
			folded, waiting := float64(l.samples), float64(totalCount(l.open))
			budget, share := s.partOf(l)
			left := math.Ceil(budget*share) - folded - waiting
			if left <= 0 {
				break
			}
			left = min(max(left, 2), float64(s.room()))
			size := l.stride(folded+waiting, left)
			arms := l.worthSampling(folded, size, left)
			if len(arms) == 0 { // It waits for a paused arm.
				break
			}
			s.openRound(index, l.evenCounts(arms, size, left))
		}
	}
}

// wishWithin is Wish for BestEffort. Traffic decides which lanes get the budget, so all narrow by what is left of the whole.
func (s *adaptive) wishWithin(lanes []int, waiting int64) (map[int]float64, int64) {
	own := 0.0
	for _, index := range lanes {
		own += float64(s.lanes[index].samples)
	}
	// Other lanes are taken to have as many units waiting for each one folded.
	allWaiting := float64(waiting) * float64(s.samples+1) / (own + 1)
	if own == 0 {
		allWaiting = float64(waiting)
	}
	left := max(1, float64(s.room())-allWaiting)
	weights, total := map[int]float64{}, 0.0
	for _, index := range lanes {
		l := s.lanes[index]
		if l.settled {
			continue
		}
		budget, share := s.partOf(l)
		size := l.stride(max(0, budget-left)*share, left*share)
		arms := l.worthSampling((budget-float64(s.room()))*share, size, left*share)
		size = max(size, s.leastCount*float64(len(arms)))
		for _, arm := range arms {
			weights[l.members[arm]] = size / float64(len(arms))
		}
		if len(arms) > 0 {
			total += size
		}
	}
	if room := s.room() - waiting; room > 0 {
		total = min(total, float64(room))
	}
	return weights, int64(math.Ceil(min(total, sampleLimit)))
}

// stride is the size of a lane's next round. The first rounds double, so that an easy proof does not cost a large budget.
func (l *lane) stride(committed, left float64) float64 {
	size := (committed + left) / l.budgetRounds
	if l.cfg.Growth > 0 {
		size = max(size, l.cfg.Growth*committed)
	} else {
		size = min(size, max(committed, l.firstCount*float64(len(l.members))))
	}
	size = max(size, float64(l.cfg.MinRoundSize))
	if left < size+max(size/2, float64(l.cfg.MinRoundSize)) { // What would remain is not worth a wait.
		return left
	}
	return size
}

// evenCounts gives each of the arms, the worthiest first, about the same part of a round.
func (l *lane) evenCounts(arms []int, size, left float64) []int64 {
	n := float64(len(arms))
	total := max(int64(n*max(1, math.Round(size/n))), l.cfg.MinRoundSize)
	if size == float64(l.cfg.MinRoundSize) { // Rounding up could leave too little for the last round.
		total = int64(max(size, n))
	}
	if total = max(total, int64(n*l.strataFloor)); size == left || float64(total)+2 > left {
		total = int64(left)
	}
	counts := make([]int64, len(l.members))
	for i, arm := range arms {
		rest := int64(len(arms) - i)
		counts[arm] = (total + rest - 1) / rest
		total -= counts[arm]
	}
	return counts
}

// worthSampling lists the arms of a round, the worthiest first. Their number falls geometrically with the budget used.
// It ends the higher the larger the round, since a large round cannot be put right by the next.
func (l *lane) worthSampling(folded, size, left float64) []int {
	l.prepare()
	all := float64(len(l.members))
	last := 1 + l.lastArms*math.Sqrt(size/(folded+left))*min(float64(l.rank), all-float64(l.rank))
	wanted := max(2, math.Round(all*math.Pow(last/all, (folded+size/2)/(folded+left))))
	guesses := l.guesses()
	rivals := l.nearestRivals(guesses)
	var arms []int
	worth, unseen := make([]float64, len(guesses)), 0
	for _, arm := range l.order {
		switch g := guesses[arm]; {
		case rivals[arm] == noArm:
			continue
		case l.totals[arm].count == 0:
			worth[arm], unseen = math.Inf(1), unseen+1
		default: // About the logarithm of what the pick would gain, on average, if this arm got its part of what is left.
			move := g.doubt * math.Sqrt(left/(left+wanted*l.totals[arm].count))
			z := math.Abs(g.mean-guesses[rivals[arm]].mean) / move
			worth[arm] = math.Round((math.Log(move/(1+z+z*z)) - z*z/2) / marginStep)
		}
		arms = append(arms, arm)
	}
	if len(arms) == 0 {
		return nil
	}
	slices.SortStableFunc(arms, func(a, b int) int { return cmp.Compare(worth[b], worth[a]) })
	// Evidence needs both sides of a swap in one round, and so does an arm that is new.
	if at := slices.Index(arms, rivals[arms[0]]); at > 1 {
		arms = slices.Insert(slices.Delete(arms, at, at+1), 1, rivals[arms[0]])
	}
	return arms[:min(len(arms), max(int(wanted), unseen+1))]
}

// nearestRivals gives each contested arm that is present the other side of its closest swap among such arms, or noArm.
func (l *lane) nearestRivals(guesses []guess) []int {
	swaps := l.swaps
	if l.changed && l.lacksPaused() {
		rest := l.upTo(present)
		swaps = matroid.Swaps(rest, matroid.Greedy(rest, l.order))
	}
	rivals := slices.Repeat([]int{noArm}, len(l.members))
	distance := func(a, b int) float64 { return math.Abs(guesses[a].mean - guesses[b].mean) }
	face := func(arms []int, rival int) {
		for _, arm := range arms {
			if rivals[arm] == noArm || distance(arm, rival) < distance(arm, rivals[arm]) {
				rivals[arm] = rival
			}
		}
	}
	live := func(arms []int) []int {
		return slices.DeleteFunc(slices.Clone(arms), func(arm int) bool { return l.standing[arm] != contested })
	}
	byPlace := func(a, b int) int { return l.place[a] - l.place[b] }
	for _, b := range swaps {
		if inside, outside := live(b.Inside), live(b.Outside); len(inside) > 0 && len(outside) > 0 {
			face(inside, slices.MinFunc(outside, byPlace))
			face(outside, slices.MaxFunc(inside, byPlace))
		}
	}
	return rivals
}
