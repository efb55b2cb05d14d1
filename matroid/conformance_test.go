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

// withMethods has as its own methods what the package does for a matroid, so that the fallbacks are checked too.
type withMethods struct{ Matroid }

func (m withMethods) Greedy(order []int) []int    { return Greedy(m.Matroid, order) }
func (m withMethods) Swaps(basis []int) []Block   { return Swaps(m.Matroid, basis) }
func (m withMethods) Restrict(keep []int) Matroid { return Restrict(m.Matroid, keep) }

// CheckEveryKind checks each matroid, and then a random chain of its truncations, restrictions and contractions.
// It is given matroidtest.Check, which a test inside this package cannot import.
func CheckEveryKind(t *testing.T, check func(Matroid) error) {
	count := uint64(40)
	if slow {
		count = 200
	}
	forEachKind(t, count, func(t *testing.T, rng *rand.Rand, m Matroid, want table) {
		for range 5 {
			if got := tabulate(m); !slices.Equal(got, want) {
				t.Errorf("the ranks are %v, want %v", got, want)
			}
			if err := check(withMethods{m}); err != nil {
				t.Error(err)
			}
			checkRanks(t, rng, m, want)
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

func checkRanks(t *testing.T, rng *rand.Rand, m Matroid, want table) {
	for length := range m.Size() + 1 {
		order := rng.Perm(m.Size())[:length]
		before := slices.Clone(order)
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
