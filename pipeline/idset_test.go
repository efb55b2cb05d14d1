package pipeline

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestIDSetMatchesAMap(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var set idSet
	twin := map[idHash]bool{}
	for range 20_000 {
		id := hashID(fmt.Append(nil, rng.IntN(10_000)))
		equal(t, "membership", set.has(id), twin[id])
		if rng.IntN(2) == 0 {
			set.add(id)
			twin[id] = true
		}
	}
	equal(t, "size", set.count, len(twin))
}

func TestKeysSortAsTheirNumbers(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for range 2000 {
		a, b := []uint64{rng.Uint64N(3), rng.Uint64() >> rng.IntN(65)}, []uint64{rng.Uint64N(3), rng.Uint64() >> rng.IntN(65)}
		equal(t, "order", bytes.Compare(key(nil, 'k', a...), key(nil, 'k', b...)), slices.Compare(a, b))
		equal(t, "numbers", keyNumbers(key(nil, 'k', a...), []byte{'k'}), a)
	}
}
