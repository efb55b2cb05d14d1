package engine

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// reminderWait lets open requests outlive their topic's retention.
const reminderWait = 24 * time.Hour

// requested is active sampling: the solver plans each round, and the platform is asked for exact counts.
type requested struct {
	e *experiment
	*board
	startReminder func()
}

// request is an open request, as an opening.
type request struct {
	*ledger.Request
	name string
	ids  *dedupe.Set
	// urn is the last that held it, if any.
	urn *urn
}

// closedRequest takes no more units, and tells a repeat from what is late.
type closedRequest struct{ ids *dedupe.Set }

func loadRequested(e *experiment) sampling {
	s := &requested{e: e, board: loadBoard(e)}
	s.startReminder = e.timer(timerReminder, reminderWait, s.remind)
	return s
}

func (s *requested) find(o *observation.Observation) (opening, error) {
	switch {
	case len(o.Request) > 0:
	case o.Kind != observation.Reward:
		return nil, errors.New(`"request" is missing`)
	case s.e.running():
		return nil, fmt.Errorf(`"request" is missing, and no unit %.80q was assigned`, o.ID)
	default:
		return nil, errEnded
	}
	q, ids, err := s.named(o.Request)
	if err != nil {
		return nil, err
	}
	if q != nil {
		return q, s.checkArm(o, ids.Ref)
	}
	return closedRequest{ids}, s.checkArm(o, ids.Ref)
}

func (s *requested) checkArm(o *observation.Observation, ref ledger.Ref) error {
	if arm := s.e.spec.Arms[ref.Arm].ID; len(o.Arm) > 0 && string(o.Arm) != arm {
		return fmt.Errorf(`"arm" is %.80q, but the request is for %.80q`, o.Arm, arm)
	}
	return nil
}

func (q *request) arm() int { return q.ids.Ref.Arm }

func (q *request) room() int64 { return q.Room() }

func (q *request) admit(id dedupe.ID, count int64) (ledger.Place, verdict, error) {
	if q.ids.Has(id) {
		return ledger.Place{}, duplicate, nil
	}
	room := q.Room()
	if q.Withdrawn > 0 {
		q.ids.Add(id)
		return ledger.Place{}, late, nil
	}
	if room > 0 && count > room {
		return ledger.Place{}, rejected, fmt.Errorf(`"count" is %d, but the request has %d remaining, and part of a sum cannot be taken`, count, room)
	}
	if q.ids.Add(id); room == 0 {
		return ledger.Place{}, surplus, nil
	}
	return q.take(count), accepted, nil
}

func (q *request) reserve(id dedupe.ID) (ledger.Place, verdict) {
	switch {
	case q.ids.Has(id):
		return ledger.Place{}, duplicate
	case q.Withdrawn > 0:
		return ledger.Place{}, late
	case q.Room() == 0:
		return ledger.Place{}, surplus
	}
	return q.take(1), accepted
}

func (q closedRequest) arm() int { return q.ids.Ref.Arm }

func (q closedRequest) room() int64 { return 0 }

func (q closedRequest) admit(id dedupe.ID, _ int64) (ledger.Place, verdict, error) {
	place, v := q.reserve(id)
	if v != duplicate {
		q.ids.Add(id)
	}
	return place, v, nil
}

func (q closedRequest) reserve(id dedupe.ID) (ledger.Place, verdict) {
	switch {
	case q.ids.Has(id):
		return ledger.Place{}, duplicate
	case q.ids.Full:
		return ledger.Place{}, surplus
	}
	return ledger.Place{}, late
}

func (s *requested) resume() bool {
	e := s.e
	s.cancelUnwanted(e.ledger.Lanes()...)
	for _, r := range e.ledger.Rounds() {
		s.issue(r)
	}
	s.openPlanned()
	placesLeft := s.placesLeft()
	if placesLeft && e.solver.State() == solver.Running && !e.head.Reminding {
		e.head.Reminding = true
		s.startReminder()
	}
	return placesLeft
}

