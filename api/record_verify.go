package api

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/digits"
	"github.com/bestbasis/bestbasis/internal/roster"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// Another processor rounds differently, so figures agree only to these shares of the reward's range.
const (
	meanSlack  = 1e-12
	boundSlack = 1e-7
)

// Verify recomputes the result from the spec and the rounds. Its error says where the record contradicts itself.
// It follows the planning rules that the result names, and fails if this build lacks them.
func (r *Record) Verify() error {
	if err := r.solverConfig().Validate(); err != nil {
		return err
	}
	if err := r.checkQuestion(); err != nil {
		return err
	}
	if err := r.checkRounds(); err != nil {
		return err
	}
	m, steps, err := r.Steps()
	if err != nil {
		return err
	}
	basis, err := r.claimedBasis()
	if err != nil {
		return err
	}
	recompute := r.rerun
	if r.Spec.Algorithm == string(solver.Adaptive) {
		recompute = r.assess
	}
	report, err := recompute(m, steps, basis)
	if err != nil {
		return err
	}
	if err := r.checkArms(report); err != nil {
		return err
	}
	if err := r.checkCertificate(report, basis); err != nil {
		return err
	}
	if err := r.checkAdjustment(report); err != nil {
		return err
	}
	if err := r.checkLifts(report); err != nil {
		return err
	}
	if err := r.checkTrail(); err != nil {
		return err
	}
	return r.checkChecksum()
}

// solverConfig is what the run was given. A result that names no rules is older than their numbers.
func (r *Record) solverConfig() solver.Config {
	config := r.Spec.SolverConfig()
	config.Rules = cmp.Or(r.Result.Rules, 1)
	return config
}

// checkChecksum comes last, because it cannot say what changed. It catches changes that cancel out or are too small
// to show, and those to what cannot be recomputed, such as a warning.
func (r *Record) checkChecksum() error {
	if r.file.checksum == "" {
		return nil
	}
	if sum, err := r.checksum(r.file); err != nil {
		return err
	} else if sum != r.file.checksum {
		return errors.New("the spec, the result or the rounds have changed: they do not match the file's checksum")
	}
	return nil
}

func differs(what string, claimed, recomputed any) error {
	return fmt.Errorf("%s: the result says %v, and the record gives %v", what, claimed, recomputed)
}

// checkQuestion checks that the result answers the spec, with limits that were at most raised.
func (r *Record) checkQuestion() error {
	got, want := r.Result.Summary, *r.Spec
	if r.Spec.Algorithm == string(solver.Adaptive) {
		if got.Epsilon > want.Epsilon {
			if want.Epsilon = got.Epsilon; want.Goal == string(solver.Exact) {
				want.Goal = string(solver.PAC)
			}
		}
		if want.Budget > 0 {
			want.Budget = max(want.Budget, got.Budget)
		}
	}
	for _, field := range []struct {
		name      string
		got, want any
	}{
		{"name", got.Name, want.Name}, {"algorithm", got.Algorithm, want.Algorithm}, {"goal", got.Goal, want.Goal},
		{"epsilon", got.Epsilon, want.Epsilon}, {"delta", got.Delta, want.DeltaAfter(r.Result.Changes)},
		{"direction", got.Direction, want.Reward.Direction}, {"budget", got.Budget, want.Budget},
	} {
		if field.got != field.want {
			return fmt.Errorf("%s: the result says %#v, and the spec %#v", field.name, field.got, field.want)
		}
	}
	if !slices.Contains([]string{Running, Done, Undecided, Stopped}, got.State) {
		return fmt.Errorf("state: %q is not a state", got.State)
	}
	// A close counts all that it has.
	if got.Budget > 0 && got.Samples > got.Budget && r.Result.Closing == nil {
		return fmt.Errorf("samples: %d exceed the budget of %d", got.Samples, got.Budget)
	}
	return nil
}

// String names the round and its lane.
func (round Round) String() string {
	return fmt.Sprintf("round %d of lane %d", round.Number, round.Lane)
}

