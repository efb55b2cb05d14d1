package solver

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

// constantsOf yields each number in r by name, ready to be set.
func constantsOf(r *rules) iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) {
		var walk func(name string, v reflect.Value) bool
		walk = func(name string, v reflect.Value) bool {
			more := true
			switch v.Kind() {
			case reflect.Struct:
				for i := 0; more && i < v.NumField(); i++ {
					more = walk(v.Type().Field(i).Name, v.Field(i))
				}
			case reflect.Array:
				for i := 0; more && i < v.Len(); i++ {
					more = walk(fmt.Sprintf("%s[%d]", name, i), v.Index(i))
				}
			default:
				more = yield(name, reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem())
			}
			return more
		}
		walk("", reflect.ValueOf(r).Elem())
	}
}

// probe is a run whose outcome shows whether some rules still do what they did.
type probe struct {
	arms, rank int
	cfg        Config
}

var probes = []probe{
	{14, 2, Config{Epsilon: 0.01, Controls: &Controls{Arms: []int{0, 1}}}},
	{5, 4, Config{Epsilon: 0.2, Controls: &Controls{Arms: []int{0, 1, 2}}}},
	{12, 4, Config{Epsilon: 0.03}},
	{3, 1, Config{Epsilon: 0.01, Budget: 300}},
	{60, 30, Config{Epsilon: 0.03, Growth: 0.3, Budget: 60_000}},
	{10, 3, Config{Goal: Average, Epsilon: 0.01, InFlight: 2, Reward: Reward{Bounded: true}}},
	{40, 10, Config{Epsilon: 0.02, Growth: 3}},
	{40, 20, Config{Epsilon: 0.5, MinRoundSize: 80_000}},
	{2002, 1001, Config{Epsilon: 0.1, Growth: 3}},
	{8, 3, Config{Algorithm: ExactExpGap}},
	{8, 3, Config{Algorithm: NaiveI, Epsilon: 0.1}},
	{8, 3, Config{Algorithm: NaiveII, Goal: Average, Epsilon: 0.1}},
	{1500, 2, Config{Algorithm: AvgPACRecurElim, Goal: Average, Epsilon: 0.1}},
	{8, 3, Config{Algorithm: PACSamplePrune, Epsilon: 0.1}},
	{9, 3, Config{Split: true, Epsilon: 0.03}},
	{30, 10, Config{Split: true, Epsilon: 0.03, MinRoundSize: 150_000}},
	{5, 2, Config{Split: true, Epsilon: 0.05, MinRoundSize: 120}},
	{6, 2, Config{Epsilon: 0.03, Reward: Reward{Bounded: true, Max: 2}}}, // These have covariates.
	{2, 1, Config{Epsilon: 0.1, Delta: 1e-30, Growth: 0.01, Budget: 200, Reward: Reward{Bounded: true, Max: 2}}},
	{30, 3, Config{Goal: BestEffort, Budget: 900}},
	{12, 2, Config{Goal: BestEffort, Budget: 5000, Split: true}},
}

// outcome is rounded, since the last bits may differ between architectures.
func (p probe) outcome(t *testing.T, number int) string {
	w := newTestWorld(1, spreadMeans(rand.New(rand.NewPCG(1, 1)), p.arms, 0.3, 0.7))
	if p.cfg.Rules = number; p.cfg.Reward.Bounded {
		w.values = func(_ int, mean float64) (float64, float64) { return mean - 0.1, mean + 0.2 }
	}
	if p.cfg.Reward.Max == 2 {
		w.reward, w.unit = p.cfg.Reward, func(r *rand.Rand, mean float64) (float64, float64) {
			y, x := evenNoise(0.7)(r, mean)
			return y, 0.5 + (x-0.5)*p.cfg.Epsilon*10
		}
	}
	s := sure(New(sure(matroid.Uniform(p.arms, p.rank)), p.cfg))
	rounds := len(w.finish(t, s))
	if p.cfg.Split { // Arm 0 is held back for half of every other round.
		platform := splitWorld{testWorld: w, late: 15, slots: 2, held: func(round, slot, arm int) bool { return arm+slot+round%2 == 0 }}
		rounds = len(platform.finish(t, s.(*adaptive)))
	}
	r := s.Report()
	var widths, contests float64
	for _, e := range r.Arms {
		widths += e.High - e.Low
	}
	for _, c := range r.Contests {
		contests += c.Tolerance
	}
	if p.cfg.Controls != nil {
		for _, x := range s.(Lifter).Lifts() {
			widths += x.High - x.Low
		}
	}
	return fmt.Sprintf("%s, %d of %d: %s after %d rounds and %d samples, tolerance %.7g, contests %.7g, widths %.7g, remaining %.7g",
		p.cfg.withDefaults().Algorithm, p.rank, p.arms, r.State, rounds, r.Samples, r.Tolerance, contests, widths, float64(r.Remaining))
}

