package periods

import (
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/risk"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// Test runs the solver's test on two arms at a time, with a round for each period that holds both.
// Unlike one test of all arms, that weighs each period as suits the pair.
type Test struct {
	periods []Period
	config  solver.Config
	// byArm has each arm's cells that hold a reward, with the number of their period in the place of the arm.
	byArm [][]solver.ArmTotals
}

// NewTest takes the config of the whole experiment, and how many arms it has.
func NewTest(periods []Period, arms int, config solver.Config) *Test {
	t := &Test{periods: periods, config: config, byArm: make([][]solver.ArmTotals, arms)}
	for i, p := range periods {
		for _, c := range p.Cells {
			if c.Count > 0 {
				t.byArm[c.Arm] = append(t.byArm[c.Arm], solver.ArmTotals{Arm: i, Totals: c.Totals})
			}
		}
	}
	return t
}

// Filled counts each missing reward as what fill gives for its arm, 0 or 1.
func (t *Test) Filled(fill func(arm int) float64) *Test {
	periods := slices.Clone(t.periods)
	for i := range periods {
		cells := slices.Clone(periods[i].Cells)
		for j, c := range cells {
			sum := float64(c.Missing) * fill(c.Arm)
			cells[j].Totals, cells[j].Missing = solver.Totals{Count: c.Count + c.Missing, Sum: c.Sum + sum, SumSquares: c.SumSquares + sum}, 0
		}
		periods[i].Cells = cells
	}
	return NewTest(periods, len(t.byArm), t.config)
}

// Part is the test on a share of the periods, from the start.
func (t *Test) Part(share float64) *Test {
	return NewTest(t.periods[:int(share*float64(len(t.periods)))], len(t.byArm), t.config)
}

// assess judges the first arms of a uniform matroid on the scaled rewards.
func (t *Test) assess(arms, rank int, rounds [][]solver.ArmTotals, delta float64) (solver.Report, error) {
	m, err := matroid.Uniform(arms, rank)
	if err != nil {
		return solver.Report{}, err
	}
	reward, basis := t.config.Reward, make([]int, rank)
	for i := range basis {
		basis[i] = i
	}
	return solver.Assess(m, solver.Config{
		Epsilon: t.config.Epsilon / (reward.Max - reward.Min), Delta: delta, Rules: t.config.Rules,
		Reward: solver.Reward{Bounded: reward.Bounded, MaybeBinary: reward.MaybeBinary},
	}, rounds, basis)
}

// shared calls visit for each period that holds both arms.
func (t *Test) shared(a, b int, visit func(x, y solver.Totals)) {
	for x, y := t.byArm[a], t.byArm[b]; len(x) > 0 && len(y) > 0; {
		switch {
		case x[0].Arm < y[0].Arm:
			x = x[1:]
		case x[0].Arm > y[0].Arm:
			y = y[1:]
		default:
			visit(x[0].Totals, y[0].Totals)
			x, y = x[1:], y[1:]
		}
	}
}

func (t *Test) duel(a, b int, delta float64) (solver.Report, error) {
	var rounds [][]solver.ArmTotals
	t.shared(a, b, func(x, y solver.Totals) {
		rounds = append(rounds, []solver.ArmTotals{{Arm: 0, Totals: x}, {Arm: 1, Totals: y}})
	})
	if rounds == nil {
		return solver.Report{Tolerance: 1}, nil
	}
	return t.assess(2, 1, rounds, delta)
}

// Tolerance is as in pairwise.Test, as are the methods below.
func (t *Test) Tolerance(a, b int, chance float64) (float64, error) {
	report, err := t.duel(a, b, chance)
	return report.Tolerance, err
}

// Lift is the solver's.
func (t *Test) Lift(arm, against int, chance float64) (*solver.Lift, error) {
	// The solver cuts a lift to its own verdict on the pair. That must be paid for, unless it is the verdict on the log.
	delta := chance / (1 + risk.LiftShare)
	if len(t.byArm) == 2 {
		delta = chance / risk.LiftShare
	}
	report, err := t.duel(arm, against, delta)
	if len(report.Lifts) == 0 {
		return nil, err
	}
	return &report.Lifts[0], nil
}

// Lead weighs the periods as Mantel and Haenszel do.
func (t *Test) Lead(a, b int) (lead, z float64) {
	var weight, variance float64
	t.shared(a, b, func(x, y solver.Totals) {
		n, m := float64(x.Count), float64(y.Count)
		w, mean := n*m/(n+m), (x.Sum+y.Sum)/(n+m)
		weight, lead = weight+w, lead+w*(x.Sum/n-y.Sum/m)
		variance += w * ((x.SumSquares+y.SumSquares)/(n+m) - mean*mean)
	})
	if weight == 0 || !(variance > 0) {
		return 0, 0
	}
	return lead / weight, lead / math.Sqrt(variance)
}

// Estimates moves each arm's mean, with its interval, by what its own periods added to it.
// The interval leaves out the error of that move, so it is only a guide.
func (t *Test) Estimates(delta float64) ([]solver.Estimate, error) {
	totals := make([]solver.ArmTotals, len(t.byArm))
	for arm, cells := range t.byArm {
		var sum Cell
		for _, c := range cells {
			sum.add(Cell{ArmTotals: c})
		}
		totals[arm] = solver.ArmTotals{Arm: arm, Totals: sum.Totals}
	}
	report, err := t.assess(len(totals), len(totals), [][]solver.ArmTotals{totals}, delta)
	if err != nil {
		return nil, err
	}
	clamp := func(x float64) float64 { return min(max(x, 0), 1) }
	for arm, mean := range t.fit() {
		if e := &report.Arms[arm]; !math.IsNaN(mean) {
			e.Low, e.High, e.Mean = clamp(e.Low+mean-e.Mean), clamp(e.High+mean-e.Mean), clamp(mean)
		}
	}
	return report.Arms, nil
}

// Compared reports whether two arms have rewards in the period.
func (p Period) Compared() bool {
	rewarded := func(c Cell) bool { return c.Count > 0 }
	first := slices.IndexFunc(p.Cells, rewarded)
	return first >= 0 && slices.ContainsFunc(p.Cells[first+1:], rewarded)
}

// fit finds by least squares a mean for each arm and a level for each period, with the levels averaging 0.
// The mean is NaN for an arm that met no other.
func (t *Test) fit() []float64 {
	const mostSweeps, mostWork = 10_000, 100_000_000
	compared := slices.DeleteFunc(slices.Clone(t.periods), func(p Period) bool { return !p.Compared() })
	means, sums, counts := make([]float64, len(t.byArm)), make([]float64, len(t.byArm)), make([]float64, len(t.byArm))
	for sweep, work, moved := 0, 0, 1.0; sweep < mostSweeps && work < mostWork && (sweep < 2 || moved > 1e-13); sweep++ {
		clear(sums)
		clear(counts)
		for _, p := range compared {
			var level, units float64
			for _, c := range p.Cells {
				if units += float64(c.Count); sweep > 0 {
					level += c.Sum - float64(c.Count)*means[c.Arm]
				}
			}
			for _, c := range p.Cells {
				sums[c.Arm], counts[c.Arm] = sums[c.Arm]+c.Sum-float64(c.Count)*level/units, counts[c.Arm]+float64(c.Count)
			}
			work += len(p.Cells)
		}
		moved, work = 0, work+len(means)
		for arm, n := range counts {
			if n > 0 {
				moved, means[arm] = max(moved, math.Abs(sums[arm]/n-means[arm])), sums[arm]/n
			}
		}
	}
	for arm, n := range counts {
		if n == 0 {
			means[arm] = math.NaN()
		}
	}
	return means
}
