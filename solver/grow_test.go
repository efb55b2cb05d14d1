package solver

import (
	"math"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

// Two lanes of eight parallel edges, a bridge, and an edge that closes one cycle through them all.
func twoBundles() (before, after matroid.Matroid) {
	edges := slices.Concat(slices.Repeat([][2]int{{0, 1}, {1, 2}}, 8), [][2]int{{2, 3}, {3, 0}})
	return sure(matroid.Graphic(edges[:17])), sure(matroid.Graphic(edges))
}

// The proof needs each pair's bets to be the same whether or not its lane is joined later.
func TestAJoinChangesNoBet(t *testing.T) {
	before, after := twoBundles()
	cfg, w := Config{Passive: true}, newTestWorld(1, slices.Repeat([]float64{0.5}, 18))
	apart, joined := startAdaptive(before, cfg), startAdaptive(before, cfg)
	for range 12 {
		round := foldedRound{}
		for arm := range before.Size() {
			round.Draws = append(round.Draws, Draw{arm, 40})
		}
		round.totals = w.round(round.Draws)
		sure(0, apart.Observe(round.armTotals()))
		sure(0, joined.Observe(round.armTotals()))
	}
	mustChange(t, apart, Change{Restart: true})
	mustChange(t, joined, Change{Restart: true})
	mustChange(t, joined, Change{Grown: after})
	bets := func(s *adaptive, arm int) (armEvidence, []float64) {
		v := s.lanes[s.Lane(arm)].evidence
		a, row := v.arms[s.seats[arm].arm], make([]float64, v.rowSize())
		v.sumOver(row, a.up, a.spans)
		return a, row
	}
	for arm := range 16 {
		_, want := bets(apart, arm)
		a, got := bets(joined, arm)
		if !slices.Equal(got, want) {
			t.Errorf("arm %d has won %v, and without the join %v", arm, got, want)
		}
		for _, stranger := range []int{arm ^ 1, 16} {
			if b, _ := bets(joined, stranger); appendShared(nil, a.spans, b.spans) != nil {
				t.Errorf("arms %d and %d share a round from before the join", arm, stranger)
			}
		}
	}
	if got, want := joined.Report().Arms[:17], apart.Report().Arms; !slices.Equal(got, want) {
		t.Errorf("the arms have %v, and had %v", got, want)
	}
	if got, want := joined.lanes[2].threshold, joined.thresholdFor(1)+math.Log(13*14/restartShare); math.Abs(got-want) > 1e-9 {
		t.Errorf("the threshold is %v, and with the restart it should be %v", got, want)
	}
}

func TestAJoinedLaneWaitsForTheRoundsOfItsParts(t *testing.T) {
	before, after := twoBundles()
	s, w := startAdaptive(before, Config{InFlight: 2}), newTestWorld(1, slices.Repeat([]float64{0.5}, 18))
	asked := totalCount(handOut(s))
	mustChange(t, s, Change{Grown: after})
	for left := 4; left > 0; left-- {
		if open := handOut(s); len(open) != left || open[left-1].Lane > 1 {
			t.Fatalf("with %d old rounds left, %v are open", left, open)
		}
		w.step(t, s)
	}
	if open := handOut(s); s.samples != asked || len(open) != 2 || open[0].Lane != 2 || open[0].Number != 3 || len(open[0].Draws) != 18 {
		t.Errorf("after %d of %d samples, %v are open", s.samples, asked, open)
	}
}

// Each new group of two tied arms is another try at a wrong proof.
func TestNewGroupsCannotBuyAWrongProof(t *testing.T) {
	const delta, runs, groups = 0.1, 30, 25
	wrong := map[bool]int{}
	for seed := range uint64(2 * runs) {
		var group []int
		pairs := func() matroid.Matroid {
			group = append(group, len(group)/2, len(group)/2)
			return sure(matroid.Partition(group, slices.Repeat([]int{1}, len(group)/2)))
		}
		s := startAdaptive(pairs(), Config{Delta: delta, Seed: seed, MinRoundSize: 100, Growth: 1e-9})
		w, paid := newTestWorld(seed, slices.Repeat([]float64{0.5}, 2*groups)), seed%2 == 0
		for index := 1; index < groups; index++ {
			mustChange(t, s, Change{Grown: pairs()})
			l := s.lanes[index]
			if f := l.evenFocus(); !paid {
				l.threshold -= f.logPairs - logWeights[f.dimness[0]] - logWeights[f.dimness[1]]
			}
			for round := 0; round < 5 && !l.settled; round++ {
				handOut(s)
				sure(0, s.Fold(index, w.round(l.open[0].Draws)))
			}
			if l.settled && l.basis[0] == 1 {
				wrong[paid]++
				break
			}
		}
	}
	t.Logf("%d wrong of %d, and %d without the payment", wrong[true], runs, wrong[false])
	if wrong[true] > delta*runs || wrong[false] <= 2*delta*runs {
		t.Errorf("want at most %v wrong, and over twice that without the payment", delta*runs)
	}
}
