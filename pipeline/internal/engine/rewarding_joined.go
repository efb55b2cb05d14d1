package engine

import (
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/join"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// joined is for exposures and conversions: an exposure takes a place, which is settled when its window closes.
type joined struct {
	e           *experiment
	join        *join.Join
	startWindow func()
}

// settleWait is how long an exposure waits.
func settleWait(s *api.Spec) time.Duration {
	if s.Attribution == nil {
		return 0
	}
	return time.Duration(s.Attribution.Window + s.Attribution.Grace)
}

func loadJoined(e *experiment) *joined {
	j := join.Load(e.space, &e.head.Windows, &e.head.Messages, e.spec, e.recent, e.turn.tableSecret())
	return &joined{e: e, join: j, startWindow: e.longTimer(timerWindow, settleWait(e.spec), func(a alarm) bool {
		var noteSettled func(arm int, time int64, earned bool)
		if len(e.dependsOn(timerWindow)) > 0 {
			noteSettled = e.head.Droughts.settling()
		}
		return j.Settle(a.upto, e.ledger, func(place ledger.Place, time int64, value, covariate float64) {
			if noteSettled != nil {
				noteSettled(place.Arm, time, value != 0)
			}
			e.settle(place, 1, e.scale.unit(e.earned(value), covariate))
		})
	})}
}

func (r *joined) take(id dedupe.ID, o *observation.Observation) (verdict, error) {
	switch o.Kind {
	case observation.Exposure:
		return r.exposeWithStrays(id, o)
	case observation.Conversion:
		c := join.Conversion{Time: o.Time, Reward: o.Reward}
		r.join.SpoilIfAhead(id, c, r.e.turn.clock.horizon())
		v := r.join.Convert(id, c)
		if v == accepted && !r.e.running() {
			return late, nil
		}
		return v, nil
	}
	return passed, nil
}

func (r *joined) expose(id dedupe.ID, o *observation.Observation) (verdict, error) {
	opening, err := r.e.sampling.find(o)
	if err != nil {
		return rejected, err
	}
	visitor, err := r.e.visitor(o, opening)
	if err != nil {
		return rejected, err
	}
	if visitor != nil && visitor.First != nil {
		if first := visitor.First.ID; first != id && r.join.Follow(id, first) {
			r.e.head.Messages.Repeats++
			visitor.Return(opening.arm(), o.Time, time.Duration(r.e.spec.Attribution.Window).Microseconds())
		}
		return duplicate, nil
	}
	place, v := r.join.Expose(id, o.Time, r.e.scale.covariateOf(o), r.e.turn.clock.Seq, opening.reserve)
	noteFirst(visitor, id, o, opening, v)
	switch v {
	case accepted:
		r.e.watcher.exposed(place, id, o)
		r.e.noteOverdue(opening.arm(), o)
		r.startWindow()
	case duplicate:
		r.e.watcher.repeated(opening.arm(), id, o)
	case surplus:
		r.e.head.Messages.SurplusExposures++
		return late, nil
	}
	return v, nil
}

func (r *joined) save() { r.join.Save() }
