// Package replay judges a log of past rewards: which set is best, whether the log proves it, and how much of the
// log an adaptive experiment would have needed.
package replay

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/diagnose"
	"github.com/bestbasis/bestbasis/internal/replay/notice"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// Result is what a log shows.
type Result struct {
	Status *api.Status
	// NeededByArm splits Status.Needed over Status.Arms. It is nil when that is.
	NeededByArm []int64
	// Checksum is that of the log, if the caller has one for the report.
	Checksum string

	options Options
	spec    *api.Spec
	// epsilon is one that would decide the log, or 0.
	epsilon float64
}

// Log is a log that has been read, with the question to put to it.
type Log struct {
	options Options
	spec    *api.Spec
	matroid matroid.Matroid
	// arms has a tally for each arm of the spec.
	arms    []*tally
	samples int64
	notes   []api.Warning
	// shape and paired are nil unless the flags call for them.
	shape   *shape
	paired  *paired
	sampled notice.Log
	// covariates and lanes are nil without --covariate.
	covariates *covariates
	lanes      [][]int
}

// Read reads a whole log. Unless ctx ends, its errors are faults in the input or the options.
func Read(ctx context.Context, input io.Reader, o Options) (*Log, error) {
	s, err := o.template()
	if err != nil {
		return nil, err
	}
	rows, err := collect(ctx, input, &o, s)
	if err != nil {
		return nil, err
	}
	l := &Log{options: o, spec: s}
	if l.arms, err = o.fitSpec(s, rows); err != nil {
		return nil, err
	}
	if err := o.nameControls(s); err != nil {
		return nil, err
	}
	for _, arm := range l.arms {
		l.samples += arm.rewards.size()
	}
	if l.samples == 0 {
		return nil, fmt.Errorf("--reward: column %q holds no reward in any row that was read", o.Reward)
	}
	if l.matroid, err = s.Matroid(); err != nil {
		return nil, err
	}
	if err := l.startCovariate(rows); err != nil {
		return nil, err
	}
	if err := l.startFinal(); err != nil {
		return nil, err
	}
	shapeNotes, err := l.readShape(rows.shape)
	if err != nil {
		return nil, err
	}
	l.notes = slices.Concat(shapeNotes, l.doubts(), l.missingNotes(rows), nameNotes(rows), diagnose.SimilarGroups(s), fileNotes(rows), l.exportNotes(rows))
	l.sampled = l.sampleOf(rows)
	return l, nil
}

// Judge gives the result. It is a function of the rows as a set: their order only tells a unit's first arm, and
// the seed has no effect on the adaptive verdict.
func (l *Log) Judge(ctx context.Context) (*Result, error) {
	sortAll(l.arms)
	round := everyRow(l.urns(fixedSeed, 0))
	report, lifts, err := l.verdict(ctx, round)
	if err != nil {
		return nil, err
	}
	var run *solverRun
	if l.paper() {
		if run, err = l.runSolver(ctx, 0); err != nil {
			return nil, err
		}
		if report, err = l.paperVerdict(run, round, report); err != nil {
			return nil, err
		}
	}
	crossovers, err := l.crossoverNotes(ctx, report)
	if err != nil {
		return nil, err
	}
	st := status.FromReport(l.spec, report)
	st.Rules = solver.NewestRules
	st.Budget, st.Warnings = 0, append(st.Warnings, slices.Concat(l.notes, crossovers)...)
	for i, arm := range l.arms {
		st.Arms[i].Missing = arm.missing + arm.unsized
	}
	if st.WorstCaseTolerance, err = l.worstCase(ctx, report); err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(st.Warnings, func(w api.Warning) bool { return w.Code == missingCode }); i >= 0 {
		// The proof leans on the missing rewards only if the worst of them would undo it.
		st.Warnings[i].Doubt = st.State == api.Done && *st.WorstCaseTolerance > st.Epsilon
	}
	// A run that stops by luck on a log that proves nothing would pass for a proof. No run reads a covariate.
	if !l.paper() && !l.options.Final && l.covariates == nil && report.State == solver.Done {
		if run, err = l.asReported(report).typicalRun(ctx); err != nil {
			return nil, err
		}
	}
	result := &Result{Status: &st, options: l.options, spec: l.spec}
	if result.epsilon, err = l.decidingEpsilon(ctx, round, report); err != nil {
		return nil, err
	}
	if run != nil && run.shortfall == "" {
		st.Needed, st.Rounds, result.NeededByArm = &run.samples, run.rounds, run.byArm
	}
	st.Warnings = append(st.Warnings, slices.Concat(l.uncontestedNotes(&st), l.outcomeNotes(&st, run))...)
	l.finishFinal(&st, lifts)
	l.inspect(&st)
	if err := l.finishCovariate(&st, round, report.Lifts); err != nil {
		return nil, err
	}
	if l.options.History && !l.options.Final {
		st.History, err = l.history(ctx, report)
	}
	return result, err
}

// verdict tests the whole log. The lifts are those of --final, which the report cannot hold.
func (l *Log) verdict(ctx context.Context, round []solver.ArmTotals) (solver.Report, []api.Lift, error) {
	if l.options.Final {
		return l.finalReport(ctx)
	}
	if l.paired != nil {
		report, err := l.assessPairs(ctx, l.paired, nil)
		if err == nil && l.covariates != nil {
			var plain solver.Report
			plain, err = l.assess(round, report.Basis)
			report.Arms = plain.Arms // The arms' own means are not adjusted.
		}
		return report, nil, err
	}
	report, err := l.assess(round, nil)
	return report, nil, err
}

