package pipeline

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// The default sizes of passive rounds. Two arms are compared only in rounds that hold both,
// so even the first should have plenty of each.
const (
	passivePerArm = 30
	passiveGrowth = 0.04
)

// takePassive puts an exposure or a reward in the round that is filling.
func (e *experiment) takePassive(id idHash, o *observation.Observation) (verdict, error) {
	arm, known := e.armByID[string(o.Arm)]
	switch {
	case len(o.Arm) == 0:
		return rejected, errors.New(`"arm" is missing; a passive experiment makes no requests, so its observations name their arm`)
	case !known:
		return rejected, fmt.Errorf("the experiment has no arm %.80q", o.Arm)
	case o.Kind == observation.Total:
		return rejected, errors.New("a passive experiment takes no totals, because each round must mix the arms as they were served; send single rewards")
	case o.Kind == observation.Exposure:
		return e.expose(id, o.Time, 0, func() *draw { return e.passivePlace(arm) }), nil
	case !e.spec.Reward.Immediate || e.spec.Attribution != nil:
		return rejected, errors.New(`this passive experiment takes exposures and conversions; bare rewards need "immediate: true" under "reward" in place of "attribution"`)
	}
	if err := checkUnrevised(o); err != nil {
		return rejected, err
	}
	if e.retired(id).Exposed {
		return duplicate, nil
	}
	e.retire(id, retiredID{Exposed: true})
	d := e.passivePlace(arm)
	if d == nil {
		return late, nil
	}
	e.settle(d, 0, 1, e.scale.One(o.Reward))
	return accepted, nil
}

// passivePlace takes the next place, or returns nil if there is none. A round's size depends only on how many came before it.
func (e *experiment) passivePlace(arm int) *draw {
	if !e.running() {
		return nil
	}
	var r *round
	if open := e.lanes[0]; len(open) > 0 {
		r = open[len(open)-1]
	}
	if r == nil || r.Taken == r.Size {
		pace := e.spec.Rounds
		grown := int64(min(cmp.Or(pace.Growth, passiveGrowth)*float64(e.head.Requested), 1<<53))
		size := min(max(cmp.Or(pace.MinSize, passivePerArm*int64(len(e.spec.Arms))), grown), e.unspent())
		if size == 0 {
			return nil
		}
		e.head.Serial++
		e.head.Requested += size
		r = e.addRound(0, int(e.head.Serial))
		r.Size, r.unsettled = size, size
		e.start(r)
	}
	r.Taken++
	e.noteRound(r)
	if d := r.draws[arm]; d != nil {
		return d
	}
	return e.addDraw(r, arm)
}
