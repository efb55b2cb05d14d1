package engine

import (
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// guessWithAll is for an experiment that closed with no proof. It picks the best guess by all outcomes, and judges
// that pick by the folded rounds alone, which holds for any pick. A control gives way only to a proof, so there it does nothing.
func (p *reporter) guessWithAll(proved solver.Report) solver.Report {
	e := p.e
	lanes, adaptive := e.solver.(interface{ Settled(arm int) bool })
	if !e.closed() || !adaptive || proved.State == solver.Done || e.spec.Control != nil {
		return proved
	}
	record := api.Record{Spec: e.spec, Result: &api.Status{Changes: e.changes.Past}}
	for _, r := range e.ledger.History() {
		record.Rounds = append(record.Rounds, e.scale.exported(r))
	}
	m, steps, err := record.Steps()
	if err != nil {
		return proved
	}
	all, unproved := slices.Clone(steps), e.unproved()
	for i, round := range record.Rounds {
		all[i].Totals = nil
		for _, d := range round.Draws {
			if !d.SatOut {
				all[i].Totals = append(all[i].Totals, solver.ArmTotals{Arm: d.Arm, Totals: solver.Totals{Count: d.Count, Sum: d.Sum, SumSquares: d.SumSquares}})
			}
		}
	}
	for _, arm := range slices.Sorted(maps.Keys(unproved)) {
		if last := &all[len(all)-1]; !lanes.Settled(arm) {
			last.Totals = append(last.Totals, e.scale.totals(arm, unproved[arm]))
		}
	}
	config := e.solverConfig()
	config.Split = false
	guess, _, err := solver.AssessSteps(m, config, all, nil)
	if err != nil || slices.Equal(guess.Basis, proved.Basis) {
		return proved
	}
	judged, _, err := solver.AssessSteps(m, e.solverConfig(), steps, guess.Basis)
	if err != nil {
		return proved
	}
	return judged
}

// finalPick has a split name the arms of such a guess.
type finalPick struct {
	solver.Splitter
	arms []int
}

func (f finalPick) Chosen(arm int) bool {
	_, found := slices.BinarySearch(f.arms, arm)
	return found
}
