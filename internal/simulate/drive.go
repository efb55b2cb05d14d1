package simulate

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/solver"
)

// outcome is what one run cost and whether it was right.
type outcome struct {
	done, wrong bool
	kept        bool // Every control is in the basis.
	tolerance   float64
	loss        float64
	samples     int64   // Folded.
	served      float64 // Started, which includes rounds still in flight at the end.
	rounds      int     // Of the lane that took most.
	laneSamples int64   // Of the lane that took most.
	days, idle  float64
	byArm       []int64
}

func (o *outcome) judge(w *World, report solver.Report) {
	o.done, o.samples, o.tolerance = report.State == solver.Done, report.Samples, report.Tolerance
	o.wrong, o.kept = o.done && !w.Right(report.Basis), w.keepsControls(report.Basis)
	if w.spec.Budget > 0 && len(report.Basis) == len(w.best) {
		o.loss = w.Loss(report.Basis)
	}
}

// lane is the driver's view of one of a solver's lanes.
type lane struct {
	open    []*flight // Oldest first.
	rounds  int
	samples int64
}

// driver runs a solver the way the service would at some pace.
type driver struct {
	solver solver.Solver
	world  *World
	clock  *clock
	lanes  map[int]*lane
	outcome
}

func drive(ctx context.Context, w *World, config solver.Config, pace Pace) (outcome, error) {
	s, err := solver.New(w.matroid, config)
	if err != nil {
		return outcome{}, err
	}
	d := &driver{solver: s, world: w, clock: newClock(w.spec, pace), lanes: map[int]*lane{}}
	d.byArm = make([]int64, len(w.means))
	for d.launch(); s.State() == solver.Running; {
		f := d.clock.next()
		if f == nil {
			return outcome{}, errors.New("the solver is running, but wants no round")
		}
		f.due = true
		for l := d.lanes[f.Lane]; len(l.open) > 0 && l.open[0].due; {
			if err := cmp.Or(ctx.Err(), d.foldOldest(l)); err != nil {
				return outcome{}, err
			}
		}
	}
	for _, number := range slices.Sorted(maps.Keys(d.lanes)) {
		d.lanes[number].keep(nil, d.clock)
	}
	d.judge(w, s.Report())
	d.served, d.days, d.idle = d.clock.served, d.clock.now, d.clock.idle()
	return d.outcome, nil
}

func (d *driver) launch() {
	for round, ok := d.solver.Next(); ok; round, ok = d.solver.Next() {
		if d.lanes[round.Lane] == nil {
			d.lanes[round.Lane] = &lane{}
		}
		l := d.lanes[round.Lane]
		l.open = append(l.open, d.clock.launch(round))
	}
}

func (d *driver) foldOldest(l *lane) error {
	oldest := l.open[0]
	if err := d.solver.Fold(oldest.Lane, d.world.Round(oldest.Draws)); err != nil {
		return err
	}
	l.open, l.rounds = l.open[1:], l.rounds+1
	for _, draw := range oldest.Draws {
		d.byArm[draw.Arm] += draw.Count
		l.samples += draw.Count
	}
	d.rounds, d.laneSamples = max(d.rounds, l.rounds), max(d.laneSamples, l.samples)

	// Listing the open rounds of all lanes is slow, and a lane that gets a new round has lost none.
	ahead := len(l.open)
	if d.launch(); ahead > 0 && len(l.open) == ahead {
		l.keep(d.solver.Open(), d.clock)
	}
	return nil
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
