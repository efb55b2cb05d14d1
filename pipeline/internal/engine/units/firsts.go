package units

import (
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
)

// Visits is the part of an experiment's head that belongs to [Firsts].
type Visits struct {
	// Visitors counts the first messages that took a place, and Crossovers those whose unit had another arm within the window.
	Visitors   int64 `cbor:"42,keyasint,omitempty"`
	Crossovers int64 `cbor:"43,keyasint,omitempty"`
}

// First is a unit's first exposure or reward in a pool.
type First struct {
	ID      dedupe.ID `cbor:"1,keyasint"`
	Arm     int       `cbor:"2,keyasint,omitempty"`
	Time    int64     `cbor:"3,keyasint,omitempty"`
	Counted bool      `cbor:"4,keyasint,omitempty"`
	Crossed bool      `cbor:"5,keyasint,omitempty"`
}

// Firsts remembers the units that a platform names, under per_unit.
type Firsts struct {
	head *Visits
	// Under keys stand the hashes of a pool and of a unit.
	keys kv.Key
}

// NewFirsts reads nothing until it is asked.
func NewFirsts(space *kv.Space, head *Visits) *Firsts { return &Firsts{head, space.Claim('n')} }

// Visitor is one unit in one pool.
type Visitor struct {
	// First is nil for a unit that is new.
	First *First
	head  *Visits
	key   kv.Key
}

// Find looks a unit up.
func (f *Firsts) Find(pool string, unit []byte) Visitor {
	poolID, unitID := dedupe.Hash([]byte(pool)), dedupe.Hash(unit)
	v := Visitor{head: f.head, key: f.keys.With(poolID[:8]...).With(unitID[:]...)}
	if first := new(First); v.key.Load(first) {
		v.First = first
	}
	return v
}

// Begin stores a new unit's first message.
func (v Visitor) Begin(first First) {
	if first.Counted {
		v.head.Visitors++
	}
	v.key.Save(first)
}

// Return takes a later exposure. Its time and the window are in microseconds.
func (v Visitor) Return(arm int, time, window int64) {
	if f := v.First; f.Counted && !f.Crossed && arm != f.Arm && max(time-f.Time, f.Time-time) <= window {
		f.Crossed = true
		v.head.Crossovers++
		v.key.Save(f)
	}
}
