package solver

import (
	"maps"
	"slices"
	"testing"
)

// splitWorld is a platform that follows a split. It serves all lanes together.
type splitWorld struct {
	*testWorld
	pools int // Arms are dealt into them in turn.
	// size, if set, replaces the size that the solver wishes for.
	size func(round int, wished int64) int64
	// slots, if set, has each pool serve its units in so many stretches, for which the next two are asked.
	slots int
	// level is added to every mean.
	level func(round, slot int) float64
	// held says that an arm is held back. Its units draw again.
	held func(round, slot, arm int) bool
	// late is the number of rounds that wait to be folded.
	late int

	rounds int
	queue  [][][]Drawn
}

func (w *splitWorld) serve(s *adaptive) [][]Drawn {
	lanes, waiting := make([]int, len(s.lanes)), int64(0)
	for i := range lanes {
		lanes[i] = i
	}
	for _, d := range slices.Concat(slices.Concat(w.queue...)...) {
		waiting += d.Count
	}
	weights, size := s.Wish(lanes, waiting)
	if w.rounds++; w.size != nil {
		size = w.size(w.rounds, size)
	}
	pools, total := make([][]Drawn, max(1, w.pools)), 0.0
	for _, arm := range slices.Sorted(maps.Keys(weights)) {
		pools[arm%len(pools)], total = append(pools[arm%len(pools)], Drawn{Arm: arm, Probability: weights[arm]}), total+weights[arm]
	}
	for _, pool := range pools {
		_, weight := poolSums(pool)
		for i := range pool {
			pool[i].Probability /= weight
		}
		units, slots := int64(float64(size)*weight/total+w.random.Float64()), int64(max(1, w.slots))
		for slot := range slots {
			w.servePool(pool, int(slot), (units+slot)/slots)
		}
	}
	return pools
}

func (w *splitWorld) servePool(pool []Drawn, slot int, units int64) {
	var open []*Drawn
	chance := 0.0
	for i, d := range pool {
		if w.held == nil || !w.held(w.rounds, slot, d.Arm) {
			open, chance = append(open, &pool[i]), chance+d.Probability
		}
	}
	if w.level != nil {
		level := w.level(w.rounds, slot)
		w.trend = func(mean float64, _ int64) float64 { return mean + level }
	}
	for i, d := range open {
		count := units
		if i < len(open)-1 {
			count = int64(w.successes(float64(units), min(1, d.Probability/chance)))
		}
		units, chance = units-count, chance-d.Probability
		t := w.round([]Draw{{d.Arm, count}})[0]
		d.Totals = Totals{Count: d.Count + t.Count, Sum: d.Sum + t.Sum, SumSquares: d.SumSquares + t.SumSquares}
	}
}

// step folds one round, and returns it. It returns nil once the run has ended.
func (w *splitWorld) step(t testing.TB, s *adaptive) (pools [][]Drawn, satOut []int) {
	if s.State() != Running {
		return nil, nil
	}
	for len(w.queue) <= w.late {
		w.queue = append(w.queue, w.serve(s))
	}
	pools, w.queue = w.queue[0], w.queue[1:]
	satOut, err := s.FoldPools(pools)
	if err != nil {
		t.Fatal(err)
	}
	return pools, satOut
}

func (w *splitWorld) finish(t testing.TB, s *adaptive) (rounds [][][]Drawn) {
	for pools, _ := w.step(t, s); pools != nil; pools, _ = w.step(t, s) {
		rounds = append(rounds, pools)
	}
	return rounds
}
