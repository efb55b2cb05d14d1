// Package ledger keeps an experiment's rounds. A place in a round is taken before its reward is known, and settled
// when it is. A round is folded whole, once all its places are settled, because fast rewards differ from slow ones.
package ledger

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
)

// Past manyDraws a round is deleted as one range, and some way past it, it is written in bulk.
const manyDraws = 5000

// Spending is the ledger's part of an experiment's head.
type Spending struct {
	// Budget is the one in force, or 0.
	Budget int64 `cbor:"3,keyasint,omitempty"`
	// Requested counts every place ever made, reissues included.
	Requested int64 `cbor:"5,keyasint,omitempty"`
	// Serial numbers requests, or rounds that have none.
	Serial uint64 `cbor:"6,keyasint,omitempty"`
}

// Ledger holds the open rounds in memory, and the folded ones in the store.
type Ledger struct {
	*Spending
	// Under open stand a lane and a round, and for a draw its arm: a batch writes only those that it changed.
	// Under folded stand a lane and a round.
	open, folded kv.Key
	started      func()

	// lanes holds each lane's open rounds, the oldest first.
	lanes    map[int][]*Round
	requests int

	changedRounds []*Round
	changedDraws  []*Draw
}

// Load reads the open rounds. The ledger calls started when a round needs a [Ledger.Date].
func Load(space *kv.Space, spending *Spending, started func()) *Ledger {
	l := &Ledger{Spending: spending, open: space.Claim('o'), folded: space.Claim('r'), started: started, lanes: map[int][]*Round{}}
	var r *Round
	for suffix, value := range l.open.All() {
		if len(kv.Numbers(suffix)) == 2 {
			r = &Round{ledger: l, draws: map[int]*Draw{}}
			l.open.Decode(value, r)
			r.unsettled = r.Size
			l.lanes[r.Lane] = append(l.lanes[r.Lane], r)
			continue
		}
		d := &Draw{round: r}
		l.open.Decode(value, d)
		r.enter(d)
		for reissue := range d.Requests {
			d.link(reissue)
		}
		if len(d.Requests) == 0 {
			r.unsettled -= d.First.Count + d.Missing
		}
	}
	return l
}

// Save ends a batch. It writes what has changed, and reports whether any round did, apart from its draws.
func (l *Ledger) Save() (roundsChanged bool) {
	for _, r := range l.changedRounds {
		if r.changed = false; !r.closed {
			l.key(r).Save(r)
		}
	}
	set := l.open.Store().Set
	if len(l.changedDraws) > 4*manyDraws {
		set = l.open.Store().SetLast
	}
	var key, value []byte
	for _, d := range l.changedDraws {
		if d.changed = false; !d.round.closed {
			key, value = l.open.Append(key[:0], uint64(d.round.Lane), uint64(d.round.Number), uint64(d.Arm)), d.append(value[:0])
			set(key, value)
		}
	}
	roundsChanged = len(l.changedRounds) > 0
	l.changedRounds, l.changedDraws = nil, nil
	return roundsChanged
}

func (l *Ledger) key(r *Round) kv.Key { return l.open.At(uint64(r.Lane), uint64(r.Number)) }

// Unspent is how many more places the budget allows.
func (l *Ledger) Unspent() int64 {
	if l.Budget == 0 {
		return math.MaxInt64
	}
	return l.Budget - l.Requested
}

// Requests counts those of the open rounds.
func (l *Ledger) Requests() int { return l.requests }

// Lanes lists, in order, those that have an open round.
func (l *Ledger) Lanes() []int { return slices.Sorted(maps.Keys(l.lanes)) }

// Lane returns a lane's open rounds, the oldest first. Closing one of them changes the list.
func (l *Ledger) Lane(lane int) []*Round { return l.lanes[lane] }

// Only reports whether no other round is open.
func (l *Ledger) Only(r *Round) bool { return len(l.lanes) == 1 && len(l.lanes[r.Lane]) == 1 }

// Rounds lists the open rounds by lane and number.
func (l *Ledger) Rounds() []*Round {
	var rounds []*Round
	for _, lane := range l.Lanes() {
		rounds = append(rounds, l.lanes[lane]...)
	}
	return rounds
}

// Find returns no place if the round is no longer open.
func (l *Ledger) Find(a Address) Place {
	rounds := l.lanes[a.Lane]
	if i, found := slices.BinarySearchFunc(rounds, a.Round, func(r *Round, n int) int { return cmp.Compare(r.Number, n) }); found {
		return Place{rounds[i].byArm()[a.Arm], a.Reissue}
	}
	return Place{}
}

