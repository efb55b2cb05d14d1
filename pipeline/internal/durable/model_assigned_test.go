package durable_test

import (
	"cmp"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// The model's assigned units: their draws, deadlines, outcomes and corrections.

// assignee is a unit that was assigned. It is counted if it has a place.
type assignee struct {
	*unit
	group    string
	given    *string
	outcome  *float64
	revision int64
	deadline *wait
	replaced bool
}

// draw tells whether the engine may have put a unit in the request, which is at the index among those with room.
type draw func(index int, q *request) bool

func (e *experiment) assign(id, group string, drawn draw) engine.Answer {
	a := e.assigned[id]
	switch {
	case e.passive() || a != nil && group != "" && group != a.group:
		return refuse(engine.ErrConflict)
	case a != nil:
		e.seen.note("assigned again")
	case !slices.ContainsFunc(e.spec.Arms, func(arm api.Arm) bool { return split.PoolOf(e.spec, arm) == group }):
		return refuse(engine.ErrInvalid)
	default:
		a = e.enrol(group, drawn)
		e.assigned[id] = a
	}
	return engine.Answer{Assignment: api.Assignment{Arm: a.given, Counted: a.unit != nil}}
}

func (e *experiment) enrol(group string, drawn draw) *assignee {
	a, place := &assignee{group: group}, e.enrolRequested
	if e.splits() {
		place = e.enrolDrawn
	}
	switch free := place(a, drawn); {
	case a.unit != nil:
		a.given = new(e.spec.Arms[a.arm].ID)
		if rule := e.spec.Missing; rule != nil {
			a.deadline = e.after(rule.After, func() { e.expire(a) })
			a.deadline.hold = &hold{e: e, what: "deadline", kind: observation.Reward}
		}
	case free:
		fail("the group %q has a free place, and the unit was given none that it may take", group)
	default:
		e.uncounted++
		if a.given = e.fallback(group); a.given != nil {
			e.seen.note("fallback")
		}
	}
	return a
}

// enrolRequested allows any reissue, and in each lane the oldest round that has a first place free for the group.
func (e *experiment) enrolRequested(a *assignee, drawn draw) (free bool) {
	oldest := map[int]*round{}
	for i, q := range e.openRequests() {
		if e.spec.Arms[q.arm].Group != a.group {
			continue
		}
		if free = true; !q.reissue {
			oldest[q.round.Lane] = cmp.Or(oldest[q.round.Lane], q.round)
		}
		if (q.reissue || q.round == oldest[q.round.Lane]) && drawn(i, q) {
			a.unit = q.take(1)
			break
		}
	}
	return free
}

func (e *experiment) fallback(group string) *string {
	if e.spec.Assignment == nil {
		return nil
	}
	rule := e.spec.Assignment.Fallback
	if named, found := rule.ByGroup[group]; found && e.states[named] == "" {
		return &named
	}
	report := e.solver.Report()
	var chosen []int
	for arm := range e.spec.Arms {
		served := slices.Contains(report.Basis, arm)
		if len(e.changes) > 0 {
			served = e.splitter().Chosen(arm)
		}
		if served && rule.Best && e.poolOf(arm) == group {
			chosen = append(chosen, arm)
		}
	}
	if len(chosen) == 0 {
		return nil
	}
	best := slices.MaxFunc[[]int]
	if e.spec.Reward.Direction == api.Minimize {
		best = slices.MinFunc[[]int]
	}
	return &e.spec.Arms[best(chosen, func(a, b int) int { return cmp.Compare(report.Arms[a].Mean, report.Arms[b].Mean) })].ID
}

func (e *experiment) expire(a *assignee) {
	rule := e.spec.Missing
	if a.settled || !a.open() {
		return
	}
	e.seen.note(rule.Then)
	if rule.Then == api.Impute {
		a.imputed = true
		a.earn(*rule.Value)
	} else if a.missing = true; !a.replaced && !e.splits() {
		// One request replaces all of an arm's units in a round whose deadlines began together.
		var lost int64
		for _, b := range e.assigned {
			if b.unit != nil && !b.settled && b.round == a.round && b.arm == a.arm && b.deadline.tick == a.deadline.tick {
				b.replaced = true
				lost++
			}
		}
		if lost = min(lost, e.unspent()); e.away(a.arm) {
			a.round.forgo(a.arm, lost)
		} else {
			e.ask(a.round, a.arm, lost, true)
		}
	}
	e.settle(a.unit)
}

// report takes an assigned unit's outcome.
func (e *experiment) report(a *assignee, o *message) observation.Verdict {
	first := a.outcome == nil
	switch {
	case o.Type != "" || o.Arm != "" && a.given != nil && o.Arm != *a.given:
		return rejected
	case !first && o.Revision == a.revision && *o.Reward != *a.outcome:
		return rejected
	case !first && o.Revision <= a.revision:
		return duplicate
	}
	v := accepted
	switch counts := a.unit != nil && a.settled && !a.missing && !a.imputed; {
	case first && a.open() && !a.settled:
		a.earn(*o.Reward)
		e.settle(a.unit)
	case !counts:
		v = late
	case !a.round.folded || *o.Reward == *a.outcome:
		a.earn(*o.Reward)
	case e.spec.Algorithm != string(solver.Adaptive):
		return rejected
	default:
		e.amend(a.unit, *o.Reward)
	}
	a.outcome, a.revision = o.Reward, o.Revision
	return v
}

func (e *experiment) amend(u *unit, reward float64) {
	e.seen.note("folded round amended")
	u.earn(reward)
	u.round.amended = append(u.round.amended, u.arm)
	number := u.round.Number
	if e.splits() {
		number = slices.Index(e.folded, u.round) + 1
	}
	for _, d := range u.round.export().Draws {
		if d.Arm == u.arm && !d.SatOut {
			succeed(e.solver.(solver.Flexible).Amend(number, armTotals(d)))
			e.recheck()
		}
	}
}
