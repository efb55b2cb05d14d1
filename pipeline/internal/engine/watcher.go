package engine

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/watch"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// pace says what a sampling's proof needs to be served side by side.
type pace struct {
	// slack is by how much honest serving may raise the variance of an arm's mean time, over that of a random share.
	slack float64
	// ordered says that units reach the journal in the order in which they were served.
	ordered bool
	// pooled says that only whole pools are compared, since the draw within each is known.
	pooled bool
	// remedy is for units whose arm the platform chose, and enrolment for those that were assigned.
	remedy, enrolment string
}

// Servers that share no counts fill each request at a moment of its own. Rewards come when they are ready.
func (*requested) pace() *pace {
	return &pace{slack: 4, remedy: "Give each unit to one of a round's requests at random, in proportion to what remains of each. " +
		"If caps or uneven traffic prevent that, use sampling: split.",
		enrolment: "Use sampling: split, whose rounds cover the same period for all groups."}
}

func (*arrival) pace() *pace {
	return &pace{slack: 1, ordered: true, remedy: "Keep the split fixed, send the arms mixed as they were served, and key Kafka records by the experiment's name. " +
		"Or use sampling: split, whose rounds do not depend on the order of arrival."}
}

func (s *splitting) pace() *pace {
	if !slices.ContainsFunc(s.tracks, func(t split.Track) bool { return len(t.Pools) > 1 }) {
		return nil
	}
	const remedy = "A split cancels that only within a pool. Draw among all arms, with assignment.pool: all, or use a constraint that does not compare groups."
	return &pace{slack: 1, pooled: true, remedy: remedy, enrolment: remedy}
}

// findings is what the folded rounds have shown of the platform.
type findings struct {
	Timing  watch.Timing  `cbor:"1,keyasint,omitzero"`
	Trend   watch.Trend   `cbor:"2,keyasint,omitzero"`
	Returns watch.Returns `cbor:"3,keyasint,omitzero"`
	// Timed says that some units of compared pools had a time or an order.
	Timed bool `cbor:"4,keyasint,omitempty"`
}

// watcher shows each unit that takes a place, and each whole round, to the tests of package watch.
type watcher struct {
	e      *experiment
	sample *watch.Sample
	pace   *pace
	// scoped says that a reward's id is unique only in its request, which never takes it twice.
	scoped bool
	lane   func(arm int) int
}

func loadWatcher(e *experiment) *watcher {
	w := &watcher{e: e, pace: e.sampling.pace(), sample: watch.LoadSample(e.space, &e.head.Sampled), lane: func(int) int { return 0 }}
	if _, ok := e.solver.(solver.Splitter); ok {
		w.lane = func(arm int) int { return e.solver.(solver.Splitter).Lane(arm) }
	}
	_, w.scoped = e.sampling.(requester)
	return w
}

func (w *watcher) exposed(place ledger.Place, id dedupe.ID, o *observation.Observation) {
	if w.pace != nil {
		place.Note().At(o.Time)
	}
	w.follow(place, binary.BigEndian.Uint64(id[:]), o)
}

// rewarded is for a reward that came with its unit.
func (w *watcher) rewarded(place ledger.Place, id dedupe.ID, o *observation.Observation) {
	if w.pace != nil && w.pace.ordered {
		place.Note().Came(place.Round().Taken)
	}
	// The time of a reward that may have been delayed says nothing of when it was served.
	if len(o.Stamp) > 0 && w.pace != nil && w.e.spec.Reward.Immediate {
		if micros, ok := observation.ParseTime(o.Stamp); ok {
			place.Note().At(micros)
		}
	}
	if hash := binary.BigEndian.Uint64(id[:]); !w.scoped {
		w.follow(place, hash, o)
	} else if len(o.Unit) > 0 && o.Kind == observation.Reward && !w.e.spec.PerUnit {
		w.follow(place, xxh3.HashSeed(o.Request, hash), o)
	}
}

// repeated is for a message whose id has counted already. A true repeat has the same arm.
func (w *watcher) repeated(arm int, id dedupe.ID, o *observation.Observation) {
	if o.Kind == observation.Exposure || !w.scoped {
		w.sample.Repeat(binary.BigEndian.Uint64(id[:]), arm)
	}
}

// enrolled is for a unit whose arm the service drew. A replacement comes late by design, and has a warning of its own.
func (w *watcher) enrolled(place ledger.Place) {
	if w.pace != nil && place.Reissue == 0 {
		place.Note().Came(w.e.head.Units)
	}
}

func (w *watcher) follow(place ledger.Place, message uint64, o *observation.Observation) {
	var unit uint64
	if len(o.Unit) > 0 && !w.e.spec.PerUnit {
		unit = xxh3.HashSeed(o.Unit, uint64(w.lane(place.Arm)))
	}
	if earlier, followed := w.sample.Add(message, unit, place.Arm); followed {
		place.Note().Returned(earlier)
	}
}

