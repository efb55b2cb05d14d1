package durable_test

import (
	"fmt"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// The model's splits: how a generation is published, replaced and sealed.

// generation is what a round of a split has beside its units.
type generation struct {
	shares map[int]float64
	wanted int64
	// begun and replaced are the numbers of records.
	begun, replaced uint64
	ripe, sealed    bool
	satOut          []int
}

// pool is one pool of a split message. Its round is nil if it wants no units.
type pool struct {
	experiment *experiment
	round      *round
	group      string
}

// splitMessage is what a platform must have been told last.
type splitMessage struct {
	text  string
	pools []pool
}

func (e *experiment) splits() bool { return e.spec.Sampling == api.Split }

func (e *experiment) splitter() solver.Splitter { return e.solver.(solver.Splitter) }

func (e *experiment) poolOf(arm int) string {
	if e.spec.Assignment != nil && e.spec.Assignment.Pool == api.All {
		return ""
	}
	return e.spec.Arms[arm].Group
}

func (e *experiment) tracks() []split.Track { return split.Tracks(e.spec, e.splitter()) }

func (e *experiment) trackOf(lane int) split.Track {
	return filter(e.tracks(), func(t split.Track) bool {
		return slices.ContainsFunc(t.Pools, func(p split.Pool) bool { return p.Number == lane })
	})[0]
}

// roundsOf lists the open rounds in any of a track's pools, in the order published.
func (e *experiment) roundsOf(t split.Track) []*round {
	return filter(e.openRounds(), func(r *round) bool {
		return slices.ContainsFunc(t.Pools, func(p split.Pool) bool { return p.Number == r.Lane })
	})
}

func (e *experiment) current(t split.Track) *round {
	if open := filter(e.roundsOf(t), func(r *round) bool { return r.replaced == 0 }); len(open) > 0 {
		return open[0]
	}
	return nil
}

func (e *experiment) planTrack(t split.Track) {
	var waiting int64
	for _, r := range e.roundsOf(t) {
		waiting += r.size
	}
	switch next := t.Next(e.splitter(), waiting); {
	case next.Size == 0 && len(e.changes) > 0:
		e.replace(e.current(t))
	case next.Size == 0:
		e.cancel(func(r *round) bool { return slices.Contains(e.roundsOf(t), r) })
	case e.current(t) == nil && e.unspent() > 0:
		r := &round{Round: solver.Round{Lane: t.Pools[0].Number, Number: len(e.rounds) + 1}}
		r.shares, r.wanted, r.begun = map[int]float64{}, next.Size, e.applied
		for _, share := range slices.Concat(next.Pools...) {
			r.shares[share.Arm] = share.Probability
		}
		e.rounds = append(e.rounds, r)
		e.afterAll(e.spec.Rounds.Refresh, 1, e.ripen)
	}
}

func (e *experiment) ripen(upto uint64) {
	for _, t := range e.tracks() {
		if r := e.current(t); r != nil && r.begun <= upto {
			r.ripe = true
			e.advance(r)
		}
	}
}

func (e *experiment) advance(r *round) {
	if !r.closed && r.replaced == 0 && (r.ripe && r.size >= r.wanted || e.unspent() == 0) {
		e.replace(r)
		e.planTrack(e.trackOf(r.Lane))
	}
}

func (e *experiment) replace(r *round) {
	if r == nil {
		return
	}
	wait, units := e.spec.Rounds.Refresh, observation.Reward
	if e.spec.Attribution != nil {
		wait, units = wait+e.spec.Attribution.Grace, observation.Exposure
	}
	r.replaced = e.applied
	e.afterAll(wait, 2, func(upto uint64) {
		for _, lane := range e.openLanes() {
			for _, r := range e.openRounds() {
				r.sealed = r.sealed || r.Lane == lane && r.replaced != 0 && r.replaced <= upto
			}
			e.foldWhole(lane)
		}
	}).hold = &hold{e: e, what: "split", kind: units, onlyFed: true}
}

// drawn gives a place to a unit that drew an arm by the split of a round, if that still takes units.
func (e *experiment) drawn(r *round, arm int) *unit {
	if r == nil || r.closed || r.sealed || r.shares[arm] == 0 || e.unspent() == 0 {
		if r != nil && r.sealed {
			e.seen.note("split too old")
		}
		return nil
	}
	if r.replaced != 0 {
		e.seen.note("replaced split counted")
	}
	r.size++
	e.requested++
	u := r.take(arm, 1)
	if e.advance(r); e.unspent() == 0 {
		open := e.openRounds()
		slices.SortStableFunc(open, byLane)
		for _, other := range open {
			e.advance(other)
		}
	}
	return u
}

func (e *experiment) observeSplit(o *message) observation.Verdict {
	arm := slices.IndexFunc(e.spec.Arms, func(a api.Arm) bool { return a.ID == o.Arm })
	p := e.pools[o.Split]
	if arm < 0 || p.experiment != e || p.group != e.poolOf(arm) || o.Count > 0 || o.Type == "" && !e.spec.Reward.Immediate {
		return rejected
	}
	return e.perUnit(o, arm, func() observation.Verdict { return e.takeOnce(o, func() *unit { return e.drawn(p.round, arm) }) })
}

// enrolDrawn allows any arm that has a share of the group's present split.
func (e *experiment) enrolDrawn(a *assignee, drawn draw) (free bool) {
	for _, t := range e.tracks() {
		r := e.current(t)
		if r == nil {
			continue
		}
		for _, arm := range slices.Sorted(maps.Keys(r.shares)) {
			if e.poolOf(arm) != a.group {
				continue
			}
			if free = true; drawn(-1, &request{Request: api.Request{Arm: e.spec.Arms[arm].ID}}) {
				a.unit = e.drawn(r, arm)
				return true
			}
		}
	}
	return free
}

func (e *experiment) foldPools(r *round) {
	var pools [][]solver.Drawn
	for _, p := range e.trackOf(r.Lane).Pools {
		var drawn []solver.Drawn
		for _, d := range filter(r.export().Draws, func(d api.Draw) bool { return slices.Contains(p.Arms, d.Arm) }) {
			drawn = append(drawn, solver.Drawn{Arm: d.Arm, Probability: d.Probability, Totals: armTotals(d).Totals})
		}
		pools = append(pools, drawn)
	}
	if r.satOut = must(e.splitter().FoldPools(pools)); len(r.satOut) > 0 {
		e.seen.note("sat out")
	}
	if r.Lane != e.trackOf(r.Lane).Pools[0].Number {
		e.seen.note("round of a joined track folded")
	}
}

func (e *experiment) splitMessage() splitMessage {
	message, pools := api.SplitMessage{Experiment: e.spec.Name, State: e.state}, []pool{}
	for _, t := range e.tracks() {
		r := e.current(t)
		for _, p := range t.Pools {
			named, weights := pool{e, r, p.Group}, map[string]float64{}
			for _, arm := range p.Arms {
				if r != nil && r.shares[arm] > 0 {
					weights[e.spec.Arms[arm].ID] = r.shares[arm]
				}
			}
			if len(weights) == 0 {
				chosen := filter(p.Arms, e.splitter().Chosen)
				for _, arm := range chosen {
					weights[e.spec.Arms[arm].ID] = 1 / float64(len(chosen))
				}
				named.round = nil
			}
			message.Pools, pools = append(message.Pools, api.Pool{Group: p.Group, Weights: weights}), append(pools, named)
		}
	}
	return splitMessage{splitText(&message), pools}
}

func splitText(m *api.SplitMessage) string {
	text := fmt.Sprintf("split of %s, %s:", m.Experiment, m.State)
	for _, p := range m.Pools {
		text += fmt.Sprintf(" %q %v", p.Group, p.Weights)
	}
	return text
}

// learn holds a split to the model's, and takes its names. A name must always stand for the same round.
func (m *model) learn(got *api.SplitMessage, want splitMessage) {
	agree("the split", splitText(got), want.text)
	for i, p := range got.Pools {
		if known, found := m.pools[p.Split]; found && known != want.pools[i] {
			fail("the name of the pool %q in the %s stood for another round", p.Group, want.text)
		}
		m.pools[p.Split] = want.pools[i]
	}
}
