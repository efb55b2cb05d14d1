package durable_test

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// The model's rounds: how they open, fill and close.

type round struct {
	solver.Round
	// size counts its places, which are none while the budget holds it back.
	size           int64
	requests       []*request
	units          []*unit
	closed, folded bool
	amended        []int
	// withdrawn counts the places that nobody can take, and untaken by arm those that count against it.
	withdrawn int64
	untaken   map[int]int64
	generation
}

type request struct {
	// Request gains its name when the engine publishes it.
	api.Request
	round     *round
	arm       int
	reissue   bool
	units     []*unit
	withdrawn int64
	// ids is nil once they are forgotten.
	ids map[string]bool
}

// unit holds a place, or for a total several.
type unit struct {
	round                     *round
	arm                       int
	count                     int64
	sum, squares              float64
	settled, missing, imputed bool
}

func (u *unit) earn(reward float64) { u.sum, u.squares = reward, reward*reward }

func (u *unit) open() bool { return u != nil && !u.round.closed }

func places(units []*unit) (taken, settled int64) {
	for _, u := range units {
		if taken += u.count; u.settled {
			settled += u.count
		}
	}
	return taken, settled
}

func (q *request) unfilled() int64 {
	taken, _ := places(q.units)
	return q.Count - taken
}

func (q *request) room() int64 {
	if q.round.closed {
		return 0
	}
	return q.unfilled() - q.withdrawn
}

func (q *request) withdraw() {
	q.withdrawn = q.unfilled()
	q.round.withdrawn += q.withdrawn
}

func (r *round) forgo(arm int, places int64) {
	if r.untaken == nil {
		r.untaken = map[int]int64{}
	}
	r.untaken[arm] += places
}

func (r *round) whole() bool {
	_, settled := places(r.units)
	return settled+r.withdrawn == r.size && (r.sealed || r.shares == nil && !r.held())
}

func byLane(a, b *round) int { return a.Lane - b.Lane }

func (q *request) take(count int64) *unit {
	u := q.round.take(q.arm, count)
	q.units = append(q.units, u)
	return u
}

func (r *round) held() bool { return r.size == 0 }

func (r *round) take(arm int, count int64) *unit {
	u := &unit{round: r, arm: arm, count: count}
	r.units = append(r.units, u)
	return u
}

func (r *round) export() api.Round {
	byArm := map[int]api.Draw{}
	for _, d := range r.Draws {
		byArm[d.Arm] = api.Draw{Arm: d.Arm, Untaken: r.untaken[d.Arm]}
	}
	for arm, share := range r.shares {
		byArm[arm] = api.Draw{Arm: arm, Probability: share, SatOut: slices.Contains(r.satOut, arm)}
	}
	for _, u := range r.units {
		d := byArm[u.arm]
		d.Arm, d.Amended = u.arm, slices.Contains(r.amended, u.arm)
		if u.missing {
			d.Missing++
		} else {
			d.Count, d.Sum, d.SumSquares = d.Count+u.count, d.Sum+u.sum, d.SumSquares+u.squares
		}
		if u.imputed {
			d.Imputed++
		}
		byArm[u.arm] = d
	}
	return api.Round{Lane: r.Lane, Number: r.Number, Draws: slices.SortedFunc(maps.Values(byArm), func(a, b api.Draw) int { return a.Arm - b.Arm })}
}

func armTotals(d api.Draw) solver.ArmTotals {
	return solver.ArmTotals{Arm: d.Arm, Totals: solver.Totals{Count: d.Count, Sum: d.Sum, SumSquares: d.SumSquares}}
}

func (e *experiment) export() (rounds []api.Round) {
	for _, r := range e.folded {
		rounds = append(rounds, r.export())
	}
	return rounds
}

func (e *experiment) passive() bool   { return e.spec.Sampling == api.Passive }
func (e *experiment) concealed() bool { return e.spec.Assignment != nil && e.spec.Assignment.Conceal }

func (e *experiment) unspent() int64 { return cmp.Or(e.budget, math.MaxInt64) - e.requested }

func (e *experiment) openRounds() []*round {
	return filter(e.rounds, func(r *round) bool { return !r.closed })
}

func (e *experiment) openLanes() (lanes []int) {
	for _, r := range e.openRounds() {
		lanes = append(lanes, r.Lane)
	}
	slices.Sort(lanes)
	return slices.Compact(lanes)
}

func (e *experiment) openRequests() []*request {
	return filter(e.requests, func(q *request) bool { return q.room() > 0 })
}

func (e *experiment) resume() {
	e.state, e.withdrawn = api.Running, false
	if e.splits() {
		for _, t := range e.tracks() {
			e.planTrack(t)
		}
		e.endIfOver()
		return
	}
	e.cancel(e.unwanted)
	held := filter(e.openRounds(), (*round).held)
	slices.SortStableFunc(held, byLane)
	for _, r := range held {
		e.issue(r)
	}
	e.plan()
}

func (e *experiment) unwanted(r *round) bool {
	return !e.passive() && !slices.ContainsFunc(e.solver.Open(), func(w solver.Round) bool { return w.Lane == r.Lane && w.Number == r.Number })
}

