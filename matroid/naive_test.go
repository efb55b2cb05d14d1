package matroid

import (
	"math/big"
	"math/bits"
	"math/rand/v2"
	"slices"
)

// oracle is a matroid with nothing but an independence test, as a user would bring.
type oracle struct {
	size int
	test func(set []int) bool
}

func (o oracle) Size() int                  { return o.size }
func (o oracle) Independent(set []int) bool { return o.test(set) }

func must(m Matroid, err error) Matroid {
	if err != nil {
		panic(err)
	}
	return m
}

// A kind draws a matroid of n elements, and a twin that follows the definition and shares no code with it.
type kind struct {
	name string
	draw func(rng *rand.Rand, n int) (Matroid, oracle)
}

var kinds = []kind{
	{"uniform", func(rng *rand.Rand, n int) (Matroid, oracle) {
		k := rng.IntN(n + 2)
		return must(Uniform(n, k)), oracle{n, func(set []int) bool { return len(set) <= k }}
	}},
	{"partition", func(rng *rand.Rand, n int) (Matroid, oracle) {
		group, capacity := randomInts(rng, n, 3), randomInts(rng, 3, 4)
		sets := make([]Set, len(capacity))
		for e, g := range group {
			sets[g] = Set{append(sets[g].Elements, e), capacity[g]}
		}
		return must(Partition(group, capacity)), withinLimits(n, sets)
	}},
	{"laminar", drawLaminar},
	{"graphic", drawGraphic},
	{"transversal", drawTransversal},
	{"linear", drawLinear},
	{"own", func(rng *rand.Rand, n int) (Matroid, oracle) {
		_, twin := drawGraphic(rng, n)
		return twin, twin
	}},
	{"own with fast swaps", func(rng *rand.Rand, n int) (Matroid, oracle) {
		m, twin := drawTransversal(rng, n)
		return struct {
			Matroid
			Swapper
		}{m, m.(Swapper)}, twin
	}},
}

func randomInts(rng *rand.Rand, n, below int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = rng.IntN(below)
	}
	return list
}

func withinLimits(n int, sets []Set) oracle {
	return oracle{n, func(set []int) bool {
		return !slices.ContainsFunc(sets, func(s Set) bool {
			return bits.OnesCount(maskOf(set)&maskOf(s.Elements)) > s.Capacity
		})
	}}
}

func drawLaminar(rng *rand.Rand, n int) (Matroid, oracle) {
	var sets []Set
	var split func(elements []int)
	split = func(elements []int) {
		if rng.IntN(3) > 0 {
			sets = append(sets, Set{elements, min(rng.IntN(12), 1+rng.IntN(1+len(elements)))})
		}
		if len(elements) > 1 {
			cut := rng.IntN(len(elements))
			split(elements[:cut])
			split(elements[cut:])
		}
	}
	split(rng.Perm(n))
	rng.Shuffle(len(sets), func(i, j int) { sets[i], sets[j] = sets[j], sets[i] })
	return must(Laminar(n, sets)), withinLimits(n, sets)
}

func drawGraphic(rng *rand.Rand, n int) (Matroid, oracle) {
	vertices := 2 + rng.IntN(n+1)
	edges := make([][2]int, n)
	for e := range edges {
		edges[e] = [2]int{7*rng.IntN(vertices) - 9, 7*rng.IntN(vertices) - 9}
	}
	return must(Graphic(edges)), oracle{n, func(set []int) bool {
		// A forest vanishes when its leaves are plucked again and again.
		for rest := slices.Clone(set); len(rest) > 0; {
			degree := map[int]int{}
			for _, e := range rest {
				degree[edges[e][0]]++
				degree[edges[e][1]]++
			}
			before := len(rest)
			rest = slices.DeleteFunc(rest, func(e int) bool { return degree[edges[e][0]] == 1 || degree[edges[e][1]] == 1 })
			if len(rest) == before {
				return false
			}
		}
		return true
	}}
}

