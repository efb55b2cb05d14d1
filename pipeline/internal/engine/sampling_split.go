package engine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// splitting is sampling by a split: the service publishes probabilities, and each unit's arm is drawn by them.
//
// A round is the units that name one generation of a track's splits, so no key or order of arrival decides it.
// A track's lane in the ledger is the number of its first pool, so when an addition ties tracks together, their open rounds
// and the names of their splits stay as they were. A generation is replaced once it has its planned size and is a refresh old,
// and then takes the units of servers that are behind for one more refresh and the grace.
type splitting struct {
	e      *experiment
	solver solver.Splitter
	tracks []split.Track
	// trackOf goes by a pool's number.
	trackOf map[int]int
	seats   map[string]seat
	// wheels goes by a pool's group.
	wheels map[string]*wheel
	names  names
	// filling finds the rounds that take units by the names of their splits.
	filling map[string]ledger.Ref
	// found is the last opening, which would otherwise be allocated for each unit.
	found drawnArm

	watch                split.Watch
	watchKey, messageKey kv.Key
	// stale says that the message may have changed since it was published, in the state given. Due has it go out anyway.
	stale, due bool
	state      string

	startRipe, startSeal, startReminder func()
}

// seat locates an arm. Its pool is counted within its track.
type seat struct{ arm, track, pool int }

func loadSplit(e *experiment) sampling {
	s := &splitting{
		e: e, solver: e.solver.(solver.Splitter), trackOf: map[int]int{}, seats: map[string]seat{}, names: names{e, "split"}, filling: map[string]ledger.Ref{},
		watchKey: e.space.Claim('m'), messageKey: e.space.Claim('l'), state: e.head.State,
	}
	s.watchKey.Load(&s.watch)
	s.seat()
	refresh, grace := time.Duration(e.spec.Rounds.Refresh), time.Duration(0)
	if e.spec.Attribution != nil {
		grace = time.Duration(e.spec.Attribution.Grace)
	}
	s.startRipe, s.startSeal = e.timer(timerRipe, refresh, s.ripen), e.timer(timerSeal, refresh+grace, s.seal)
	s.startReminder = e.timer(timerReminder, reminderWait, s.remind)
	return s
}

func (s *splitting) find(o *observation.Observation) (opening, error) {
	at, known := s.seats[string(o.Arm)]
	switch spec := s.e.spec; {
	case o.Kind == observation.Total:
		return nil, errors.New("a split takes no totals; send single rewards, or exposures")
	case len(o.Split) == 0 && o.Kind == observation.Reward && !s.e.running():
		return nil, errEnded
	case len(o.Split) == 0:
		return nil, fmt.Errorf(`"split" is missing, and no unit %.80q was assigned; send the split by which the arm was drawn`, o.ID)
	case len(o.Arm) == 0:
		return nil, errors.New(`"arm" is missing; under a split, observations name the arm that was drawn`)
	case !known:
		return nil, fmt.Errorf("the experiment has no arm %.80q", o.Arm)
	case o.Kind == observation.Reward && spec.Attribution != nil:
		return nil, errors.New(`this experiment joins exposures and conversions; report a click with "type":"conversion"`)
	case o.Kind == observation.Reward && !spec.Reward.Immediate:
		// A split's round ends by time, and would lose the slow rewards.
		return nil, errors.New(`bare rewards need "immediate: true" under "reward"; for rewards that take time, use "attribution" or assign`)
	}
	ref, open := s.filling[string(o.Split)]
	if !open {
		var err error
		if ref, err = s.names.parse(o.Split); err != nil {
			return nil, err
		}
	}
	if ref.Arm != s.tracks[at.track].Pools[at.pool].Number {
		return nil, fmt.Errorf("the split %q is for another pool than that of the arm %.80q", o.Split, o.Arm)
	}
	s.found = drawnArm{s, ledger.Address{Lane: ref.Lane, Round: ref.Round, Arm: at.arm}}
	return &s.found, nil
}

// drawnArm is an arm of one split, as an opening.
type drawnArm struct {
	s  *splitting
	at ledger.Address
}

// drawn is the note on an id whose reward came with it. It is kept for the experiment, and not for the split,
// so that a message sent again under a newer split counts once.
type drawn struct {
	Seen bool `cbor:"1,keyasint,omitempty"`
}

func (a drawnArm) arm() int    { return a.at.Arm }
func (a drawnArm) room() int64 { return 0 }

func (a drawnArm) admit(id dedupe.ID, _ int64) (ledger.Place, verdict, error) {
	if dedupe.Get[drawn](a.s.e.recent, id).Seen {
		return ledger.Place{}, duplicate, nil
	}
	a.s.e.recent.Put(id, drawn{Seen: true})
	place, v := a.reserve(id)
	return place, v, nil
}

func (a drawnArm) reserve(dedupe.ID) (ledger.Place, verdict) {
	e := a.s.e
	switch place := e.ledger.Find(a.at); {
	case a.at.Round == 0 || e.ledger.Unspent() == 0:
		if e.head.Messages.Unneeded++; place.Open() && place.Round().Filling != nil {
			place.TurnAway()
		}
	case place.Open() && place.Round().Filling != nil:
		return a.s.take(place.Round(), a.at.Arm), accepted
	}
	return ledger.Place{}, late
}

