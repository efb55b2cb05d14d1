package solver

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	// leastProbability keeps every bet finite.
	leastProbability = 1e-30
	// probabilitySlack is how far from 1 a pool's probabilities may sum.
	probabilitySlack = 1e-9
)

func (s *adaptive) FoldPools(pools [][]Drawn) ([]int, error) {
	if !s.cfg.Split {
		return nil, errors.New("only a solver that follows a split takes pools")
	}
	scaled, err := s.checkPools(pools)
	if err != nil {
		return nil, err
	}
	var satOut []int
	byLane, poolOf, spans := map[int][]entry{}, map[int]int{}, map[int]bool{}
	for number, pool := range pools {
		kept, dropped := s.checkCounts(pool)
		for _, d := range dropped {
			satOut, s.satOut = append(satOut, d.Arm), s.satOut+d.Count
		}
		units, chance := poolSums(kept)
		if units == 0 {
			continue
		}
		for _, d := range kept {
			lane, e := s.seats[d.Arm].lane, scaled[d.Arm]
			e.expected, spans[lane] = units*(d.Probability/chance), spans[lane] || byLane[lane] != nil && poolOf[lane] != number
			byLane[lane], poolOf[lane] = append(byLane[lane], e), number
		}
	}
	for lane, entries := range byLane {
		for i := 0; spans[lane] && i < len(entries); i++ {
			entries[i].covaried = nil // They cancel only within a pool.
		}
		slices.SortFunc(entries, func(a, b entry) int { return a.arm - b.arm })
	}
	s.foldLanes(byLane)
	slices.Sort(satOut)
	return satOut, nil
}

// checkPools refuses a round that no split could give, and scales the totals of its arms.
func (s *adaptive) checkPools(pools [][]Drawn) (map[int]entry, error) {
	scaled, taken := map[int]entry{}, s.samples+s.satOut
	for _, pool := range pools {
		for _, d := range pool {
			_, m, err := s.locate(ArmTotals{d.Arm, d.Totals})
			if err != nil {
				return nil, err
			}
			if _, twice := scaled[d.Arm]; twice {
				return nil, fmt.Errorf("arm %d is in the round twice", d.Arm)
			}
			if !(d.Probability >= leastProbability) {
				return nil, fmt.Errorf("arm %d: the probability must be from %g to 1, not %g", d.Arm, leastProbability, d.Probability)
			}
			if taken += d.Count; taken > sampleLimit {
				return nil, fmt.Errorf("a run can take at most %d samples", int64(sampleLimit))
			}
			scaled[d.Arm] = m
		}
		if _, chance := poolSums(pool); len(pool) > 0 && math.Abs(chance-1) > probabilitySlack {
			return nil, fmt.Errorf("the probabilities in the pool of arm %d sum to %g, not 1", pool[0].Arm, chance)
		}
	}
	return scaled, nil
}

func (s *adaptive) Lane(arm int) int {
	if lane := s.seats[arm].lane; lane < len(s.lanes) {
		return lane
	}
	return -1
}

func (s *adaptive) Chosen(arm int) bool {
	at := s.seats[arm]
	if at.lane == len(s.lanes) {
		_, always := slices.BinarySearch(s.always, arm)
		return always && s.presence[arm] == present
	}
	return s.lanes[at.lane].served(at.arm)
}

func (s *adaptive) Wish(lanes []int, waiting int64) (map[int]float64, int64) {
	if s.cfg.Goal == BestEffort {
		return s.wishWithin(lanes, waiting)
	}
	// The lanes are taken to share the waiting units as they have shared the rest.
	stake := func(l *lane) float64 { return float64(l.samples) + float64(len(l.members)) }
	var unsettled []*lane
	stakes := 0.0
	for _, index := range lanes {
		if l := s.lanes[index]; !l.settled {
			unsettled, stakes = append(unsettled, l), stakes+stake(l)
		}
	}
	weights, total := map[int]float64{}, 0.0
	for _, l := range unsettled {
		shares, sum := l.shares(s.margin()), 0.0
		for _, share := range shares {
			sum += share
		}
		if sum == 0 { // It waits for a paused arm.
			continue
		}
		own := float64(waiting) * (stake(l) / stakes)
		size := min(max(l.roundSize(shares, s.margin(), int64(own)), s.waitingShare*own, s.leastCount*sum), sampleLimit)
		for arm, share := range shares {
			if share > 0 {
				weights[l.members[arm]] = size * share / sum
			}
		}
		total += size
	}
	if left := s.room() - waiting; left > 0 {
		total = min(total, float64(left))
	}
	return weights, int64(math.Ceil(min(total, sampleLimit)))
}
