package solver

import "slices"

// Redeal gives the draws of a lane's oldest open round other counts with the same sum, chosen without reading a reward.
func (s *adaptive) Redeal(lane int, counts []int64) {
	round := &s.lanes[lane].open[0]
	round.Draws = slices.Clone(round.Draws) // Next has handed them out.
	for i, count := range counts {
		round.Draws[i].Count = count
	}
}
