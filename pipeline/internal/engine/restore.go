package engine

import (
	"encoding/json"
	"fmt"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
)

// A store that holds its own journal forgets, when it is restored, the units assigned since the backup. Each command
// names the last restore, and an experiment enrols only if that is the one that it was created or reconciled under.

// held reports whether the record in hand comes after a restore that has not been reconciled, and notes the first such.
func (e *experiment) held() bool {
	restore := e.turn.actor.restore
	if restore != e.head.Restore && !e.head.Held {
		e.head.Held = true
		e.books.noteService("restore", restore)
	}
	return restore != e.head.Restore
}

func (e *experiment) heldWarning() api.Warning {
	return api.Warning{Code: "restored", Message: "The store was restored from a backup, and units that were assigned after it could be randomised twice. " +
		"So enrolment, deadlines and a close wait until the operator has supplied those allocations, or confirmed that there were none. " +
		"Run: bestbasis reconcile " + e.spec.Name}
}

func (e *experiment) reconcile(c *control.Command) Answer {
	var later []api.Allocation
	if err := json.Unmarshal(c.Allocations, &later); err != nil {
		e.turn.Fail(fmt.Errorf("the allocations for %q cannot be read: %w", c.Name, err))
		return Answer{}
	}
	forgotten, failure := e.forgotten(later)
	switch restored := c.Restore != e.head.Restore; {
	case failure != nil:
		return Answer{Failure: failure}
	case len(forgotten) > 0 && !restored && e.head.Reconciled == 0:
		return Refuse(ErrConflict, "the experiment has not heard of the unit %.80q, and no restore can have lost it; only assign gives arms", forgotten[0].ID)
	case len(forgotten) > 0 && e.closed():
		return Refuse(ErrConflict, "the experiment has not heard of the unit %.80q, but it is closed and its result is final", forgotten[0].ID)
	case restored:
		e.head.Restore, e.head.Held, e.head.Reconciled = c.Restore, false, e.turn.clock.Seq
		e.roster.RestartDeadlines()
	case len(forgotten) == 0:
		return Answer{}
	}
	e.books.noteOperator("reconcile", nil, map[string]any{"restored": c.Restore, "supplied": len(forgotten)})
	for _, u := range forgotten {
		e.raiseFormat()
		e.books.enter(u, "supplied")
	}
	return Answer{}
}

// forgotten returns the allocations that the roster lacks. They get no place in any round: whoever supplies them may
// know their outcomes, and the rounds that they were drawn for may have been planned on outcomes that are gone.
func (e *experiment) forgotten(later []api.Allocation) (forgotten []*units.Unit, _ *Failure) {
	arms, seen := map[string]int{}, map[string]*units.Unit{}
	for i, arm := range e.spec.Arms {
		arms[arm.ID] = i
	}
	for i, a := range later {
		id := dedupe.Hash([]byte(a.Unit))
		arm, known := arms[a.Arm]
		u := seen[a.Unit]
		if u == nil {
			u = e.roster.Find(id)
		}
		switch {
		case !known:
			return nil, Fail(ErrInvalid, "allocation %d: the experiment has no arm %.80q; if it was added after the backup, add it again first", i+1, a.Arm)
		case u != nil && u.Arm != arm:
			return nil, Fail(ErrConflict, "allocation %d: the unit %.80q already has another arm than %.80q", i+1, a.Unit, a.Arm)
		case u != nil || e.books.erased(id):
			continue
		}
		u = &units.Unit{ID: a.Unit, Arm: arm, Group: split.PoolOf(e.spec, e.spec.Arms[arm]), Stratum: a.Stratum, Seq: e.turn.clock.Seq}
		if failure := e.enrolment.check(id, u.Group, u.Stratum); failure != nil {
			failure.Message = fmt.Sprintf("allocation %d: %s", i+1, failure.Message)
			return nil, failure
		}
		if !a.Time.IsZero() {
			u.Time = a.Time.UnixMilli()
		}
		forgotten, seen[a.Unit] = append(forgotten, u), u
	}
	return forgotten, nil
}
