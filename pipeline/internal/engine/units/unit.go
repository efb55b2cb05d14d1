package units

import (
	"fmt"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

const (
	// NoArm is the arm of a unit that got none.
	NoArm = -1
	// maxRevisions bounds the replaced outcomes that a unit lists. The audit trail has them all.
	maxRevisions = 100
)

// Unit is someone who was assigned.
type Unit struct {
	// ID is empty once it has been erased.
	ID  string `cbor:"1,keyasint"`
	Arm int    `cbor:"2,keyasint"`
	// Seq is the record since which its outcome is awaited, or 0 if it was not randomised.
	Seq uint64 `cbor:"3,keyasint,omitempty"`
	// Lane, Round and Reissue are its place. Round is 0 if it has none.
	Lane    int `cbor:"4,keyasint,omitempty"`
	Round   int `cbor:"5,keyasint,omitempty"`
	Reissue int `cbor:"6,keyasint,omitempty"`
	// Expired says that the wait for its outcome was given up, at the deadline or because it Left.
	Expired  bool     `cbor:"7,keyasint,omitempty"`
	Outcome  *float64 `cbor:"8,keyasint,omitempty"`
	Revision int64    `cbor:"9,keyasint,omitempty"`
	// Entered says that the outcome went into its round's totals.
	Entered bool   `cbor:"10,keyasint,omitempty"`
	Group   string `cbor:"11,keyasint,omitempty"`
	// Covariate is the one given before the arm was drawn.
	Covariate *float64 `cbor:"12,keyasint,omitempty"`

	Stratum string `cbor:"13,keyasint,omitempty"`
	// Withdrawn says that it withdrew, and Left that it did so while it was awaited.
	Withdrawn bool `cbor:"14,keyasint,omitempty"`
	Left      bool `cbor:"15,keyasint,omitempty"`
	Papers
}

// Papers is what the allocation list and the audit trail keep of a unit. A build without them drops it.
type Papers struct {
	// Number is its place in the list, from 1.
	Number    int64          `cbor:"20,keyasint,omitempty"`
	Time      int64          `cbor:"21,keyasint,omitempty"`
	Salt      string         `cbor:"22,keyasint,omitempty"`
	Subject   string         `cbor:"23,keyasint,omitempty"`
	Entries   []int64        `cbor:"24,keyasint,omitempty"`
	Revisions []api.Revision `cbor:"25,keyasint,omitempty"`
}

// Standing is how far a unit has got, whatever becomes of its round. The numbers are stored.
type Standing int

// The standings.
const (
	Awaited  Standing = iota
	Entered           // Its outcome went into its round.
	Stray             // Its outcome came in time, and found no round.
	Overdue           // Its deadline passed.
	Left              // It withdrew.
	Fallback          // It was not randomised.
	standings
)

// Standing follows from the fields.
func (u *Unit) Standing() Standing {
	switch {
	case u.Seq == 0:
		return Fallback
	case u.Left:
		return Left
	case u.Expired:
		return Overdue
	case u.Entered:
		return Entered
	case u.Outcome != nil:
		return Stray
	}
	return Awaited
}

// Counted reports whether the unit was given a place.
func (u *Unit) Counted() bool { return u.Round != 0 }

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

// SetOutcome keeps the one that it replaces.
func (u *Unit) SetOutcome(reward float64, revision int64) {
	if u.Outcome != nil {
		kept := u.Revisions[max(0, len(u.Revisions)+1-maxRevisions):]
		u.Revisions = append(slices.Clip(kept), api.Revision{Revision: u.Revision, Outcome: *u.Outcome})
	}
	u.Outcome, u.Revision = &reward, revision
}
