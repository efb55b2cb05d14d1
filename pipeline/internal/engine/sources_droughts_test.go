package engine

import (
	"flag"
	"math"
	"math/rand/v2"
	"testing"
)

var droughtRuns = flag.Int("drought-runs", 20, "how many runs TestDroughts makes in each world")

// click is where an exposure's conversion would go, and its chance. A source of "" loses it.
type click struct {
	arm       int
	chance    float64
	source    string
	partition int
}

// everDoubted plays exposures whose windows close 200 exposures later.
func everDoubted(seed uint64, exposures int, draw func(r *rand.Rand, at, clicks int) click) bool {
	const lag = 200
	var d droughts
	r, arms, earned, clicks := rand.New(rand.NewPCG(seed, 1)), make([]int, exposures), make([]bool, exposures), 0
	for at := range exposures + lag {
		if at < exposures {
			c := draw(r, at, clicks)
			if arms[at], earned[at] = c.arm, r.Float64() < c.chance && c.source != ""; earned[at] {
				d.noteConversion(c.source, c.partition, int64(at))
				clicks++
			}
		}
		if old := at - lag; old >= 0 {
			d.settling()(arms[old], int64(old), earned[old])
		}
		if at%50 == 0 && d.doubt() != "" {
			return true
		}
	}
	return false
}

func TestDroughts(t *testing.T) {
	daily := func(at int) float64 { return 0.04 + 0.02*math.Sin(float64(at)/1000) }
	unless := func(lost bool, source string) string { return map[bool]string{false: source}[lost] }
	for _, w := range []struct {
		name      string
		faulty    bool
		exposures int
		draw      func(r *rand.Rand, at, clicks int) click
	}{
		{"12 partitions, keyed by user", false, 20_000, func(r *rand.Rand, _, _ int) click { return click{r.IntN(2), 0.04, "web", r.IntN(12)} }},
		{"the rate swings threefold", false, 20_000, func(r *rand.Rand, at, _ int) click { return click{r.IntN(2), daily(at), "web", r.IntN(12)} }},
		{"no key: 100 clicks to each partition", false, 20_000, func(r *rand.Rand, _, clicks int) click { return click{r.IntN(2), 0.04, "web", clicks / 100 % 4} }},
		{"a second source with few clicks", false, 20_000, func(r *rand.Rand, at, _ int) click {
			return click{r.IntN(2), daily(at), []string{"web", "app"}[r.IntN(50)/49], 0}
		}},
		{"the arm with most clicks leaves", false, 20_000, func(r *rand.Rand, at, _ int) click {
			if at < 2000 && r.IntN(2) == 0 {
				return click{0, 0.3, "web", 0}
			}
			return click{1, 0.002, "web", 0}
		}},
		{"all clicks stop after 10", true, 1000, func(r *rand.Rand, _, clicks int) click {
			return click{r.IntN(2), 0.3, unless(clicks >= 10, "web"), r.IntN(2)}
		}},
		{"all clicks stop for a fifth of the run", true, 20_000, func(r *rand.Rand, at, _ int) click {
			return click{r.IntN(2), 0.04, unless(at/4000 == 2, "web"), r.IntN(12)}
		}},
		{"one of two sources stops", true, 10_000, func(r *rand.Rand, at, _ int) click {
			return click{r.IntN(2), 0.04, []string{"web", unless(at > 5000, "app")}[r.IntN(2)], 0}
		}},
		{"one of four partitions stops", true, 40_000, func(r *rand.Rand, at, _ int) click {
			partition := r.IntN(4)
			return click{r.IntN(2), 0.04, unless(at > 20_000 && partition == 0, "web"), partition}
		}},
	} {
		doubted := 0
		for seed := range uint64(*droughtRuns) {
			if everDoubted(seed, w.exposures, w.draw) {
				doubted++
			}
		}
		t.Logf("%-39s %-12s %3d of %d", w.name, map[bool]string{false: "false alarms", true: "found"}[w.faulty], doubted, *droughtRuns)
		if w.faulty && doubted < *droughtRuns*9/10 || !w.faulty && doubted > *droughtRuns/20 {
			t.Errorf("%s: that is too far off", w.name)
		}
	}
}
