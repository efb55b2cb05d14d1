package engine

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/solver"
)

// maxStrata bounds the accounts in a status.
const maxStrata = 10_000

// enrolment gives units their arms.
type enrolment struct {
	e *experiment
	// groups is built on first use, since most experiments assign nobody.
	groups map[string]bool
}

func (n *enrolment) assign(c *control.Command) Answer {
	e, stratum := n.e, c.Stratum
	if stratum == "" && len(c.Strata) == 1 {
		stratum = c.Strata[0]
	}
	id := dedupe.Hash([]byte(c.Unit))
	u := e.roster.Find(id)
	switch actor := &e.turn.actor; {
	case !actor.reaches(stratum):
		return Refuse(ErrForbidden, `"stratum" is %.80q, and %.80q may assign only in %.80q`, stratum, c.By, c.Strata[:min(len(c.Strata), 10)])
	case u != nil && !actor.reaches(u.Stratum):
		return Refuse(ErrForbidden, "the id %.80q is in use outside your strata; each unit needs an id of its own", c.Unit)
	// The first answer would give someone else a treatment that was not meant for them.
	case u != nil && c.Group != "" && c.Group != u.Group:
		return Refuse(ErrConflict, "the unit %.80q was assigned in the group %.80q, not %.80q; is its id in use twice?", c.Unit, u.Group, c.Group)
	case u != nil && stratum != "" && stratum != u.Stratum:
		return Refuse(ErrConflict, "the unit %.80q was assigned in the stratum %.80q, not %.80q; is its id in use twice?", c.Unit, u.Stratum, stratum)
	case u == nil:
		// A site's token still names its units' stratum under a split, for its rights alone.
		if c.Stratum != "" && e.spec.Sampling == api.Split {
			return Refuse(ErrInvalid, `"stratum" needs exact requests; under a split each unit is drawn by itself, so leave it out`)
		}
		if failure := n.check(id, c.Group, stratum); failure != nil {
			return Answer{Failure: failure}
		}
		if e.touch(); e.held() {
			return Refuse(ErrConflict, "%s", e.heldWarning().Message)
		}
		u = &units.Unit{ID: c.Unit, Group: c.Group, Stratum: stratum, Papers: units.Papers{Time: c.Time}}
		if e.spec.Covariate != nil {
			u.Covariate = c.Covariate
		}
		n.draw(id, u)
		e.books.enter(u, "assignment")
	}
	return Answer{Assignment: api.Assignment{Arm: e.armOf(u), Counted: u.Counted()}}
}

func (e *experiment) armOf(u *units.Unit) *string {
	if u.Arm == units.NoArm {
		return nil
	}
	return new(e.spec.Arms[u.Arm].ID)
}

// check is for a unit that the roster does not have.
func (n *enrolment) check(id dedupe.ID, group, stratum string) *Failure {
	switch e := n.e; {
	case e.assigned.assigner == nil:
		return Fail(ErrConflict, "a %s experiment assigns nobody: its platform chooses the arms", e.spec.Sampling)
	case e.books.erased(id):
		return Fail(ErrConflict, "that unit was assigned and then erased, and cannot be randomised again")
	case stratum == "":
	case e.spec.Algorithm != string(solver.Adaptive):
		return Fail(ErrInvalid, `"stratum" needs the algorithm adaptive; %s cannot move a place to keep the balance`, e.spec.Algorithm)
	case e.roster.Spelling(stratum) == stratum:
	case e.roster.Spelling(stratum) != "":
		return Fail(ErrInvalid, "the stratum %q differs only in case from %q; spell them alike", stratum, e.roster.Spelling(stratum))
	case e.head.Strata >= maxStrata:
		return Fail(ErrInvalid, "the experiment has %d strata, which is the limit", maxStrata)
	}
	return n.checkGroup(group)
}

func (n *enrolment) checkGroup(group string) *Failure {
	s := n.e.spec
	if n.groups == nil {
		n.groups = map[string]bool{}
		for _, arm := range s.Arms {
			n.groups[split.PoolOf(s, arm)] = true
		}
	}
	if n.groups[group] {
		return nil
	}
	some := slices.Sorted(maps.Keys(n.groups))[:min(len(n.groups), 10)]
	switch {
	case group == "":
		return Fail(ErrInvalid, `"group" is missing; the groups include %q`, some)
	case s.Assignment != nil && s.Assignment.Pool == api.All:
		return Fail(ErrInvalid, `the experiment draws among all its arms; leave "group" out`)
	case len(n.groups) == 1 && n.groups[""]:
		return Fail(ErrInvalid, `the experiment's arms have no groups; leave "group" out`)
	}
	return Fail(ErrInvalid, "there is no group %.80q; the groups include %q", group, some)
}

// draw gives a unit a place, or else the fallback.
func (n *enrolment) draw(id dedupe.ID, u *units.Unit) {
	e := n.e
	// The draw comes from the secret key, since anyone who knows the seed could foresee it.
	secret := e.turn.Key.Sign("assign", e.space.Bytes(), id[:])
	place := e.assigned.assigner.draw(lot{u.Group, u.Stratum, binary.BigEndian.Uint64(secret), binary.BigEndian.Uint64(secret[8:])})
	if !place.Open() {
		u.Arm = n.fallback(u.Group)
		e.head.Messages.Uncounted++
		return
	}
	e.watcher.enrolled(place)
	a := place.Address()
	u.Seq, u.Lane, u.Round, u.Arm, u.Reissue = e.turn.clock.Seq, a.Lane, a.Round, a.Arm, a.Reissue
}

func (n *enrolment) fallback(group string) int {
	e, s := n.e, n.e.spec
	if s.Assignment == nil {
		return units.NoArm
	}
	if named, found := s.Assignment.Fallback.ByGroup[group]; found {
		if e.changes.States[named] != "" {
			return units.NoArm
		}
		return slices.IndexFunc(s.Arms, func(arm api.Arm) bool { return arm.ID == named })
	}
	best := units.NoArm
	if s.Assignment.Fallback.Best {
		report := e.reporter.solverReport()
		for _, arm := range e.serving(report.Basis) {
			if split.PoolOf(s, s.Arms[arm]) == group && (best == units.NoArm || e.scale.better(report.Arms[arm].Mean, report.Arms[best].Mean)) {
				best = arm
			}
		}
	}
	return best
}
