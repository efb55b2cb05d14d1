package solver

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/matroid"
)

// changedMark begins what a changed run saves first. A build that knows of no changes reads it as no arms in one lane,
// which fits no matroid.
var changedMark = []byte{0, 1}

func (s *adaptive) appendChanges(b []byte) []byte {
	if !s.changed {
		return b
	}
	b = appendNumbers(append(b, changedMark...), len(s.seats), s.founders)
	for _, p := range s.presence {
		b = append(b, byte(p))
	}
	for _, l := range s.lanes {
		if !l.reopened {
			b = append(b, 0)
			continue
		}
		b = binary.LittleEndian.AppendUint64(append(b, 1), math.Float64bits(l.threshold))
	}
	return b
}

// startChanged makes the solver that a saved one was before any round, with the changes that it has had.
func startChanged(m matroid.Matroid, cfg Config, c *cursor) (*adaptive, error) {
	var changed bool
	if c.rest, changed = bytes.CutPrefix(c.rest, changedMark); !changed {
		return newAdaptive(m, cfg), nil
	}
	if arms := c.index(math.MaxInt); arms != m.Size() {
		return nil, fmt.Errorf("the saved solver has %d arms, with those that were added, and this matroid has %d", arms, m.Size())
	}
	founders, first := make([]int, c.index(m.Size())), m
	for arm := range founders {
		founders[arm] = arm
	}
	if len(founders) < m.Size() {
		first = matroid.Restrict(m, founders)
	}
	s := newAdaptive(first, cfg)
	homes, err := s.homesOf(m)
	if err != nil {
		return nil, fmt.Errorf("the saved solver does not fit this matroid: %w", err)
	}
	s.seatAdded(m, homes)
	s.changed, s.presence = true, make([]presence, m.Size())
	for arm := range s.presence {
		s.presence[arm] = presence(c.index(int(retired)))
	}
	for _, l := range s.lanes {
		if l.reopened = c.index(1) == 1; l.reopened {
			least := l.threshold
			l.threshold = c.float()
			c.require(l.threshold >= least-1e-9 && !math.IsInf(l.threshold, 0))
		}
	}
	s.countRanks()
	return s, nil
}
