package replay

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/onelook"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

// largestReward keeps the fourth powers of rewards that have no range finite.
const largestReward = 1e50

// barsFinal says why the other flags cannot go with --final, if they cannot.
func (o *Options) barsFinal() error {
	switch {
	case o.Time != "":
		return errors.New("--final cannot go with --time: its test pools each arm's rows, which is right only if the arms' shares never changed. Leave out --final")
	case o.Propensity != "":
		return errors.New("--final cannot go with --propensity: its test needs the same chances of each arm in every row. Leave out --final")
	}
	return nil
}

// anyReward reports whether the rewards have no range. The spec then keeps 0 and 1, the rewards that are only counted.
func (o *Options) anyReward() bool {
	return o.Final && o.Range == "" && o.Trials == "" && o.Spec == nil && !o.Cap
}

// templateFinal fits a spec to --final, before it is normalized.
func (o *Options) templateFinal(s *api.Spec) error {
	if !o.Final {
		return nil
	}
	s.Algorithm = string(solver.Adaptive)
	if o.anyReward() && s.Epsilon >= 1 && s.Epsilon <= largestReward {
		s.Epsilon = 0.5 // A spec takes none that is wider than its range. startFinal puts it back.
	}
	return o.barsFinal()
}

// startFinal ends the reading of a log for --final.
func (l *Log) startFinal() error {
	if !l.options.Final {
		return nil
	}
	if l.options.Epsilon != nil {
		l.spec.Epsilon = *l.options.Epsilon
	}
	short := l.shortage()
	if short == nil {
		return nil
	}
	cause := "for rewards that are not all 0 or 1"
	if l.covariates != nil {
		cause = "to adjust for a covariate"
	}
	if short.Skewness > 1 || short.Kurtosis > 3 {
		cause = fmt.Sprintf("for rewards with so long a tail (skewness %.1f, excess kurtosis %.0f)", short.Skewness, short.Kurtosis)
	}
	remedy := "Leave out --final: the usual test holds at any count"
	if l.options.anyReward() {
		remedy = "Leave out --final, and give --range LO:HI with the lowest and highest reward that could occur: the usual test holds at any count"
	}
	if l.covariates != nil && l.twoValued() {
		remedy = "Leave out --covariate or --final: with either alone, the test holds at any count"
	}
	return fmt.Errorf("--final: %s has %s rewards, and the large-sample test would need about %s %s. %s",
		logfile.Quote(l.arms[short.Arm].id), status.Count(l.arms[short.Arm].rewards.size()), status.Count(short.Needs), cause, remedy)
}

// twoValued reports whether each reward is at one end of the range.
func (l *Log) twoValued() bool {
	return !slices.ContainsFunc(l.arms, func(arm *tally) bool { return len(arm.rewards.between) > 0 })
}

func (l *Log) shortage() *onelook.Short {
	if l.covariates != nil {
		return onelook.Shortage(l.matroid, l.adjustedMoments(nil), l.spec.Delta)
	}
	if l.twoValued() {
		return nil
	}
	return onelook.Shortage(l.matroid, l.moments(l.urns(fixedSeed, 0)), l.spec.Delta)
}

// oneLook is a log's question, in the terms of its test.
type oneLook struct {
	name     string
	evidence onelook.Evidence
	question onelook.Question
	// A mean of x in the evidence is a reward of origin + unit·x.
	origin, unit float64
}

func (l *Log) oneLook(urns []urn) oneLook {
	s := l.spec
	t := oneLook{name: api.OneLookLargeSample, unit: 1}
	if l.twoValued() {
		counts := make(onelook.Exact, len(urns))
		for i, u := range urns {
			counts[i] = onelook.Counts{Successes: u.highs, Trials: u.size()}
		}
		t = oneLook{name: api.OneLookExact, evidence: counts, origin: s.Reward.Min, unit: s.Reward.Max - s.Reward.Min}
	} else {
		t.evidence = onelook.LargeSample(l.moments(urns))
	}
	return l.ask(t)
}

// adjustedLook takes the rewards net of the covariate. Its fill is that of toleranceOf.
func (l *Log) adjustedLook(fill func(arm int) float64) oneLook {
	return l.ask(oneLook{name: api.OneLookLargeSample, unit: 1, evidence: onelook.LargeSample(l.adjustedMoments(fill))})
}

