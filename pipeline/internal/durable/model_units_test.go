package durable_test

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// The model's units: how each gets its place and its reward.

const (
	accepted  = observation.Accepted
	duplicate = observation.Duplicate
	late      = observation.Late
	rejected  = observation.Rejected
)

var verdictNames = [...]string{accepted: "accepted", duplicate: "duplicate", late: "late", rejected: "rejected"}

func (e *experiment) wellFormed(o *message) bool {
	reward, n := e.spec.Reward, float64(o.Count)
	within := func(sum, n float64) bool {
		return n*reward.Min <= sum && sum <= n*reward.Max && (reward.Kind == api.Bounded || sum == math.Trunc(sum))
	}
	switch {
	case o.ID == "" || o.Reward != nil && !within(e.capped(*o.Reward, reward.Cap), 1):
		return false
	case o.Type != "":
		return e.spec.Attribution != nil && (o.Type == api.Exposure || o.Type == api.Conversion)
	case o.Count > 0:
		return !e.passive() && within(*o.Sum, n) && (o.SumSquares != nil || reward.Kind == api.Binary)
	}
	return o.Reward != nil
}

func (e *experiment) capped(value float64, apply bool) float64 {
	if reward := e.spec.Reward; apply && (value < reward.Min || value > reward.Max) {
		e.seen.note("capped")
		return min(max(value, reward.Min), reward.Max)
	}
	return value
}

func (e *experiment) observe(o *message) observation.Verdict {
	if o.Type == "" && o.Reward != nil {
		o = &message{Observation: o.Observation}
		o.Reward = new(e.capped(*o.Reward, e.spec.Reward.Cap))
	}
	switch a := e.assigned[o.ID]; {
	case !e.wellFormed(o):
		return rejected
	case a != nil && o.Count == 0:
		return e.report(a, o)
	case o.Type == api.Conversion:
		return e.convert(e.visit(o.ID), o.Observation)
	case (e.splits() && o.Split == "" || e.spec.Sampling == api.Active && o.Request == "") && o.Type == "" && o.Count == 0 && e.state != api.Running:
		return late
	case o.Revision > 0:
		return rejected
	case e.passive():
		return e.observePassive(o)
	case e.splits():
		return e.observeSplit(o)
	}
	i := slices.IndexFunc(e.requests, func(q *request) bool { return o.Request != "" && q.Request.Request == o.Request })
	if i < 0 || o.Arm != "" && o.Arm != e.requests[i].Arm {
		return rejected
	}
	q := e.requests[i]
	if o.Type == "" && o.Count == 0 && e.spec.Attribution != nil && q.room() > 0 {
		return rejected
	}
	return e.perUnit(o, q.arm, func() observation.Verdict {
		if o.Type != api.Exposure {
			return e.answerRequest(q, o)
		}
		if q.ids[o.ID] {
			return duplicate
		}
		return e.expose(o, func() *unit {
			if q.room() == 0 {
				return nil
			}
			return q.take(1)
		})
	})
}

// perUnit lets only a unit's first message in a group be taken, if the spec says so.
func (e *experiment) perUnit(o *message, arm int, take func() observation.Verdict) observation.Verdict {
	unit := [2]string{e.poolOf(arm), o.Unit}
	switch first, met := e.firsts[unit]; {
	case !e.spec.PerUnit || e.state != api.Running:
		return take()
	case o.Count > 0 || o.Unit == "":
		return rejected
	case !met:
		v := take()
		if v != duplicate {
			e.firsts[unit] = o.ID
		}
		return v
	case o.Type == api.Exposure && first != o.ID && !e.visit(o.ID).arrived:
		v := e.visit(o.ID)
		v.arrived, v.first = true, first
		for _, c := range v.conversions {
			e.passOn(v, c)
		}
	}
	e.seen.note("unit came again")
	return duplicate
}

func (e *experiment) passOn(later *visit, c api.Observation) observation.Verdict {
	if first := e.once[later.first]; first != nil && first.waiting && e.within(first, c) {
		e.seen.note("conversion of a later exposure")
		return e.convert(first, c)
	}
	return late
}

