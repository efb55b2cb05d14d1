// Package strata keeps the arms balanced within each stratum, by the "big stick" rule: a draw is left alone unless it
// would take the stratum too far from the planned proportions. Of all rules with such a limit, that one is hardest to foretell.
package strata

import (
	"math"
	"math/bits"
	"slices"
)

const (
	// one is a unit, in the fixed point that keeps a balance the same on every processor.
	one = 1 << 32
	// limit is how far an arm may get ahead of another, or stray from its share.
	limit = 3 * one
)

// Balance has, by arm, how many more units a stratum has given it than its share.
type Balance map[int]int64

// Seat is an arm that a round still draws.
type Seat struct {
	Arm int
	// Planned counts its places in the round, and Room those that are free.
	Planned, Room int64
}

// Deal gives a unit the seat that was drawn for it, or else draws among those that keep the balance. Luck is uniform.
// If all of those are full it returns one with no room, which must get the drawn seat's place.
func (b Balance) Deal(seats []Seat, drawn int, luck uint64) (chosen int) {
	var planned int64
	for _, s := range seats {
		planned += s.Planned
	}
	// last and nextToLast are the two lowest balances.
	last, nextToLast := int64(math.MaxInt64/2), int64(math.MaxInt64/2)
	for _, s := range seats {
		high, low := bits.Mul64(one, uint64(s.Planned))
		share, _ := bits.Div64(high, low, uint64(planned))
		b[s.Arm] -= int64(share)
		last, nextToLast = min(last, b[s.Arm]), min(nextToLast, max(last, b[s.Arm]))
	}
	excess := make([]int64, len(seats))
	for i, s := range seats {
		own, lowestOther := b[s.Arm]+one, last
		if b[s.Arm] == last {
			lowestOther = nextToLast
		}
		excess[i] = max(limit, own, -lowestOther, own-lowestOther)
	}
	if chosen = drawn; excess[drawn] > limit {
		chosen = redraw(seats, excess, luck)
	}
	b[seats[chosen].Arm] += one
	return chosen
}

// redraw picks among the seats with the least excess, by their room, or by their planned places if none has any.
func redraw(seats []Seat, excess []int64, luck uint64) int {
	least := slices.Min(excess)
	var rooms, planned []int64
	for i, s := range seats {
		if excess[i] > least {
			s = Seat{}
		}
		rooms, planned = append(rooms, s.Room), append(planned, s.Planned)
	}
	weights, total := rooms, int64(0)
	if slices.Max(rooms) == 0 {
		weights = planned
	}
	for _, w := range weights {
		total += w
	}
	pick, _ := bits.Mul64(luck, uint64(total))
	i := 0
	for ; pick >= uint64(weights[i]); i++ {
		pick -= uint64(weights[i])
	}
	return i
}
