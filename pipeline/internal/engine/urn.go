package engine

import (
	"math/bits"
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// urn holds the free places among which a group's next unit is drawn, so that a draw need not look at every request.
//
// It looks no further than each lane's oldest round that has a free place, since spreading units over all the rounds in flight
// would make every one of them end last. Reissues do not count for that, or the site that lost a unit would know the next one's arm.
type urn struct {
	// requests are in the order made, and rooms is a Fenwick tree of their free places.
	requests []*request
	rooms    []int64
	places   int64
	// byLane counts the places of each lane's oldest round. The urn is stale once one of them has none.
	byLane map[int]int64
	stale  bool
}

// newUrn takes a group's requests that have room, in the order made.
func newUrn(free []*request) *urn {
	u, oldest := &urn{byLane: map[int]int64{}}, map[int]int{}
	for _, q := range free {
		ref := q.ids.Ref
		if _, found := oldest[ref.Lane]; !found && ref.Reissue == 0 {
			oldest[ref.Lane] = ref.Round
		}
		if ref.Reissue > 0 || ref.Round == oldest[ref.Lane] {
			u.requests = append(u.requests, q)
		}
	}
	u.rooms = make([]int64, len(u.requests)+1)
	for _, q := range u.requests {
		q.urn = u
		u.add(q, q.Room())
	}
	return u
}

// add changes the free places of one of the urn's requests.
func (u *urn) add(q *request, places int64) {
	i, _ := slices.BinarySearchFunc(u.requests, q, bySerial)
	for i++; i < len(u.rooms); i += i & -i {
		u.rooms[i] += places
	}
	u.places += places
	if ref := q.ids.Ref; ref.Reissue == 0 {
		u.byLane[ref.Lane] += places
		u.stale = u.stale || u.byLane[ref.Lane] == 0
	}
}

// draw finds the request whose place a uniform luck points to, if there is any.
func (u *urn) draw(luck uint64) *request {
	if u.places == 0 {
		return nil
	}
	pick, _ := bits.Mul64(luck, uint64(u.places))
	before := 0
	for step := 1 << bits.Len(uint(len(u.requests))); step > 0; step /= 2 {
		if next := before + step; next < len(u.rooms) && uint64(u.rooms[next]) <= pick {
			before, pick = next, pick-uint64(u.rooms[next])
		}
	}
	return u.requests[before]
}

// take fills places, for which there must be room.
func (q *request) take(count int64) ledger.Place {
	if q.urn != nil {
		q.urn.add(q, -count)
	}
	return q.Take(count)
}

// leaveUrn is for a request that is closed or withdrawn.
func (q *request) leaveUrn() {
	if q.urn != nil {
		q.urn.stale, q.urn = true, nil
	}
}
