package solver

import "slices"

// What the service needs to balance arms within strata. See "Strata" in docs/proof.md.

// stratifiedCount is the least that a round then asks of an arm. In smaller ones, strata that differ in level can pass for a difference of arms.
const stratifiedCount = 8

// Stratify applies to the rounds that are planned from now on. It is not saved.
func (s *adaptive) Stratify() { s.strataFloor = stratifiedCount }

// Redeal gives the draws of a lane's oldest open round other counts with the same sum, chosen without reading a reward.
func (s *adaptive) Redeal(lane int, counts []int64) {
	round := &s.lanes[lane].open[0]
	round.Draws = slices.Clone(round.Draws) // Next has handed them out.
	for i, count := range counts {
		round.Draws[i].Count = count
	}
}
