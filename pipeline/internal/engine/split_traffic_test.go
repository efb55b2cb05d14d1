//go:build slow

package engine_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/digits"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

// fleetTraffic counts impressions until the end of an experiment.
type fleetTraffic struct{ served, unneeded, entered, counted int64 }

// serveFleet runs the ad guide's spec in virtual time. Eight servers each reread the split once a minute, at moments of
// their own, and each reports what it has shown just before that. Traffic and click rates follow a daily cycle.
func serveFleet(t *testing.T, perDay float64, seed uint64, sum *fleetTraffic) {
	const servers, step = 8, time.Minute / 8
	document := string(Check(os.ReadFile("../../../configs/split.yaml")))
	means := Check(api.ParseSpec([]byte(document), "")).Simulation.Means
	r, rng := NewRig(t), rand.New(rand.NewPCG(seed, 0))
	r.Create(document)
	var splits [servers]*api.SplitMessage
	var due float64
	for turn := 0; ; turn++ {
		level := 1 + 0.5*math.Sin(2*math.Pi*float64(turn)*step.Hours()/24)
		var events []Object
		split := &splits[turn%servers]
		for due += level * perDay * step.Hours() / 24; *split != nil && due >= 1; due-- {
			pool := (*split).Pools[rng.IntN(len((*split).Pools))]
			left, shown := rng.Float64(), r.Now().Add(-time.Duration(rng.Int64N(int64(time.Minute))))
			for _, arm := range slices.Sorted(maps.Keys(pool.Weights)) {
				if left -= pool.Weights[arm]; left < 0 {
					sum.served++
					events = append(events, Object{"type": "exposure", "split": pool.Split, "arm": arm, "id": sum.served, "time": shown})
					if rng.Float64() < level*means[arm] {
						events = append(events, Object{"type": "conversion", "id": sum.served, "time": shown.Add(time.Second)})
					}
					break
				}
			}
		}
		r.Produce(r.Encode(events...)...)
		r.Tick(step)
		if *split = r.Ask(engine.QuerySplit, "").Split; (*split).State != api.Running {
			break
		}
	}
	st := r.Status()
	Equal(t, "the answer", st.Basis, []string{"banner/boots", "feed/video"})
	sum.unneeded, sum.entered, sum.counted = sum.unneeded+st.Messages.Unneeded, sum.entered+st.Requested, sum.counted+st.Samples
}

// It prints the table of docs/guides/ads.md.
func TestAFleetsTrafficEntersRounds(t *testing.T) {
	const runs = 3
	percent := func(part, whole int64) float64 { return 100 * float64(part) / float64(whole) }
	fmt.Println("| Impressions a day | Served until the end | For a slot already decided | Of the rest, entered a round | Of the rest, counted |\n|--:|--:|--:|--:|--:|")
	for _, perDay := range []int64{20_000, 200_000, 2_000_000} {
		var sum fleetTraffic
		for seed := range uint64(runs) {
			serveFleet(t, float64(perDay), seed, &sum)
		}
		wanted := sum.served - sum.unneeded
		fmt.Printf("| %s | %s | %.0f%% | %.1f%% | %.0f%% |\n", digits.Grouped(perDay), digits.Grouped((sum.served/runs+500)/1000*1000),
			percent(sum.unneeded, sum.served), percent(sum.entered, wanted), percent(sum.counted, wanted))
		if percent(sum.entered, wanted) < 95 {
			t.Errorf("at %d a day, too little traffic entered a round", perDay)
		}
	}
}
