package solver

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

// BenchmarkPaperCost gives the table of docs/concepts/algorithms.md: the best 10 arms, with means spread evenly over [0,1].
func BenchmarkPaperCost(b *testing.B) {
	for _, n := range []int{1000, 2000, 500_000} {
		bench := benchOf(b, rand.New(rand.NewPCG(1, 1)))(matroid.Uniform(n, 10))
		for _, cfg := range append([]Config{{Algorithm: Adaptive, Epsilon: 0.05}}, paperConfigs[1:]...) {
			b.Run(fmt.Sprintf("%s/%d", cfg.Algorithm, n), func(b *testing.B) {
				for b.Loop() {
					s, err := New(bench.m, cfg)
					if err != nil {
						b.Fatal(err)
					}
					report, rounds := bench.finish(s, cfg, nil)
					bench.checkTolerance(cfg, report)
					b.ReportMetric(float64(report.Samples)/float64(n), "samples/arm")
					b.ReportMetric(float64(len(rounds)), "rounds")
				}
			})
		}
	}
}