func (e *experiment) answerRequest(q *request, o *message) observation.Verdict {
	count, room := max(o.Count, 1), q.room()
	switch {
	case q.ids == nil:
		e.seen.note("request past its dedupe window")
		return late
	case q.ids[o.ID]:
		return duplicate
	case room > 0 && count > room:
		return rejected
	}
	if q.ids[o.ID] = true; room == 0 {
		if q.unfilled() == 0 {
			e.surplus += count
			e.seen.note("surplus")
		}
		return late
	}
	u := q.take(count)
	if o.Count == 0 {
		u.earn(*o.Reward)
	} else {
		u.sum, u.squares = *o.Sum, *cmp.Or(o.SumSquares, o.Sum)
	}
	e.settle(u)
	return accepted
}

// visit is all that has come under an id that counts once in its experiment.
type visit struct {
	unit             *unit
	arrived, waiting bool
	exposed          time.Time
	conversions      []api.Observation
	// first is the id of the unit's first exposure, if this is a later one. counted says that its window closed in an open round.
	first   string
	counted bool
	// old says that a dedupe window has passed since the id first came.
	old bool
}

func (e *experiment) visit(id string) *visit {
	if e.once[id] == nil {
		v := new(visit)
		e.once[id] = v
		e.after(e.spec.DedupeWindow, func() { v.old = true })
	}
	return e.once[id]
}

func (e *experiment) mayHaveForgotten(id string) bool {
	v := e.once[id]
	return v != nil && v.old && !v.unit.open()
}

func (e *experiment) observePassive(o *message) observation.Verdict {
	arm := slices.IndexFunc(e.spec.Arms, func(a api.Arm) bool { return a.ID == o.Arm })
	if arm < 0 || o.Type == "" && e.spec.Attribution != nil {
		return rejected
	}
	return e.perUnit(o, arm, func() observation.Verdict { return e.takeOnce(o, func() *unit { return e.arrive(arm) }) })
}

// takeOnce takes an exposure or a reward whose id counts once in the experiment.
func (e *experiment) takeOnce(o *message, place func() *unit) observation.Verdict {
	if o.Type == api.Exposure {
		return e.expose(o, place)
	}
	v := e.visit(o.ID)
	if v.arrived {
		return duplicate
	}
	if v.arrived, v.unit = true, place(); v.unit == nil {
		return late
	}
	v.unit.earn(*o.Reward)
	e.settle(v.unit)
	return accepted
}

func (e *experiment) expose(o *message, place func() *unit) observation.Verdict {
	v := e.visit(o.ID)
	if v.arrived {
		return duplicate
	}
	if v.arrived, v.exposed, v.unit = true, o.Time, place(); v.unit == nil {
		return late
	}
	if v.waiting = true; len(v.conversions) > 0 {
		e.seen.note("conversion before its exposure")
	}
	e.after(e.spec.Attribution.Window+e.spec.Attribution.Grace, func() {
		if v.waiting = false; !v.unit.open() {
			return
		}
		v.counted = true
		if within := e.attributable(v); len(within) > 0 {
			slices.SortFunc(within, earliest)
			value := *within[0].Reward
			for i, c := range within {
				if e.spec.Reward.Combine == api.Sum && i > 0 && earliest(within[i-1], c) != 0 {
					value += *c.Reward
					e.seen.note("conversions added up")
				}
			}
			v.unit.earn(e.capped(value, true))
			e.seen.note("conversion counted")
		}
		e.settle(v.unit)
	}).hold = &hold{e: e, what: "window", kind: observation.Conversion}
	return accepted
}

func earliest(a, b api.Observation) int {
	return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(*a.Reward, *b.Reward))
}

func (e *experiment) within(v *visit, c api.Observation) bool {
	delay := c.Time.Sub(v.exposed)
	return 0 <= delay && delay <= time.Duration(e.spec.Attribution.Window)
}

func (e *experiment) attributable(v *visit) []api.Observation {
	return filter(v.conversions, func(c api.Observation) bool { return e.within(v, c) })
}

func (e *experiment) convert(v *visit, c api.Observation) observation.Verdict {
	if c.Reward = cmp.Or(c.Reward, new(1.0)); v.first != "" {
		return e.passOn(v, c)
	}
	repeat := len(v.conversions) > 0
	same := slices.ContainsFunc(v.conversions, func(had api.Observation) bool { return earliest(had, c) == 0 })
	if e.spec.Reward.Combine == api.Sum && (!v.arrived || v.waiting || v.counted) {
		repeat = same
	} else if v.waiting {
		repeat = same || len(e.attributable(v)) > 0
	}
	switch v.conversions = append(v.conversions, c); {
	case repeat:
		return duplicate
	case e.state == api.Running && (!v.arrived || v.waiting && e.within(v, c)):
		return accepted
	}
	return late
}
