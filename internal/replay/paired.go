package replay

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/pairwise"
	"github.com/bestbasis/bestbasis/internal/replay/periods"
	"github.com/bestbasis/bestbasis/internal/replay/weighted"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	// mostPairWork bounds the pairs of arms times the periods of each, at about a minute.
	mostPairWork = 5_000_000
	// A pair costs about as much as so many of its periods, and under --propensity no more.
	pairWork = 8
	// covariateWork is what a pair costs under --covariate, and filledWork if some are missing.
	covariateWork, filledWork = 40, 300
	// exploration, over the arms of a pool, is the floor unless one is given.
	exploration = 0.1
)

// paired is the test of a log whose arms cannot be pooled, since their shares changed over time or by row.
// The exact test with a covariate takes this form too.
type paired struct {
	pairwise.Test
	// filled is the test with missing rewards at 0 or 1, by arm, and part that on a share of the log.
	filled func(fill func(arm int) float64) pairwise.Test
	part   func(share float64) pairwise.Test
	work   float64
}

func (l *Log) pool(arm int) string { return poolOf(l.spec, l.spec.Arms[arm].Group) }

// readShape sets up the test that the flags ask for, and tells what they found.
func (l *Log) readShape(h *shape) (notes []api.Warning, err error) {
	if notes, err = l.checkSplit(); err != nil || h == nil {
		return notes, err
	}
	l.shape = h
	notes = slices.Concat(notes, h.notes, l.pair(h.counter))
	if l.paired != nil && l.paired.work > mostPairWork {
		return nil, fmt.Errorf("--time, --propensity and --covariate test each chosen arm against each rival, and %s pairs are too many for this log; "+
			"choose fewer with --top, or compare fewer with --group or --where", status.Count(int64(pairwise.Pairs(l.matroid))))
	}
	return notes, nil
}

func (l *Log) pair(c *counter) []api.Warning {
	// seats has each member's place in the spec, or -1.
	seats := slices.Repeat([]int{-1}, len(l.shape.members))
	places := make(map[*tally]int, len(l.arms))
	for i, arm := range l.arms {
		places[arm] = i
	}
	for number := range seats {
		if place, found := places[c.tally(number)]; found {
			seats[number] = place
		}
	}
	switch {
	case c.periods != nil:
		return l.pairByPeriod(c.periods.Cut(func(arm int) (int, string) { return seats[arm], l.shape.members[arm].pool }))
	case c.pools != nil:
		return l.pairByWeight(c, seats)
	case l.covariates != nil && !l.options.Final:
		l.pairByCovariate()
	}
	return nil
}

func (l *Log) pairByPeriod(cut []periods.Period) []api.Warning {
	perPool, most := map[string]int{}, 0
	for _, p := range cut {
		pool := l.pool(p.Cells[0].Arm)
		perPool[pool]++
		most = max(most, perPool[pool])
	}
	if most == 1 {
		return []api.Warning{note(periodsCode, "By column %s the log is one period: it is short, and the arms' shares are steady.", logfile.Quote(l.options.Time))}
	}
	test := periods.NewTest(cut, len(l.arms), l.config())
	l.paired = &paired{
		Test: test, work: pairwise.Pairs(l.matroid) * float64(most+pairWork),
		filled: func(fill func(int) float64) pairwise.Test { return test.Filled(fill) },
		part:   func(share float64) pairwise.Test { return test.Part(share) },
	}
	return l.periodNotes(test, cut, most)
}

func (l *Log) pairByWeight(c *counter, seats []int) []api.Warning {
	sizes := map[string]float64{}
	for i := range l.arms {
		sizes[l.pool(i)]++
	}
	arms, pools := make([]weighted.Arm, len(l.arms)), make([]*weighted.Pool, len(l.arms))
	for number, arm := range c.weights {
		if seats[number] >= 0 {
			arms[seats[number]] = arm
		} else {
			sizes[l.shape.members[number].pool]++
		}
	}
	for i := range l.arms {
		pools[i] = c.pool(l.pool(i))
		if pools[i].Floor = exploration / sizes[l.pool(i)]; l.options.Floor != nil {
			pools[i].Floor = *l.options.Floor
		}
	}
	test := weighted.NewTest(arms, pools)
	l.paired = &paired{
		Test: test, work: pairwise.Pairs(l.matroid) * pairWork,
		filled: func(fill func(int) float64) pairwise.Test { return test.Filled(fill) },
		part:   func(share float64) pairwise.Test { return test.Part(share) },
	}
	return l.weightNotes(test, pools)
}

func (l *Log) assessPairs(ctx context.Context, test pairwise.Test, basis []int) (solver.Report, error) {
	return pairwise.Assess(ctx, l.matroid, l.config(), test, basis)
}

// pairedHistory has fewer points the more each costs.
func (l *Log) pairedHistory(ctx context.Context, final solver.Report) (points []api.Point, err error) {
	steps := min(24, math.Floor(mostPairWork/50/max(1, l.paired.work)))
	for step := 1.0; step < steps; step++ {
		report, err := l.assessPairs(ctx, l.paired.part(step*step/(steps*steps)), nil)
		if err != nil {
			return nil, err
		}
		if report.Samples > 0 && report.Samples < final.Samples && (points == nil || report.Samples > points[len(points)-1].Samples) {
			points = append(points, api.Point{Samples: report.Samples, Tolerance: report.Tolerance})
		}
	}
	return append(points, api.Point{Samples: final.Samples, Tolerance: final.Tolerance}), nil
}

// asReported is a log whose pooled means are those of the report, for a simulated experiment to draw from.
// An arm gains as many rewards at one end of the range as it takes.
func (l *Log) asReported(report solver.Report) *Log {
	if l.paired == nil {
		return l
	}
	moved, low, high := *l, l.spec.Reward.Min, l.spec.Reward.Max
	moved.arms = make([]*tally, len(l.arms))
	for i, arm := range l.arms {
		moved.arms[i] = &tally{id: arm.id, rewards: arm.rewards}
		r, n, mean := &moved.arms[i].rewards, float64(arm.rewards.size()), report.Arms[i].Mean
		if short := n*mean - r.sum(low, high); short > 0 {
			r.highs += int64(math.Round(min(short/(high-mean), 100*n)))
		} else if short < 0 {
			r.lows += int64(math.Round(min(-short/(mean-low), 100*n)))
		}
	}
	return &moved
}
