package ledger

import (
	"cmp"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/watch"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/solver"
)

// Round is an open round. Its places are those of its requests, or else Size of them that any arm may take.
type Round struct {
	Lane   int `cbor:"1,keyasint"`
	Number int `cbor:"2,keyasint"`
	// Seq is the record that started the round, and 0 while the budget holds it back. Since is that record's time.
	Seq   uint64 `cbor:"3,keyasint,omitempty"`
	Since int64  `cbor:"4,keyasint,omitempty"`
	Size  int64  `cbor:"5,keyasint,omitempty"`
	Taken int64  `cbor:"6,keyasint,omitempty"`
	// Filling is set for as long as the round grows with each unit that comes.
	Filling *Filling `cbor:"7,keyasint,omitempty"`
	// Spare says that it will not be folded, and stays open only to collect its rewards.
	Spare bool `cbor:"8,keyasint,omitempty"`

	ledger          *Ledger
	draws           map[int]*Draw
	sorted          []*Draw
	unsettled       int64
	changed, closed bool
	// firsts holds the requests that Plan has set aside.
	firsts []firstRequest
}

// firstRequest has room for the list that holds it.
type firstRequest struct {
	Request
	list [1]*Request
}

// Filling is how far a round has got that ends by time and not by count.
type Filling struct {
	// Wanted is the units that it is planned for, and Ripe says that it is old enough to be replaced.
	Wanted int64 `cbor:"1,keyasint"`
	Ripe   bool  `cbor:"2,keyasint,omitempty"`
	// Replaced is the record since which it takes only stragglers, or 0.
	Replaced uint64 `cbor:"3,keyasint,omitempty"`
}

// Draw is an arm's part of a round.
type Draw struct {
	Arm     int   `cbor:"1,keyasint"`
	Planned int64 `cbor:"2,keyasint,omitempty"`
	// Requests holds the first request and then its reissues.
	Requests []*Request `cbor:"3,keyasint,omitempty"`
	// First totals the units first asked for, and Again their replacements.
	First   fixed.Sums `cbor:"4,keyasint,omitzero"`
	Again   fixed.Sums `cbor:"5,keyasint,omitzero"`
	Missing int64      `cbor:"6,keyasint,omitempty"`
	Imputed int64      `cbor:"7,keyasint,omitempty"`
	Amended bool       `cbor:"8,keyasint,omitempty"`
	// Probability is the arm's within its pool, under a split. SatOut says that the solver left its units out.
	Probability float64 `cbor:"9,keyasint,omitempty"`
	SatOut      bool    `cbor:"10,keyasint,omitempty"`
	// Untaken counts withdrawn places that the proof must hold against the arm.
	Untaken int64 `cbor:"11,keyasint,omitempty"`
	// TurnedAway counts the units of a split that came in time, but after the budget was spent.
	TurnedAway int64 `cbor:"12,keyasint,omitempty"`

	// Notes is for the tests of how the round was served, and is gone once it is folded.
	Notes *watch.Notes `cbor:"20,keyasint,omitempty"`

	round   *Round
	changed bool
}

// Request is a number of places for one arm.
type Request struct {
	Serial  uint64 `cbor:"1,keyasint"`
	Count   int64  `cbor:"2,keyasint"`
	Taken   int64  `cbor:"3,keyasint,omitempty"`
	Settled int64  `cbor:"4,keyasint,omitempty"`
	// Withdrawn places can no longer be taken, and count as settled.
	Withdrawn int64 `cbor:"5,keyasint,omitempty"`
	// Lent counts the places that moved to other arms of the round, less those that came from them.
	Lent int64 `cbor:"6,keyasint,omitempty"`

	// Opening is the sampling's own record of the request, kept here to spare a table of them.
	Opening any `cbor:"-"`

	place Place
}

// Place is where a unit's reward goes. The zero Place is none.
type Place struct {
	*Draw
	// Reissue is 0 for a unit first asked for.
	Reissue int
}

// Address is a place in a form that can be stored.
type Address struct{ Lane, Round, Arm, Reissue int }

// Ref is all that a request is.
type Ref struct {
	Address
	Count int64
}

// Numbers spells an address for a key or an id.
func (a Address) Numbers() [4]uint64 {
	return [4]uint64{uint64(a.Lane), uint64(a.Round), uint64(a.Arm), uint64(a.Reissue)}
}

// Numbers spells a request for a key or an id.
func (r Ref) Numbers() []uint64 {
	return []uint64{uint64(r.Lane), uint64(r.Round), uint64(r.Arm), uint64(r.Reissue), uint64(r.Count)}
}

// Draws lists the round's draws by arm.
func (r *Round) Draws() []*Draw {
	if len(r.sorted) < len(r.draws) {
		r.sorted = slices.SortedFunc(maps.Values(r.draws), func(a, b *Draw) int { return cmp.Compare(a.Arm, b.Arm) })
	}
	return r.sorted
}

// Plan gives an empty round its draws, whose arms must ascend. They share one allocation, and so do their first requests.
func (r *Round) Plan(planned []solver.Draw) {
	draws := make([]Draw, len(planned))
	r.draws, r.sorted, r.firsts = nil, make([]*Draw, len(planned)), make([]firstRequest, len(planned))
	r.ledger.changedDraws = slices.Grow(r.ledger.changedDraws, len(planned))
	for i, p := range planned {
		d := &draws[i]
		d.Arm, d.Planned, d.round, r.sorted[i] = p.Arm, p.Count, r, d
		d.touch()
	}
}

// byArm indexes a planned round when it is first needed, which is after the fold that planned it.
func (r *Round) byArm() map[int]*Draw {
	if r.draws == nil {
		r.draws = make(map[int]*Draw, len(r.sorted))
		for _, d := range r.sorted {
			r.draws[d.Arm] = d
		}
	}
	return r.draws
}

