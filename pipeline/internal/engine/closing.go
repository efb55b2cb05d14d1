package engine

import (
	"maps"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/solver"
)

// A close may be timed by the outcomes, so the rounds that it cuts short stay out of the proof. They stay open, as
// spare rounds, until all their outcomes are in, and then enter the estimates. See "Closing" in docs/proof.md.

// closing is the part of the head of an experiment that was told to close.
type closing struct {
	Time     int64 `cbor:"1,keyasint"`
	Finished bool  `cbor:"2,keyasint,omitempty"`
	// Samples counts all that is in the estimates alone. Unlisted totals, by arm, the part that came with no assignment.
	Samples  int64              `cbor:"3,keyasint,omitempty"`
	Unlisted map[int]fixed.Sums `cbor:"4,keyasint,omitempty"`
}

var refuseClosed = Refuse(ErrConflict, "the experiment was closed, and takes no more units or changes; start a new one to go on")

// draining holds between a close and its end.
func (e *experiment) draining() bool { return e.head.Closing != nil && !e.head.Closing.Finished }
func (e *experiment) closed() bool   { return e.head.Closing != nil && e.head.Closing.Finished }

func (e *experiment) close() {
	if e.head.Closing != nil {
		return
	}
	e.head.Closing = &closing{Time: e.turn.actor.now}
	e.raiseFormat()
	for _, r := range e.ledger.Rounds() {
		if e.sampling.shut(r) {
			r.MakeSpare()
		}
	}
	for _, lane := range e.ledger.Lanes() {
		e.foldWhole(lane)
	}
}

// finishClosing ends a close once nothing is awaited.
func (e *experiment) finishClosing() {
	h := &e.head
	if !e.draining() || h.Awaited > 0 {
		return
	}
	rounds := e.ledger.Rounds()
	if slices.ContainsFunc(rounds, func(r *ledger.Round) bool { return r.Unsettled() > 0 || r.Filling != nil }) {
		return
	}
	unlisted := map[int]fixed.Sums{}
	for _, r := range rounds {
		for _, d := range r.Draws() {
			unlisted[d.Arm] = unlisted[d.Arm].Plus(d.Total())
		}
		for _, c := range e.drop(r) {
			unlisted[c.Arm] = unlisted[c.Arm].Minus(e.settled(&c))
		}
	}
	maps.DeleteFunc(unlisted, func(_ int, sums fixed.Sums) bool { return sums.Count == 0 })
	h.Closing.Finished, h.Closing.Unlisted = true, unlisted
	for _, sums := range e.unproved() {
		h.Closing.Samples += sums.Count
	}
	// Only the outcomes of units that were given up are late any more.
	clear(h.LateOutcomes)
	clear(h.Imputed)
	if h.Messages.LateOutcomes = 0; h.Units > 0 {
		h.LeftOut = 0
	}
	for c := range e.roster.Cells() {
		if late := overdue(c); late.Count > 0 {
			e.assigned.noteLate(c.Arm, late)
		}
		if count := e.imputed(c.Units[units.Overdue] + c.Units[units.Left]).Count; count > 0 {
			h.Imputed[c.Arm] += count
		}
	}
	e.noteSolverChange()
	switch {
	case !e.running():
		e.reporter.review(true)
	case e.solver.State() == solver.Done:
		e.end(api.Done)
	default:
		e.end(api.Undecided)
	}
}

// unproved totals, by arm, what a closed experiment has in its estimates alone.
func (e *experiment) unproved() map[int]fixed.Sums {
	byArm := map[int]fixed.Sums{}
	maps.Copy(byArm, e.head.Closing.Unlisted)
	for c := range e.roster.Cells() {
		if sums := e.settled(c); c.Fate == units.Dropped && sums.Count > 0 {
			byArm[c.Arm] = byArm[c.Arm].Plus(sums)
		}
	}
	return byArm
}

func (p *reporter) describeClosing(st *api.Status) {
	e, c := p.e, p.e.head.Closing
	if c == nil {
		return
	}
	st.Closing, st.Outlook, st.Remaining = &api.Closing{Time: time.UnixMilli(c.Time).UTC(), Finished: c.Finished}, nil, 0
	if st.Waiting != nil && e.head.Units > 0 {
		st.Waiting.Outcomes = max(st.Waiting.Outcomes, e.head.Awaited)
	}
	if !c.Finished {
		return
	}
	st.Closing.Unproved = map[string]api.Outcomes{}
	for arm, sums := range e.unproved() {
		a, more := &st.Arms[arm], e.scale.outcomes(sums)
		st.Closing.Unproved[a.ID] = more
		a.Count += more.Count
		a.Mean += (more.Mean - a.Mean) * float64(more.Count) / float64(a.Count)
	}
}

// shut ends a round's requests. A replacement that never came leaves it whole, as one that the budget denies does.
func (s *requested) shut(r *ledger.Round) (partial bool) {
	partial = r.Seq == 0
	for _, q := range s.ofRound(r) {
		if q.Room() > 0 {
			partial = partial || q.ids.Ref.Reissue == 0
			s.withdraw(q)
		}
	}
	return partial
}

// shut leaves a generation that was replaced before to take its stragglers, if the platform draws and so can have any.
func (s *splitting) shut(r *ledger.Round) (partial bool) {
	s.stale = true
	partial = r.Filling != nil && r.Filling.Replaced == 0
	if spec := s.e.spec; spec.Attribution == nil && !spec.Reward.Immediate {
		r.Fill(nil)
	} else if partial {
		s.supersede(r)
	}
	return partial
}

func (s *arrival) shut(r *ledger.Round) (partial bool) {
	free := r.Size - r.Taken
	r.Grow(-free)
	return free > 0
}