// checkRounds refuses a round that is listed twice, and totals that no rewards could give.
func (r *Record) checkRounds() error {
	last := map[int]int{}
	for _, round := range r.Rounds {
		if round.Number <= last[round.Lane] {
			return fmt.Errorf("%v is repeated or out of order", round)
		}
		last[round.Lane] = round.Number
		for _, d := range round.Draws {
			if r.Spec.Sampling != Split && (d.Probability != 0 || d.SatOut) {
				return fmt.Errorf("%v, arm %q: only a split has probabilities, and arms that sit out", round, r.Spec.Arms[d.Arm].ID)
			}
			if r.Spec.Covariate == nil && d.Covariate != nil {
				return fmt.Errorf("%v, arm %q: it has covariates, and the spec has none", round, r.Spec.Arms[d.Arm].ID)
			}
			binary := r.Spec.Reward.Kind == Binary
			if d.Missing < 0 || d.Imputed < 0 || d.Imputed > d.Count || binary && (d.Sum != math.Trunc(d.Sum) || d.Sum < 0 || d.Sum > float64(d.Count)) {
				return fmt.Errorf("%v, arm %q: a count of %d cannot have the sum %v, with %d missing and %d imputed",
					round, r.Spec.Arms[d.Arm].ID, d.Count, d.Sum, d.Missing, d.Imputed)
			}
		}
	}
	return nil
}

func (r *Record) claimedBasis() ([]int, error) {
	positions, basis := r.positions(asIs), []int{}
	for _, id := range r.Result.Basis {
		arm, known := positions[id]
		if !known {
			return nil, fmt.Errorf("basis: the spec has no arm %.60q", id)
		}
		basis = append(basis, arm)
	}
	slices.Sort(basis)
	return basis, nil
}

func (d Draw) totals() solver.Totals {
	return solver.Totals{Count: d.Count, Sum: d.Sum, SumSquares: d.SumSquares, Covariate: d.Covariate}
}

func (d Draw) covariate() solver.CovariateTotals {
	if d.Covariate == nil {
		return solver.CovariateTotals{}
	}
	return *d.Covariate
}

// assess puts the claimed basis to the adaptive test. That test holds however the rounds were planned, so it needs
// no account of when a correction came or a limit was raised.
func (r *Record) assess(m matroid.Matroid, steps []solver.Step, basis []int) (solver.Report, error) {
	report, satOut, err := solver.AssessSteps(m, r.solverConfig(), steps, basis)
	if err != nil {
		return report, err
	}
	if r.Result.Epsilon > r.Spec.Epsilon && report.Tolerance <= r.Result.Epsilon {
		report.State = solver.Done
	}
	// The check of counts is repeated too, so that nobody can leave out an arm's bad round.
	for i, round := range r.Rounds {
		for _, d := range round.Draws {
			if _, out := slices.BinarySearch(satOut[i], d.Arm); out != d.SatOut {
				return report, fmt.Errorf("%v, arm %q: sat_out is %t, and the counts give %t", round, r.Spec.Arms[d.Arm].ID, d.SatOut, out)
			}
		}
	}
	return report, nil
}

// rerun runs one of the paper's algorithms again. Its proof rests on its plan, so each round must be the planned one.
func (r *Record) rerun(m matroid.Matroid, _ []solver.Step, _ []int) (solver.Report, error) {
	if len(r.Result.Changes) > 0 {
		return solver.Report{}, fmt.Errorf("changes: %s takes none", r.Spec.Algorithm)
	}
	s, err := solver.New(m, r.solverConfig())
	if err != nil {
		return solver.Report{}, err
	}
	for _, round := range r.Rounds {
		planned, ok := s.Next()
		if !ok || planned.Lane != round.Lane || planned.Number != round.Number ||
			!slices.EqualFunc(planned.Draws, round.Draws, func(p solver.Draw, d Draw) bool { return p.Arm == d.Arm && p.Count >= d.Count }) {
			return solver.Report{}, fmt.Errorf("%v is not the round that %s asks for", round, r.Spec.Algorithm)
		}
		totals := make([]solver.Totals, len(round.Draws))
		for i, d := range round.Draws {
			totals[i] = d.totals()
		}
		if err := s.Fold(round.Lane, totals); err != nil {
			return solver.Report{}, fmt.Errorf("%v: %w", round, err)
		}
	}
	s.Next()
	return s.Report(), nil
}

func (r *Record) near(a, b, slack float64) bool {
	reward := r.Spec.Reward
	return math.Abs(a-b) <= slack*(reward.Max-reward.Min)+1e-14*max(math.Abs(reward.Min), math.Abs(reward.Max))
}

