package engine

import (
	"errors"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// visitor finds the unit of an exposure or a reward, under per_unit. It is nil otherwise, and after the end.
func (e *experiment) visitor(o *observation.Observation, in opening) (*units.Visitor, error) {
	switch {
	case !e.spec.PerUnit || !e.running():
		return nil, nil
	case o.Kind == observation.Total:
		return nil, errors.New(`with "per_unit" an experiment takes no totals; send single rewards, each with its "unit"`)
	case len(o.Unit) == 0:
		return nil, errors.New(`"unit" is missing; with "per_unit" each exposure or reward names its visitor, as text or a number`)
	}
	pool := e.spec.Arms[in.arm()].Group
	if rules := e.spec.Assignment; rules != nil && rules.Pool == api.All {
		pool = ""
	}
	return new(e.firsts.Find(pool, o.Unit)), nil
}

// noteFirst remembers a new unit even if it found no place. Counting its next visit would favour those who come back.
func noteFirst(visitor *units.Visitor, id dedupe.ID, o *observation.Observation, in opening, v verdict) {
	if visitor != nil && v != duplicate {
		visitor.Begin(units.First{ID: id, Arm: in.arm(), Time: o.Time, Counted: v == accepted})
	}
}
