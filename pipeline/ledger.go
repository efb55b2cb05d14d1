package pipeline

import (
	"cmp"
	"iter"
	"maps"
	"math"
	"slices"
	"sort"

	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/solver"
)

// round is an open round. It is folded whole, once every place in it is settled.
type round struct {
	Lane   int `cbor:"1,keyasint"`
	Number int `cbor:"2,keyasint"`
	// Seq is the record that issued the round, and 0 while the budget holds it back. Since is that record's time.
	Seq   uint64 `cbor:"3,keyasint,omitempty"`
	Since int64  `cbor:"4,keyasint,omitempty"`
	// Size and Taken count the places of a passive round, which has no requests.
	Size  int64 `cbor:"5,keyasint,omitempty"`
	Taken int64 `cbor:"6,keyasint,omitempty"`

	draws           map[int]*draw
	unsettled       int64
	changed, closed bool
}

// draw is an arm's part of a round.
type draw struct {
	Arm     int   `cbor:"1,keyasint"`
	Planned int64 `cbor:"2,keyasint,omitempty"`
	// Requests holds the first request and then its reissues.
	Requests []*request `cbor:"3,keyasint,omitempty"`
	// First totals the units first asked for, and Again their replacements.
	First   fixed.Sums `cbor:"4,keyasint,omitzero"`
	Again   fixed.Sums `cbor:"5,keyasint,omitzero"`
	Missing int64      `cbor:"6,keyasint,omitempty"`
	Imputed int64      `cbor:"7,keyasint,omitempty"`
	Amended bool       `cbor:"8,keyasint,omitempty"`

	round   *round
	changed bool
}

// request is a number of places. A place is taken before its outcome is known, and settled when it is.
type request struct {
	Serial  uint64 `cbor:"1,keyasint"`
	Count   int64  `cbor:"2,keyasint"`
	Taken   int64  `cbor:"3,keyasint,omitempty"`
	Settled int64  `cbor:"4,keyasint,omitempty"`

	id  string
	ref requestRef
	// draw is nil once the round has closed.
	draw *draw
	// seen holds the ids that came for the request, of which unsaved are not yet stored.
	seen    idSet
	unsaved []byte
	// forgotten says that the ids are past the dedupe window.
	forgotten bool
}

func (q *request) room() int64 {
	if q.draw == nil {
		return 0
	}
	return q.Count - q.Taken
}

func (r *round) sortedDraws() []*draw {
	return slices.SortedFunc(maps.Values(r.draws), func(a, b *draw) int { return cmp.Compare(a.Arm, b.Arm) })
}

// sums is where the outcomes of a request go.
func (d *draw) sums(reissue int) *fixed.Sums {
	if reissue > 0 {
		return &d.Again
	}
	return &d.First
}

// rounds lists the open rounds by lane and number.
func (e *experiment) rounds() []*round {
	var rounds []*round
	for _, lane := range slices.Sorted(maps.Keys(e.lanes)) {
		rounds = append(rounds, e.lanes[lane]...)
	}
	return rounds
}

// openDraw returns nil if the round is no longer open.
func (e *experiment) openDraw(lane, number, arm int) *draw {
	rounds := e.lanes[lane]
	if i, found := slices.BinarySearchFunc(rounds, number, func(r *round, n int) int { return cmp.Compare(r.Number, n) }); found {
		return rounds[i].draws[arm]
	}
	return nil
}

// openRequests yields the requests after a serial number that have room, the oldest first.
func (e *experiment) openRequests(after uint64) iter.Seq[*request] {
	if e.bySerial == nil {
		e.bySerial = slices.SortedFunc(maps.Values(e.open), bySerial)
	}
	rest := e.bySerial[sort.Search(len(e.bySerial), func(i int) bool { return e.bySerial[i].Serial > after }):]
	return func(yield func(*request) bool) {
		for _, q := range rest {
			if q.room() > 0 && !yield(q) {
				return
			}
		}
	}
}

func bySerial(a, b *request) int { return cmp.Compare(a.Serial, b.Serial) }

func (e *experiment) addRound(lane, number int) *round {
	r := &round{Lane: lane, Number: number, draws: map[int]*draw{}}
	e.lanes[lane] = append(e.lanes[lane], r)
	e.noteRound(r)
	return r
}

func (e *experiment) addDraw(r *round, arm int) *draw {
	d := &draw{Arm: arm, round: r}
	r.draws[arm] = d
	e.noteDraw(d)
	return d
}

// plan enters the solver's new rounds in the ledger.
func (e *experiment) plan() {
	for {
		planned, ok := e.solver.Next()
		if !ok {
			return
		}
		r := e.addRound(planned.Lane, planned.Number)
		for _, d := range planned.Draws {
			e.addDraw(r, d.Arm).Planned = d.Count
		}
		e.issue(r)
	}
}

// unspent is how many more places the budget allows.
func (e *experiment) unspent() int64 {
	if e.head.Budget == 0 {
		return math.MaxInt64
	}
	return e.head.Budget - e.head.Requested
}