func (r *Record) checkArms(report solver.Report) error {
	if len(r.Result.Arms) != len(report.Arms) {
		return differs("the number of arms", len(r.Result.Arms), len(report.Arms))
	}
	controls, samples := r.Spec.Controls(), report.Samples
	for i, got := range r.Result.Arms {
		want, what := report.Arms[i], fmt.Sprintf("arm %q, ", r.Spec.Arms[i].ID)
		if more := r.unproved()[got.ID]; more.Count > 0 {
			want.Count, samples = want.Count+more.Count, samples+more.Count
			want.Mean += (more.Mean - want.Mean) * float64(more.Count) / float64(want.Count)
		}
		_, control := slices.BinarySearch(controls, i)
		switch {
		case got.Control != (control && got.State != roster.Retired):
			return differs(what+"control", got.Control, !got.Control)
		case got.ID != r.Spec.Arms[i].ID:
			return differs(what+"id", fmt.Sprintf("%q", got.ID), fmt.Sprintf("%q", r.Spec.Arms[i].ID))
		case got.Count != want.Count:
			return differs(what+"count", got.Count, want.Count)
		case !r.near(got.Mean, want.Mean, meanSlack):
			return differs(what+"mean", got.Mean, want.Mean)
		case !r.near(got.Low, want.Low, boundSlack) || !r.near(got.High, want.High, boundSlack):
			return differs(what+"interval", [2]float64{got.Low, got.High}, [2]float64{want.Low, want.High})
		}
	}
	if r.Result.Rounds != len(r.Rounds) {
		return differs("rounds", r.Result.Rounds, len(r.Rounds))
	}
	if r.Result.Samples != samples {
		return differs("samples", r.Result.Samples, samples)
	}
	return nil
}

func (r *Record) checkCertificate(report solver.Report, basis []int) error {
	switch got := r.Result; {
	case !slices.Equal(basis, report.Basis):
		return fmt.Errorf("basis: it is not the one that %s chooses from these rounds", r.Spec.Algorithm)
	case !r.near(got.Tolerance, report.Tolerance, boundSlack):
		return differs("tolerance", got.Tolerance, report.Tolerance)
	case got.State == Done && report.State != solver.Done:
		return errors.New("state: the result says done, and the rounds do not certify the goal")
	}
	return nil
}

func (r *Record) checkAdjustment(report solver.Report) error {
	var got, want Adjustment
	if r.Result.Adjustment != nil {
		got = *r.Result.Adjustment
	}
	if a := report.Adjustment; a != nil {
		want = Adjustment{a.Explained, a.Saved, a.Missing}
	} else if r.Spec.Covariate != nil {
		want.Missing = report.Samples
	}
	if got.Missing != want.Missing || math.Abs(got.Explained-want.Explained) > boundSlack || math.Abs(float64(got.Saved-want.Saved)) > 1+1e-3*float64(want.Saved) {
		return differs("covariate", fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
	return nil
}

// Changes words what an auditor should know of a run that verifies: limits raised, arms changed,
// and totals that were not all observed.
func (r *Record) Changes() []string {
	var changes []string
	if r.Result.Epsilon != r.Spec.Epsilon {
		changes = append(changes, fmt.Sprintf("Epsilon was raised from %v to %v.", r.Spec.Epsilon, r.Result.Epsilon))
	}
	if r.Result.Budget != r.Spec.Budget {
		changes = append(changes, fmt.Sprintf("The budget was raised from %s to %s.", digits.Grouped(r.Spec.Budget), digits.Grouped(r.Result.Budget)))
	}
	for _, c := range r.Result.Changes {
		changes = append(changes, c.String())
	}
	if r.Result.Delta != r.Spec.Delta {
		changes = append(changes, fmt.Sprintf("Those changes raised delta from %v to %v.", r.Spec.Delta, r.Result.Delta))
	}
	var amended, missing, imputed, satOut, leftOut int64
	for _, round := range r.Rounds {
		for _, d := range round.Draws {
			if missing, imputed = missing+d.Missing, imputed+d.Imputed; d.Amended {
				amended++
			}
			if d.SatOut {
				satOut, leftOut = satOut+1, leftOut+d.Count
			}
		}
	}
	if amended > 0 {
		changes = append(changes, fmt.Sprintf("Totals corrected after their round: %s.", digits.Grouped(amended)))
	}
	if missing+imputed > 0 {
		changes = append(changes, fmt.Sprintf("Outcomes missing: %s left out, %s imputed.", digits.Grouped(missing), digits.Grouped(imputed)))
	}
	if satOut > 0 {
		changes = append(changes, fmt.Sprintf("Times that an arm sat a round out: %s, with %s units left out.", digits.Grouped(satOut), digits.Grouped(leftOut)))
	}
	return changes
}
