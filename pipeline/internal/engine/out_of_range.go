package engine

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// maxRefused bounds the refused messages that can still be made good.
const maxRefused = 64

// rangeError refuses a value that the spec's range rules out.
type rangeError struct{ error }

func outOfRange(format string, args ...any) error { return rangeError{fmt.Errorf(format, args...)} }

// strays is the part of an experiment's head that counts what its range kept out of the result.
type strays struct {
	// Refused holds the hashes of refused messages until they come again with a value that fits. Beyond maxRefused they are only counted.
	Refused     []uint64 `cbor:"44,keyasint,omitempty"`
	RefusedMore int64    `cbor:"45,keyasint,omitempty"`
	// CutSums counts the sums of conversions that had to be capped, though the spec did not ask for that.
	CutSums int64 `cbor:"46,keyasint,omitempty"`
}

func (s *strays) refused() int64 { return int64(len(s.Refused)) + s.RefusedMore }

// messageHash tells apart the rewards of two requests that share an id, and two conversions of one exposure.
func messageHash(o *observation.Observation) uint64 {
	id, request := dedupe.Hash(o.ID), dedupe.Hash(nil)
	if o.Kind != observation.Conversion {
		request = dedupe.Hash(o.Request)
	}
	return binary.BigEndian.Uint64(id[:]) ^ binary.LittleEndian.Uint64(request[:]) ^ uint64(o.Time)
}

func (s *strays) refuse(o *observation.Observation) {
	switch hash := messageHash(o); {
	case slices.Contains(s.Refused, hash):
	case len(s.Refused) < maxRefused:
		s.Refused = append(s.Refused, hash)
	default:
		s.RefusedMore++
	}
}

// accept takes back the refusal of a message that has now been mended.
func (s *strays) accept(o *observation.Observation) {
	if len(s.Refused) > 0 && o.Kind != observation.Exposure {
		hash := messageHash(o)
		s.Refused = slices.DeleteFunc(s.Refused, func(refused uint64) bool { return refused == hash })
	}
}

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
