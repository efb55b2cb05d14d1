package engine

import (
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// What each sampling does when arms change. None lets go of a unit that it has. See "Changes" in docs/proof.md.

// rearm cuts the open requests for arms that are away to the places already taken.
func (s *requested) rearm([]int) {
	// A round has begun once it, or a later one of its lane, has a unit.
	begun := map[int]int{}
	for _, r := range s.e.ledger.Rounds() {
		if slices.ContainsFunc(r.Draws(), func(d *ledger.Draw) bool {
			return slices.ContainsFunc(d.Requests, func(q *ledger.Request) bool { return q.Taken > 0 })
		}) {
			begun[r.Lane] = r.Number
		}
	}
	for _, r := range s.e.ledger.Rounds() {
		for d, q := range s.ofRound(r) {
			if !s.e.away(d.Arm) || q.Room() == 0 {
				continue
			}
			// Whoever made the change may have seen the rewards of a round that has begun.
			if places := s.withdraw(q); r.Number <= begun[r.Lane] {
				d.Forgo(places)
			}
		}
	}
}

// rearm replaces the generation of each track that has one of the arms.
func (s *splitting) rearm(arms []int) {
	s.seat()
	touched := map[int]bool{}
	for _, arm := range arms {
		touched[s.seats[s.e.spec.Arms[arm].ID].track] = true
	}
	for _, r := range s.e.ledger.Rounds() {
		if touched[s.trackOf[r.Lane]] && r.Filling != nil && r.Filling.Replaced == 0 {
			s.supersede(r)
		}
	}
}

// supersede leaves a generation, if there is one, to take only stragglers.
func (s *splitting) supersede(r *ledger.Round) {
	if r != nil {
		r.Fill(&ledger.Filling{Replaced: s.e.turn.clock.Seq})
		s.startSeal()
	}
}

// rearm learns the new arms. The platform chooses what to serve, and all that it serves counts.
func (s *arrival) rearm([]int) {
	for i, arm := range s.e.spec.Arms {
		s.arms[arm.ID] = &arrivingArm{s.e, i}
	}
}
