// Package units keeps those whom the service has assigned to an arm, with their outcomes, for the experiment's life.
package units

import (
	"fmt"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
)

// NoArm is the arm of a unit that got none.
const NoArm = -1

// Tally is the units' part of an experiment's head.
type Tally struct {
	Units int64 `cbor:"13,keyasint,omitempty"`
	// Missing, Imputed and LateOutcomes go by arm.
	Missing      map[int]int64      `cbor:"14,keyasint,omitempty"`
	Imputed      map[int]int64      `cbor:"15,keyasint,omitempty"`
	LateOutcomes map[int]fixed.Sums `cbor:"16,keyasint,omitempty"`
	// ExpiredUpto is the record at which the queue of awaited units begins, past what has been deleted.
	ExpiredUpto uint64 `cbor:"22,keyasint,omitempty"`
}

// Unit is someone who was assigned.
type Unit struct {
	ID  string `cbor:"1,keyasint"`
	Arm int    `cbor:"2,keyasint"`
	// Seq is the record that gave the unit a place, or 0 if it has none. Lane, Round and Reissue say which.
	Seq     uint64 `cbor:"3,keyasint,omitempty"`
	Lane    int    `cbor:"4,keyasint,omitempty"`
	Round   int    `cbor:"5,keyasint,omitempty"`
	Reissue int    `cbor:"6,keyasint,omitempty"`
	// Expired says that the deadline settled the place.
	Expired  bool     `cbor:"7,keyasint,omitempty"`
	Outcome  *float64 `cbor:"8,keyasint,omitempty"`
	Revision int64    `cbor:"9,keyasint,omitempty"`
	// Entered says that the outcome went into its round's totals.
	Entered bool   `cbor:"10,keyasint,omitempty"`
	Group   string `cbor:"11,keyasint,omitempty"`
	// Covariate is the one given before the arm was drawn.
	Covariate *float64 `cbor:"12,keyasint,omitempty"`
}

// Counted reports whether the unit was given a place.
func (u *Unit) Counted() bool { return u.Seq != 0 }

// Address is that place.
func (u *Unit) Address() ledger.Address {
	return ledger.Address{Lane: u.Lane, Round: u.Round, Arm: u.Arm, Reissue: u.Reissue}
}

// Yields reports whether an outcome replaces the unit's own. The highest revision wins, in any order of arrival.
func (u *Unit) Yields(reward float64, revision int64) (bool, error) {
	if u.Outcome != nil && revision == u.Revision && reward != *u.Outcome {
		return false, fmt.Errorf(`the unit %.80q already has another outcome; to correct it, send a "revision" above %d`, u.ID, u.Revision)
	}
	return u.Outcome == nil || revision > u.Revision, nil
}

// Roster holds the units in the store.
type Roster struct {
	tally *Tally
	// Under units stands an id, and under awaited the record that gave a place to a unit with a deadline.
	units, awaited kv.Key
	startDeadline  func()
}

// NewRoster calls startDeadline for each unit with a place, and wants [Roster.Expire] when it passes. Nil sets no deadlines.
func NewRoster(space *kv.Space, tally *Tally, startDeadline func()) *Roster {
	tally.Missing, tally.Imputed, tally.LateOutcomes = orEmpty(tally.Missing), orEmpty(tally.Imputed), orEmpty(tally.LateOutcomes)
	return &Roster{tally: tally, units: space.Claim('u'), awaited: space.Claim('w'), startDeadline: startDeadline}
}

func orEmpty[T any](byArm map[int]T) map[int]T {
	if byArm == nil {
		return map[int]T{}
	}
	return byArm
}

// Find returns nil for an id that was never assigned.
func (r *Roster) Find(id dedupe.ID) *Unit {
	if r.tally.Units == 0 {
		return nil
	}
	if u := new(Unit); r.units.With(id[:]...).Load(u) {
		return u
	}
	return nil
}

// Add enters a new unit, and gives it the place, if that is one, as of the record seq.
func (r *Roster) Add(id dedupe.ID, u *Unit, place ledger.Place, seq uint64) {
	r.tally.Units++
	if place.Open() {
		a := place.Address()
		u.Seq, u.Lane, u.Round, u.Arm, u.Reissue = seq, a.Lane, a.Round, a.Arm, a.Reissue
		if r.startDeadline != nil {
			r.awaited.At(seq).Set(id[:])
			r.startDeadline()
		}
	}
	r.units.With(id[:]...).Save(u)
}

// SetOutcome stores the unit with an outcome, and ends the wait for it.
func (r *Roster) SetOutcome(id dedupe.ID, u *Unit, reward float64, revision int64) {
	u.Outcome, u.Revision = &reward, revision
	r.units.With(id[:]...).Save(u)
	if u.Counted() && r.startDeadline != nil {
		r.awaited.At(u.Seq).Delete()
	}
}

// Expire gives up on the outcomes of the units assigned before record upto, and returns those whose rounds are open.
func (r *Roster) Expire(upto uint64, rounds *ledger.Ledger) []*Unit {
	var lost []*Unit
	for suffix, id := range r.awaited.All(r.tally.ExpiredUpto) {
		if kv.Numbers(suffix)[0] >= upto {
			break
		}
		r.awaited.With(suffix...).Delete()
		u := r.Find(dedupe.ID(id))
		if rounds.Find(u.Address()).Open() {
			u.Expired = true
			r.units.With(id...).Save(u)
			lost = append(lost, u)
		}
	}
	r.tally.ExpiredUpto = upto
	return lost
}
