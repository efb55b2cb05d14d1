package units

import (
	"iter"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
)

// Fate is what has become of an arm's part of a round. The numbers are stored.
type Fate uint64

// The fates.
const (
	Dropped Fate = iota // It is not in the proof. Units with no place are here too.
	Folded
	Open
)

// Cell counts the units of one arm, stratum and fate, by their standing.
type Cell struct {
	Fate    Fate             `cbor:"1,keyasint"`
	Arm     int              `cbor:"2,keyasint"`
	Stratum string           `cbor:"3,keyasint,omitempty"`
	Units   [standings]int64 `cbor:"4,keyasint"`
	// Outcomes totals those that the units have, however late.
	Outcomes map[Standing]fixed.Sums `cbor:"5,keyasint,omitempty"`
}

// Accounts keeps the cells, so that a status reads no unit, and the end of a round changes none.
type Accounts struct {
	// Under cells stand a fate, for an open round its lane and number, then an arm and a stratum.
	cells  kv.Key
	ledger *ledger.Ledger
	scale  fixed.Scale
	// last is the closed round that was last asked about.
	last *ledger.Folded
}

// NewAccounts reads nothing until it is asked.
func NewAccounts(space *kv.Space, rounds *ledger.Ledger, scale fixed.Scale) *Accounts {
	return &Accounts{cells: space.Claim('C'), ledger: rounds, scale: scale}
}

// FateOf is that of a unit's place.
func (a *Accounts) FateOf(u *Unit) Fate {
	at := u.Address()
	switch {
	case !u.Counted():
		return Dropped
	case a.ledger.Find(at).Open():
		return Open
	case a.last == nil || a.last.Lane != at.Lane || a.last.Number != at.Round:
		a.last = a.ledger.Folded(at)
	}
	if d := a.last.Draw(at.Arm); d == nil || d.SatOut {
		return Dropped
	}
	return Folded
}

func (a *Accounts) round(lane, number int) kv.Key {
	return a.cells.At(uint64(Open), uint64(lane), uint64(number))
}

func (a *Accounts) count(u *Unit, sign int64) {
	c := Cell{Fate: a.FateOf(u), Arm: u.Arm, Stratum: u.Stratum}
	if c.Units[u.Standing()] = sign; u.Outcome != nil {
		sums := a.scale.One(*u.Outcome)
		if sign < 0 {
			sums = fixed.Sums{}.Minus(sums)
		}
		c.Outcomes = map[Standing]fixed.Sums{u.Standing(): sums}
	}
	if c.Fate == Open {
		c.addTo(a.round(u.Lane, u.Round))
	} else {
		c.addTo(a.cells.At(uint64(c.Fate)))
	}
}

func (c Cell) addTo(prefix kv.Key) {
	key := prefix.At(uint64(c.Arm - NoArm)).With([]byte(c.Stratum)...)
	sum := Cell{Fate: c.Fate, Arm: c.Arm, Stratum: c.Stratum, Outcomes: map[Standing]fixed.Sums{}}
	key.Load(&sum)
	for s, n := range c.Units {
		sum.Units[s] += n
	}
	for s, sums := range c.Outcomes {
		sum.Outcomes[s] = sum.Outcomes[s].Plus(sums)
	}
	key.Save(&sum)
}

// EndRound moves the cells of a round that is folded or dropped, and returns them.
func (a *Accounts) EndRound(r *ledger.Round, fate Fate) (moved []Cell) {
	keys := a.round(r.Lane, r.Number)
	for suffix, value := range keys.All() {
		var c Cell
		keys.Decode(value, &c)
		keys.With(suffix...).Delete()
		if c.Fate = fate; r.Draw(c.Arm).SatOut {
			c.Fate = Dropped
		}
		c.addTo(a.cells.At(uint64(c.Fate)))
		moved = append(moved, c)
	}
	return moved
}

// Cells yields them all. Several may be for one arm, stratum and fate.
func (a *Accounts) Cells() iter.Seq[*Cell] {
	return func(yield func(*Cell) bool) {
		for _, value := range a.cells.All() {
			if c := new(Cell); !a.cells.Decode(value, c) || !yield(c) {
				return
			}
		}
	}
}

func (a *Accounts) reset() {
	for suffix := range a.cells.All() {
		a.cells.With(suffix...).Delete()
	}
}
