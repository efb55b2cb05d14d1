package solver

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

func (s *adaptive) MarshalBinary() ([]byte, error) {
	size := 64 + len(s.fixed.history)
	for _, l := range s.lanes {
		size += 32 + len(l.history) + len(l.members)*(1+len(l.foci)+3*len(l.open))
	}
	b := s.appendChanges(appendNumbers(make([]byte, 0, size), s.cfg.Rules))
	b = appendNumbers(b, len(s.seats), len(s.lanes), s.observed)
	b = binary.AppendUvarint(b, uint64(s.budget))
	b = binary.LittleEndian.AppendUint64(b, math.Float64bits(s.epsilon))
	b = append(appendNumbers(b, len(s.fixed.history)), s.fixed.history...)
	for _, l := range s.lanes {
		settled := 0
		if l.settled {
			settled = 1
		}
		b = append(appendNumbers(b, len(l.history)), l.history...)
		b = appendNumbers(b, len(l.members), settled, l.planned, len(l.open), l.handed)
		for _, standing := range l.standing {
			b = append(b, byte(standing))
		}
		for _, f := range l.foci {
			if b = append(appendNumbers(b, len(f.dimness)), f.dimness...); f.dimness != nil {
				b = binary.LittleEndian.AppendUint64(b, math.Float64bits(f.logPairs))
			}
		}
		for _, r := range l.open {
			b = appendNumbers(b, len(r.Draws))
			next := 0
			for _, d := range r.Draws {
				arm := s.seats[d.Arm].arm
				if len(l.members) == 0 {
					arm = d.Arm
				}
				b, next = binary.AppendUvarint(appendNumbers(b, arm-next), uint64(d.Count)), arm+1
			}
		}
	}
	if s.cfg.Split {
		b = appendNumbers(binary.AppendUvarint(b, uint64(s.satOut)), len(s.absence))
		for _, arm := range slices.Sorted(maps.Keys(s.absence)) {
			b = binary.LittleEndian.AppendUint64(appendNumbers(b, arm), math.Float64bits(s.absence[arm]))
		}
	}
	return seal(Adaptive, b), nil
}

func appendNumbers(b []byte, numbers ...int) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

// restoreAdaptive only reads. A lane works out its evidence when it is first needed.
func restoreAdaptive(m matroid.Matroid, cfg Config, body []byte) (Solver, error) {
	c := &cursor{rest: body}
	s, err := startChanged(m, cfg, c)
	if err != nil {
		return nil, err
	}
	if arms, lanes := c.index(math.MaxInt), c.index(math.MaxInt); arms != len(s.seats) || lanes != len(s.lanes) {
		return nil, fmt.Errorf("the saved solver has %d arms in %d lanes, and this matroid has %d in %d", arms, lanes, len(s.seats), len(s.lanes))
	}
	s.observed, s.budget, s.epsilon = c.index(math.MaxInt), c.upTo(math.MaxInt64), c.float()
	if !c.failed && s.epsilon < cfg.Epsilon {
		return nil, configErrorf("epsilon", "is %g, and the saved solver has %g; give Restore the Config that New was given", cfg.Epsilon, s.epsilon)
	}
	c.require(s.epsilon >= 0 && !math.IsInf(s.epsilon, 0))
	s.readHistory(c, s.fixed)
	for index, l := range s.lanes {
		s.readHistory(c, l)
		s.readProgress(c, index)
	}
	if cfg.Split {
		s.satOut = c.upTo(sampleLimit)
		for range c.index(len(s.seats)) {
			arm := c.index(len(s.seats) - 1)
			s.absence[arm] = c.float()
		}
	}
	if !c.require(len(c.rest) == 0) {
		return nil, errDamaged
	}
	return s, nil
}

func (s *adaptive) readHistory(c *cursor, l *lane) {
	l.history = slices.Clone(c.bytes(c.index(len(c.rest))))
	rounds := &cursor{rest: l.history}
	for _, entries := range rounds.rounds(len(l.members)) {
		l.count(entries)
	}
	s.samples += l.samples
	c.require(!rounds.failed && l.samples >= 0 && s.samples <= sampleLimit)
}

func (s *adaptive) readProgress(c *cursor, index int) {
	l := s.lanes[index]
	c.require(c.index(math.MaxInt) == len(l.members))
	if l.settled = c.index(1) == 1; l.settled {
		s.unsettled--
	}
	l.planned = c.index(math.MaxInt)
	l.open = make([]Round, c.index(min(l.planned, s.cfg.InFlight)))
	l.handed = c.index(len(l.open))
	for arm := range l.standing {
		l.standing[arm] = standing(c.index(int(provedOut)))
	}
	for j := range l.foci {
		if n := c.index(len(l.members)); n > 0 {
			l.foci[j] = focus{slices.Clone(c.bytes(n)), c.float()}
			c.require(n == len(l.members) && math.Abs(l.foci[j].logPairs) < 1000)
		}
	}
	members := l.members
	if len(members) == 0 && len(l.open) > 0 { // A lane that was joined to another names arms by the run's numbers.
		members = firstNumbers(len(s.seats))
	}
	for i := range l.open {
		draws, next := make([]Draw, c.index(len(members))), 0
		for d := range draws {
			arm := next + c.index(len(members)-1-next)
			if c.failed {
				return
			}
			draws[d], next = Draw{members[arm], c.upTo(sampleLimit)}, arm+1
		}
		if !c.require(len(draws) > 0 && s.Lane(draws[0].Arm) >= 0 && !slices.ContainsFunc(draws, func(d Draw) bool { return s.Lane(d.Arm) != s.Lane(draws[0].Arm) })) {
			return
		}
		l.open[i] = Round{Lane: index, Number: l.planned - len(l.open) + 1 + i, Draws: draws}
	}
	s.reserved += totalCount(l.open)
	s.waiting += len(l.open) - l.handed
}
