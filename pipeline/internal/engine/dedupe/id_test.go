package dedupe

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func TestTableMatchesAMap(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	set, twin := table{factor: rng.Uint64() | 1}, map[ID]bool{}
	for range 20_000 {
		id := Hash(fmt.Append(nil, rng.IntN(10_000)))
		if set.has(id) != twin[id] || set.count != len(twin) {
			t.Fatalf("has %x: %t of %d ids, want %t of %d", id, set.has(id), set.count, twin[id], len(twin))
		}
		if rng.IntN(2) == 0 {
			set.add(id)
			twin[id] = true
		}
	}
}
