package solver

import (
	"math/big"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/matroid"
)

// nestedGroups allows 15 arms of each of 100 groups, 120 of each ten groups, and 1,000 in all.
func nestedGroups(n int) matroid.Matroid {
	var sets []matroid.Set
	for _, level := range []struct{ groups, capacity int }{{100, 15}, {10, 120}, {1, 1000}} {
		for group := range level.groups {
			set := matroid.Set{Capacity: level.capacity}
			for arm := group * n / level.groups; arm < (group+1)*n/level.groups; arm++ {
				set.Elements = append(set.Elements, arm)
			}
			sets = append(sets, set)
		}
	}
	return sure(matroid.Laminar(n, sets))
}

func randomVectors(r *rand.Rand, n, rank int) matroid.Matroid {
	vectors := make([][]*big.Rat, n)
	for i := range vectors {
		for range rank {
			vectors[i] = append(vectors[i], big.NewRat(r.Int64N(19)-9, 1))
		}
	}
	return sure(matroid.Linear(vectors))
}

// BenchmarkPlanning runs whole experiments. A round is one fold of every lane, with the planning that follows
// and a call of Tolerance. The first round includes New.
func BenchmarkPlanning(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct {
		name string
		m    matroid.Matroid
	}{
		{"uniform-10k", sure(matroid.Uniform(10_000, 1000))},
		{"uniform-100k", sure(matroid.Uniform(100_000, 1000))},
		{"partition-10k", inGroups(10_000, 100, 10)},
		{"partition-100k", inGroups(100_000, 100, 10)},
		{"laminar-10k", nestedGroups(10_000)},
		{"laminar-100k", nestedGroups(100_000)},
		{"graphic-10k", randomGraph(r, 10_000, 1000)},
		{"transversal-2k", randomTasks(r, 2000, 500)},
		{"linear-500", randomVectors(r, 500, 50)},
	} {
		means := spreadMeans(r, c.m.Size(), 0.1, 0.9)
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				timeRounds(b, c.m, newTestWorld(1, means))
			}
		})
	}
}

func timeRounds(b *testing.B, m matroid.Matroid, w *testWorld) {
	runtime.GC()
	start := time.Now()
	s := startAdaptive(m, Config{Epsilon: 0.02})
	var memory runtime.MemStats
	var worst, total time.Duration
	var rounds, heap float64
	for open, spent := handOut(s), time.Since(start); len(open) > 0; spent = 0 {
		totals := make([][]Totals, len(open))
		for i, round := range open {
			totals[i] = w.round(round.Draws)
		}
		start = time.Now()
		for i, round := range open {
			if err := s.Fold(round.Lane, totals[i]); err != nil {
				b.Fatal(err)
			}
		}
		s.Tolerance()
		open = handOut(s)
		spent += time.Since(start)
		runtime.ReadMemStats(&memory)
		worst, total, rounds, heap = max(worst, spent), total+spent, rounds+1, max(heap, float64(memory.HeapInuse))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(rounds, "rounds")
	b.ReportMetric(1000*total.Seconds()/rounds, "mean-ms")
	b.ReportMetric(1000*worst.Seconds(), "worst-ms")
	b.ReportMetric(heap/1e6, "heap-MB")
	b.ReportMetric(float64(len(sure(s.MarshalBinary())))/1e6, "saved-MB")
}
