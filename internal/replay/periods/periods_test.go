package periods

import (
	"flag"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/internal/replay/dates"
	"github.com/bestbasis/bestbasis/solver"
)

var runs = flag.Int("runs", 10, "logs of each kind to simulate")

// world makes a log of two arms, with units spread evenly over its days.
type world struct {
	name        string
	days, units int
	// share is arm 1's chance, given the day and what each arm has earned so far.
	share func(day float64, seen *[2]solver.Totals, random *rand.Rand) float64
	// level is arm 0's mean, and gap what arm 1's is above it.
	level func(day float64) float64
	gap   float64
	// daily has the shares follow only the rewards of earlier days.
	daily bool
}

func one(arm int, x float64) Cell {
	return Cell{ArmTotals: solver.ArmTotals{Arm: arm, Totals: solver.Totals{Count: 1, Sum: x, SumSquares: x}}}
}

func onePool(arm int) (int, string) { return arm, "" }

func (w world) log(seed int) (cut, pooled []Period) {
	random := rand.New(rand.NewPCG(uint64(seed), 1))
	var table Table
	var seen, known [2]solver.Totals
	today := 0
	for i := range w.units {
		day := float64(w.days) * float64(i) / float64(w.units)
		if !w.daily || int(day) > today {
			known, today = seen, int(day)
		}
		arm, x := 0, 0.0
		if random.Float64() < w.share(day, &known, random) {
			arm = 1
		}
		if random.Float64() < w.level(day)+float64(arm)*w.gap {
			x = 1
		}
		table.Add(day*dates.Day, one(arm, x))
		seen[arm].Count, seen[arm].Sum = seen[arm].Count+1, seen[arm].Sum+x
	}
	cut = table.Cut(onePool)
	return cut, []Period{stretch(cut).sum()}
}

func tolerance(t *testing.T, periods []Period, a, b int, chance float64) float64 {
	t.Helper()
	tolerance, err := NewTest(periods, 2, solver.Config{Reward: solver.Reward{Max: 1}}).Tolerance(a, b, chance)
	if err != nil {
		t.Fatal(err)
	}
	return tolerance
}

func byDay(share func(day float64) float64) func(float64, *[2]solver.Totals, *rand.Rand) float64 {
	return func(day float64, _ *[2]solver.Totals, _ *rand.Rand) float64 { return share(day) }
}

func steady(x float64) func(float64) float64 { return func(float64) float64 { return x } }

func stepAt(when, before, after float64) func(float64) float64 {
	return func(day float64) float64 {
		if day < when {
			return before
		}
		return after
	}
}

func cycle(length float64, shape func(float64) float64) func(float64) float64 {
	return func(day float64) float64 { return shape(math.Mod(day, length)) }
}

func thompson(_ float64, seen *[2]solver.Totals, random *rand.Rand) float64 {
	draw := func(t solver.Totals) float64 {
		return distuv.Beta{Alpha: 1 + t.Sum, Beta: 1 + float64(t.Count) - t.Sum, Src: random}.Rand()
	}
	if draw(seen[1]) > draw(seen[0]) {
		return 1
	}
	return 0
}

func greedy(_ float64, seen *[2]solver.Totals, _ *rand.Rand) float64 {
	if seen[1].Sum*float64(seen[0].Count) > seen[0].Sum*float64(seen[1].Count) {
		return 0.95
	}
	return 0.05
}

// playTheWinner remembers only the last few rewards, so that its shares swing within any period.
func playTheWinner() func(float64, *[2]solver.Totals, *rand.Rand) float64 {
	var last [2]solver.Totals
	lean := 0.0
	return func(_ float64, seen *[2]solver.Totals, _ *rand.Rand) float64 {
		surprise := func(arm int) float64 {
			return seen[arm].Sum - last[arm].Sum - 0.3*float64(seen[arm].Count-last[arm].Count)
		}
		if seen[0].Count+seen[1].Count == 0 {
			last, lean = *seen, 0
		}
		lean, last = 0.95*lean+surprise(1)-surprise(0), *seen
		return 0.02 + 0.96/(1+math.Exp(2-2*lean))
	}
}

// tooMany reports whether so many events in the runs refute a chance, at the level of 0.1%.
func tooMany(events int, chance float64) bool {
	return distuv.Binomial{N: float64(*runs), P: chance}.Survival(float64(events-1)) < 0.001
}

func reacts(periods []Period) bool {
	return NewTest(periods, 2, solver.Config{}).Reacts(func(int) string { return "" })
}

