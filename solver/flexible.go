package solver

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

func (s *adaptive) Observe(round []ArmTotals) error {
	if !s.cfg.Passive {
		return errors.New("only a passive solver takes rounds that it did not plan")
	}
	return s.observe(round, nil)
}

func (s *adaptive) observe(round []ArmTotals, untaken map[int]int64) error {
	byLane, taken := map[int][]entry{}, int64(0)
	for _, t := range round {
		at, e, err := s.locate(t)
		if err != nil {
			return err
		}
		if taken += t.Count; s.samples+taken > sampleLimit {
			return fmt.Errorf("a run can take at most %d samples", int64(sampleLimit))
		}
		if n := untaken[t.Arm]; n < 0 || n > sampleLimit {
			return fmt.Errorf("arm %d cannot have %d untaken places", t.Arm, n)
		}
		if e.untaken = float64(untaken[t.Arm]); e.size() > 0 {
			byLane[at.lane] = append(byLane[at.lane], e)
		}
	}
	for index, entries := range byLane {
		slices.SortFunc(entries, func(a, b entry) int { return a.arm - b.arm })
		for i := 1; i < len(entries); i++ {
			if entries[i].arm == entries[i-1].arm {
				return fmt.Errorf("arm %d is in the round twice", s.lane(index).members[entries[i].arm])
			}
		}
	}
	s.foldLanes(byLane)
	return nil
}

// foldLanes folds a round that the solver did not plan. Each lane's entries are in increasing order of arm.
func (s *adaptive) foldLanes(byLane map[int][]entry) {
	s.observed++
	for index, entries := range byLane { // Lanes do not affect each other, so any order will do.
		for _, e := range entries {
			s.samples += int64(e.count)
		}
		if l := s.lane(index); l == s.fixed {
			l.keep(s.observed, entries)
		} else {
			l.fold(s.observed, entries)
			s.review(l)
		}
	}
}

func (s *adaptive) locate(t ArmTotals) (seat, entry, error) {
	if t.Arm < 0 || t.Arm >= len(s.seats) {
		return seat{}, entry{}, fmt.Errorf("there is no arm %d among %d", t.Arm, len(s.seats))
	}
	e, err := s.cfg.Reward.entry(t.Totals)
	if err != nil {
		return seat{}, entry{}, fmt.Errorf("arm %d: %w", t.Arm, err)
	}
	e.arm = s.seats[t.Arm].arm
	return s.seats[t.Arm], e, nil
}

func (s *adaptive) Amend(number int, corrected ArmTotals) error {
	at, m, err := s.locate(corrected)
	if err != nil {
		return err
	}
	l := s.lane(at.lane)
	var amended history
	found := false
	for n, entries := range l.history.rounds(len(l.members)) {
		if i := slices.IndexFunc(entries, func(e entry) bool { return e.arm == at.arm }); n == number && i >= 0 {
			if entries[i].count != m.count {
				return fmt.Errorf("arm %d had %.0f samples in round %d, not %d", corrected.Arm, entries[i].count, number, corrected.Count)
			}
			entries[i].moments, entries[i].covaried, found = m.moments, m.covaried, true
		}
		amended = amended.with(n, entries)
	}
	if !found && s.cfg.Split && number >= 1 && number <= s.observed {
		return nil // The arm sat that round out.
	}
	if !found {
		return fmt.Errorf("arm %d is in no folded round %d", corrected.Arm, number)
	}
	// Whatever was proved may have rested on the old totals, so judge every round again.
	l.rejudge(amended)
	if l != s.fixed {
		s.review(l)
		s.topUpAll()
	}
	return nil
}

func (s *adaptive) Relax(budget int64, epsilon float64) error {
	switch {
	case budget != 0 && s.budget == 0:
		return configErrorf("budget", "can only be raised, and there is no limit now")
	case budget != 0 && budget < s.budget:
		return configErrorf("budget", "can only be raised, and %d is below %d", budget, s.budget)
	case math.IsNaN(epsilon) || math.IsInf(epsilon, 0):
		return configErrorf("epsilon", "must be a number above 0, not %g", epsilon)
	case epsilon != 0 && epsilon < s.epsilon:
		return configErrorf("epsilon", "can only be raised, and %g is below %g", epsilon, s.epsilon)
	}
	if err := s.cfg.Reward.validateEpsilon(epsilon); err != nil {
		return err
	}
	s.budget, s.epsilon = cmp.Or(budget, s.budget), cmp.Or(epsilon, s.epsilon)
	s.reviewAll()
	return nil
}
