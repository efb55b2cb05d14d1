package pipeline

import (
	"errors"
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// observe applies a well-formed observation. One that is rejected changes nothing.
func (e *experiment) observe(o *observation.Observation) (verdict, error) {
	if err := e.check(o); err != nil {
		return rejected, err
	}
	id := hashID(o.ID)
	if u := e.unit(id); u != nil {
		if o.Kind == observation.Reward {
			return e.takeOutcome(id, u, o)
		}
		if o.Kind != observation.Total {
			return rejected, fmt.Errorf(`%.80q is an assigned unit; send its outcome as a "reward"`, o.ID)
		}
	}
	switch {
	case o.Kind == observation.Conversion:
		return e.takeConversion(id, click{Time: o.Time, Reward: o.Reward}), nil
	case e.passive():
		return e.takePassive(id, o)
	case len(o.Request) == 0 && o.Kind == observation.Reward && !e.running():
		return late, nil
	case len(o.Request) == 0 && o.Kind == observation.Reward:
		return rejected, fmt.Errorf(`"request" is missing, and no unit %.80q was assigned`, o.ID)
	case len(o.Request) == 0:
		return rejected, errors.New(`"request" is missing`)
	}
	q, err := e.request(o.Request)
	if err != nil {
		return rejected, err
	}
	if arm := e.spec.Arms[q.ref.arm].ID; len(o.Arm) > 0 && string(o.Arm) != arm {
		return rejected, fmt.Errorf(`"arm" is %.80q, but the request is for %.80q`, o.Arm, arm)
	}
	if o.Kind == observation.Exposure {
		return e.exposeRequest(id, q, o.Time), nil
	}
	return e.takeRewards(id, q, o)
}

// takeRewards takes and settles places in one step.
func (e *experiment) takeRewards(id idHash, q *request, o *observation.Observation) (verdict, error) {
	if err := checkUnrevised(o); err != nil {
		return rejected, err
	}
	if e.spec.Attribution != nil && o.Kind == observation.Reward && q.room() > 0 {
		// Clicks sent this way would take places of their own, beside their exposures.
		return rejected, errors.New(`this experiment joins exposures and conversions; report a click with "type":"conversion"`)
	}
	if q.seen.has(id) {
		return duplicate, nil
	}
	sums := e.sums(o)
	room := q.room()
	if room > 0 && sums.Count > room {
		return rejected, fmt.Errorf(`"count" is %d, but the request has %d remaining, and part of a sum cannot be taken`, sums.Count, room)
	}
	e.markSeen(q, id)
	if room == 0 {
		if q.wasFull() {
			surplus := &e.head.Messages.SurplusRewards
			*surplus += min(sums.Count, math.MaxInt64-*surplus)
		}
		return late, nil
	}
	e.take(q, sums.Count)
	e.settle(q.draw, q.ref.reissue, sums.Count, sums)
	return accepted, nil
}

// wasFull is false for a request that was cancelled with room, and for one too old to tell a surplus from a repeat.
func (q *request) wasFull() bool { return !q.forgotten && q.Taken == q.Count }

// checkUnrevised guards rewards that belong to no assigned unit.
func checkUnrevised(o *observation.Observation) error {
	if o.Revision > 0 {
		return fmt.Errorf(`"revision" corrects the outcome of an assigned unit, and no unit %.80q was assigned`, o.ID)
	}
	return nil
}

func (e *experiment) sums(o *observation.Observation) fixed.Sums {
	switch {
	case o.Kind == observation.Reward:
		return e.scale.One(o.Reward)
	case e.spec.Reward.Kind == api.Binary:
		return e.scale.Total(o.Count, o.Sum, o.Sum)
	}
	return e.scale.Total(o.Count, o.Sum, o.SumSquares)
}

func (e *experiment) count(v verdict, reason error) {
	switch messages := &e.head.Messages; v {
	case accepted:
		messages.Accepted++
	case duplicate:
		messages.Duplicate++
	case late:
		messages.Late++
		if !e.running() {
			e.reviewResult(false)
		}
	default:
		messages.Rejected++
		e.head.LastRejection = reason.Error()
	}
}