// plan does the solver's bidding after a change to it.
func (e *experiment) plan() {
	for planned, ok := e.solver.Next(); ok; planned, ok = e.solver.Next() {
		planned.Draws = slices.Clone(planned.Draws)
		r := &round{Round: planned}
		e.rounds = append(e.rounds, r)
		e.issue(r)
	}
	// As in the engine, the places that this gives back to a concealed experiment come too late for the rounds just planned.
	e.cancel(e.unwanted)
	e.endIfOver()
}

func (e *experiment) endIfOver() {
	open := e.openRounds()
	waitsForPaused := len(open) == 0 && e.unspent() > 0 && slices.Contains(slices.Collect(maps.Values(e.states)), paused)
	switch s := e.solver.State(); {
	case s != solver.Running:
		e.end(string(s))
	case e.passive(), e.splits() && (e.unspent() > 0 || len(open) > 0), waitsForPaused:
	case !slices.ContainsFunc(open, func(r *round) bool { return !r.held() }):
		e.end(api.Undecided)
	}
}

// issue asks for a round. If too little of the budget is left, no arm gets more than an equal share.
func (e *experiment) issue(r *round) {
	if slices.ContainsFunc(e.openRounds(), func(o *round) bool { return o.Lane == r.Lane && o.Number < r.Number && o.held() }) {
		return
	}
	var size int64
	for _, d := range r.Draws {
		size += d.Count
	}
	share := size
	if size > e.unspent() {
		share = e.unspent() / int64(len(r.Draws))
		e.seen.note("round cut or held back")
	}
	for _, d := range r.Draws {
		e.ask(r, d.Arm, min(d.Count, share), false)
	}
}

func (e *experiment) ask(r *round, arm int, count int64, reissue bool) {
	if count == 0 {
		return
	}
	q := &request{round: r, arm: arm, reissue: reissue, ids: map[string]bool{}}
	q.Request = api.Request{Experiment: e.spec.Name, Round: r.Number, Arm: e.spec.Arms[arm].ID, Group: e.spec.Arms[arm].Group, Count: count}
	e.requests, r.requests = append(e.requests, q), append(r.requests, q)
	if r.size += count; e.away(arm) {
		q.withdraw()
		return
	}
	if e.requested += count; !e.concealed() {
		e.publish(q, requestText(q.Request))
	}
}

// arrive gives a unit the next place of a passive experiment, if there is one.
func (e *experiment) arrive(arm int) *unit {
	if e.state != api.Running {
		return nil
	}
	if open := e.openRounds(); len(open) > 0 {
		if r := open[len(open)-1]; int64(len(r.units)) < r.size {
			return r.take(arm, 1)
		}
	}
	pace := e.spec.Rounds
	size := max(cmp.Or(pace.MinSize, 30*int64(len(e.spec.Arms))), int64(cmp.Or(pace.Growth, 0.04)*float64(e.requested)))
	r := &round{Round: solver.Round{Number: len(e.rounds) + 1}, size: min(size, e.unspent())}
	if r.size == 0 {
		return nil
	}
	e.rounds = append(e.rounds, r)
	e.requested += r.size
	return r.take(arm, 1)
}

func (e *experiment) settle(u *unit) {
	u.settled = true
	e.foldWhole(u.round.Lane)
}

// foldWhole folds the whole rounds at the front of a lane, or under a split of its track.
func (e *experiment) foldWhole(lane int) {
	for e.state == api.Running {
		open := filter(e.openRounds(), func(r *round) bool { return r.Lane == lane })
		if e.splits() {
			open = e.roundsOf(e.trackOf(lane))
		}
		if len(open) == 0 || !open[0].whole() {
			return
		}
		e.fold(open[0])
	}
}

func (e *experiment) fold(r *round) {
	var byArm []solver.ArmTotals
	var totals []solver.Totals
	var untaken []int64
	for _, d := range r.export().Draws {
		byArm, totals = append(byArm, armTotals(d)), append(totals, armTotals(d).Totals)
		untaken = append(untaken, d.Untaken)
	}
	switch {
	case e.splits():
		e.foldPools(r)
	case e.passive():
		succeed(e.solver.(solver.Flexible).Observe(byArm))
	case r.untaken != nil:
		succeed(e.solver.(solver.Changer).FoldCut(r.Lane, totals, untaken))
	default:
		succeed(e.solver.Fold(r.Lane, totals))
	}
	if len(e.changes) > 0 && len(r.Draws) > 0 && e.splitter().Lane(r.Draws[0].Arm) != r.Lane {
		e.seen.note("round of a joined lane folded")
	}
	if r.Lane > 0 {
		e.seen.note("second lane folded")
	}
	r.folded, e.folded = true, append(e.folded, r)
	if e.close(r); e.splits() {
		e.planTrack(e.trackOf(r.Lane))
		e.endIfOver()
	} else {
		e.plan()
	}
}

func (e *experiment) cancel(unwanted func(*round) bool) {
	for _, r := range filter(e.openRounds(), unwanted) {
		e.close(r)
	}
}

func (e *experiment) close(r *round) {
	r.closed = true
	for _, q := range r.requests {
		if _, settled := places(q.units); e.concealed() {
			e.requested -= q.unfilled() - q.withdrawn
		} else if settled+q.withdrawn < q.Count {
			e.publish(q, "cancel of the "+requestText(q.Request))
		}
		e.after(e.spec.DedupeWindow, func() { q.ids = nil })
	}
}