// The arms are equal. Where a level moves with the shares, pooling the rows proves arm 1 better.
func TestEqualArmsAreSeldomProvedApart(t *testing.T) {
	const chance, falseAlarms = 0.05, 0.005
	rising := func(day float64) float64 { return 0.1 + 0.8*day }
	for _, w := range []world{
		{"a ramp-up", 14, 1500, byDay(stepAt(7, 0.1, 0.5)), stepAt(7, 0.1, 0.6), 0, true},
		{"a ramp-up at noon", 1, 1500, byDay(stepAt(0.52, 0.1, 0.5)), stepAt(0.52, 0.1, 0.6), 0, true},
		{"a smooth ramp-up", 1, 1500, byDay(rising), rising, 0, true},
		{"a late arm", 3, 1500, byDay(stepAt(1.4, 0, 0.5)), stepAt(1.4, 0.1, 0.6), 0, true},
		{"a share by the hour", 60, 2000, byDay(cycle(1, stepAt(0.4, 0.3, 0.7))), cycle(1, stepAt(0.4, 0.1, 0.6)), 0, true},
		{"sparse weekends", 400, 2000, byDay(cycle(7, stepAt(5, 0.3, 0.8))), cycle(7, stepAt(5, 0.1, 0.6)), 0, true},
		{"Thompson sampling by the day", 14, 1500, thompson, steady(0.3), 0, true},
		{"Thompson sampling by the row", 3, 1500, thompson, steady(0.3), 0, false},
		{"greedy by the row", 3, 1500, greedy, steady(0.3), 0, false},
		{"play the winner", 30, 3000, playTheWinner(), steady(0.3), 0, false},
	} {
		var wrong, pooledWrong, doubted int
		for seed := range *runs {
			cut, pooled := w.log(seed)
			if reacts(cut) {
				doubted++
			} else if tolerance(t, cut, 1, 0, chance) == 0 {
				wrong++
			}
			if tolerance(t, pooled, 1, 0, chance) == 0 {
				pooledWrong++
			}
		}
		tell := t.Logf
		if tooMany(wrong, chance) || w.daily && tooMany(doubted, falseAlarms) || w.level(0) != 0.3 && pooledWrong < *runs/2 {
			tell = t.Errorf
		}
		tell("%-28s of %d: wrong %3d, in doubt %3d, wrong if pooled %3d", w.name, *runs, wrong, doubted, pooledWrong)
	}
}

// Without the check, such logs are wrong far more often than the chance allows.
func TestSharesThatFollowLuckAreFound(t *testing.T) {
	const chance = 0.05
	wrong := 0
	for seed := range *runs {
		cut, _ := world{"", 600, 18_000, playTheWinner(), steady(0.3), 0, false}.log(seed)
		if !reacts(cut) {
			t.Errorf("seed %d raises no doubt", seed)
		}
		if tolerance(t, cut, 1, 0, chance) == 0 {
			wrong++
		}
	}
	if t.Logf("wrong in %d of %d", wrong, *runs); float64(wrong) <= 2*chance*float64(*runs) {
		t.Errorf("only %d are wrong, so the case shows nothing", wrong)
	}
}

// The cost is the square of the ratio of the margins, each from the lead to the tolerance.
func TestPeriodsCostLittleOnHealthyLogs(t *testing.T) {
	for _, w := range []world{
		{"two weeks", 14, 4000, byDay(steady(0.5)), steady(0.1), 0, false},
		{"a tenth to one arm", 14, 4000, byDay(steady(0.1)), steady(0.3), 0, false},
		{"two units a day", 1000, 2000, byDay(steady(0.5)), steady(0.3), 0, false},
		{"one day", 1, 4000, byDay(steady(0.5)), steady(0.3), 0, false},
	} {
		var margins [2]float64
		for seed := range *runs {
			cut, pooled := w.log(seed)
			for i, periods := range [][]Period{cut, pooled} {
				a, b := 0, 1
				lead, _ := NewTest(periods, 2, solver.Config{}).Lead(a, b)
				if lead > 0 {
					a, b = b, a
				}
				margins[i] += tolerance(t, periods, a, b, 0.05) - math.Abs(lead)
			}
		}
		cost := margins[0] * margins[0] / (margins[1] * margins[1])
		if t.Logf("%-20s %.3f times the samples", w.name, cost); cost > 1.1 {
			t.Errorf("%s: periods take %.2f times the samples", w.name, cost)
		}
	}
}

func TestCutsReadNoRewardAndNoOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	// The slots must widen on the way.
	defer func(limit int) { mostCells = limit }(mostCells)
	mostCells = 2000
	times, arms := make([]float64, 9000), make([]int, 9000)
	const change = 1.3 * dates.Day
	for i := range times {
		if times[i] = 2 * dates.Day * random.Float64(); random.Float64() < stepAt(change, 0.1, 0.5)(times[i]) {
			arms[i] = 1
		}
	}
	var starts [2][]float64
	for i := range starts {
		var table Table
		for _, unit := range random.Perm(len(times)) {
			table.Add(times[unit], one(arms[unit], float64(random.IntN(2))))
		}
		for _, p := range table.Cut(onePool) {
			starts[i] = append(starts[i], p.Start)
		}
	}
	near := func(start float64) bool { return math.Abs(start-change) < hour }
	if !reflect.DeepEqual(starts[0], starts[1]) || !slices.ContainsFunc(starts[0], near) || len(starts[0]) > 8 {
		t.Errorf("periods start at %v, and then at %v", starts[0], starts[1])
	}
}

func TestMeansAreFreeOfThePeriodsLevels(t *testing.T) {
	cell := func(arm int, count int64, mean float64) Cell {
		sum := mean * float64(count)
		return Cell{ArmTotals: solver.ArmTotals{Arm: arm, Totals: solver.Totals{Count: count, Sum: sum, SumSquares: sum}}}
	}
	// Each arm is 0.05 worse than the last, and meets it in a better period.
	estimates, err := NewTest([]Period{
		{0, []Cell{cell(0, 9900, 0.2), cell(1, 100, 0.15)}}, {1, []Cell{cell(1, 1000, 0.45), cell(2, 1000, 0.4)}}, {2, []Cell{cell(2, 5000, 0.9)}},
	}, 3, solver.Config{Reward: solver.Reward{Max: 1}}).Estimates(0.05)
	for arm, e := range estimates {
		if math.Abs(e.Mean-(0.25-0.05*float64(arm))) > 1e-9 || e.Low >= e.Mean || e.High <= e.Mean {
			t.Errorf("arm %d: %+v", arm, e)
		}
	}
	if err != nil || estimates[2].Count != 6000 {
		t.Errorf("got %v, %v", estimates, err)
	}
}