// fold takes a round's notes off its draws. It compares only the arms of one lane, as the solver does.
func (w *watcher) fold(r *ledger.Round, totals []solver.ArmTotals) {
	e, draws, found := w.e, r.Draws(), &w.e.progress.Findings
	if !slices.ContainsFunc(draws, func(d *ledger.Draw) bool { return d.Notes != nil }) {
		return
	}
	lanes := map[int][]watch.Draw{}
	for i, d := range draws {
		if lane := w.lane(d.Arm); lane >= 0 && !d.SatOut && d.Untaken == 0 {
			lanes[lane] = append(lanes[lane], watch.Draw{ArmTotals: totals[i], Notes: d.Note()})
		}
		d.Notes = nil
	}
	for _, lane := range slices.Sorted(maps.Keys(lanes)) {
		rivals := lanes[lane]
		found.Returns.Add(rivals)
		if w.pace == nil {
			continue
		}
		compared := rivals
		if w.pace.pooled {
			compared = watch.Merge(rivals, func(arm int) string { return e.spec.Arms[arm].Group })
			found.Timed = found.Timed || slices.ContainsFunc(compared, func(d watch.Draw) bool { return d.Times[0].Count+d.Order.Count > 0 })
		}
		found.Timing.Add(r.Number, compared, w.pace.slack, len(e.spec.Arms))
		group := e.spec.Arms[rivals[0].Arm].Group
		if e.head.Units > 0 && slices.ContainsFunc(rivals, func(d watch.Draw) bool { return e.spec.Arms[d.Arm].Group != group }) {
			found.Trend.Add(rivals)
		}
	}
}

func (w *watcher) warnings() (warnings []api.Warning) {
	doubt := func(code, format string, args ...any) {
		warnings = append(warnings, api.Warning{Code: code, Message: fmt.Sprintf(format, args...), Doubt: true})
	}
	e, h, found := w.e, &w.e.head, &w.e.progress.Findings
	if apart := found.Timing.Apart; apart != nil {
		switch arm := e.spec.Arms[apart.Arm]; {
		case apart.Seconds > 0:
			doubt("served_apart", "Round %d was not served side by side: the times of %.80q differ from its rivals' by %v on average, "+
				"so the hour can pass for a difference between arms. %s", apart.Round, arm.ID, api.Duration(time.Duration(min(apart.Seconds, 1e9))*time.Second), w.pace.remedy)
		case w.pace.ordered:
			doubt("served_apart", "The arms did not arrive side by side: in round %d, the rewards of %.80q came bunched together, "+
				`as when records keyed by arm have a backlog. If they were served together, give each reward its "time". %s`, apart.Round, arm.ID, w.pace.remedy)
		// The service itself made the gap, and it is harmless while rewards are steady.
		case found.Trend.Found || h.State == api.Done && found.Trend.Suspected():
			trend := "rewards change over time"
			if !found.Trend.Found {
				trend = "a trend cannot be ruled out"
			}
			doubt("uneven_enrolment", "Groups that the constraint compares enrol at different speeds, and %s: in round %d, the group %.80q "+
				"did not enrol side by side with its rivals. %s", trend, apart.Round, arm.Group, w.pace.enrolment)
		}
	}
	if r := &found.Returns; r.Sticky(h.Followed) {
		doubt("repeated_units", "The same units come back to the same arm, so their rewards are not independent: of %d returns in a sample, "+
			"%d kept their arm, where a fresh draw would give %.0f. Set per_unit: true, or draw the arm anew each time.", r.Count, r.Stayed, r.Expected)
	}
	if many(h.Crossovers, h.Visitors) {
		doubt("crossovers", "%d of %d units were shown another arm within the window of their first exposure, so their rewards belong to neither. "+
			"Keep a unit on its arm for the whole window.", h.Crossovers, h.Visitors)
	}
	if h.Reused >= manyCount {
		doubt("reused_ids", "Messages for different arms have the same id, so only the first counts, and it gets the conversions of all: %d in a sample of up to %d ids. "+
			"Give each exposure or reward an id of its own, as by adding its slot to the page's, and start again.", h.Reused, watch.SampleSize)
	}
	if w.pace != nil && w.pace.pooled && e.progress.Rounds > 0 && !found.Timed {
		warnings = append(warnings, api.Warning{Code: "untimed", Message: `The constraint compares groups, which is fair only if their units come at the same hours. ` +
			`No reward has a "time", so that is not checked. Send it, or draw among all arms, with assignment.pool: all.`})
	}
	if h.Resent > 0 {
		doubt("resent", "Messages were sent again after their ids had been forgotten, and counted twice: %d in a sample of up to %d ids. "+
			"Set dedupe_window above the longest delay of a repeat, and never use an id for two events.", h.Resent, watch.SampleSize)
	}
	return warnings
}
