package matroid

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
)

// forEachKind runs check on small random matroids of every kind, each beside its table of ranks.
func forEachKind(t *testing.T, count uint64, check func(t *testing.T, rng *rand.Rand, m Matroid, want table)) {
	for _, kind := range kinds {
		t.Run(kind.name, func(t *testing.T) {
			for seed := range count {
				rng := rand.New(rand.NewPCG(seed, 1))
				m, twin := kind.draw(rng, min(8, rng.IntN(16)))
				if check(t, rng, m, tabulate(twin)); t.Failed() {
					t.Fatalf("with seed %d", seed)
				}
			}
		})
	}
}

// TestConformance checks each matroid, and then a random chain of its truncations, restrictions and contractions.
func TestConformance(t *testing.T) {
	forEachKind(t, 200, func(t *testing.T, rng *rand.Rand, m Matroid, want table) {
		for range 5 {
			checkAxioms(t, m, want)
			checkGreedy(t, rng, m, want)
			checkSwaps(t, rng, m, want)
			checkComponents(t, m, want)
			m, want = derive(t, rng, m, want)
		}
	})
}

func derive(t *testing.T, rng *rand.Rand, m Matroid, want table) (Matroid, table) {
	n := m.Size()
	switch rng.IntN(3) {
	case 0:
		total := max(0, want[want.all()]+1-rng.IntN(3))
		return must(Truncate(m, total)), tabulate(oracle{n, func(set []int) bool {
			return len(set) <= total && want.Independent(set)
		}})
	case 1:
		keep := rng.Perm(n)[min(n, rng.IntN(3)):]
		defer clear(keep) // The result must not depend on the caller's slice.
		return Restrict(m, keep), want.minor(nil, keep)
	}
	set := rng.Perm(n)[:min(n, rng.IntN(3))]
	defer clear(set)
	contracted, kept := Contract(m, set)
	unblocked := slices.DeleteFunc(span(0, n), func(e int) bool { return want[maskOf(set)|1<<e] == want[maskOf(set)] })
	if !slices.Equal(kept, unblocked) {
		t.Errorf("Contract(%v) kept %v, want %v", set, kept, unblocked)
	}
	return contracted, want.minor(set, kept)
}

func checkAxioms(t *testing.T, m Matroid, want table) {
	got := tabulate(m)
	if !slices.Equal(got, want) {
		t.Errorf("the ranks are %v, want %v", got, want)
		return
	}
	// A rank function belongs to a matroid if it grows by at most one an element, and is locally submodular.
	for set := range uint(len(got)) {
		outside := setOf(got.all() &^ set)
		for _, e := range outside {
			if got[set|1<<e] > got[set]+1 {
				t.Errorf("a subset of the independent %b is dependent", set|1<<e)
			}
			for _, f := range outside {
				if got[set|1<<e]+got[set|1<<f] < got[set|1<<e|1<<f]+got[set] {
					t.Errorf("exchange fails at %b with %d and %d", set, e, f)
				}
			}
		}
	}
}

func checkGreedy(t *testing.T, rng *rand.Rand, m Matroid, want table) {
	for length := range m.Size() + 1 {
		order := rng.Perm(m.Size())[:length]
		before := slices.Clone(order)
		if got, naive := Greedy(m, order), Greedy(want, order); !slices.Equal(got, naive) {
			t.Errorf("Greedy(%v) = %v, want %v", order, got, naive)
		}
		set := maskOf(order)
		if got := Rank(m, order); got != want[set] {
			t.Errorf("Rank(%v) = %d, want %d", order, got, want[set])
		}
		for e := range m.Size() {
			if got := Blocks(m, order, e); got != (want[set|1<<e] == want[set]) {
				t.Errorf("Blocks(%v, %d) = %v", order, e, got)
			}
		}
		if !slices.Equal(order, before) {
			t.Errorf("the order %v became %v", before, order)
		}
	}
}

func checkSwaps(t *testing.T, rng *rand.Rand, m Matroid, want table) {
	basis := Greedy(want, rng.Perm(m.Size()))
	got := make([]uint, m.Size())
	seen := map[uint]bool{}
	for _, block := range Swaps(m, basis) {
		inside := maskOf(block.Inside)
		if inside == 0 || len(block.Outside) == 0 || seen[inside] || bits.OnesCount(inside) != len(block.Inside) {
			t.Errorf("the block %v of %v is empty or repeats itself or another", block, basis)
		}
		seen[inside] = true
		for _, e := range block.Outside {
			if got[e] != 0 {
				t.Errorf("%d is outside in two blocks of %v", e, basis)
			}
			got[e] = inside
		}
	}
	for e := range got {
		var replaces uint
		for _, f := range basis {
			if e != f && want.isBasis(maskOf(basis)&^(1<<f)|1<<e) {
				replaces |= 1 << f
			}
		}
		if got[e] != replaces {
			t.Errorf("in %v, %d replaces %v, want %v", basis, e, setOf(got[e]), setOf(replaces))
		}
	}
}

// checkComponents uses that an element's component is the least set around it whose rank adds up with the rest's.
func checkComponents(t *testing.T, m Matroid, want table) {
	var parts [][]int
	for e := range m.Size() {
		part := want.all()
		for set := range uint(len(want)) {
			if set&(1<<e) != 0 && want[set]+want[want.all()&^set] == want[want.all()] {
				part &= set
			}
		}
		if bits.TrailingZeros(part) == e {
			parts = append(parts, setOf(part))
		}
	}
	if got := Components(m); !slices.EqualFunc(got, parts, slices.Equal) {
		t.Errorf("Components = %v, want %v", got, parts)
	}
}

// Long augmenting paths and deep trees need more elements than a table can hold.
func TestFastOperationsAgreeWithTheFallback(t *testing.T) {
	for _, kind := range kinds {
		for seed := range uint64(20) {
			rng := rand.New(rand.NewPCG(seed, 2))
			m, twin := kind.draw(rng, 22)
			order := rng.Perm(m.Size())
			basis := Greedy(m, order)
			if want := Greedy(twin, order); !slices.Equal(basis, want) {
				t.Fatalf("%s, seed %d: Greedy = %v, want %v", kind.name, seed, basis, want)
			}
			if got, want := circuits(m, basis), circuits(twin, basis); !slices.Equal(got, want) {
				t.Errorf("%s, seed %d: the circuits are %b, want %b", kind.name, seed, got, want)
			}
			if got, want := Components(m), Components(twin); !slices.EqualFunc(got, want, slices.Equal) {
				t.Errorf("%s, seed %d: Components = %v, want %v", kind.name, seed, got, want)
			}
		}
	}
}

func circuits(m Matroid, basis []int) []uint {
	masks := make([]uint, m.Size())
	for _, block := range Swaps(m, basis) {
		for _, e := range block.Outside {
			masks[e] = maskOf(block.Inside)
		}
	}
	return masks
}
