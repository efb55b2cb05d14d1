package matroid

import (
	"math/big"
	"math/rand/v2"
	"testing"
)

type largeCase struct {
	name  string
	build func(rng *rand.Rand) Matroid
}

var largeCases = []largeCase{
	{"uniform-100k", func(*rand.Rand) Matroid { return must(Uniform(100_000, 1000)) }},
	{"uniform-1M", func(*rand.Rand) Matroid { return must(Uniform(1_000_000, 1000)) }},
	{"partition-100k", func(rng *rand.Rand) Matroid {
		return must(Partition(randomInts(rng, 100_000, 1000), pick([]int{1}, make([]int, 1000))))
	}},
	{"laminar-100k", func(*rand.Rand) Matroid {
		var sets []Set
		for size, capacity := 100, 2; size <= 100_000; size, capacity = size*10, capacity*8 {
			for start := 0; start < 100_000; start += size {
				sets = append(sets, Set{span(start, start+size), capacity})
			}
		}
		return must(Laminar(100_000, sets))
	}},
	{"graphic-10k", func(rng *rand.Rand) Matroid {
		edges := make([][2]int, 10_000)
		for e := range edges {
			edges[e] = [2]int{rng.IntN(3000), rng.IntN(3000)}
		}
		return must(Graphic(edges))
	}},
	{"transversal-2k-sparse", func(rng *rand.Rand) Matroid { return largeTransversal(rng, 3) }},
	{"transversal-2k-dense", func(rng *rand.Rand) Matroid { return largeTransversal(rng, 200) }},
	{"linear-500-integer", func(rng *rand.Rand) Matroid { return largeLinear(rng, 10, 1, false) }},
	{"linear-500-decimal", func(rng *rand.Rand) Matroid { return largeLinear(rng, 1e17, 1e17, false) }},
	{"linear-500-decimal-parallel", func(rng *rand.Rand) Matroid { return largeLinear(rng, 1e17, 1e17, true) }},
}

func largeTransversal(rng *rand.Rand, degree int) Matroid {
	workers := make([][]int, 2000)
	for task := range workers {
		workers[task] = randomInts(rng, degree, 1000)
	}
	return must(Transversal(workers))
}

// largeLinear with parallel vectors is the worst case, because each dependence takes every prime to prove.
func largeLinear(rng *rand.Rand, below, denominator int64, parallel bool) Matroid {
	vectors := make([][]*big.Rat, 500)
	for e := range vectors {
		if parallel && e >= 50 {
			vectors[e] = vectors[e%50]
			continue
		}
		for range 50 {
			vectors[e] = append(vectors[e], big.NewRat(rng.Int64N(below), denominator))
		}
	}
	return must(Linear(vectors))
}

func benchmarkLarge(b *testing.B, work func(m Matroid, order []int)) {
	for _, c := range largeCases {
		b.Run(c.name, func(b *testing.B) {
			rng := rand.New(rand.NewPCG(1, 1))
			m := c.build(rng)
			order := rng.Perm(m.Size())
			b.ReportAllocs()
			for b.Loop() {
				work(m, order)
			}
		})
	}
}

// BenchmarkRound is the matroid's share of planning one round.
func BenchmarkRound(b *testing.B) {
	benchmarkLarge(b, func(m Matroid, order []int) { Swaps(m, Greedy(m, order)) })
}

// BenchmarkSplit is the matroid's share of starting an experiment.
func BenchmarkSplit(b *testing.B) {
	benchmarkLarge(b, func(m Matroid, _ []int) {
		for _, component := range Components(m) {
			Restrict(m, component)
		}
	})
}
