package matroid

import (
	"errors"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
)

func TestBadDescriptionsAreRefused(t *testing.T) {
	refusal := func(_ Matroid, err error) error { return err }
	one, huge := big.NewRat(1, 1), new(big.Rat).SetInt(new(big.Int).Lsh(big.NewInt(1), maxEntryBits-1))
	for want, err := range map[string]error{
		"cannot choose -1 of 3":            refusal(Uniform(3, -1)),
		"cannot choose 1 of -3":            refusal(Uniform(-3, 1)),
		"element 1 is in group 2":          refusal(Partition([]int{0, 2}, []int{1, 1})),
		"element 0 is in group -1":         refusal(Partition([]int{-1}, []int{1})),
		"group 1 has the negative":         refusal(Partition([]int{0}, []int{1, -1})),
		"cannot have -1":                   refusal(Laminar(-1, nil)),
		"set 0 has the negative":           refusal(Laminar(2, []Set{{[]int{0}, -1}})),
		"set 0 names element 2, but":       refusal(Laminar(2, []Set{{[]int{2}, 1}})),
		"set 0 names element 1 twice":      refusal(Laminar(2, []Set{{[]int{1, 1}, 1}})),
		"sets 0 and 1 overlap":             refusal(Laminar(3, []Set{{[]int{0, 1}, 1}, {[]int{1, 2}, 1}})),
		"vector 1 has 2 entries":           refusal(Linear([][]*big.Rat{{one}, {one, one}})),
		"entry 1 of vector 0 is nil":       refusal(Linear([][]*big.Rat{{one, nil}})),
		"vector 0 needs more than 4096 bi": refusal(Linear([][]*big.Rat{{huge, big.NewRat(1, 3)}})),
		"total -1 is negative":             refusal(Truncate(must(Uniform(3, 1)), -1)),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestCrossingSetsAreNamed(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 3))
	for range 3000 {
		sets := make([]Set, 4)
		for s := range sets {
			sets[s] = Set{rng.Perm(5)[:rng.IntN(6)], 1}
		}
		cross := func(i, j int) bool {
			a, b := maskOf(sets[i].Elements), maskOf(sets[j].Elements)
			return a&b != 0 && a&b != a && a&b != b
		}
		_, err := Laminar(5, sets)
		if crossing := new(CrossingError); errors.As(err, &crossing) {
			if !cross(crossing.A, crossing.B) {
				t.Fatalf("%v: %v", sets, err)
			}
			continue
		}
		for pair := range 16 {
			if cross(pair/4, pair%4) {
				t.Fatalf("%v passed as laminar", sets)
			}
		}
	}
}

func TestLinearIsExact(t *testing.T) {
	vector := func(entries ...string) (v []*big.Rat) {
		for _, entry := range entries {
			x, _ := new(big.Rat).SetString(entry)
			v = append(v, x)
		}
		return v
	}
	m := must(Linear([][]*big.Rat{
		vector("0.1", "0.7"), vector("0.3", "2.1"), vector("0.3", "2.1000000000000000000000000000000000000001"),
		{new(big.Rat).SetFloat64(math.MaxFloat64), new(big.Rat).SetFloat64(math.SmallestNonzeroFloat64)},
	}))
	if m.Independent([]int{0, 1}) || !m.Independent([]int{0, 2}) || !m.Independent([]int{0, 3}) {
		t.Error("rounding decided which vectors are parallel")
	}
}

func TestMatroidsAreSafeToShare(t *testing.T) {
	for _, kind := range kinds {
		m, twin := kind.draw(rand.New(rand.NewPCG(4, 4)), 12)
		shared, _ := Contract(m, []int{0})
		naive, _ := Contract(twin, []int{0})
		keep := span(0, shared.Size()*2/3)
		want := Components(Restrict(naive, keep))
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				if got := Components(Restrict(shared, keep)); !slices.EqualFunc(got, want, slices.Equal) {
					t.Errorf("%s: Components = %v, want %v", kind.name, got, want)
				}
			})
		}
		group.Wait()
	}
}
