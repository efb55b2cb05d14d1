package engine

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// assigned is for units whose arm the service draws: each takes a place at once, which its outcome or its deadline settles.
type assigned struct {
	e      *experiment
	roster *units.Roster
	// assigner is nil if the sampling is none.
	assigner assigner
	// groups is built on first use, since most experiments assign nobody.
	groups map[string]bool
}

func loadAssigned(e *experiment) *assigned {
	r := &assigned{e: e}
	r.assigner, _ = e.sampling.(assigner)
	var startDeadline func()
	if rule := e.spec.Missing; rule != nil {
		startDeadline = e.timer(timerMissing, time.Duration(rule.After), r.expire)
	}
	r.roster = units.NewRoster(e.space, &e.head.Tally, startDeadline)
	return r
}

func (r *assigned) assign(name, group string, covariate *float64) Answer {
	id := dedupe.Hash([]byte(name))
	u := r.roster.Find(id)
	switch {
	case u != nil && group != "" && group != u.Group:
		// The first answer would give someone else a treatment meant for another group.
		return Refuse(ErrConflict, "the unit %.80q was assigned in the group %.80q, not %.80q; is its id in use twice?", name, u.Group, group)
	case u != nil:
	case r.assigner == nil:
		return Refuse(ErrConflict, "a %s experiment assigns nobody: its platform chooses the arms", r.e.spec.Sampling)
	default:
		if failure := r.checkGroup(group); failure != nil {
			return Answer{Failure: failure}
		}
		u = r.enrol(id, name, group, covariate)
	}
	assignment := api.Assignment{Counted: u.Counted()}
	if u.Arm != units.NoArm {
		arm := r.e.spec.Arms[u.Arm].ID
		assignment.Arm = &arm
	}
	return Answer{Assignment: assignment}
}

func (r *assigned) checkGroup(group string) *Failure {
	if r.groups == nil {
		r.groups = map[string]bool{}
		for _, arm := range r.e.spec.Arms {
			r.groups[split.PoolOf(r.e.spec, arm)] = true
		}
	}
	if r.groups[group] {
		return nil
	}
	some := slices.Sorted(maps.Keys(r.groups))[:min(len(r.groups), 10)]
	switch {
	case group == "":
		return Fail(ErrInvalid, `"group" is missing; the groups include %q`, some)
	case r.e.spec.Assignment != nil && r.e.spec.Assignment.Pool == api.All:
		return Fail(ErrInvalid, `the experiment draws among all its arms; leave "group" out`)
	case len(r.groups) == 1 && r.groups[""]:
		return Fail(ErrInvalid, `the experiment's arms have no groups; leave "group" out`)
	}
	return Fail(ErrInvalid, "there is no group %.80q; the groups include %q", group, some)
}

func (r *assigned) enrol(id dedupe.ID, name, group string, covariate *float64) *units.Unit {
	e := r.e
	e.touch()
	// The draw comes from the secret key, since anyone who knows the seed could foresee it.
	place := r.assigner.draw(group, binary.BigEndian.Uint64(e.turn.Key.Sign("assign", e.space.Bytes(), id[:])))
	u := &units.Unit{ID: name, Group: group}
	if e.spec.Covariate != nil {
		u.Covariate = covariate
	}
	if !place.Open() {
		u.Arm = r.fallback(group)
		e.head.Messages.Uncounted++
	} else {
		e.watcher.enrolled(place)
	}
	r.roster.Add(id, u, place, e.turn.clock.Seq)
	return u
}

func (r *assigned) fallback(group string) int {
	s := r.e.spec
	if s.Assignment == nil {
		return units.NoArm
	}
	if named, found := s.Assignment.Fallback.ByGroup[group]; found {
		if r.e.changes.States[named] != "" {
			return units.NoArm
		}
		return slices.IndexFunc(s.Arms, func(arm api.Arm) bool { return arm.ID == named })
	}
	best := units.NoArm
	if s.Assignment.Fallback.Best {
		report := r.e.reporter.solverReport()
		for _, arm := range r.e.serving(report.Basis) {
			if split.PoolOf(s, s.Arms[arm]) == group && (best == units.NoArm || r.e.scale.better(report.Arms[arm].Mean, report.Arms[best].Mean)) {
				best = arm
			}
		}
	}
	return best
}

func (r *assigned) take(id dedupe.ID, o *observation.Observation) (verdict, error) {
	u, arms := r.roster.Find(id), r.e.spec.Arms
	switch {
	case u == nil || o.Kind == observation.Total:
		return passed, nil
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
	change := r.sums(u, o.Reward)
	if u.Outcome != nil {
		change = change.Minus(r.sums(u, *u.Outcome))
	}
	v := accepted
	switch place := r.e.ledger.Find(u.Address()); {
	case u.Entered:
		if err := r.correct(u, place, change); err != nil {
			return rejected, err
		}
	case u.Outcome == nil && u.Counted() && !u.Expired && place.Open():
		u.Entered = true
		r.e.settle(place, 1, change)
	default:
		// Counting it now would make the totals depend on how fast outcomes come.
		if v = late; u.Counted() {
			r.noteLate(u.Arm, change)
		}
	}
	r.roster.SetOutcome(id, u, o.Reward, o.Revision)
	return v, nil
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
		r.noteLate(u.Arm, change)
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
	h.Messages.LateOutcomes, change.Covaried = h.Messages.LateOutcomes+change.Count, nil
	h.LateOutcomes[arm] = h.LateOutcomes[arm].Plus(change)
}

// setAside reports the outcomes that a cancelled round holds, together with those still to come for it.
func (r *assigned) setAside(round *ledger.Round) {
	if r.e.head.Units == 0 {
		return
	}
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

// expire settles, by the spec's rule, the places of the units whose deadline has passed.
func (r *assigned) expire(a alarm) {
	e, rule := r.e, r.e.spec.Missing
	expired := r.roster.Expire(a.upto, e.ledger)
	places, lost := make([]ledger.Place, len(expired)), map[*ledger.Draw]int64{}
	for i, u := range expired {
		places[i] = e.ledger.Find(u.Address())
		lost[places[i].Draw]++
	}
	for i, place := range places {
		switch d := place.Draw; {
		case !place.Open():
		case rule.Then == api.Impute:
			d.Imputed++
			e.head.Imputed[d.Arm]++
			e.settle(place, 1, r.sums(expired[i], *rule.Value))
		default:
			// One request replaces all that the draw lost. It comes first, to keep the round open.
			r.assigner.replace(d, lost[d])
			delete(lost, d)
			d.Missing++
			e.head.Missing[d.Arm]++
			e.reporter.forget()
			e.settle(place, 1, fixed.Sums{})
		}
	}
}

func (*assigned) save() {}