func (s *requested) remind(alarm) {
	if s.e.head.Reminding = s.e.running(); s.e.head.Reminding {
		s.postAgain()
		s.startReminder()
	}
}

func (s *requested) plan(lane int) bool {
	before := len(s.e.ledger.Lane(lane))
	s.openPlanned()
	// A lane that gets a new round still wants its others.
	if before > 0 && len(s.e.ledger.Lane(lane)) == before {
		s.cancelUnwanted(lane)
	}
	return s.placesLeft()
}

// placesLeft also holds while the solver plans nothing, because it waits for a paused arm.
func (s *requested) placesLeft() bool {
	l := s.e.ledger
	return l.Requests() > 0 || len(l.Lanes()) == 0 && l.Unspent() > 0 && len(s.e.changes.paused()) > 0
}

// openPlanned enters the solver's new rounds in the ledger.
func (s *requested) openPlanned() {
	for planned, ok := s.e.solver.Next(); ok; planned, ok = s.e.solver.Next() {
		if s.e.draining() {
			continue
		}
		r := s.e.ledger.Add(planned.Lane, planned.Number)
		r.Plan(planned.Draws)
		s.issue(r)
	}
}

// issue asks for a round that is not yet issued. The solver keeps within the budget but knows nothing of reissues,
// so the round may have to be cut, alike for all arms, or held back.
func (s *requested) issue(r *ledger.Round) {
	lane := s.e.ledger.Lane(r.Lane)
	if i := slices.Index(lane, r); r.Seq != 0 || r.Spare || i > 0 && lane[i-1].Seq == 0 {
		return
	}
	draws, unspent := r.Draws(), s.e.ledger.Unspent()
	most, left := int64(math.MaxInt64), unspent
	for _, d := range draws {
		if left -= d.Planned; left < 0 {
			most = unspent / int64(len(draws))
			break
		}
	}
	if most == 0 {
		return
	}
	r.Start(s.e.turn.clock.Seq)
	if effects := &s.e.turn.effects; s.heard() {
		effects.Messages = slices.Grow(effects.Messages, len(draws))
	}
	for _, d := range draws {
		if s.e.away(d.Arm) { // The round was planned before the arm left.
			s.ask(d, min(d.Planned, most)).Withdraw(true)
		} else {
			s.post(d, min(d.Planned, most))
		}
	}
}

func (s *requested) replace(d *ledger.Draw, lost int64) {
	if count := min(lost, s.e.ledger.Unspent()); s.e.away(d.Arm) {
		d.Forgo(count)
	} else if count > 0 {
		s.post(d, count)
	}
}

// cancelUnwanted cancels the rounds that some lanes have settled without.
func (s *requested) cancelUnwanted(lanes ...int) {
	wanted := s.e.solver.Open()
	for _, lane := range lanes {
		for _, r := range slices.Clone(s.e.ledger.Lane(lane)) {
			_, found := slices.BinarySearchFunc(wanted, r, func(w solver.Round, r *ledger.Round) int {
				return cmp.Or(cmp.Compare(w.Lane, r.Lane), cmp.Compare(w.Number, r.Number))
			})
			if !found {
				s.e.cancel(r)
			}
		}
	}
}

func (s *requested) fold(r *ledger.Round, byArm []solver.ArmTotals) error {
	s.redeal(r)
	totals := make([]solver.Totals, len(byArm))
	for i := range byArm {
		totals[i] = byArm[i].Totals
	}
	if len(s.e.changes.Past) == 0 {
		return s.e.solver.Fold(r.Lane, totals)
	}
	untaken := make([]int64, len(totals))
	for i, d := range r.Draws() {
		untaken[i] = d.Untaken
	}
	return s.e.solver.(solver.Changer).FoldCut(r.Lane, totals, untaken)
}

func (s *requested) queue(lane int) []*ledger.Round { return s.e.ledger.Lane(lane) }

func (s *requested) number(f *ledger.Folded) int { return f.Number }
func (s *requested) warnings() []api.Warning     { return nil }
func (s *requested) save()                       {}
