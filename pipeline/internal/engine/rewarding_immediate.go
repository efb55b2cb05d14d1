package engine

import (
	"errors"
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// immediate is for a reward or a total that comes with its units: it takes and settles their places in one step.
type immediate struct{ e *experiment }

func (r immediate) take(id dedupe.ID, o *observation.Observation) (verdict, error) {
	e := r.e
	opening, err := e.sampling.find(o)
	switch {
	case errors.Is(err, errEnded):
		return late, nil
	case err != nil:
		return rejected, err
	case o.Revision > 0:
		return rejected, fmt.Errorf(`"revision" corrects the outcome of an assigned unit, and no unit %.80q was assigned`, o.ID)
	case e.spec.Attribution != nil && o.Kind == observation.Reward && opening.room() > 0:
		// Clicks sent this way would take places of their own, beside their exposures.
		return rejected, errors.New(`this experiment joins exposures and conversions; report a click with "type":"conversion"`)
	}
	visitor, err := e.visitor(o, opening)
	if err != nil {
		return rejected, err
	}
	if visitor != nil && visitor.First != nil {
		if visitor.First.ID != id {
			e.head.Messages.Repeats++
		}
		return duplicate, nil
	}
	sums := e.scale.sums(o)
	place, v, err := opening.admit(id, sums.Count)
	noteFirst(visitor, id, o, opening, v)
	switch v {
	case accepted:
		e.watcher.rewarded(place, id, o)
		e.settle(place, sums.Count, sums)
	case duplicate:
		e.watcher.repeated(opening.arm(), id, o)
	case surplus:
		count := &e.head.Messages.SurplusRewards
		*count += min(sums.Count, math.MaxInt64-*count)
		return late, nil
	}
	return v, err
}

func (immediate) save() {}
