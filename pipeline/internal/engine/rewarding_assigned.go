package engine

import (
	"fmt"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// assigned is for units whose arm the service drew: each took a place at once, which its outcome, its withdrawal or its deadline settles.
type assigned struct {
	e *experiment
	// assigner is nil if the sampling is none.
	assigner assigner
}

func loadAssigned(e *experiment) (*assigned, *units.Roster) {
	r := &assigned{e: e}
	r.assigner, _ = e.sampling.(assigner)
	var startDeadline func()
	if rule := e.spec.Missing; rule != nil {
		startDeadline = e.timer(timerMissing, time.Duration(rule.After), r.expire)
	}
	return r, units.NewRoster(e.space, &e.head.Tally, units.NewAccounts(e.space, e.ledger, e.scale.Scale), startDeadline)
}

func (r *assigned) take(id dedupe.ID, o *observation.Observation) (verdict, error) {
	u, arms := r.e.roster.Find(id), r.e.spec.Arms
	switch {
	case o.Kind == observation.Total:
		return passed, nil
	case u == nil && r.e.books.erased(id):
		// A rejection would publish the id again.
		return late, nil
	case u == nil && o.Kind == observation.Withdrawal:
		return rejected, fmt.Errorf("no unit %.80q was assigned, so it cannot be withdrawn", o.ID)
	case u == nil:
		return passed, nil
	case o.Kind == observation.Withdrawal:
		return r.withdraw(u, o.ReasonText()), nil
	case o.Kind != observation.Reward:
		return rejected, fmt.Errorf(`%.80q is an assigned unit; send its outcome as a "reward"`, o.ID)
	case len(o.Arm) > 0 && u.Arm != units.NoArm && string(o.Arm) != arms[u.Arm].ID:
		return rejected, fmt.Errorf(`"arm" is %.80q, but the unit was assigned %.80q; an outcome counts for the arm assigned`, o.Arm, arms[u.Arm].ID)
	}
	if yields, err := u.Yields(o.Reward, o.Revision); err != nil {
		return rejected, err
	} else if !yields {
		return duplicate, nil
	}
	return r.report(u, o)
}

// report takes a unit's outcome, or a correction of it.
func (r *assigned) report(u *units.Unit, o *observation.Observation) (verdict, error) {
	e, change := r.e, r.sums(u, o.Reward)
	event := api.AuditEvent{Type: "outcome", New: e.turn.json(o.Reward), Revision: o.Revision, Reason: o.ReasonText()}
	if u.Outcome != nil {
		event.Type, event.Old, change = "correction", e.turn.json(*u.Outcome), change.Minus(r.sums(u, *u.Outcome))
	}
	v, place, standing := accepted, e.ledger.Find(u.Address()), u.Standing()
	enters := standing == units.Awaited && place.Open()
	switch {
	case enters:
	case standing == units.Entered:
		if err := r.correct(u, place, change); err != nil {
			return rejected, err
		}
	case standing == units.Fallback:
		v = late
	case !u.Expired && (e.head.Closing != nil || !u.Counted()):
		r.missRound(u, change)
	default:
		// Counting it now would make the totals depend on how fast outcomes come.
		v = late
		r.noteLate(u.Arm, change)
	}
	e.books.change(u, event, func() {
		u.SetOutcome(o.Reward, o.Revision)
		u.Entered = u.Entered || enters
	})
	if enters {
		e.settle(place, 1, change)
	}
	return v, nil
}

// missRound is for an outcome that came in time, and is in no round of the proof. A close puts those in the estimates.
func (r *assigned) missRound(u *units.Unit, change fixed.Sums) {
	if r.e.closed() {
		r.e.noteSolverChange()
		r.e.reporter.review(true)
	} else {
		r.noteLate(u.Arm, change)
	}
}

// withdraw gives up on a unit at once. An outcome that it has stays, or withdrawals could remove the bad ones.
func (r *assigned) withdraw(u *units.Unit, reason string) verdict {
	if u.Withdrawn {
		return duplicate
	}
	e, awaited := r.e, u.Standing() == units.Awaited
	e.raiseFormat()
	before, _ := e.stateOf(u.Standing(), e.roster.FateOf(u), new(api.Flow))
	e.books.change(u, api.AuditEvent{Type: "withdrawal", Old: e.turn.json(before), New: e.turn.json("withdrawn"), Reason: reason}, func() {
		u.Withdrawn, u.Left, u.Expired = true, awaited, u.Expired || awaited
	})
	if awaited {
		r.giveUp(u)
	}
	return accepted
}

func (r *assigned) sums(u *units.Unit, outcome float64) fixed.Sums {
	if u.Covariate == nil {
		return r.e.scale.One(outcome)
	}
	return r.e.scale.unit(outcome, *u.Covariate)
}

// correct changes an outcome that went into its round's totals.
func (r *assigned) correct(u *units.Unit, place ledger.Place, change fixed.Sums) error {
	e := r.e
	if change == (fixed.Sums{}) {
		return nil
	}
	if place.Open() {
		place.Settle(0, change)
	} else if folded, err := e.ledger.Amend(u.Address(), change, func(f *ledger.Folded, d *ledger.Draw) error { return r.amend(f, d, change) }); err != nil {
		return err
	} else if !folded {
		r.missRound(u, change)
	}
	e.head.Messages.Corrections++
	return nil
}

func (r *assigned) amend(f *ledger.Folded, d *ledger.Draw, change fixed.Sums) error {
	e := r.e
	flexible, ok := e.solver.(solver.Flexible)
	switch {
	case !ok:
		return fmt.Errorf("the unit's round has been folded, and %s cannot take it back; only adaptive can", e.spec.Algorithm)
	case d.SatOut:
		if e.closed() {
			e.recheck()
		}
		return nil
	}
	if err := flexible.Amend(r.assigner.number(f), e.scale.totals(d.Arm, d.Total())); err != nil {
		return err
	}
	e.progress.Total = e.progress.Total.Plus(change)
	e.recheck()
	return nil
}

func (r *assigned) noteLate(arm int, change fixed.Sums) {
	h := &r.e.head
	r.e.reporter.outside = nil
	h.Messages.LateOutcomes, change.Covaried = h.Messages.LateOutcomes+change.Count, nil
	h.LateOutcomes[arm] = h.LateOutcomes[arm].Plus(change)
}

// setAside reports the outcomes that a cancelled round holds, together with those still to come for it.
func (r *assigned) setAside(round *ledger.Round) {
	for _, d := range round.Draws() {
		sums := d.Total()
		for range d.Imputed {
			sums = sums.Minus(r.e.scale.One(*r.e.spec.Missing.Value))
		}
		if sums.Count > 0 {
			r.noteLate(d.Arm, sums)
		}
	}
}

func (r *assigned) expire(a alarm) {
	// Outcomes that a restore has forgotten need time to be sent again.
	if e := r.e; e.held() || a.upto <= e.head.Reconciled {
		return
	}
	expired := r.e.roster.Overdue(a.upto)
	for _, u := range expired {
		r.e.books.change(u, api.AuditEvent{Type: "deadline"}, func() { u.Expired = true })
	}
	r.giveUp(expired...)
}

// giveUp settles the places of units whose outcome is no longer awaited: by the spec's rule, or as missing if it has none.
func (r *assigned) giveUp(expired ...*units.Unit) {
	e, rule := r.e, r.e.spec.Missing
	places, lost := make([]ledger.Place, len(expired)), map[*ledger.Draw]int64{}
	for i, u := range expired {
		places[i] = e.ledger.Find(u.Address())
		lost[places[i].Draw]++
	}
	for i, place := range places {
		switch d := place.Draw; {
		case !place.Open():
			if !e.running() {
				e.reporter.review(false) // It may have been the last that the test of late outcomes waited for.
			}
		case e.imputes():
			d.Imputed++
			e.head.Imputed[d.Arm]++
			e.settle(place, 1, r.sums(expired[i], *rule.Value))
		default:
			// One request replaces all that the draw lost. It comes first, to keep the round open.
			if rule != nil && !e.draining() {
				r.assigner.replace(d, lost[d])
			}
			delete(lost, d)
			d.Missing++
			e.head.Missing[d.Arm]++
			e.reporter.forget()
			e.settle(place, 1, fixed.Sums{})
		}
	}
}

func (r *assigned) save() { r.e.books.trail.Save() }
