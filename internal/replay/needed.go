package replay

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

// drawWork is about what the solver spends on one arm in one round.
const drawWork = 200

// solverRun is an experiment fed from the log.
type solverRun struct {
	solver  solver.Solver
	samples int64
	rounds  int
	byArm   []int64
	// work is what the run cost, in single rewards drawn.
	work int64
	// shortfall says why the run ended without an answer, if it did.
	shortfall string
}

// typicalRun is the median of a few runs, because luck alone changes a run's length severalfold.
// It makes fewer where they are costly.
func (l *Log) typicalRun(ctx context.Context) (*solverRun, error) {
	const mostRuns, mostWork = 15, 2_000_000
	var runs []*solverRun
	for work := int64(0); len(runs)%2 == 0 || len(runs) < mostRuns && work*int64(len(runs)+2) < mostWork*int64(len(runs)); {
		run, err := l.runSolver(ctx, uint64(len(runs)))
		if err != nil {
			return nil, err
		}
		runs, work = append(runs, run), work+run.work
	}
	length := func(run *solverRun) int64 {
		if run.shortfall != "" {
			return math.MaxInt64
		}
		return run.samples
	}
	slices.SortStableFunc(runs, func(a, b *solverRun) int { return cmp.Compare(length(a), length(b)) })
	return runs[len(runs)/2], nil
}

// runSolver serves the spec's solver with each arm's rows, drawn without replacement, until it ends or the log runs out.
func (l *Log) runSolver(ctx context.Context, repeat uint64) (*solverRun, error) {
	config := l.spec.SolverConfig()
	s, err := solver.New(l.matroid, config)
	if err != nil {
		return nil, err
	}
	run := &solverRun{solver: s, byArm: make([]int64, len(l.arms))}
	urns := l.urns(config.Seed, repeat)
	for s.State() == solver.Running {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		var open []solver.Round
		for _, more := s.Next(); more; _, more = s.Next() {
		}
		// Only a lane's oldest round is served, since its result may cancel the later ones.
		for _, round := range s.Open() {
			if open == nil || open[len(open)-1].Lane != round.Lane {
				open = append(open, round)
			}
		}
		if open == nil {
			break
		}
		for _, round := range open {
			if more, err := l.serve(run, round, urns); !more {
				return run, err
			}
		}
	}
	if s.State() != solver.Done {
		run.shortfall = "it used up the budget of " + status.Count(config.Budget)
	}
	return run, nil
}

// serve folds one round, and reports whether the run can go on.
func (l *Log) serve(run *solverRun, round solver.Round, urns []urn) (bool, error) {
	totals := make([]solver.Totals, len(round.Draws))
	for i, d := range round.Draws {
		u, rows := &urns[d.Arm], l.arms[d.Arm].rewards
		run.samples, run.byArm[d.Arm] = run.samples+d.Count, run.byArm[d.Arm]+d.Count
		// A run that only estimates a cost may go through an arm's rows again. One that is the verdict may not.
		if l.paper() && u.size() < d.Count || rows.size() == 0 {
			run.shortfall = fmt.Sprintf("it asked for %s samples of %q, and the log has %s",
				status.Count(run.byArm[d.Arm]), l.spec.Arms[d.Arm].ID, status.Count(rows.size()))
			return false, nil
		}
		if run.samples > l.samples {
			run.shortfall = "it asked for more samples than the log has"
			return false, nil
		}
		for run.work += drawWork; totals[i].Count < d.Count; {
			if u.size() == 0 {
				u.rewards = rows
			}
			stored := len(u.between)
			totals[i] = plus(totals[i], u.draw(d.Count-totals[i].Count))
			run.work += int64(stored - len(u.between))
		}
	}
	run.rounds = max(run.rounds, round.Number)
	err := run.solver.Fold(round.Lane, totals)
	return err == nil, err
}

func plus(a, b solver.Totals) solver.Totals {
	return solver.Totals{Count: a.Count + b.Count, Sum: a.Sum + b.Sum, SumSquares: a.SumSquares + b.SumSquares}
}
