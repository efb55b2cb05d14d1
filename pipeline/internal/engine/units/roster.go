// Package units keeps those whom the service has assigned to an arm, with their outcomes, for the experiment's life.
package units

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
)

// Tally is the units' part of an experiment's head.
type Tally struct {
	Units int64 `cbor:"13,keyasint,omitempty"`
	// Missing, Imputed and LateOutcomes go by arm.
	Missing      map[int]int64      `cbor:"14,keyasint,omitempty"`
	Imputed      map[int]int64      `cbor:"15,keyasint,omitempty"`
	LateOutcomes map[int]fixed.Sums `cbor:"16,keyasint,omitempty"`
	// ExpiredUpto is the record at which the queue of awaited units begins, past what has been deleted.
	ExpiredUpto uint64 `cbor:"22,keyasint,omitempty"`
	// Awaited and Erased count units, and Strata the different strata.
	Awaited int64 `cbor:"70,keyasint,omitempty"`
	Erased  int64 `cbor:"71,keyasint,omitempty"`
	Strata  int   `cbor:"72,keyasint,omitempty"`
}

// Roster holds the units in the store, with the counts that account for them.
type Roster struct {
	*Accounts
	tally *Tally
	// Each unit stands twice: under units by its id, and under rows by its number, so that a page is one scan.
	// Under strata stand a stratum and the numbers of its units, and under awaited the record that began a unit's deadline.
	units, rows, strata, awaited kv.Key
	startDeadline                func()
}

// NewRoster calls startDeadline for each randomised unit, and wants [Roster.Overdue] called when it passes. Nil sets no deadlines.
func NewRoster(space *kv.Space, tally *Tally, accounts *Accounts, startDeadline func()) *Roster {
	tally.Missing, tally.Imputed, tally.LateOutcomes = orEmpty(tally.Missing), orEmpty(tally.Imputed), orEmpty(tally.LateOutcomes)
	return &Roster{
		Accounts: accounts, tally: tally, startDeadline: startDeadline,
		units: space.Claim('u'), rows: space.Claim('L'), strata: space.Claim('S'), awaited: space.Claim('w'),
	}
}

func orEmpty[T any](byArm map[int]T) map[int]T {
	if byArm == nil {
		return map[int]T{}
	}
	return byArm
}

// Find returns nil for an id that was never assigned, or was erased.
func (r *Roster) Find(id dedupe.ID) *Unit {
	if r.tally.Units == 0 {
		return nil
	}
	if u := new(Unit); r.units.With(id[:]...).Load(u) {
		return u
	}
	return nil
}

// Add enters a new unit.
func (r *Roster) Add(u *Unit) {
	r.tally.Units++
	u.Number = r.tally.Units
	if u.Seq != 0 && r.startDeadline != nil {
		id := dedupe.Hash([]byte(u.ID))
		r.deadline(u).Set(id[:])
		r.startDeadline()
	}
	if u.Stratum != "" {
		if r.Spelling(u.Stratum) == "" {
			r.tally.Strata++
			r.spelling(u.Stratum).Set([]byte(u.Stratum))
		}
		r.stratum(u.Stratum).At(uint64(u.Number)).Set(nil)
	}
	r.enter(u)
}

// Change stores what edit does to a unit.
func (r *Roster) Change(u *Unit, edit func()) {
	if r.count(u, -1); u.Standing() == Awaited {
		if r.tally.Awaited--; r.startDeadline != nil {
			r.deadline(u).Delete()
		}
	}
	edit()
	r.enter(u)
}

func (r *Roster) enter(u *Unit) {
	if r.count(u, 1); u.Standing() == Awaited {
		r.tally.Awaited++
	}
	r.key(u).Save(u)
	r.row(u).Save(u)
}

func (r *Roster) key(u *Unit) kv.Key {
	id := dedupe.Hash([]byte(u.ID))
	return r.units.With(id[:]...)
}

func (r *Roster) row(u *Unit) kv.Key { return r.rows.At(uint64(u.Number)) }

