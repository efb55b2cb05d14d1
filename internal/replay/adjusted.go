package replay

import (
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/onelook"
	"github.com/bestbasis/bestbasis/internal/replay/covariate"
	"github.com/bestbasis/bestbasis/internal/replay/pairwise"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

const covariateCode = "covariate"

// clips reports whether a test clips the covariate. That of --final needs no range, and so does not borrow the reward's.
func (c *covariates) clips(final bool) bool { return c.given || !final }

// covariateRows lists each arm's units. Those with no reward are left out unless fill is set, as in toleranceOf.
func (l *Log) covariateRows(clip bool, fill func(arm int) float64) [][]covariate.Row {
	least, most := l.extremes()
	arms := make([][]covariate.Row, len(l.arms))
	for i, arm := range l.arms {
		arms[i] = make([]covariate.Row, 0, len(arm.units))
		for _, r := range arm.units {
			if clip {
				r.Value = min(max(r.Value, l.covariates.low), l.covariates.high)
			}
			if math.IsNaN(r.Reward) {
				if fill == nil {
					continue
				}
				r.Reward = least + fill(i)*(most-least)
			}
			arms[i] = append(arms[i], r)
		}
	}
	return arms
}

// exactCovariate is the exact test on a share of each arm's units, taken evenly.
func (l *Log) exactCovariate(share float64, fill func(arm int) float64) *covariate.Test {
	arms, reward, c := l.covariateRows(true, fill), l.spec.Reward, l.covariates
	for i, rows := range arms {
		arms[i] = rows[:int(share*float64(len(rows)))]
		for j := range arms[i] {
			r := rows[(2*j+1)*len(rows)/(2*len(arms[i]))]
			rows[j] = covariate.Row{Reward: min((r.Reward-reward.Min)/(reward.Max-reward.Min), 1), Value: (r.Value - c.low) / (c.high - c.low)}
		}
	}
	return covariate.NewTest(arms, l.lanes)
}

func (l *Log) pairByCovariate() {
	work := float64(covariateWork)
	for _, arm := range l.arms {
		if slices.ContainsFunc(arm.units, func(r covariate.Row) bool { return math.IsNaN(r.Value) }) {
			work = filledWork
		}
	}
	l.paired = &paired{
		Test: l.exactCovariate(1, nil), work: pairwise.Pairs(l.matroid) * work,
		filled: func(fill func(int) float64) pairwise.Test { return l.exactCovariate(1, fill) },
		part:   func(share float64) pairwise.Test { return l.exactCovariate(share, nil) },
	}
}

// adjustedMoments describes the rewards net of each lane's line, for --final.
func (l *Log) adjustedMoments(fill func(arm int) float64) []onelook.Moments {
	arms, all := l.covariateRows(l.covariates.clips(true), fill), make([]onelook.Moments, len(l.arms))
	for _, lane := range l.lanes {
		fit := covariate.NewFit(arms, lane).Guarded()
		for _, arm := range lane {
			adjusted := make([]float64, len(arms[arm]))
			for i, r := range arms[arm] {
				adjusted[i] = fit.Adjusted(r)
			}
			m := momentsOf(adjusted, nil)
			if fit.Slope != 0 {
				// The slope has used a degree of freedom, and its error adds about as much again.
				grow := fit.Freedom * fit.Freedom / ((fit.Freedom - 1) * (fit.Freedom - 1))
				m.Second, m.Third, m.Fourth, m.Shared = m.Second*grow, m.Third*grow*math.Sqrt(grow), m.Fourth*grow*grow, fit.Shared
			}
			all[arm] = m
		}
	}
	return all
}

// finishCovariate says what the covariate has done, and what is wrong with it.
func (l *Log) finishCovariate(st *api.Status, round []solver.ArmTotals, lifts []solver.Lift) error {
	if l.covariates == nil {
		return nil
	}
	arms := l.covariateRows(l.covariates.clips(l.options.Final), nil)
	a := &api.Adjustment{Explained: covariate.Explained(arms, l.lanes)}
	for _, rows := range arms {
		for _, r := range rows {
			if math.IsNaN(r.Value) {
				a.Missing++
			}
		}
	}
	worth := 1 / max(1-a.Explained, min(0.5, 0.25/a.Explained)) // No more of a slope is used than leaves that.
	if !l.options.Final {
		exact, err := l.covariateWorth(round, lifts)
		if err != nil {
			return err
		}
		worth = min(worth, exact)
	}
	a.Saved = int64(max(worth-1, 0) * float64(l.samples))
	st.Adjustment, st.Warnings = a, slices.Concat(l.balanceNotes(arms), st.Warnings, l.covariateNotes(arms, a.Explained))
	return nil
}

// covariateWorth estimates how many times the rows the plain test would take to bound the lifts' pairs as closely.
func (l *Log) covariateWorth(round []solver.ArmTotals, lifts []solver.Lift) (float64, error) {
	two, err := matroid.Uniform(2, 1)
	if err != nil || lifts == nil {
		return 1, err
	}
	config := solver.Config{Reward: l.config().Reward, Delta: l.spec.Delta / max(1, pairwise.Pairs(l.matroid))}
	config.Reward.Minimize = false
	var with, without float64
	for _, x := range lifts[:min(len(lifts), mostContests)] {
		behind, ahead := round[x.Arm].Totals, round[x.Against].Totals
		lead := ahead.Sum/float64(ahead.Count) - behind.Sum/float64(behind.Count)
		if lead < 0 {
			behind, ahead, lead = ahead, behind, -lead
		}
		// The tolerance of the arm that is behind is the other's lead and the margin.
		plain, err := solver.Assess(two, config, [][]solver.ArmTotals{{{Arm: 0, Totals: behind}, {Arm: 1, Totals: ahead}}}, []int{0})
		if err != nil {
			return 0, err
		}
		without += (plain.Tolerance - lead) / (l.spec.Reward.Max - l.spec.Reward.Min)
		with += l.paired.Test.(*covariate.Test).Margin(x.Arm, x.Against, config.Delta)
	}
	return without * without / max(with*with, 1e-30), nil
}

func (l *Log) balanceNotes(arms [][]covariate.Row) []api.Warning {
	m := covariate.Differs(arms, l.lanes)
	if m == nil {
		return nil
	}
	how, own, rest := "averages", status.Number(m.Own), status.Number(m.Rest)
	if m.Missing {
		how, own, rest = "is missing in", status.Number(100*m.Own)+"% of the rows", status.Number(100*max(m.Rest, 0))+"%"
	}
	w := note("covariate_differs", "Column %s %s %s for %s, and %s for its rivals, which chance would seldom give. It was probably measured "+
		"after the arm was drawn, and adjusting for it can then make or hide a lead. Leave out --covariate.",
		logfile.Quote(l.options.Covariate), how, own, logfile.Quote(l.arms[m.Arm].id), rest)
	if w.Doubt = true; l.options.Command != nil {
		w.Message += " " + l.options.withoutCovariate().rerun()
	}
	return []api.Warning{w}
}

// covariateNotes tells of cells that could not be read, and of a range that wastes the covariate.
func (l *Log) covariateNotes(arms [][]covariate.Row, explained float64) (notes []api.Warning) {
	const worthHaving = 0.05
	c, column := l.covariates, logfile.Quote(l.options.Covariate)
	if c.unread > 0 {
		notes = append(notes, note(covariateCode, "Some cells of column %s are not numbers, such as %s (%s in all). Their rewards count, and are not adjusted.",
			column, logfile.Quote(c.firstUnread), status.Count(c.unread)))
	}
	if !c.clips(l.options.Final) {
		return notes
	}
	whole := l.covariateRows(false, nil)
	var known, outside int64
	for _, rows := range whole {
		for _, r := range rows {
			if !math.IsNaN(r.Value) {
				known++
			}
			if r.Value < c.low || r.Value > c.high {
				outside++
			}
		}
	}
	whose, remedy := "the reward's range", "Add --covariate-range LO:HI, with the values that it was known beforehand to take."
	if c.given {
		whose, remedy = "its range", "Give it the range of the values that it was known beforehand to take."
	}
	tooSteep := func(lane []int) bool {
		fit := covariate.NewFit(arms, lane)
		return fit.Explained > worthHaving*fit.Total && math.Abs(fit.Slope)*(c.high-c.low) > covariate.Steepest*(l.spec.Reward.Max-l.spec.Reward.Min)
	}
	switch {
	case 2*outside > known || outside > 0 && covariate.Explained(whole, l.lanes) > explained+worthHaving:
		notes = append(notes, note(covariateCode, "Of the %s values in column %s, %s are outside %s, %v:%v, and count as the nearer end. "+
			"That biases nothing, but wastes the covariate. %s", status.Count(known), column, status.Count(outside), whose, c.low, c.high, remedy))
	case !l.options.Final && explained > worthHaving && slices.ContainsFunc(l.lanes, tooSteep):
		notes = append(notes, note(covariateCode, "Column %s fills so little of %s, %v:%v, that the test can make little use of it. %s",
			column, whose, c.low, c.high, remedy))
	}
	return notes
}