// Add opens a lane's next round.
func (l *Ledger) Add(lane, number int) *Round {
	r := &Round{Lane: lane, Number: number, ledger: l, draws: map[int]*Draw{}}
	l.lanes[lane] = append(l.lanes[lane], r)
	r.touch()
	return r
}

// Date gives the time to the rounds that were started before record upto.
func (l *Ledger) Date(upto uint64, now int64) {
	for _, r := range l.Rounds() {
		if r.Since == 0 && r.Seq != 0 && r.Seq < upto {
			r.Since = now
			r.touch()
		}
	}
}

// Close takes a round out of the ledger.
func (l *Ledger) Close(r *Round) {
	r.closed = true
	if l.lanes[r.Lane] = slices.DeleteFunc(l.lanes[r.Lane], func(other *Round) bool { return other == r }); len(l.lanes[r.Lane]) == 0 {
		delete(l.lanes, r.Lane)
	}
	key, large := l.key(r), len(r.Draws()) > manyDraws
	if large {
		key.DeleteAll()
	} else {
		key.Delete()
	}
	for _, d := range r.Draws() {
		if !large {
			key.At(uint64(d.Arm)).Delete()
		}
		l.requests -= len(d.Requests)
	}
}

// Folded is a round as it is kept for the experiment's life, for corrections and for export.
type Folded struct {
	Order  int `cbor:"1,keyasint"`
	Lane   int `cbor:"2,keyasint"`
	Number int `cbor:"3,keyasint"`
	// Draws have no requests, and their Planned is what was first asked for, or drawn.
	Draws []*Draw `cbor:"4,keyasint"`
}

// Fold closes a round and keeps its totals. Order counts the rounds folded before it.
func (l *Ledger) Fold(r *Round, order int) *Folded {
	l.Close(r)
	f := &Folded{Order: order, Lane: r.Lane, Number: r.Number, Draws: r.Draws()}
	for _, d := range f.Draws {
		if len(d.Requests) > 0 {
			d.Planned, d.Requests = d.Requests[0].Count-d.Requests[0].Withdrawn-d.Requests[0].Lent, nil
		} else if d.Probability > 0 {
			d.Planned = d.First.Count + d.Missing
		}
	}
	l.folded.At(uint64(f.Lane), uint64(f.Number)).Set(f.encode())
	return f
}

// Folded reads a place's round. It has no draws if the round was never folded.
func (l *Ledger) Folded(a Address) *Folded {
	f := &Folded{Lane: a.Lane, Number: a.Round}
	l.folded.At(uint64(a.Lane), uint64(a.Round)).Load(f)
	return f
}

// Draw returns nil for an arm that had no part.
func (f *Folded) Draw(arm int) *Draw {
	if i, found := slices.BinarySearchFunc(f.Draws, arm, func(d *Draw, arm int) int { return cmp.Compare(d.Arm, arm) }); found {
		return f.Draws[i]
	}
	return nil
}

// Amend changes a folded draw, if approve takes it. It reports false if the round was never folded.
func (l *Ledger) Amend(a Address, change fixed.Sums, approve func(*Folded, *Draw) error) (folded bool, err error) {
	f := l.Folded(a)
	d := f.Draw(a.Arm)
	if d == nil {
		return false, nil
	}
	d.add(a.Reissue, change)
	d.Amended = true
	if err = approve(f, d); err == nil {
		l.folded.At(uint64(a.Lane), uint64(a.Round)).Save(f)
	}
	return true, err
}

// History reads the folded rounds, in the order folded.
func (l *Ledger) History() []*Folded {
	rounds, err := l.Archive().Rounds()
	l.folded.Store().Fail(err)
	return rounds
}

// Archive is a copy of the folded rounds as they are stored.
type Archive [][]byte

// Archive costs little, and leaves the decoding for later.
func (l *Ledger) Archive() (a Archive) {
	for _, value := range l.folded.All() {
		a = append(a, slices.Clone(value))
	}
	return a
}

// Rounds decodes them, in the order folded.
func (a Archive) Rounds() ([]*Folded, error) {
	rounds := make([]*Folded, len(a))
	for i, value := range a {
		rounds[i] = new(Folded)
		if err := control.Decode(value, rounds[i]); err != nil {
			return nil, fmt.Errorf("a stored round is damaged: %w", err)
		}
	}
	slices.SortFunc(rounds, func(a, b *Folded) int { return cmp.Compare(a.Order, b.Order) })
	return rounds, nil
}