func drawTransversal(rng *rand.Rand, n int) (Matroid, oracle) {
	workers, staff := make([][]int, n), 1+rng.IntN(n+1)
	for task := range workers {
		workers[task] = randomInts(rng, min(rng.IntN(9), 1+rng.IntN(3)), staff)
	}
	var assign func(set []int, busy uint) bool
	assign = func(set []int, busy uint) bool {
		return len(set) == 0 || slices.ContainsFunc(workers[set[0]], func(w int) bool {
			return busy&(1<<w) == 0 && assign(set[1:], busy|1<<w)
		})
	}
	return must(Transversal(workers)), oracle{n, func(set []int) bool { return assign(set, 0) }}
}

// drawLinear favours entries that the first primes mistake for 0 or 1.
func drawLinear(rng *rand.Rand, n int) (Matroid, oracle) {
	p, q := big.NewRat(int64(nthPrime(0)), 1), big.NewRat(int64(nthPrime(1)), 1)
	entries := []*big.Rat{
		{}, {}, {}, big.NewRat(1, 1), big.NewRat(-1, 1), big.NewRat(1, 10), big.NewRat(-3, 10),
		p, new(big.Rat).Mul(p, q), new(big.Rat).Add(p, big.NewRat(1, 1)), new(big.Rat).Inv(p),
	}
	entries = entries[:5+rng.IntN(len(entries)-4)]
	vectors, dimension := make([][]*big.Rat, n), rng.IntN(6)
	for e := range vectors {
		vectors[e] = pick(entries, randomInts(rng, dimension, len(entries)))
	}
	return must(Linear(vectors)), oracle{n, func(set []int) bool { return rationallyIndependent(pick(vectors, set)) }}
}

func rationallyIndependent(rows [][]*big.Rat) bool {
	for i, row := range rows {
		pivot := slices.IndexFunc(row, func(x *big.Rat) bool { return x.Sign() != 0 })
		if pivot < 0 {
			return false
		}
		for j := i + 1; j < len(rows); j++ {
			factor := new(big.Rat).Quo(rows[j][pivot], row[pivot])
			reduced := make([]*big.Rat, len(row))
			for c := range row {
				reduced[c] = new(big.Rat).Sub(rows[j][c], new(big.Rat).Mul(factor, row[c]))
			}
			rows[j] = reduced
		}
	}
	return true
}

func maskOf(set []int) (mask uint) {
	for _, e := range set {
		mask |= 1 << e
	}
	return mask
}

func setOf(mask uint) (set []int) {
	for ; mask != 0; mask &= mask - 1 {
		set = append(set, bits.TrailingZeros(mask))
	}
	return set
}

// table holds the rank of every subset of a small matroid, by bit mask.
type table []int

func tabulate(m Matroid) table {
	rank := make(table, 1<<m.Size())
	for mask := range uint(len(rank)) {
		set := setOf(mask)
		for _, e := range set {
			rank[mask] = max(rank[mask], rank[mask&^(1<<e)])
		}
		if m.Independent(set) {
			rank[mask] = len(set)
		}
	}
	return rank
}

func (t table) all() uint                  { return uint(len(t) - 1) }
func (t table) Size() int                  { return bits.Len(t.all()) }
func (t table) Independent(set []int) bool { return t[maskOf(set)] == len(set) }
func (t table) isBasis(mask uint) bool {
	return t[mask] == bits.OnesCount(mask) && t[mask] == t[t.all()]
}

func (t table) bases() (bases []uint) {
	for mask := range uint(len(t)) {
		if t.isBasis(mask) {
			bases = append(bases, mask)
		}
	}
	return bases
}

// minor follows the definition: contract set, then keep the given elements.
func (t table) minor(set, keep []int) table {
	return tabulate(oracle{len(keep), func(chosen []int) bool {
		return t[maskOf(set)|maskOf(pick(keep, chosen))] == t[maskOf(set)]+len(chosen)
	}})
}
