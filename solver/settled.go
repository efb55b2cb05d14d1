package solver

// Settled reports whether an arm's lane meets the goal. It does for an arm that is in every basis or in none.
func (s *adaptive) Settled(arm int) bool {
	l := s.lane(s.seats[arm].lane)
	return l == s.fixed || l.settled
}
