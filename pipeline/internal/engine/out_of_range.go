package engine

import (
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/api"
)

// rangeError refuses a value that the spec's range rules out.
type rangeError struct{ error }

func outOfRange(format string, args ...any) error { return rangeError{fmt.Errorf(format, args...)} }

// capped is the nearest value that a reward can have.
func (s scale) capped(value float64) float64 {
	if s.reward.Kind == api.Binary {
		value = math.Ceil(value)
	}
	return min(max(value, s.reward.Min), s.reward.Max)
}

// earned is an exposure's reward, given the value of its conversions.
func (e *experiment) earned(value float64) float64 {
	if value == 0 {
		return 0
	}
	r, reward := &e.spec.Reward, e.scale.capped(value)
	switch {
	case math.Abs(value-reward) <= roundingSlack*(r.Max-r.Min):
	case r.Cap:
		e.head.Messages.Capped++
	default:
		e.head.CutSums++
	}
	return reward
}
