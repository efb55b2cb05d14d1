package simulate

import (
	"context"
	"fmt"
	"io"
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/terminal"
	"github.com/bestbasis/bestbasis/solver"
)

// GoalOption is what the spec's budget buys under a goal.
type GoalOption struct {
	Goal string `json:"goal"`
	// Note says how the spec differs from the one written, apart from its goal.
	Note string `json:"note,omitempty"`
	Result
}

func (t *truth) bestEffort() bool { return solver.Goal(t.spec.Goal) == solver.BestEffort }

// Loss is what a basis gives up against the best one, over all its arms and in the reward's own units.
func (t *truth) Loss(basis []int) float64 {
	loss := 0.0
	for i, arm := range basis {
		loss += t.merits[t.best[i]] - t.merits[arm]
	}
	if loss < tie {
		return 0
	}
	return loss * t.width
}

// Worth is the sum of the best set's means. It is 0 without a budget, and where rewards can be negative.
func (t *truth) Worth() float64 {
	if t.spec.Budget == 0 || t.spec.Reward.Min < 0 {
		return 0
	}
	worth := 0.0
	for _, arm := range t.best {
		worth += t.spec.Reward.Min + t.means[arm]*t.width
	}
	return worth
}

func meanLoss(outcomes []outcome) (mean, standardError float64) {
	losses := make([]float64, len(outcomes))
	for i, o := range outcomes {
		losses[i] = o.loss
	}
	if len(losses) == 1 {
		return losses[0], 0
	}
	mean, deviation := stat.MeanStdDev(losses, nil)
	return mean, deviation / math.Sqrt(float64(len(losses)))
}

// lossText gives a loss and its standard error, in percent of worth if there is one.
func lossText(r Result, worth float64) string {
	if worth > 0 {
		return fmt.Sprintf("%.2f%% ± %.2f", 100*r.MeanLoss/worth, 100*r.LossError/worth)
	}
	return status.Number(significant(r.MeanLoss, 3)) + " ± " + status.Number(significant(r.LossError, 2))
}

const lossMeaning = "Loss is what the pick gives up against the best set, on average, ± its standard error.\n"

func unlikelyProof(r Result) bool { return 2*r.Undecided > r.Runs }

// goalOptions runs the spec under each goal that it could have.
func (t *truth) goalOptions(ctx context.Context, written Result, options Options) ([]GoalOption, error) {
	steered := t.Method() == string(solver.Adaptive) || t.Method() == api.Split
	if t.spec.Budget == 0 || !steered || !t.bestEffort() && !unlikelyProof(written) {
		return nil, nil
	}
	var list []GoalOption
	for _, goal := range []solver.Goal{solver.Exact, solver.PAC, solver.Average, solver.BestEffort} {
		option := GoalOption{Goal: string(goal), Result: written}
		if option.Goal == t.spec.Goal {
			list = append(list, option)
			continue
		}
		if t.spec.Epsilon == 0 && (goal == solver.PAC || goal == solver.Average) {
			continue
		}
		other := t.variant(func(s *api.Spec) {
			if s.Goal = option.Goal; goal == solver.Exact {
				s.Epsilon = 0
			}
			if goal == solver.BestEffort && s.Control != nil {
				s.Control, option.Note = nil, "without the control"
			}
		})
		var err error
		if option.Result, err = other.run(ctx, "goal "+option.Goal, t.Method(), options); err != nil {
			return nil, err
		}
		list = append(list, option)
	}
	return list, nil
}

func (p *Plan) printGoals(w io.Writer) {
	fmt.Fprintln(w)
	if unlikelyProof(*p.Cost) {
		fmt.Fprint(w, "This budget is unlikely to reach a proof. ")
	}
	rows := [][]string{{"goal", "Samples", "Certified", "Loss"}}
	for _, o := range p.Goals {
		row := []string{o.Goal, about(o.MeanServed), certified(o.Result), lossText(o.Result, p.Worth)}
		if o.Note != "" {
			row = append(row, o.Note)
		}
		rows = append(rows, row)
	}
	fmt.Fprint(w, "With each goal\n", terminal.Table(rows, 1), lossMeaning)
}

// printPicks is the table of a simulation whose runs are meant to spend their budget.
func (r *Report) printPicks(w io.Writer, results []Result) {
	rows := [][]string{{"Method", "Runs", "Proved", "Wrongly", "Mean samples", "Rounds", "Loss"}}
	for _, m := range results {
		rows = append(rows, []string{
			m.Algorithm, count(float64(m.Runs)), count(float64(m.Runs - m.Undecided)), count(float64(m.Wrong)),
			count(m.MeanSamples), count(m.MeanRounds), lossText(m, r.Worth),
		})
	}
	fmt.Fprint(w, terminal.Table(rows, 1), "\n", lossMeaning)
}
