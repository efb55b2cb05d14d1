package replay

import (
	"context"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/diagnose"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/periods"
	"github.com/bestbasis/bestbasis/internal/replay/weighted"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	periodsCode = "periods"

	// True propensities raise a doubt at most so often. A smaller miss than leastMiss is taken for their rounding.
	coverageChance, leastMiss = 0.002, 0.025
)

func (l *Log) periodNotes(test *periods.Test, cut []periods.Period, most int) []api.Warning {
	var monitor diagnose.Monitor
	var alone int64
	// The monitor needs a pool's arms in the same rounds, and different pools in none.
	var rounds [][]api.Draw
	next := map[string]int{}
	for _, p := range cut {
		pool := l.pool(p.Cells[0].Arm)
		if next[pool] == len(rounds) {
			rounds = append(rounds, nil)
		}
		for _, c := range p.Cells {
			if !p.Compared() {
				alone += c.Count
			}
			n, low, width := float64(c.Count), l.spec.Reward.Min, l.spec.Reward.Max-l.spec.Reward.Min
			rounds[next[pool]] = append(rounds[next[pool]], api.Draw{
				Arm: c.Arm, Count: c.Count, Sum: n*low + width*c.Sum, SumSquares: n*low*low + 2*low*width*c.Sum + width*width*c.SumSquares,
			})
		}
		next[pool]++
	}
	for _, round := range rounds {
		monitor.Add(l.spec, round)
	}
	told := note(periodsCode, "Arms were compared only within periods of column %s (%s in all). "+
		"Each mean is adjusted for when its arm ran, so its own interval is only a guide.",
		logfile.Quote(l.options.Time), status.Count(int64(most)))
	if alone > 0 {
		told.Message += " No other arm ran beside " + status.Count(alone) + " of the samples, so those show nothing."
	}
	notes := monitor.Warnings(l.spec)
	if test.Reacts(l.pool) {
		w := note("shares_react", "The arms' shares follow their rewards within the periods of column %s, as a bandit's do. "+
			"That biases each period's comparison, and can make the worse arm look better. "+
			"Log the chance that each row's arm had, and name it with --propensity in place of --time.", logfile.Quote(l.options.Time))
		w.Doubt = true
		notes = append(notes, w)
	}
	return append(notes, told)
}

func (l *Log) weightNotes(test *weighted.Test, pools []*weighted.Pool) (notes []api.Warning) {
	var lowered []string
	stated, lowest, worstMiss := 1.0, 1.0, leastMiss
	for i, arm := range l.arms {
		if stated, lowest = min(stated, pools[i].Floor), min(lowest, test.Floor(i)); test.Floor(i) < pools[i].Floor {
			lowered = append(lowered, arm.id)
		}
		if share, misfit := test.Coverage(i, coverageChance/float64(len(l.arms))); misfit && math.Abs(share-1) > worstMiss && arm.rewards.size() > 0 {
			w := note("propensity_mismatch", "The values of 1/%s for %s add up to %s, and should come to the %s units among which it was drawn. "+
				"So the column is not the probability of the row's own arm, or rows are missing, or the arm could not be drawn for some units. "+
				"If it was added or paused, use --time in place of --propensity.", l.options.Propensity, logfile.Quote(arm.id),
				status.Number(share*pools[i].Units), status.Count(int64(pools[i].Units)))
			w.Doubt, worstMiss = true, math.Abs(share-1)
			notes = []api.Warning{w}
		}
	}
	told := note("propensity", "Means are weighted by 1/%s. The result supposes that no arm's probability was ever under %s; --floor sets that.",
		l.options.Propensity, status.Number(stated))
	if lowered != nil {
		told.Message += " Some rows of " + logfile.List(lowered, mostListed) + " are under it, so for each such arm it supposes half of the least in its rows, down to " +
			status.Number(lowest) + ". That takes more samples."
	}
	if l.options.Time != "" && l.options.Unit == "" {
		told.Message += " The weights allow for any change over time, so --time adds nothing."
	}
	return append(notes, told)
}

// crossoverNotes counts the units that were in several arms. It doubts a verdict that depends on which arm they count in.
func (l *Log) crossoverNotes(ctx context.Context, report solver.Report) ([]api.Warning, error) {
	if l.shape == nil || l.shape.units == nil || len(l.shape.units.second) == 0 {
		return nil, nil
	}
	u, order := l.shape.units, "in the file's order"
	if l.options.Time != "" {
		order = "by column " + logfile.Quote(l.options.Time)
	}
	w := note("crossovers", "Some units are in more than one arm: %s of %s. Each counts in its first, %s, with the rewards of all its rows.",
		status.Count(int64(len(u.second))), status.Count(int64(u.table.size)), order)
	if report.State != solver.Done {
		return []api.Warning{w}, nil
	}
	tolerance, err := l.withUnitsMoved().toleranceOf(ctx, report.Basis, nil)
	if w.Doubt = tolerance > l.spec.Epsilon; w.Doubt {
		w.Message += " Counted in their second arm, they would undo the verdict. Find out why they changed arms"
		if l.options.Time == "" {
			w.Message += ", and give --time COL unless the file is in the order of time"
		}
		w.Message += "."
	}
	return []api.Warning{w}, err
}

// withUnitsMoved counts each unit that crossed over in its second arm.
func (l *Log) withUnitsMoved() *Log {
	moved, spec, c := *l, *l.spec, newCounter(l.shape)
	// The slack keeps a few units from tipping a verdict that was close anyway.
	spec.Delta = min(2*spec.Delta, (1+spec.Delta)/2)
	moved.spec, moved.paired, moved.arms = &spec, nil, slices.Clone(l.arms)
	for range l.shape.members {
		c.tallies = append(c.tallies, &tally{})
	}
	for i, arm := range l.arms {
		if number, found := l.shape.memberOf[arm]; found {
			moved.arms[i] = c.tallies[number]
		}
	}
	l.shape.units.count(c, l.shape.units.second)
	moved.pair(c)
	return &moved
}
