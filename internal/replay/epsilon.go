package replay

import (
	"context"

	"github.com/bestbasis/bestbasis/internal/story"
	"github.com/bestbasis/bestbasis/solver"
)

// decidingEpsilon finds one that accepts the best guess, or gives 0. An epsilon also sizes the test's bets, and so
// moves the tolerance a little: each is tried. None is under the tolerance that the verdict has already proved.
func (l *Log) decidingEpsilon(ctx context.Context, round []solver.ArmTotals, report solver.Report) (float64, error) {
	const mostTries = 4
	if report.State == solver.Done || l.paper() || l.options.Final || l.spec.Control != nil || report.Tolerance <= 0 {
		return 0, nil
	}
	tried, spec, tolerance := *l, *l.spec, report.Tolerance
	if tried.spec = &spec; spec.Epsilon == 0 {
		spec.Goal = string(solver.PAC)
	}
	for range mostTries {
		if spec.Epsilon = story.ShortEpsilon(tolerance); spec.Epsilon >= spec.Reward.Max-spec.Reward.Min {
			break
		}
		if l.paired != nil && l.covariates == nil {
			tried.pair(l.shape.counter)
		}
		again, _, err := tried.verdict(ctx, round)
		if tolerance = again.Tolerance; err != nil || again.State == solver.Done {
			return spec.Epsilon, err
		}
	}
	return 0, nil
}
