package diagnose

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

var runs = flag.Int("runs", 8, "seeded runs of each scenario")

// scenario is a platform. Its functions take an arm and the number of samples served so far.
type scenario struct {
	name      string
	arms, top int
	budget    int64
	bounded   bool
	mean      func(arm int, served float64) float64
	// share makes the experiment passive, with these weights.
	share func(arm int, served float64) float64
	loss  func(arm int, served float64) float64
	// sick is the warning that is due, and power the least share of runs that must show it.
	sick  string
	power float64
}

func ladder(top, step float64) func(int, float64) float64 {
	return func(arm int, _ float64) float64 { return top - step*float64(arm) }
}

func swinging(mean func(int, float64) float64, size, cycle float64) func(int, float64) float64 {
	return func(arm int, served float64) float64 {
		return mean(arm, served) * (1 + size*math.Sin(2*math.Pi*served/cycle))
	}
}

func switching(at float64, before, after func(int, float64) float64) func(int, float64) float64 {
	return func(arm int, served float64) float64 {
		if served < at {
			return before(arm, served)
		}
		return after(arm, served)
	}
}

func each(values ...float64) func(int, float64) float64 {
	return func(arm int, _ float64) float64 { return values[arm%len(values)] }
}

var scenarios = []scenario{
	{name: "2 equal arms", arms: 2, top: 1, budget: 1e6, mean: each(0.1)},
	{name: "10 equal arms, rare clicks", arms: 10, top: 3, budget: 1e6, mean: each(0.002)},
	{name: "20 arms, clicks swing by half", arms: 20, top: 4, budget: 2e6, mean: swinging(ladder(0.04, 0.001), 0.5, 2e5)},
	{name: "5 arms, clicks triple", arms: 5, top: 1, budget: 1e6, mean: switching(2e4, ladder(0.02, 0.001), ladder(0.06, 0.003))},
	{name: "6 bounded arms that swing", arms: 6, top: 2, budget: 1e6, bounded: true, mean: swinging(ladder(0.5, 0.005), 0.3, 1e4)},
	{name: "passive 90:9:1, clicks swing", arms: 3, top: 1, budget: 1e6, mean: swinging(each(0.02), 0.5, 1e5), share: each(90, 9, 1)},
	{name: "passive, 30 even arms", arms: 30, top: 3, budget: 1e6, mean: ladder(0.1, 0.001), share: each(1)},
	{name: "4 arms lose 10%", arms: 4, top: 1, budget: 5000, mean: ladder(0.5, 0.03), loss: each(0.1)},
	{name: "12 arms, losses rise from 2% to 30%", arms: 12, top: 2, budget: 2e4, mean: ladder(0.6, 0.03), loss: switching(2000, each(0.02), each(0.3))},

	{name: "10% and 12% trade places after 2,000", arms: 2, top: 1, budget: 1e6, mean: switching(2000, each(0.12, 0.1), each(0.1, 0.12)), sick: OrderChanged},
	{name: "a leader at 12% to 10% falls to 5% after 2,000", arms: 2, top: 1, budget: 1e6, mean: switching(2000, each(0.12, 0.1), each(0.05, 0.1)), sick: OrderChanged},
	{name: "passive, 10% and 12% trade places beside a tie", arms: 4, top: 1, budget: 1e5, share: each(1),
		mean: switching(4e4, each(0.12, 0.1, 0.13, 0.13), each(0.1, 0.12, 0.13, 0.13)), sick: OrderChanged, power: 0.6},
	{name: "passive, 50:50 becomes 55:45 halfway", arms: 2, top: 1, budget: 2e4, mean: each(0.1), share: switching(1e4, each(1), each(55, 45)), sick: SplitChanged, power: 0.6},
	{name: "passive, 1 of 10 arms doubles its share halfway", arms: 10, top: 1, budget: 1e4, mean: each(0.1),
		share: switching(5000, each(1), each(2, 1, 1, 1, 1, 1, 1, 1, 1, 1)), sick: SplitChanged, power: 0.6},
	{name: "losses of 20% and 5%, 600 outcomes", arms: 2, top: 1, budget: 600, mean: each(0.5), loss: each(0.2, 0.05), sick: MissingDiffers, power: 0.6},
	{name: "losses of 15% and 10%, 4,000 outcomes", arms: 2, top: 1, budget: 4000, mean: each(0.5), loss: each(0.15, 0.1), sick: MissingDiffers, power: 0.6},
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newSpec(arms, top int) *api.Spec {
	s := &api.Spec{Name: "s", Constraint: api.Constraint{Type: api.Uniform, K: top}}
	for arm := range arms {
		s.Arms = append(s.Arms, api.Arm{ID: fmt.Sprint("arm-", arm)})
	}
	must(0, s.Normalize())
	return s
}

// play runs the real solver, and hands each folded round to watch.
func (c scenario) play(seed uint64, watch func(*api.Spec, []api.Draw)) {
	s, random := newSpec(c.arms, c.top), rand.New(rand.NewPCG(seed, 77))
	if s.Seed, s.Budget = &seed, c.budget; c.bounded {
		s.Reward.Kind = api.Bounded
	}
	if c.share != nil {
		s.Sampling = api.Passive
	}
	binomial := func(n int64, p float64) int64 {
		if n == 0 || p >= 1 {
			return n
		}
		return int64(distuv.Binomial{N: float64(n), P: p, Src: random}.Rand())
	}
	run := must(solver.New(must(s.Matroid()), s.SolverConfig()))
	for served := 0.0; run.State() == solver.Running; {
		plan, _ := run.Next()
		if c.share != nil {
			left, weight := int64(max(30*float64(c.arms), served/25)), 0.0
			for arm := range c.arms {
				weight += c.share(arm, served)
			}
			for arm := range c.arms {
				count := binomial(left, c.share(arm, served)/weight)
				plan.Draws, left, weight = append(plan.Draws, solver.Draw{Arm: arm, Count: count}), left-count, weight-c.share(arm, served)
			}
		}
		var round []api.Draw
		var totals []solver.Totals
		var observed []solver.ArmTotals
		now := served
		for _, p := range plan.Draws {
			d := api.Draw{Arm: p.Arm, Count: p.Count, Sum: float64(binomial(p.Count, c.mean(p.Arm, now)))}
			if d.SumSquares = d.Sum; c.bounded { // A reward is 0.25 or 0.75.
				d.Sum, d.SumSquares = float64(p.Count)/4+d.Sum/2, float64(p.Count)/16+d.Sum/2
			}
			for asked := p.Count; c.loss != nil && asked > 0; d.Missing += asked {
				asked = binomial(asked, c.loss(p.Arm, now))
			}
			t := solver.Totals{Count: d.Count, Sum: d.Sum, SumSquares: d.SumSquares}
			round, totals, observed = append(round, d), append(totals, t), append(observed, solver.ArmTotals{Arm: d.Arm, Totals: t})
			served += float64(p.Count)
		}
		if c.share != nil {
			must(0, run.(solver.Flexible).Observe(observed))
		} else {
			must(0, run.Fold(plan.Lane, totals))
		}
		watch(s, round)
	}
}

// TestAlarmRates looks after every round. A false alarm is any warning at any look; a true one must stand at the end.
func TestAlarmRates(t *testing.T) {
	for _, c := range scenarios {
		falseAlarms, found := 0, 0
		for seed := range *runs {
			var m Monitor
			var wrong, right bool
			c.play(uint64(seed), func(s *api.Spec, round []api.Draw) {
				m.Add(s, round)
				right = false
				for _, w := range m.Warnings(s) {
					wrong, right = wrong || w.Code != c.sick, right || w.Code == c.sick
				}
			})
			if wrong {
				falseAlarms++
			}
			if right {
				found++
			}
		}
		t.Logf("%-50s false alarms %3d, found %4d of %d", c.name, falseAlarms, found, *runs)
		if falseAlarms > 2+*runs/50 || float64(found) < c.power*float64(*runs) {
			t.Errorf("%s: too many false alarms, or too few found", c.name)
		}
	}
}

func TestStoredStateCarriesOnAlike(t *testing.T) {
	for _, c := range scenarios[len(scenarios)-5:] {
		var kept, stored Monitor
		c.play(1, func(s *api.Spec, round []api.Draw) {
			text := must(json.Marshal(stored))
			stored = Monitor{}
			must(0, json.Unmarshal(text, &stored))
			kept.Add(s, round)
			if stored.Add(s, round); !reflect.DeepEqual(stored, kept) {
				t.Fatalf("%s: the state differs after %s", c.name, text)
			}
		})
	}
}

func evenRound(from, to int, sum func(arm int, served float64) float64) (round []api.Draw) {
	for arm := from; arm < to; arm++ {
		round = append(round, api.Draw{Arm: arm, Count: 1000, Sum: sum(arm, 0)})
	}
	return round
}

func TestWatchPassesToTheArmsStillSampled(t *testing.T) {
	s := newSpec(5000, 1)
	var m Monitor
	for i := range 3000 {
		switch {
		case i < 10:
			m.Add(s, evenRound(0, 5000, each(100)))
		case i < 1500:
			m.Add(s, evenRound(4000, 4002, each(105, 100)))
		default:
			m.Add(s, evenRound(4000, 4002, each(100, 105)))
		}
	}
	if w := m.Warnings(s); len(w) != 1 || !w[0].Doubt || !strings.HasPrefix(w[0].Message, `"arm-4000" and "arm-4001" changed order: their means were 0.10`) {
		t.Errorf("got %v", w)
	}
	if size := len(must(json.Marshal(m))); size > 20000 {
		t.Errorf("the state takes %d bytes", size)
	}
}

// Pooled, the first arm would lead and then trail, only because of when its samples fell.
func TestUnequalCountsAndSleepAreNoFlip(t *testing.T) {
	s := newSpec(3, 1)
	var m Monitor
	for i := range 200 {
		rate, counts := 0.1+0.4*float64(i%2), []int64{1000, 9000, 0}
		if (i%2 == 1) == (i < 100) {
			counts = []int64{9000, 1000, 5000}
		}
		var round []api.Draw
		for arm, count := range counts {
			round = append(round, api.Draw{Arm: arm, Count: count, Sum: rate * float64(count)})
		}
		m.Add(s, slices.DeleteFunc(round, func(d api.Draw) bool { return d.Count == 0 }))
	}
	if w := m.Warnings(s); w != nil {
		t.Errorf("got %v", w)
	}
}

func TestGroupsAreNotComparedWithEachOther(t *testing.T) {
	s := newSpec(2, 1)
	s.Sampling, s.Arms[0].Group, s.Arms[1].Group = api.Passive, "mild", "severe"
	warnings := func() int {
		var m Monitor
		m.Add(s, []api.Draw{{Arm: 0, Count: 9000, Sum: 900, Missing: 900}, {Arm: 1, Count: 1000, Sum: 500}})
		m.Add(s, []api.Draw{{Arm: 0, Count: 1000, Sum: 500, Imputed: 100}, {Arm: 1, Count: 9000, Sum: 900}})
		return len(m.Warnings(s))
	}
	if s.Constraint = (api.Constraint{Type: api.Partition}); warnings() != 0 {
		t.Error("separate groups raise a warning")
	}
	if s.Arms[1].Group = "mild"; warnings() != 3 {
		t.Error("one group does not raise all three")
	}
}

func BenchmarkRoundOf100000Arms(b *testing.B) {
	s, round := newSpec(100_000, 1), evenRound(0, 100_000, each(100, 101))
	var m Monitor
	for b.Loop() {
		m.Add(s, round)
		m.Warnings(s)
	}
	b.ReportMetric(float64(len(must(json.Marshal(m)))), "state-bytes")
}
