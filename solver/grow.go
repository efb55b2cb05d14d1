package solver

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// New arms can only merge components. Lanes that merge, and arms that had no rival, become a new lane, which is
// called joined. The old lanes lose their members and keep their open rounds, which are folded into the new one.
// See "Joining lanes" in docs/proof.md.

// componentsOf returns the components of a matroid that must extend the run's.
func (s *adaptive) componentsOf(grown matroid.Matroid) ([][]int, error) {
	if grown.Size() < len(s.seats) {
		return nil, fmt.Errorf("the grown matroid has %d arms, and the run has %d", grown.Size(), len(s.seats))
	}
	components, componentOf := matroid.Components(grown), make([]int, grown.Size())
	for i, members := range components {
		for _, arm := range members {
			componentOf[arm] = i
		}
	}
	for _, l := range s.lanes {
		if slices.ContainsFunc(l.members, func(arm int) bool { return componentOf[arm] != componentOf[l.members[0]] }) {
			return nil, errors.New("the grown matroid must be the same as before on the old arms")
		}
	}
	return components, nil
}

// grow seats the new arms, and returns the lanes whose members changed. Those must be reopened.
func (s *adaptive) grow(grown matroid.Matroid, components [][]int) (changed []*lane) {
	var alone []int
	var joined []*lane
	for _, members := range components {
		known, _ := slices.BinarySearch(members, len(s.seats))
		parts := s.lanesOf(members[:known])
		switch {
		case len(members) == 1:
			alone = append(alone, members[0])
		case known == len(members):
		case len(parts) == 1 && len(parts[0].members) == known:
			parts[0].setMembers(members)
			changed = append(changed, parts[0])
		default:
			joined, changed = append(joined, s.join(members, parts)), append(changed, parts...)
		}
	}
	slices.Sort(alone)
	rounds := s.fixed.appendRounds(nil, alone)
	s.fixed.setMembers(alone)
	s.fixed.rejudge(rounds)
	s.whole, s.lanes, s.unsettled = grown, append(s.lanes, joined...), s.unsettled+len(joined)
	s.seatAll()
	return append(changed, joined...)
}

// lanesOf lists the lanes that hold some of the arms, but for the fixed one.
func (s *adaptive) lanesOf(arms []int) (lanes []*lane) {
	for _, arm := range arms {
		if at := s.seats[arm]; at.lane < len(s.lanes) && at.arm == 0 {
			lanes = append(lanes, s.lanes[at.lane])
		}
	}
	return lanes
}

// join makes one lane of some parts and some arms that had none, and leaves the parts empty.
func (s *adaptive) join(members []int, parts []*lane) *lane {
	l := s.newJoined()
	l.setMembers(members)
	// Arms that had no rival keep their totals, but share no round: who joins whom was chosen after those rewards.
	for _, arm := range members {
		if arm < len(s.seats) && s.Lane(arm) < 0 {
			single := lane{members: []int{arm}, history: s.fixed.appendRounds(nil, []int{arm})}
			l.history = single.appendRounds(l.history, members)
		}
	}
	for _, part := range parts {
		l.history, l.planned = part.appendRounds(l.history, members), max(l.planned, part.planned)
		l.restarts = max(l.restarts, part.restarts)
		part.history = nil
		part.setMembers(nil)
	}
	l.inherited = l.history.length(len(members))
	l.threshold += l.restarts
	return l
}

func (s *adaptive) newJoined() *lane {
	l := newLane(s.setup, nil, 0)
	l.joined, l.founders, l.share = true, s.founders, 1
	l.foci, l.threshold = make([]focus, len(s.strategies)), s.thresholdFor(1)
	return l
}

// setMembers leaves the lane to be judged again.
func (l *lane) setMembers(members []int) {
	l.members, l.standing, l.totals = members, make([]standing, len(members)), make([]moments, len(members))
}

// appendRounds appends what the lane's rounds hold of some arms, in the numbers of a lane with those members.
func (l *lane) appendRounds(h history, members []int) history {
	var kept []entry
	for n, entries := range l.history.rounds(len(l.members)) {
		kept = kept[:0]
		for _, e := range entries {
			var found bool
			if e.arm, found = slices.BinarySearch(members, l.members[e.arm]); found {
				kept = append(kept, e)
			}
		}
		if len(kept) > 0 {
			h = h.with(n, kept)
		}
	}
	return h
}

func (s *adaptive) seatAll() {
	s.seats = make([]seat, s.whole.Size())
	for index := range len(s.lanes) + 1 {
		for i, arm := range s.lane(index).members {
			s.seats[arm] = seat{index, i}
		}
	}
	s.seatControls()
}

// waitsForParts reports whether a lane's arms have open rounds in the lanes that they came from. It plans none of its own
// until then, since the order in which rounds are folded must not depend on which of them finishes first.
func (s *adaptive) waitsForParts(index int) bool {
	return s.lanes[index].joined && slices.ContainsFunc(s.lanes[:index], func(part *lane) bool {
		return len(part.open) > 0 && s.seats[part.open[0].Draws[0].Arm].lane == index
	})
}
