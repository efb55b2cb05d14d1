package engine

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
)

// partsLife is how long the parts of a command wait for the rest.
const partsLife = time.Hour

// commands applies control records.
type commands struct {
	turn    *turn
	catalog *catalog
	intake  *intake
	// Under done stands a command's id, and under parts its id, a zero byte and an index.
	done, parts kv.Key
}

// part is a stored piece of a command.
type part struct {
	Seq  uint64 `cbor:"1,keyasint"`
	Data []byte `cbor:"2,keyasint"`
}

func newCommands(t *turn, space *kv.Space, catalog *catalog, intake *intake) *commands {
	t.Passing = space.Claim('c')
	return &commands{turn: t, catalog: catalog, intake: intake, done: space.Claim('a'), parts: t.Passing}
}

func (x *commands) apply(c *control.Command) {
	x.turn.actor = actorOf(c)
	switch c.Kind {
	case control.Forward:
		x.intake.takeForwarded(c)
	case control.Deliver:
		x.answer(c, x.turn.sources.take(c))
	case control.Tick:
		x.turn.clock.tick(c, x.ring)
	case control.Part:
		x.takePart(c)
	case control.Observe:
		if c.Query != "" {
			x.answer(c, x.catalog.about(c.Name, func(e *experiment) Answer { return x.catchUpAndAsk(e, c) }))
		} else {
			x.answer(c, Answer{Receipt: x.intake.takePosted(c.Messages)})
		}
	case control.Assign:
		x.answer(c, x.catalog.about(c.Name, func(e *experiment) Answer { return e.enrolment.assign(c) }))
	case control.Create, control.Stop, control.Change, control.Delete, control.Resume, control.Close, control.Erase, control.Reconcile:
		// These are not safe to repeat, and a retry or anyone who reads the journal may write them again.
		if done := x.done.With(c.ID[:]...); done.Get() == nil {
			done.Set(nil)
			x.answer(c, x.administer(c))
			x.turn.sources.follow(c.Name)
		}
	default:
		x.turn.Fail(fmt.Errorf("a control record is of kind %d, which this build does not know; use a newer bestbasis", c.Kind))
	}
}

// answer keeps the first answer to a command that the journal holds twice.
func (x *commands) answer(c *control.Command, a Answer) {
	if _, repeat := x.turn.effects.Answers[c.ID]; !repeat {
		x.turn.effects.Answers[c.ID] = a
	}
}

func (x *commands) catchUpAndAsk(e *experiment, c *control.Command) Answer {
	e.touch()
	e.books.trail.Date(c.Time)
	return x.catalog.ask(e, Query(c.Query), c.Cursor, time.UnixMilli(c.Time), c.Strata)
}

func (x *commands) administer(c *control.Command) Answer {
	if c.Kind == control.Create {
		return x.catalog.create(c)
	}
	return x.catalog.about(c.Name, func(e *experiment) (a Answer) {
		e.touch()
		before, kind := e.terms(), "change"
		switch c.Kind {
		case control.Delete:
			x.turn.sources.noteDeletion(e, c.Time)
			x.catalog.remove(e)
			return a
		case control.Reconcile:
			return e.reconcile(c)
		case control.Erase:
			a = e.books.erase(c.Unit)
			before = e.terms()
		case control.Stop:
			kind = "stop"
			e.stop()
		case control.Close:
			if kind = "close"; e.head.Units > 0 && e.head.Closing == nil && e.held() {
				return Refuse(ErrConflict, "%s", e.heldWarning().Message)
			}
			e.close()
		case control.Resume:
			kind, a = "resume", e.restart(c)
		default:
			if len(c.Arms) > 0 {
				a = e.changeArms(c)
			} else {
				a = e.change(c.Budget, c.Epsilon)
			}
		}
		if after := e.terms(); a.Failure == nil && (after != before || len(c.Arms) > 0) {
			e.books.noteOperator(kind, before, struct {
				terms
				Arms json.RawMessage `json:"arms,omitempty"`
			}{after, c.Arms})
		}
		e.finishClosing()
		return a
	})
}

func (x *commands) takePart(c *control.Command) {
	keys := x.parts.With(c.ID[:]...).With(0)
	keys.At(uint64(c.Index)).Save(part{Seq: x.turn.clock.Seq, Data: c.Data})
	x.turn.clock.start("", 0, timerParts, partsLife)
	// Parts are written in order, and all again after a failure, so the last one to come completes the command.
	if c.Index < c.Parts-1 {
		return
	}
	pieces := make([][]byte, c.Parts)
	for i := range pieces {
		var p part
		if !keys.At(uint64(i)).Load(&p) {
			return
		}
		pieces[i] = p.Data
	}
	for i := range pieces {
		keys.At(uint64(i)).Delete()
	}
	if whole := new(control.Command); keys.Decode(slices.Concat(pieces...), whole) {
		x.apply(whole)
	}
}

func (x *commands) ring(a alarm) bool {
	if a.timer == timerStrays {
		x.turn.sources.strays.age(a)
		return true
	}
	if a.timer != timerParts {
		return x.catalog.ring(a)
	}
	// The writers of these have given up.
	for suffix, value := range x.parts.All() {
		if p := new(part); x.parts.Decode(value, p) && p.Seq < a.upto {
			x.parts.With(suffix...).Delete()
		}
	}
	return true
}