func (s *splitting) take(r *ledger.Round, arm int) ledger.Place {
	r.Grow(1)
	place := r.Take(arm)
	if s.advance(r); s.e.ledger.Unspent() == 0 {
		for _, other := range s.e.ledger.Rounds() {
			s.advance(other)
		}
	}
	return place
}

// wheel is a pool's part of a round, laid out for drawing.
type wheel struct {
	track         int
	round         *ledger.Round
	arms          []int
	probabilities []float64
}

func (s *splitting) draw(l lot) ledger.Place {
	group, luck := l.group, l.luck
	w := s.wheels[group]
	if w == nil || s.current(w.track) == nil {
		return ledger.Place{}
	}
	if r := s.current(w.track); r != w.round {
		for p, draws := range s.byPool(r) {
			other := s.wheels[s.tracks[w.track].Pools[p].Group]
			*other = wheel{track: w.track, round: r}
			for _, d := range draws {
				other.arms, other.probabilities = append(other.arms, d.Arm), append(other.probabilities, d.Probability)
			}
		}
	}
	left := float64(luck>>11) * 0x1p-53
	for i, p := range w.probabilities {
		if left -= p; left < 0 || i == len(w.arms)-1 {
			return s.take(w.round, w.arms[i])
		}
	}
	return ledger.Place{}
}

// advance replaces a round's generation if it is due, or if the budget is spent.
func (s *splitting) advance(r *ledger.Round) {
	if f := r.Filling; f != nil && f.Replaced == 0 && (f.Ripe && r.Taken >= f.Wanted || s.e.ledger.Unspent() == 0) {
		s.supersede(r)
		s.plan(r.Lane)
	}
}

func (s *splitting) ripen(a alarm) {
	for track := range s.tracks {
		if r := s.current(track); r != nil && r.Seq < a.upto {
			r.Fill(&ledger.Filling{Wanted: r.Filling.Wanted, Ripe: true})
			s.advance(r)
		}
	}
}

func (s *splitting) seal(a alarm) {
	for _, lane := range s.e.ledger.Lanes() {
		for _, r := range s.e.ledger.Lane(lane) {
			if f := r.Filling; f != nil && f.Replaced != 0 && f.Replaced < a.upto {
				r.Fill(nil)
			}
		}
		s.e.foldWhole(lane)
	}
}

func (s *splitting) resume() bool {
	s.due = true
	for track := range s.tracks {
		s.plan(s.lane(track))
	}
	if !s.e.head.Reminding {
		s.e.head.Reminding = true
		s.startReminder()
	}
	return s.placesLeft()
}

func (s *splitting) placesLeft() bool { return s.e.ledger.Unspent() > 0 || len(s.e.ledger.Lanes()) > 0 }

// plan cancels the rounds of a track that is settled, and otherwise sees that it has a generation.
func (s *splitting) plan(lane int) bool {
	e, track, waiting := s.e, s.trackOf[lane], int64(0)
	s.stale = true
	for _, r := range s.rounds(track) {
		waiting += r.Taken
	}
	next := s.tracks[track].Next(s.solver, waiting)
	if next.Size == 0 && len(e.changes.Past) > 0 {
		// A change can bring the track back, and must not be a way to be rid of its rounds.
		s.supersede(s.current(track))
	} else if next.Size == 0 {
		for _, r := range s.rounds(track) {
			e.cancel(r)
		}
	} else if s.current(track) == nil && e.ledger.Unspent() > 0 && !e.draining() {
		e.ledger.Serial++
		r := e.ledger.Add(s.lane(track), int(e.ledger.Serial))
		for _, share := range slices.Concat(next.Pools...) {
			r.Draw(share.Arm).Probability = share.Probability
		}
		r.Fill(&ledger.Filling{Wanted: next.Size})
		r.Start(e.turn.clock.Seq)
		s.index(r)
		s.startRipe()
	}
	return s.placesLeft()
}

func (s *splitting) fold(r *ledger.Round, _ []solver.ArmTotals) error {
	var pools [][]solver.Drawn
	for _, draws := range s.byPool(r) {
		var pool []solver.Drawn
		var turnedAway []int64
		for _, d := range draws {
			turnedAway = append(turnedAway, d.TurnedAway)
			pool = append(pool, solver.Drawn{Arm: d.Arm, Probability: d.Probability, Totals: s.e.scale.totals(d.Arm, d.Total()).Totals})
		}
		if pool != nil {
			pools = append(pools, pool)
			s.watch.AddCut(s.e.spec, pool, turnedAway)
		}
	}
	satOut, err := s.solver.FoldPools(pools)
	if err != nil {
		return err
	}
	for _, arm := range satOut {
		r.Draw(arm).SatOut = true
	}
	s.watch.Add(pools, satOut)
	s.watchKey.Save(&s.watch)
	return nil
}

func (s *splitting) number(f *ledger.Folded) int { return f.Order + 1 }

func (s *splitting) warnings() []api.Warning {
	if s.e.running() {
		return s.watch.Warnings(s.e.spec)
	}
	return s.watch.FinalWarnings(s.e.spec)
}

// No count is owed, so nothing is asked for again, and no arm holds up a round.

func (s *splitting) replace(*ledger.Draw, int64)    {}
func (s *splitting) starved() (*api.Warning, int64) { return nil, 0 }