// Draw returns an arm's draw, which it adds if need be.
func (r *Round) Draw(arm int) *Draw {
	d := r.byArm()[arm]
	if d == nil {
		d = &Draw{Arm: arm, round: r}
		r.enter(d)
		d.touch()
	}
	return d
}

// enter spares Draws its sort while the arms come in order.
func (r *Round) enter(d *Draw) {
	if n := len(r.sorted); n == len(r.draws) && (n == 0 || r.sorted[n-1].Arm < d.Arm) {
		r.sorted = append(r.sorted, d)
	}
	r.draws[d.Arm] = d
}

// Start lets the round take units, from the record seq on.
func (r *Round) Start(seq uint64) {
	r.Seq = seq
	r.touch()
	r.ledger.started()
}

// Grow adds places that any arm may take.
func (r *Round) Grow(places int64) {
	r.Size += places
	r.unsettled += places
	r.ledger.Requested += places
	r.touch()
}

// Take fills one of those places.
func (r *Round) Take(arm int) Place {
	r.Taken++
	r.touch()
	return Place{Draw: r.Draw(arm)}
}

// Fill sets or changes the round's Filling. Nil ends it, after which the round can become whole.
func (r *Round) Fill(filling *Filling) {
	r.Filling = filling
	r.touch()
}

// Unsettled counts the places that are free, or wait for their reward.
func (r *Round) Unsettled() int64 { return r.unsettled }

// MakeSpare sets Spare.
func (r *Round) MakeSpare() {
	r.Spare = true
	r.touch()
}

// Whole reports whether the round has all the rewards that it will get, and can be folded.
func (r *Round) Whole() bool { return r.Seq != 0 && r.unsettled == 0 && r.Filling == nil && !r.Spare }

func (r *Round) touch() {
	if !r.changed {
		r.changed = true
		r.ledger.changedRounds = append(r.ledger.changedRounds, r)
	}
}

// Round is the round that the draw belongs to.
func (d *Draw) Round() *Round { return d.round }

// Total covers all the draw's units.
func (d *Draw) Total() fixed.Sums { return d.First.Plus(d.Again) }

// Note returns the draw's notes, for a change.
func (d *Draw) Note() *watch.Notes {
	if d.Notes == nil {
		d.Notes = new(watch.Notes)
	}
	d.touch()
	return d.Notes
}

// Ask adds a request, which is a reissue unless it is the draw's first.
func (d *Draw) Ask(count int64) *Request {
	l := d.round.ledger
	l.Serial++
	l.Requested += count
	if r := d.round; d.Requests == nil && len(r.firsts) > 0 {
		first := &r.firsts[0]
		first.Serial, first.Count, first.list[0] = l.Serial, count, &first.Request
		d.Requests, r.firsts = first.list[:], r.firsts[1:]
	} else {
		d.Requests = append(d.Requests, &Request{Serial: l.Serial, Count: count})
	}
	d.touch()
	return d.link(len(d.Requests) - 1)
}

// Forgo adds to Untaken.
func (d *Draw) Forgo(places int64) {
	d.Untaken += places
	d.touch()
}

// TurnAway adds to TurnedAway.
func (d *Draw) TurnAway() {
	d.TurnedAway++
	d.touch()
}

func (d *Draw) link(reissue int) *Request {
	q := d.Requests[reissue]
	q.place = Place{d, reissue}
	d.round.unsettled += q.Count - q.Settled
	d.round.ledger.requests++
	return q
}

func (d *Draw) add(reissue int, sums fixed.Sums) {
	if reissue > 0 {
		d.Again = d.Again.Plus(sums)
	} else {
		d.First = d.First.Plus(sums)
	}
}

func (d *Draw) touch() {
	if !d.changed {
		d.changed = true
		d.round.ledger.changedDraws = append(d.round.ledger.changedDraws, d)
	}
}

// Ref names the request.
func (q *Request) Ref() Ref { return Ref{q.place.Address(), q.Count} }

// Room counts the places that can still be taken.
func (q *Request) Room() int64 {
	if !q.place.Open() {
		return 0
	}
	return q.Count - q.Taken - q.Withdrawn - q.Lent
}

// Lend moves a free place to another request of the round.
func (q *Request) Lend(to *Request) {
	q.Lent++
	to.Lent--
	q.place.touch()
	to.place.touch()
}

// Withdraw ends the wait for the places that are free, and counts them. With refund they go back to the budget.
func (q *Request) Withdraw(refund bool) int64 {
	places := q.Room()
	q.Withdrawn += places
	q.place.Settle(places, fixed.Sums{})
	if refund {
		q.place.round.ledger.Requested -= places
	}
	return places
}

// Take fills places, for which there must be room.
func (q *Request) Take(count int64) Place {
	q.Taken += count
	q.place.touch()
	return q.place
}

// Open reports whether the place is in a round that is still open.
func (p Place) Open() bool { return p.Draw != nil && !p.round.closed }

// Address is how to find the place again.
func (p Place) Address() Address { return Address{p.round.Lane, p.round.Number, p.Arm, p.Reissue} }

// Settle ends the wait for so many taken places, and reports whether that was the round's last.
// The sums count fewer units than that if outcomes are missing. With no places, they are a correction.
func (p Place) Settle(places int64, sums fixed.Sums) (whole bool) {
	p.add(p.Reissue, sums)
	if len(p.Requests) > 0 {
		p.Requests[p.Reissue].Settled += places
	}
	p.touch()
	p.round.unsettled -= places
	return p.round.Whole()
}
