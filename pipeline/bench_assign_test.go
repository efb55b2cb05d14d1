package pipeline

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bestbasis/bestbasis/state"
)

// manyArms is a spec that chooses k of so many arms.
func manyArms(name string, arms, k int) string {
	var spec strings.Builder
	fmt.Fprintf(&spec, "name: %s\nepsilon: 0.02\nconstraint: {type: uniform, k: %d}\narms:\n", name, k)
	for i := range arms {
		fmt.Fprintf(&spec, "- id: a%d\n", i)
	}
	return spec.String()
}

// BenchmarkAssign has eight callers for each core. Every unit is new, and gets a place.
func BenchmarkAssign(b *testing.B) {
	for _, sampling := range []string{"active", "split"} {
		for _, arms := range []int{4, 10_000} {
			b.Run(fmt.Sprint(sampling, "/", arms), func(b *testing.B) {
				store := check(state.Open(b.TempDir(), state.Options{Logger: quiet}))
				defer store.Close()
				s, stop := start(b, store)
				defer stop()
				mustCreate(b, s, manyArms("trial", arms, 1)+"rounds: {min_size: 1000000}\nsampling: "+sampling)
				var units atomic.Int64
				b.SetParallelism(8)
				b.ResetTimer()
				b.RunParallel(func(pb *testing.PB) {
					for pb.Next() {
						if !check(s.Assign(b.Context(), "trial", fmt.Sprint(units.Add(1)), "")).Counted {
							b.Error("a unit got no place")
						}
					}
				})
				b.StopTimer()
			})
		}
	}
}
