package solver

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// changedMark begins what a changed run saves first. A build that knows of no changes reads it as no arms in one lane,
// which fits no matroid.
var changedMark = []byte{0, 1}

func (s *adaptive) appendChanges(b []byte) []byte {
	if !s.changed {
		return b
	}
	b = appendNumbers(append(b, changedMark...), len(s.seats), s.founders, len(s.lanes))
	for arm, p := range s.presence {
		b = appendNumbers(b, int(p), s.seats[arm].lane)
	}
	for _, l := range s.lanes {
		if !l.reopened {
			b = append(b, 0)
			continue
		}
		b = binary.LittleEndian.AppendUint64(appendNumbers(b, 1, l.inherited), math.Float64bits(l.threshold))
		b = binary.LittleEndian.AppendUint64(b, math.Float64bits(l.restarts))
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
	first := m
	if founders := c.index(m.Size()); founders < m.Size() {
		first = matroid.Restrict(m, firstNumbers(founders))
	}
	s := newAdaptive(first, cfg)
	lanes := c.index(m.Size())
	for len(s.lanes) < lanes {
		s.lanes, s.unsettled = append(s.lanes, s.newJoined()), s.unsettled+1
	}
	s.whole, s.changed, s.presence = m, true, make([]presence, m.Size())
	members := make([][]int, len(s.lanes)+1)
	for arm := range s.presence {
		s.presence[arm] = presence(c.index(int(retired)))
		index := c.index(len(s.lanes))
		members[index] = append(members[index], arm)
	}
	for index := range members {
		s.lane(index).setMembers(members[index])
	}
	s.seatAll()
	for _, component := range matroid.Components(m) {
		if index := s.Lane(component[0]); len(component) > 1 != (index >= 0) || index >= 0 && !slices.Equal(component, members[index]) {
			return nil, errors.New("the saved solver does not fit this matroid: its lanes are others")
		}
	}
	for _, l := range s.lanes {
		if c.index(1) == 1 {
			least := l.threshold
			l.reopen()
			l.inherited, l.threshold, l.restarts = c.index(math.MaxInt), c.float(), c.float()
			c.require(l.threshold >= least-1e-9 && !math.IsInf(l.threshold, 0) && l.restarts >= 0 && l.restarts < l.threshold)
		}
	}
	s.countRanks()
	return s, nil
}

func firstNumbers(n int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}