// issue asks for a round that is not yet issued. The solver keeps within the budget but knows nothing of reissues,
// so the round may have to be cut, alike for all arms, or held back.
func (e *experiment) issue(r *round) {
	if r.Seq != 0 {
		return
	}
	if i := slices.Index(e.lanes[r.Lane], r); i > 0 && e.lanes[r.Lane][i-1].Seq == 0 {
		return
	}
	draws := r.sortedDraws()
	most, left := int64(math.MaxInt64), e.unspent()
	for _, d := range draws {
		if left -= d.Planned; left < 0 {
			most = e.unspent() / int64(len(draws))
			break
		}
	}
	if most == 0 {
		return
	}
	e.start(r)
	for _, d := range draws {
		e.addRequest(d, min(d.Planned, most))
	}
}

func (e *experiment) start(r *round) {
	r.Seq = e.m.head.Seq
	e.noteRound(r)
	e.startTimer(timerBegan, 0)
}

func (e *experiment) dateRounds(upto uint64, now int64) {
	for _, r := range e.rounds() {
		if r.Since == 0 && r.Seq != 0 && r.Seq < upto {
			r.Since = now
			e.noteRound(r)
		}
	}
}

func (e *experiment) addRequest(d *draw, count int64) {
	e.head.Serial++
	e.head.Requested += count
	q := &request{Serial: e.head.Serial, Count: count}
	d.Requests = append(d.Requests, q)
	e.enter(d, len(d.Requests)-1)
	e.noteDraw(d)
	e.publishRequest(q)
}

// enter links a new or loaded request into the ledger.
func (e *experiment) enter(d *draw, reissue int) {
	q := d.Requests[reissue]
	q.draw = d
	q.ref = requestRef{lane: d.round.Lane, round: d.round.Number, arm: d.Arm, reissue: reissue, count: q.Count}
	q.id = e.requestID(q.ref)
	e.open[q.id], e.bySerial = q, nil
	e.indexByGroup(q)
	d.round.unsettled += q.Count - q.Settled
}

func (e *experiment) concealed() bool { return e.spec.Assignment != nil && e.spec.Assignment.Conceal }

func (e *experiment) describe(q *request) Request {
	return Request{Type: "request", Experiment: e.name, Request: q.id, Round: q.ref.round, Arm: e.spec.Arms[q.ref.arm].ID, Count: q.Count}
}

func (e *experiment) publishRequest(q *request) {
	if !e.concealed() {
		e.m.publish(transport.Requests, e.name, e.m.json(e.describe(q)))
	}
}

func (e *experiment) publishCancel(q *request) {
	if !e.concealed() {
		e.m.publish(transport.Requests, e.name, e.m.json(struct {
			Type       string `json:"type"`
			Experiment string `json:"experiment"`
			Request    string `json:"request"`
		}{"cancel", e.name, q.id}))
	}
}

// take fills places of an open request.
func (e *experiment) take(q *request, count int64) {
	q.Taken += count
	e.noteDraw(q.draw)
}

// settle ends the wait for some taken places. Their sums count fewer units than that if outcomes are missing.
func (e *experiment) settle(d *draw, reissue int, places int64, sums fixed.Sums) {
	*d.sums(reissue) = d.sums(reissue).Plus(sums)
	if !e.passive() {
		d.Requests[reissue].Settled += places
	}
	e.noteDraw(d)
	if d.round.unsettled -= places; d.round.unsettled == 0 {
		e.foldReady(d.round.Lane)
	}
}

// dropUnwanted cancels the rounds that some lanes have settled without.
func (e *experiment) dropUnwanted(lanes ...int) {
	if e.passive() {
		return
	}
	wanted := e.solver.Open()
	for _, lane := range lanes {
		for _, r := range slices.Clone(e.lanes[lane]) {
			_, found := slices.BinarySearchFunc(wanted, r, func(w solver.Round, r *round) int {
				return cmp.Or(cmp.Compare(w.Lane, r.Lane), cmp.Compare(w.Number, r.Number))
			})
			if !found {
				e.cancelRound(r)
			}
		}
	}
}

// cancelRound closes a round that will not be folded.
func (e *experiment) cancelRound(r *round) {
	for _, d := range r.sortedDraws() {
		for _, q := range d.Requests {
			if q.Settled < q.Count {
				e.publishCancel(q)
			}
			// A published request may have been served unreported, so only a concealed one's places go back to the budget.
			if e.concealed() {
				e.head.Requested -= q.room()
			}
		}
		e.setOutcomesAside(d)
	}
	e.closeRound(r)
}

// closeRound takes a round out of the ledger.
func (e *experiment) closeRound(r *round) {
	r.closed, e.bySerial = true, nil
	if e.lanes[r.Lane] = slices.DeleteFunc(e.lanes[r.Lane], func(other *round) bool { return other == r }); len(e.lanes[r.Lane]) == 0 {
		delete(e.lanes, r.Lane)
	}
	e.m.batch.Delete(e.roundKey(r))
	for _, d := range r.sortedDraws() {
		e.m.batch.Delete(e.drawKey(d))
		for _, q := range d.Requests {
			e.closeRequest(q)
		}
	}
	if !e.passive() {
		e.rememberClosed(r)
	}
}