// TestRulesNeverChange pins each row and what it does. Never alter a line of its files: see ruleTable.
// It writes the file of a new number.
func TestRulesNeverChange(t *testing.T) {
	if len(ruleTable) != NewestRules {
		t.Fatalf("NewestRules is %d, and the table has %d rows", NewestRules, len(ruleTable))
	}
	for number := 1; number <= NewestRules; number++ {
		var lines []string
		for name, v := range constantsOf(&ruleTable[number-1]) {
			lines = append(lines, fmt.Sprint(name, " ", v))
		}
		for _, p := range probes {
			lines = append(lines, p.outcome(t, number))
		}
		path := fmt.Sprintf("testdata/rules-%d.txt", number)
		data, err := os.ReadFile(path)
		if os.IsNotExist(err) {
			t.Fatalf("wrote %s (error: %v); commit it", path, os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o644))
		}
		pinned := strings.FieldsFunc(string(sure(data, err)), func(r rune) bool { return r == '\n' || r == '\r' })
		for _, line := range lines {
			if !slices.Contains(pinned, line) {
				t.Errorf("rules %d have changed, which breaks running experiments; add a row instead. %s lacks:\n%s", number, path, line)
			}
		}
		if len(lines) < len(pinned) {
			t.Errorf("%s has %d lines, and only %d are checked", path, len(pinned), len(lines))
		}
	}
}

// addRules gives the table one more row until the test ends.
func addRules(t *testing.T) *rules {
	released := ruleTable
	t.Cleanup(func() { ruleTable = released })
	ruleTable = append(slices.Clone(released), *newest)
	return &ruleTable[NewestRules]
}

// A constant that no probe feels is one whose use could change unnoticed.
func TestEveryConstantShowsInAnOutcome(t *testing.T) {
	// A limit shows only when it passes something, so these move further.
	limits := map[string]float64{
		"leastBet": 1e-3, "eagerBet": 0.1, "blindCount": 20, "largeGrowth": 5, "PruneRate": 0.9,
		"sleepArms": 1, "sleepArmsInLane": 1, "sleepSwapsInLane": 1, "manyPairs": 1, "mixCuts": 8, "mixRatio": 1e6, "leastFreedom": 200, "slopeDoubt": 100, "slopeParts[0]": 0.1,
		"steadySwing": 0.1, "leastSpread": 5,
	}
	want := map[probe]string{}
	for _, p := range probes {
		want[p] = p.outcome(t, NewestRules)
	}
	tuned := addRules(t)
	for name, v := range constantsOf(tuned) {
		switch {
		case limits[name] != 0:
			v.SetFloat(limits[name])
		case v.CanInt():
			v.SetInt(v.Int() / 4)
		default:
			v.SetFloat(v.Float() * 0.7)
		}
		if !slices.ContainsFunc(probes, func(p probe) bool { return p.outcome(t, NewestRules+1) != want[p] }) {
			t.Errorf("%s = %v changes no outcome", name, v)
		}
		*tuned = *newest
	}
}

func TestOldRunsKeepTheirRules(t *testing.T) {
	for _, cfg := range []Config{{Epsilon: 0.05}, {Algorithm: ExactExpGap}} {
		t.Run(string(cfg.withDefaults().Algorithm), func(t *testing.T) {
			m, old, next := inGroups(9, 2, 2), cfg, cfg
			old.Rules, next.Rules = NewestRules, NewestRules+1
			// run takes one round, saves, and goes on with the solver that resume makes of that.
			run := func(cfg Config, resume func(Solver, []byte) Solver) ([]foldedRound, Report) {
				w, s := newTestWorld(1, spreadMeans(rand.New(rand.NewPCG(1, 1)), 9, 0.1, 0.9)), sure(New(m, cfg))
				first, _ := w.step(t, s)
				s = resume(s, sure(s.MarshalBinary()))
				return append([]foldedRound{first}, w.finish(t, s)...), s.Report()
			}
			var saved []byte
			stay := func(s Solver, _ []byte) Solver { return s }
			rounds, report := run(cfg, func(s Solver, data []byte) Solver { saved = data; return s })

			tuned := addRules(t)
			tuned.firstCount, tuned.topBet, tuned.nearGrowth, tuned.oddsTried = 20, 2, 0.05, 30
			for _, given := range []Config{cfg, old} {
				gotRounds, got := run(old, func(Solver, []byte) Solver { return sure(Restore(m, given, saved)) })
				if !reflect.DeepEqual(gotRounds, rounds) || !reflect.DeepEqual(got, report) {
					t.Errorf("restored with Rules %d: %+v, want %+v", given.Rules, got, report)
				}
			}
			_, err := Restore(m, next, saved)
			if e, ok := errors.AsType[*ConfigError](err); !ok || !strings.Contains(e.Reason, "the saved solver follows") {
				t.Errorf("restored under other rules: %v", err)
			}

			_, want := run(next, stay)
			_, got := run(cfg, func(_ Solver, data []byte) Solver { saved = data; return sure(Restore(m, next, data)) })
			if !reflect.DeepEqual(got, want) || reflect.DeepEqual(got, report) {
				t.Errorf("a new run does not follow the newest rules: %+v", got)
			}
			if cfg.Algorithm == "" {
				checkAssess(t, m, old, rounds, report)
				if sure(Assess(m, cfg, asRounds(rounds), report.Basis)).Tolerance == report.Tolerance {
					t.Error("Assess does not default to the newest rules")
				}
			}

			ruleTable = ruleTable[:NewestRules]
			_, err = Restore(m, cfg, saved)
			if e, ok := errors.AsType[*ConfigError](err); !ok || !strings.Contains(e.Reason, "use a newer bestbasis") {
				t.Errorf("an older build restored a newer run: %v", err)
			}
		})
	}
}
