package solver

import (
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

func chosenArms(s *adaptive) []int {
	return slices.DeleteFunc(firstNumbers(len(s.seats)), func(arm int) bool { return !s.Chosen(arm) })
}

func TestTheNextBestStandsInForAPausedWinner(t *testing.T) {
	m, cfg := sure(matroid.Uniform(4, 1)), Config{Delta: 0.01}
	s := startAdaptive(m, cfg)
	newTestWorld(1, []float64{0.1, 0.6, 0.9, 0.2}).finish(t, s)
	restored := sure(Restore(m, cfg, sure(s.MarshalBinary()))).(*adaptive)
	for _, s := range []*adaptive{s, restored} {
		if mustChange(t, s, Change{Pause: []int{2}}); !slices.Equal(chosenArms(s), []int{1}) {
			t.Errorf("%v stands in", chosenArms(s))
		}
	}
}

// A live lane ranks its arms before a round proves any of them, and a restored one after.
func TestAPauseDoesTheSameToARestoredRun(t *testing.T) {
	m, cfg := sure(matroid.Uniform(3, 1)), Config{Delta: 0.1, Growth: 0.3}
	grown := sure(matroid.Uniform(5, 1))
	for seed := range uint64(60) {
		s, w := startAdaptive(m, cfg), newTestWorld(seed, []float64{0.9, 0.3, 0.5})
		for range 1 + seed%6 {
			w.step(t, s)
		}
		mustChange(t, s, Change{Grown: grown})
		restored := sure(Restore(grown, cfg, sure(s.MarshalBinary()))).(*adaptive)
		for _, s := range []*adaptive{s, restored} {
			mustChange(t, s, Change{Pause: []int{0}})
		}
		if live, again := chosenArms(s), chosenArms(restored); !slices.Equal(live, again) {
			t.Errorf("seed %d: %v stands in, and after a restore %v", seed, live, again)
		}
		if live, again := s.lanes[0].shares(s.margin()), restored.lanes[0].shares(s.margin()); !slices.Equal(live, again) {
			t.Errorf("seed %d: the next round has the shares %v, and after a restore %v", seed, live, again)
		}
	}
}