// toleranceOf judges a given basis by the verdict's test. If fill is set, it says for each arm whether missing
// rewards count as the lowest, with 0, or the highest, with 1.
func (l *Log) toleranceOf(ctx context.Context, basis []int, fill func(arm int) float64) (float64, error) {
	if l.paired != nil {
		test := l.paired.Test
		if fill != nil {
			test = l.paired.filled(fill)
		}
		report, err := l.assessPairs(ctx, test, basis)
		return report.Tolerance, err
	}
	if l.covariates != nil {
		return l.adjustedLook(fill).tolerance(ctx, basis)
	}
	urns := l.urns(fixedSeed, 0)
	for i := 0; i < len(urns) && fill != nil; i++ {
		highs := int64(fill(i)) * l.arms[i].missing
		urns[i].lows, urns[i].highs = urns[i].lows+l.arms[i].missing-highs, urns[i].highs+highs
	}
	if l.options.Final {
		return l.oneLook(urns).tolerance(ctx, basis)
	}
	report, err := l.assess(everyRow(urns), basis)
	return report.Tolerance, err
}

// paper reports whether the algorithm is one of the paper's, whose own run is the verdict.
func (l *Log) paper() bool { return l.spec.Algorithm != string(solver.Adaptive) }

// sortAll makes every sum and every draw independent of the order of the rows.
func sortAll(arms []*tally) {
	longest := 0
	for _, arm := range arms {
		longest = max(longest, len(arm.rewards.between))
	}
	scratch := make([]float64, longest)
	for _, arm := range arms {
		sortRewards(arm.rewards.between, scratch, 0)
	}
}

// urns puts every arm's rewards back, to be drawn in an order that the seed sets.
func (l *Log) urns(seed, repeat uint64) []urn {
	// Hashing keeps neighbouring seeds, and the solver's own use of this one, unrelated.
	key := xxh3.Hash128(fmt.Appendf(nil, "%d/%d", seed, repeat))
	random := rand.New(rand.NewPCG(key.Hi, key.Lo))
	urns := make([]urn, len(l.arms))
	for i, arm := range l.arms {
		urns[i] = urn{arm.rewards, l.spec.Reward.Min, l.spec.Reward.Max, random}
	}
	return urns
}

// everyRow empties the urns into one round. The test needs only totals, so no order of the rows can sway it.
func everyRow(urns []urn) []solver.ArmTotals {
	round := make([]solver.ArmTotals, len(urns))
	for arm := range urns {
		round[arm] = solver.ArmTotals{Arm: arm, Totals: urns[arm].draw(urns[arm].size())}
	}
	return round
}

func (l *Log) config() solver.Config {
	config := l.spec.SolverConfig()
	config.Seed, config.Budget = 0, 0
	config.Reward.MaybeBinary = l.options.Spec == nil && l.options.Range == "" || l.options.Trials != ""
	return config
}

// assess pools each arm's rows.
func (l *Log) assess(round []solver.ArmTotals, basis []int) (solver.Report, error) {
	return solver.Assess(l.matroid, l.config(), [][]solver.ArmTotals{round}, basis)
}

// paperVerdict takes the state from the run of one of the paper's algorithms, and describes every row.
func (l *Log) paperVerdict(run *solverRun, round []solver.ArmTotals, whole solver.Report) (solver.Report, error) {
	if run.shortfall != "" {
		whole.State, whole.Remaining, whole.Lifts = solver.Undecided, 0, nil
		return whole, nil
	}
	answer := run.solver.Report()
	whole, err := l.assess(round, answer.Basis)
	whole.State, whole.Tolerance, whole.Remaining = solver.Done, answer.Tolerance, 0
	whole.Lifts = nil // They follow the adaptive test, and might contradict this verdict.
	return whole, err
}

// worstCase is the tolerance of the basis if each missing reward of a chosen arm was the worst possible, and each
// of a rival the best. It is nil if none is missing.
func (l *Log) worstCase(ctx context.Context, report solver.Report) (*float64, error) {
	if slices.ContainsFunc(l.arms, func(arm *tally) bool { return arm.unsized > 0 }) {
		return new(l.spec.Reward.Max - l.spec.Reward.Min), nil
	}
	if !slices.ContainsFunc(l.arms, func(arm *tally) bool { return arm.missing > 0 }) {
		return nil, nil
	}
	worst, err := l.toleranceOf(ctx, report.Basis, func(arm int) float64 {
		if _, chosen := slices.BinarySearch(report.Basis, arm); chosen == (l.spec.Reward.Direction == api.Maximize) {
			return 0
		}
		return 1
	})
	return new(max(worst, report.Tolerance)), err
}

// history traces the tolerance over growing random shares of the log. It ends at the verdict's.
func (l *Log) history(ctx context.Context, final solver.Report) ([]api.Point, error) {
	if l.paired != nil {
		return l.pairedHistory(ctx, final)
	}
	// Each point costs a test of every arm.
	steps := int64(max(6, min(32, 200_000/len(l.arms))))
	urns := l.urns(fixedSeed, 0)
	round := make([]solver.ArmTotals, len(urns))
	var points []api.Point
	for step := int64(1); step < steps && ctx.Err() == nil; step++ {
		for arm, sum := range round {
			// Shares grow as squares, because the curve is steepest at the start.
			more := urns[arm].draw(l.arms[arm].rewards.size()*step*step/(steps*steps) - sum.Count)
			round[arm] = solver.ArmTotals{Arm: arm, Totals: plus(sum.Totals, more)}
		}
		report, err := l.assess(round, nil)
		if err != nil {
			return nil, err
		}
		if report.Samples > 0 && (points == nil || report.Samples > points[len(points)-1].Samples) {
			points = append(points, api.Point{Samples: report.Samples, Tolerance: report.Tolerance})
		}
	}
	return append(points, api.Point{Samples: final.Samples, Tolerance: final.Tolerance}), ctx.Err()
}
