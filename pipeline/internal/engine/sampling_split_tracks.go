package engine

import (
	"slices"

	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// seat works out the tracks.
func (s *splitting) seat() {
	s.tracks, s.wheels = split.Tracks(s.e.spec, s.solver), map[string]*wheel{}
	for t, track := range s.tracks {
		for p, pool := range track.Pools {
			s.trackOf[pool.Number], s.wheels[pool.Group] = t, &wheel{track: t}
			for _, arm := range pool.Arms {
				s.seats[s.e.spec.Arms[arm].ID] = seat{arm, t, p}
			}
		}
	}
	for _, r := range s.e.ledger.Rounds() {
		s.index(r)
	}
}

// splitRef names a pool's split. Round 0 stands for one that wants no samples.
func splitRef(lane, round, pool int) ledger.Ref {
	return ledger.Ref{Address: ledger.Address{Lane: lane, Round: round, Arm: pool}}
}

func (s *splitting) lane(track int) int { return s.tracks[track].Pools[0].Number }

func (s *splitting) pools(r *ledger.Round) []split.Pool { return s.tracks[s.trackOf[r.Lane]].Pools }

// rounds lists a track's open rounds, with those of the tracks that it was made of, in the order published.
func (s *splitting) rounds(track int) (rounds []*ledger.Round) {
	for _, pool := range s.tracks[track].Pools {
		rounds = append(rounds, s.e.ledger.Lane(pool.Number)...)
	}
	slices.SortFunc(rounds, func(a, b *ledger.Round) int { return a.Number - b.Number })
	return rounds
}

func (s *splitting) queue(lane int) []*ledger.Round { return s.rounds(s.trackOf[lane]) }

func (s *splitting) index(r *ledger.Round) {
	for _, pool := range s.pools(r) {
		ref := splitRef(r.Lane, r.Number, pool.Number)
		s.filling[s.names.of(ref)] = ref
	}
}

func (s *splitting) close(r *ledger.Round) {
	for _, pool := range s.pools(r) {
		delete(s.filling, s.names.of(splitRef(r.Lane, r.Number, pool.Number)))
	}
}

// current is the round of a track's present generation, or nil if it wants no units.
func (s *splitting) current(track int) *ledger.Round {
	if open := s.e.ledger.Lane(s.lane(track)); len(open) > 0 {
		if r := open[len(open)-1]; r.Filling != nil && r.Filling.Replaced == 0 {
			return r
		}
	}
	return nil
}

func (s *splitting) byPool(r *ledger.Round) [][]*ledger.Draw {
	pools := make([][]*ledger.Draw, len(s.pools(r)))
	for _, d := range r.Draws() {
		pool := s.seats[s.e.spec.Arms[d.Arm].ID].pool
		pools[pool] = append(pools[pool], d)
	}
	return pools
}
