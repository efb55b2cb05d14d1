package kafka

import (
	"cmp"
	"slices"
)

// claim is what a member tells the consumer group's leader.
type claim struct {
	member string
	// owned is what the member had in generation. A member that was away may claim what another has had since.
	owned      []int
	generation int
}

// assign gives each partition to a member, so that shares differ by at most one and few partitions move.
// A move costs a snapshot's transfer. It returns an index into claims for each partition.
func assign(claims []claim, partitions int) []int {
	order := make([]int, len(claims))
	for member := range order {
		order[member] = member
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(claims[b].generation, claims[a].generation), cmp.Compare(claims[a].member, claims[b].member))
	})
	const nobody = -1
	owners := slices.Repeat([]int{nobody}, partitions)
	counts := make([]int, len(claims))
	for _, member := range order {
		for _, partition := range claims[member].owned {
			if partition >= 0 && partition < partitions && owners[partition] == nobody {
				owners[partition] = member
				counts[member]++
			}
		}
	}

	// The larger shares go to those who have the most already.
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(counts[b], counts[a]) })
	room := make([]int, len(claims))
	for rank, member := range order {
		room[member] = partitions / len(claims)
		if rank < partitions%len(claims) {
			room[member]++
		}
	}
	for partition, member := range owners {
		if member != nobody && room[member] > 0 {
			room[member]--
		} else {
			owners[partition] = nobody
		}
	}
	for partition := range owners {
		if owners[partition] == nobody {
			roomiest := slices.MaxFunc(order, func(a, b int) int { return cmp.Compare(room[a], room[b]) })
			owners[partition] = roomiest
			room[roomiest]--
		}
	}
	return owners
}