// deadline tells apart the units with no place, since one record can bring many of those.
func (r *Roster) deadline(u *Unit) kv.Key {
	if u.Counted() {
		return r.awaited.At(u.Seq)
	}
	return r.awaited.At(u.Seq, uint64(u.Number))
}

func (r *Roster) stratum(name string) kv.Key {
	return r.strata.At(uint64(len(name))).With([]byte(name)...)
}

func (r *Roster) spelling(stratum string) kv.Key { return r.stratum(strings.ToLower(stratum)).At(0) }

// Spelling returns the stratum that has this name in any case, or nothing.
func (r *Roster) Spelling(stratum string) string { return string(r.spelling(stratum).Get()) }

// RestartDeadlines calls startDeadline, if there are any.
func (r *Roster) RestartDeadlines() {
	if r.startDeadline != nil {
		r.startDeadline()
	}
}

// Overdue returns the units that have been awaited since before the record upto. The caller must Change each.
func (r *Roster) Overdue(upto uint64) (overdue []*Unit) {
	for suffix, id := range r.awaited.All(r.tally.ExpiredUpto) {
		if kv.Numbers(suffix)[0] >= upto {
			break
		}
		overdue = append(overdue, r.Find(dedupe.ID(id)))
	}
	r.tally.ExpiredUpto = upto
	return overdue
}

// Erase leaves only the row of a unit that is not awaited, without its id.
func (r *Roster) Erase(u *Unit) {
	r.tally.Erased++
	key := r.key(u)
	key.Delete()
	u.ID, u.Salt, u.Entries = "", "", nil
	r.row(u).Save(u)
	for _, held := range []kv.Key{key, r.row(u), r.deadline(u)} {
		held.Scrub()
	}
}

// Page returns up to size units, from the one after a number, and whether more follow. With strata it has only theirs.
func (r *Roster) Page(after uint64, size int, strata []string) (page []*Unit, more bool) {
	var numbers []uint64
	for _, name := range slices.Compact(slices.Sorted(slices.Values(strata))) {
		first := len(numbers)
		for suffix := range r.stratum(name).All(after + 1) {
			if numbers = append(numbers, kv.Numbers(suffix)[0]); len(numbers)-first > size {
				break
			}
		}
	}
	slices.Sort(numbers)
	for _, number := range numbers[:min(len(numbers), size+1)] {
		page = append(page, new(Unit))
		r.rows.At(number).Load(page[len(page)-1])
	}
	if len(strata) == 0 {
		for _, value := range r.rows.All(after + 1) {
			page = append(page, new(Unit))
			if r.rows.Decode(value, page[len(page)-1]); len(page) > size {
				break
			}
		}
	}
	return page[:min(len(page), size)], len(page) > size
}

// Relist builds the list and the accounts anew, after a build without them has had the units.
// It shows each unit to visit, in the order of the list, just before it is stored.
func (r *Roster) Relist(visit func(*Unit)) {
	if r.tally.Units == 0 {
		return
	}
	listed := map[string]Papers{}
	for _, value := range r.rows.All() {
		if u := new(Unit); r.rows.Decode(value, u) {
			listed[u.ID] = u.Papers
		}
	}
	var all []*Unit
	for _, value := range r.units.All() {
		u := new(Unit)
		r.units.Decode(value, u)
		// That build forgot the deadline of a unit whose round had been dropped.
		u.Papers, u.Expired = listed[u.ID], u.Expired || u.Standing() == Awaited && u.Seq < r.tally.ExpiredUpto
		all = append(all, u)
	}
	// Taking 1 away puts last those with no number, and those with no place.
	slices.SortStableFunc(all, func(a, b *Unit) int {
		return cmp.Or(cmp.Compare(uint64(a.Number-1), uint64(b.Number-1)), cmp.Compare(a.Seq-1, b.Seq-1))
	})
	r.reset()
	r.tally.Awaited = 0
	for i, u := range all {
		u.Number = int64(i + 1)
		visit(u)
		r.enter(u)
	}
}
