package kafka

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAssignIsEvenAndMovesTheFewest(t *testing.T) {
	t.Parallel()
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		partitions := 1 + random.IntN(30)
		claims := make([]claim, 1+random.IntN(8))
		for i := range claims {
			claims[i].member = fmt.Sprint(i)
		}
		for partition := range partitions {
			if owner := random.IntN(len(claims) + 2); owner < len(claims) {
				claims[owner].owned = append(claims[owner].owned, partition)
			}
		}
		counts, kept := make([]int, len(claims)), 0
		for partition, owner := range assign(claims, partitions) {
			counts[owner]++
			if slices.Contains(claims[owner].owned, partition) {
				kept++
			}
		}
		keepable, larger := 0, 0
		for _, c := range claims {
			keepable += min(len(c.owned), partitions/len(claims))
			if len(c.owned) > partitions/len(claims) {
				larger++
			}
		}
		keepable += min(larger, partitions%len(claims))
		if slices.Max(counts)-slices.Min(counts) > 1 || kept != keepable {
			t.Fatalf("seed %d: the shares are %v, and %d of %d partitions stayed", seed, counts, kept, keepable)
		}
	}
}

func TestAssignPrefersTheLaterClaim(t *testing.T) {
	t.Parallel()
	claims := []claim{{member: "woken", owned: []int{0, 1, 9}, generation: 1}, {member: "current", owned: []int{0}, generation: 2}}
	if got := assign(claims, 2); !slices.Equal(got, []int{1, 0}) {
		t.Errorf("the owners are %v", got)
	}
}
