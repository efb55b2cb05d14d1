package dedupe

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func TestTableMatchesAMap(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, ids := range []int{3, 50, 10_000} {
		table, twin := NewTable[int](rng.Uint64()), map[ID]int{}
		for step := range 30_000 {
			id := Hash(fmt.Append(nil, rng.IntN(ids)))
			want, present := twin[id]
			if got, found := table.Get(id); got != want || found != present || table.count != len(twin) {
				t.Fatalf("%x: %d, %t of %d ids; want %d, %t of %d", id, got, found, table.count, want, present, len(twin))
			}
			switch rng.IntN(3) {
			case 0:
				table.Set(id, step)
				twin[id] = step
			case 1:
				if delete(twin, id); table.Take(id) != want {
					t.Fatalf("%x: took another value than %d", id, want)
				}
			}
		}
	}
}
