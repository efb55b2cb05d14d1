package pipeline

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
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

// BenchmarkBesideALargeExperiment gives the longest that a small experiment waits for an assignment, while one of 100,000 arms
// on the same partition runs eight rounds, is read after a restart, and is exported.
func BenchmarkBesideALargeExperiment(b *testing.B) {
	const arms = 100_000
	small := "small"
	for n := 0; transport.Home([]byte(small), transport.DefaultHomes) != transport.Home([]byte("large"), transport.DefaultHomes); n++ {
		small = fmt.Sprint("small", n)
	}
	for b.Loop() {
		store := check(state.Open(b.TempDir(), state.Options{Logger: quiet}))
		s, stop := start(b, store)
		mustCreate(b, s, manyArms(small, 3, 1)+"rounds: {min_size: 1000000}")
		during := func(phase string, work func()) {
			var longest time.Duration
			var caller sync.WaitGroup
			working, done := context.WithCancel(b.Context())
			caller.Go(func() {
				every(working, 20*time.Millisecond, func() {
					began := time.Now()
					check(s.Assign(b.Context(), small, began.String(), ""))
					longest = max(longest, time.Since(began))
				})
			})
			work()
			done()
			caller.Wait()
			b.ReportMetric(longest.Seconds(), "s-"+phase)
		}
		during("create", func() { mustCreate(b, s, manyArms("large", arms, 1000)) })
		during("rounds", func() {
			random := rand.New(rand.NewPCG(1, 1))
			for range 8 {
				var totals [][]byte
				for page := (RequestPage{}); totals == nil || page.Next != ""; {
					page = check(s.Requests(b.Context(), "large", page.Next))
					var body []byte
					for _, q := range page.Requests {
						mean, n := 0.1+0.8*float64(check(strconv.Atoi(q.Arm[1:])))/arms, float64(q.Count)
						sum := min(max(math.Round(n*mean+random.NormFloat64()*math.Sqrt(n*mean*(1-mean))), 0), n)
						body = fmt.Appendf(body, `{"experiment":"large","request":%q,"id":"all","count":%d,"sum":%.0f}`+"\n", q.Request, q.Count, sum)
					}
					totals = append(totals, body)
				}
				for _, body := range totals {
					check(s.Observe(b.Context(), body))
				}
			}
		})
		stop()
		s, stop = start(b, store)
		during("reload", func() { check(s.Status(b.Context(), "large")) })
		during("export", func() { check(s.Export(b.Context(), "large")) })
		stop()
		_ = store.Close()
	}
}
