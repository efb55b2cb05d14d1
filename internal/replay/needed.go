package replay

import (
	"context"
	"fmt"

	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

// solverRun is an experiment fed from the log.
type solverRun struct {
	solver  solver.Solver
	samples int64
	rounds  int
	byArm   []int64
	// shortfall says why the run ended without an answer, if it did.
	shortfall string
}

// runSolver serves the spec's solver with each arm's rows, drawn without replacement, until it ends or an arm runs out.
func (l *Log) runSolver(ctx context.Context) (*solverRun, error) {
	config := l.spec.SolverConfig()
	s, err := solver.New(l.matroid, config)
	if err != nil {
		return nil, err
	}
	run := &solverRun{solver: s, byArm: make([]int64, len(l.arms))}
	urns := l.urns(^config.Seed)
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
	_, flexible := run.solver.(solver.Flexible)
	totals := make([]solver.Totals, len(round.Draws))
	for i, d := range round.Draws {
		// The adaptive solver can use a short round, and may need no more than that.
		if left := urns[d.Arm].size(); left == 0 || left < d.Count && !flexible {
			run.shortfall = fmt.Sprintf("it asked for %s samples of %q, and the log has %s",
				status.Count(run.byArm[d.Arm]+d.Count), l.spec.Arms[d.Arm].ID, status.Count(l.arms[d.Arm].rewards.size()))
			return false, nil
		}
		totals[i] = urns[d.Arm].draw(d.Count)
		run.byArm[d.Arm] += totals[i].Count
		run.samples += totals[i].Count
	}
	run.rounds = max(run.rounds, round.Number)
	err := run.solver.Fold(round.Lane, totals)
	return err == nil, err
}