// ask gives evidence its question.
func (l *Log) ask(t oneLook) oneLook {
	s := l.spec
	t.question = onelook.Question{Matroid: l.matroid, Delta: s.Delta, Epsilon: s.Epsilon / t.unit, Minimize: s.Reward.Direction == api.Minimize}
	if s.Control != nil {
		t.question.Controls = s.Controls()
		if s.Control.ByGroup != nil || s.Constraint.Type == api.Partition {
			t.question.Group = func(arm int) string { return s.Arms[arm].Group }
		}
	}
	return t
}

func (t oneLook) reward(mean float64) float64 { return t.origin + t.unit*mean }

// finalReport is the one-look test's verdict, with the lifts that go with it.
func (l *Log) finalReport(ctx context.Context) (solver.Report, []api.Lift, error) {
	t := l.oneLook(l.urns(fixedSeed, 0))
	v, err := onelook.Decide(ctx, t.evidence, t.question)
	if err != nil {
		return solver.Report{}, nil, err
	}
	report := solver.Report{State: solver.Undecided, Samples: l.samples}
	for i, mean := range v.Means() {
		report.Arms = append(report.Arms, solver.Estimate{
			Count: l.arms[i].rewards.size(), Mean: t.reward(mean.Value), Low: t.reward(mean.Low), High: t.reward(mean.High),
		})
	}
	if l.covariates != nil { // The arms' own means are not adjusted, and all else is.
		t = l.adjustedLook(nil)
		if v, err = onelook.Decide(ctx, t.evidence, t.question); err != nil {
			return solver.Report{}, nil, err
		}
	}
	if report.Basis, report.Tolerance = v.Basis, t.unit*v.Tolerance; v.Decided {
		report.State = solver.Done
	}
	for _, c := range v.Contests {
		report.Contests = append(report.Contests, solver.Contest{Chosen: c.Chosen, Rival: c.Rival, Lead: t.unit * c.Lead, Tolerance: t.unit * c.Tolerance})
	}
	var lifts []api.Lift
	least, _ := l.extremes()
	for _, x := range v.Lifts() {
		a, b := report.Arms[x.Arm], report.Arms[x.Against]
		a.Mean, b.Mean = t.reward(x.Mean), t.reward(x.AgainstMean)
		lift := api.Lift{
			Arm: l.spec.Arms[x.Arm].ID, Against: l.spec.Arms[x.Against].ID,
			Lift: t.unit * x.Difference.Value, Low: t.unit * x.Difference.Low, High: t.unit * x.Difference.High,
			Mean: a.Mean, AgainstMean: b.Mean, Count: a.Count, AgainstCount: b.Count,
		}
		if least >= 0 && t.origin == 0 && b.Mean > 0 {
			lift.Relative = &api.RelativeLift{Lift: x.Ratio.Value - 1, Low: x.Ratio.Low - 1}
			if !math.IsInf(x.Ratio.High, 0) {
				lift.Relative.High = new(x.Ratio.High - 1)
			}
		}
		lifts = append(lifts, lift)
	}
	return report, lifts, nil
}

// tolerance is that of a basis which was chosen on other evidence.
func (t oneLook) tolerance(ctx context.Context, basis []int) (float64, error) {
	tolerance, err := onelook.Tolerance(ctx, t.evidence, t.question, basis)
	return t.unit * tolerance, err
}

// finishFinal names the one-look test in a status that it gave, and offers it in one that is undecided without it.
func (l *Log) finishFinal(st *api.Status, lifts []api.Lift) {
	const code = "one_look"
	if !l.options.Final {
		if st.State == api.Undecided && l.options.Command != nil && l.options.barsFinal() == nil && l.shortage() == nil {
			st.Warnings = append(st.Warnings, note(code, "If this log's length was fixed before any result was seen, --final suits it, and needs about "+
				"half the rows. Choose the test by how the log was made, not by its result. Never use it on a log that was stopped on its "+
				"results, or that will be replayed as it grows. %s", l.options.rerun("--final")))
		}
		return
	}
	if st.Test, st.Lifts = api.OneLookLargeSample, lifts; l.twoValued() && l.covariates == nil {
		st.Test = api.OneLookExact
	}
	if lifts != nil {
		st.LiftDelta = min(1, 2*st.Delta) // One delta is their own, and one the verdict's, at which they are cut.
	}
	st.Warnings = slices.DeleteFunc(st.Warnings, func(w api.Warning) bool { return w.Code == "no_estimate" })
	if st.State == api.Undecided {
		st.Warnings = append(st.Warnings, note(code, "This was the log's one look. Adding rows and using --final again would raise the chance "+
			"of a wrong answer. To learn more, run a new test."))
	}
}
