package simulate

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/solver"
)

// outcome is what one run cost and whether it was right.
type outcome struct {
	done, wrong bool
	tolerance   float64
	samples     int64   // Folded.
	served      float64 // Started, which includes rounds still in flight at the end.
	rounds      int     // Of the lane that took most.
	laneSamples int64   // Of the lane that took most.
	days, idle  float64
	byArm       []int64
}

func (o *outcome) judge(w *World, report solver.Report) {
	o.done, o.samples, o.tolerance = report.State == solver.Done, report.Samples, report.Tolerance
	o.wrong = o.done && !w.Right(report.Basis)
}

// lane is the driver's view of one of a solver's lanes.
type lane struct {
	open    []*flight // Oldest first.
	rounds  int
	samples int64
}

// drive runs a solver to its end, the way the service would at that pace.
func drive(ctx context.Context, w *World, config solver.Config, pace Pace) (outcome, error) {
	s, err := solver.New(w.matroid, config)
	if err != nil {
		return outcome{}, err
	}
	result := outcome{byArm: make([]int64, len(w.means))}
	c := newClock(w.spec, pace)
	lanes := map[int]*lane{}
	for {
		for round, ok := s.Next(); ok; round, ok = s.Next() {
			if lanes[round.Lane] == nil {
				lanes[round.Lane] = &lane{}
			}
			lanes[round.Lane].open = append(lanes[round.Lane].open, c.launch(round))
		}
		f := c.next()
		if f == nil {
			break
		}
		l := lanes[f.Lane]
		for f.due = true; len(l.open) > 0 && l.open[0].due; {
			oldest := l.open[0]
			if err := cmp.Or(ctx.Err(), s.Fold(f.Lane, w.Round(oldest.Draws))); err != nil {
				return outcome{}, err
			}
			l.open, l.rounds = l.open[1:], l.rounds+1
			for _, draw := range oldest.Draws {
				result.byArm[draw.Arm] += draw.Count
				l.samples += draw.Count
			}
			result.rounds, result.laneSamples = max(result.rounds, l.rounds), max(result.laneSamples, l.samples)
			if len(l.open) > 0 {
				l.keep(s.Open(), c)
			}
		}
		if s.State() != solver.Running {
			break
		}
	}
	for _, number := range slices.Sorted(maps.Keys(lanes)) {
		lanes[number].keep(nil, c)
	}
	result.judge(w, s.Report())
	result.served, result.days, result.idle = c.served, c.now, c.idle()
	return result, nil
}

// keep withdraws the lane's rounds that are not among those wanted.
func (l *lane) keep(wanted []solver.Round, c *clock) {
	l.open = slices.DeleteFunc(l.open, func(f *flight) bool {
		_, found := slices.BinarySearchFunc(wanted, f.Round, func(a, b solver.Round) int {
			return cmp.Or(a.Lane-b.Lane, a.Number-b.Number)
		})
		if !found {
			c.withdraw(f)
		}
		return !found
	})
}
