package durable_test

import (
	"cmp"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/solver"
)

// The model's changes: arms that come and go, and stops that are undone.

const paused, retired = "paused", "retired"

func (e *experiment) away(arm int) bool { return e.states[e.spec.Arms[arm].ID] != "" }

func (e *experiment) delta() float64 {
	if !e.spec.Open && slices.ContainsFunc(e.changes, func(c solver.Change) bool { return c.Grown != nil || c.Retire != nil || c.Restart }) {
		return 2 * e.spec.Delta
	}
	return e.spec.Delta
}

func (e *experiment) changeArms(c api.ArmChange, budget int64) engine.Answer {
	changer, adaptive := e.solver.(solver.Changer)
	if !adaptive || e.state == api.Stopped || e.state == api.Done && (len(c.Add)+len(c.Retire) > 0 || budget != 0) {
		return refuse(engine.ErrConflict)
	}
	if budget = cmp.Or(budget, e.budget); budget < e.budget || budget > 0 && e.budget == 0 {
		return refuse(engine.ErrInvalid)
	}
	spec, states, change := *e.spec, maps.Clone(e.states), solver.Change{}
	move := func(ids []string, to string, from ...string) (arms []int) {
		for _, id := range ids {
			arm := slices.IndexFunc(spec.Arms, func(a api.Arm) bool { return a.ID == id })
			if !slices.Contains(from, states[id]) {
				arm = -1 // The solver refuses it.
			}
			arms, states[id] = append(arms, arm), to
		}
		return arms
	}
	change.Retire, change.Pause, change.Resume = move(c.Retire, retired, "", paused), move(c.Pause, paused, ""), move(c.Resume, "", paused)
	touched := slices.Concat(change.Retire, change.Pause, change.Resume)
	for _, arm := range c.Add {
		touched, spec.Arms = append(touched, len(spec.Arms)), append(slices.Clip(spec.Arms), arm)
		if spec.Normalize() != nil {
			return refuse(engine.ErrInvalid)
		}
		change.Grown = must(spec.Matroid())
	}
	if changer.Change(change) != nil {
		return refuse(engine.ErrInvalid)
	}
	*e.spec, e.states, e.changes = spec, states, append(e.changes, change)
	for verb, count := range map[string]int{"added": len(c.Add), retired: len(c.Retire), paused: len(c.Pause), "resumed": len(c.Resume)} {
		if count > 0 {
			e.seen.note(verb + " " + e.spec.Sampling)
		}
	}
	if e.state == api.Done {
		e.announce = true
		e.seen.note("changed when done")
		return engine.Answer{}
	}
	e.withdraw()
	e.replaceSplits(touched)
	succeed(changer.Relax(budget, 0))
	e.budget = budget
	e.goOn()
	return engine.Answer{}
}

// withdraw cuts the requests for arms that are away. That counts against an arm once its round, or a later one, has a unit.
func (e *experiment) withdraw() {
	for _, q := range filter(e.openRequests(), func(q *request) bool { return e.away(q.arm) }) {
		places := q.room()
		if slices.ContainsFunc(e.openRounds(), func(r *round) bool { return r.Lane == q.round.Lane && r.Number >= q.round.Number && r.units != nil }) {
			q.round.forgo(q.arm, places)
			e.seen.note("places held against an arm")
		}
		if q.withdraw(); e.concealed() {
			e.requested -= places
		} else {
			e.publish(q, "cancel of the "+requestText(q.Request))
		}
	}
}

func (e *experiment) replaceSplits(touched []int) {
	if !e.splits() {
		return
	}
	for _, r := range filter(e.openRounds(), func(r *round) bool { return r.replaced == 0 }) {
		for _, p := range e.trackOf(r.Lane).Pools {
			if r.replaced == 0 && slices.ContainsFunc(p.Arms, func(arm int) bool { return slices.Contains(touched, arm) }) {
				e.replace(r)
			}
		}
	}
}

func (e *experiment) restart() engine.Answer {
	changer, adaptive := e.solver.(solver.Changer)
	switch {
	case e.state == api.Running:
		return engine.Answer{}
	case e.state != api.Stopped || !adaptive:
		return refuse(engine.ErrConflict)
	}
	e.seen.note("stop undone " + e.spec.Sampling)
	e.changes = append(e.changes, solver.Change{Restart: true})
	succeed(changer.Change(solver.Change{Restart: true}))
	e.goOn()
	return engine.Answer{}
}

// goOn also folds the rounds that waited only for arms that are now away.
func (e *experiment) goOn() {
	e.resume()
	for _, lane := range e.openLanes() {
		e.foldWhole(lane)
	}
}
