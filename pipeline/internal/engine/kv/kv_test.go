package kv

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestKeysSortAsTheirNumbers(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	draw := func() []uint64 { return []uint64{rng.Uint64N(3), rng.Uint64() >> rng.IntN(65)} }
	for range 2000 {
		a, b := draw(), draw()
		key := Key{}.At(a...).Bytes()
		if bytes.Compare(key, Key{}.At(b...).Bytes()) != slices.Compare(a, b) || !slices.Equal(Numbers(key), a) {
			t.Fatalf("%v has the key %x, which reads back as %v, or sorts wrongly against %v", a, key, Numbers(key), b)
		}
	}
}

func TestALetterHasOneOwner(t *testing.T) {
	var space Space
	space.Claim('a')
	space.Claim('b')
	defer func() {
		if recover() == nil {
			t.Error("a second claim was granted")
		}
	}()
	space.Claim('a')
}
