// Package split turns a solver's wishes into the probabilities that a platform draws by, and watches that it does.
// It has no clock, goroutine or I/O, so the service and a simulation follow the same policy.
package split

import (
	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// Pool is the arms among which one unit is drawn, in increasing order: a group, or all arms under the Group "".
type Pool struct {
	Group string
	Arms  []int
	// Number is its place among all pools, in the order of their first arms. No addition changes it.
	Number int
}

// Track is pools that lanes tie together. A round is the units of one generation of its splits.
type Track struct {
	Pools []Pool
	lanes []int
}

// Share is the chance that a unit of a pool gets an arm.
type Share struct {
	Arm         int     `cbor:"1,keyasint"`
	Probability float64 `cbor:"2,keyasint"`
}

// Generation is a split for each pool of a track.
type Generation struct {
	// Pools follows the track's. Each has its arms in increasing order, and sums to 1 or is empty.
	Pools [][]Share
	// Size is the number of units that it is planned for, over all pools. It is 0 if no units are wanted.
	Size int64
}

// Tracks lists the tracks of a spec, which only an addition changes. Tracks and their pools are in the order of their first arms.
func Tracks(s *api.Spec, v solver.Splitter) []Track {
	pools := poolsOf(s)
	// Each pool points to an earlier one of its track, or to itself.
	earlier, poolOfLane := make([]int, len(pools)), map[int]int{}
	first := func(pool int) int {
		for earlier[pool] != pool {
			earlier[pool] = earlier[earlier[pool]]
			pool = earlier[pool]
		}
		return pool
	}
	lanes := make([][]int, len(pools)) // Those first seen in each pool.
	for i, pool := range pools {
		earlier[i] = i
		for _, arm := range pool.Arms {
			lane := v.Lane(arm)
			if other, seen := poolOfLane[lane]; seen {
				a, b := first(i), first(other)
				earlier[max(a, b)] = min(a, b)
			} else if lane >= 0 {
				poolOfLane[lane], lanes[i] = i, append(lanes[i], lane)
			}
		}
	}
	var tracks []Track
	trackOf := make([]int, len(pools))
	for i, pool := range pools {
		if first(i) == i {
			trackOf[i], tracks = len(tracks), append(tracks, Track{})
		}
		t := &tracks[trackOf[first(i)]]
		t.Pools, t.lanes = append(t.Pools, pool), append(t.lanes, lanes[i]...)
	}
	return tracks
}

// PoolOf is the Group of an arm's pool.
func PoolOf(s *api.Spec, arm api.Arm) string {
	if s.Assignment != nil && s.Assignment.Pool == api.All {
		return ""
	}
	return arm.Group
}

func poolsOf(s *api.Spec) []Pool {
	var pools []Pool
	byGroup := map[string]int{}
	for i, arm := range s.Arms {
		arm.Group = PoolOf(s, arm)
		if _, seen := byGroup[arm.Group]; !seen {
			byGroup[arm.Group], pools = len(pools), append(pools, Pool{Group: arm.Group, Number: len(pools)})
		}
		pool := &pools[byGroup[arm.Group]]
		pool.Arms = append(pool.Arms, i)
	}
	return pools
}

// Next is the track's next generation, given the units in its rounds that are not yet folded. A pool none of whose
// arms is wanted just now is empty. Once the track is settled, Next is Chosen, until a fold or a correction unsettles it.
func (t Track) Next(v solver.Splitter, waiting int64) Generation {
	weights, size := v.Wish(t.lanes, waiting)
	if size == 0 {
		return t.Chosen(v)
	}
	return Generation{t.shares(func(arm int) float64 { return weights[arm] }), size}
}

// Chosen splits each pool evenly among its arms in the best guess so far.
func (t Track) Chosen(v solver.Splitter) Generation {
	return Generation{Pools: t.shares(func(arm int) float64 {
		if v.Chosen(arm) {
			return 1
		}
		return 0
	})}
}

func (t Track) shares(weight func(arm int) float64) [][]Share {
	pools := make([][]Share, len(t.Pools))
	for i, pool := range t.Pools {
		total := 0.0
		for _, arm := range pool.Arms {
			if w := weight(arm); w > 0 {
				pools[i], total = append(pools[i], Share{arm, w}), total+w
			}
		}
		for j := range pools[i] {
			pools[i][j].Probability /= total
		}
	}
	return pools
}
