package solver

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

// naiveLane keeps every round's payoffs, and judges one pair at a time as docs/proof.md says.
type naiveLane struct {
	*lane
	stakes   [][]float64
	up, down []map[int][]float64
	// excess and spread sum each arm's counts under a split.
	excess, spread map[int]float64
}

func newNaiveLane(l *lane) naiveLane {
	n := naiveLane{lane: l, excess: map[int]float64{}, spread: map[int]float64{}}
	v := newEvidence(l.setup, &l.terms, len(l.members))
	for _, entries := range l.history.rounds(len(l.members)) {
		stakes := v.nextStakes(entries, &fit{}, func(int, float64, float64) {})[:len(l.strategies)]
		up, down := map[int][]float64{}, map[int][]float64{}
		for _, e := range entries {
			var units, share float64
			for _, other := range entries {
				units, share = units+other.count, share+other.expected/e.expected
			}
			if share = 1 / share; l.cfg.Split && len(entries) > 1 {
				n.excess[e.arm] += e.count - units*share
				n.spread[e.arm] += units * share * (1 - share)
			}
			past := &v.arms[e.arm].past
			up[e.arm], down[e.arm] = make([]float64, len(stakes)), make([]float64, len(stakes))
			(&payer{rules: l.rules, stakes: stakes}).pay(up[e.arm], *past, e)
			(&payer{rules: l.rules, stakes: stakes}).pay(down[e.arm], past.flipped(), e.flipped())
			*past = past.plus(e.moments)
		}
		n.stakes, n.up, n.down = append(n.stakes, stakes), append(n.up, up), append(n.down, down)
	}
	return n
}

func (n naiveLane) swapTolerance(f, e int) float64 {
	wealth, staked := make([]float64, len(n.strategies)), make([]float64, len(n.strategies))
	for r, stakes := range n.stakes {
		if up, down := n.up[r][f], n.down[r][e]; up != nil && down != nil {
			for j, stake := range stakes {
				wealth[j], staked[j] = wealth[j]+up[j]+down[j]-stake, staked[j]+stake
			}
		}
	}
	threshold := n.threshold
	for _, arm := range []int{f, e} {
		if surprise := n.excess[arm] * n.excess[arm] / n.spread[arm] / 2; surprise > 2 {
			threshold += min(5, surprise-2)
		}
	}
	low, high := 0.0, 1.0
	for range 30 {
		margin, sum := (low+high)/2, 0.0
		for j, focus := range n.foci {
			if staked[j] > 0 {
				weight := n.strategies[j].logWeight + logWeights[focus.dimness[f]] + logWeights[focus.dimness[e]] - focus.logPairs
				sum += math.Exp(weight + wealth[j] + margin*staked[j])
			}
		}
		if math.Log(sum) >= threshold {
			high = margin
		} else {
			low = margin
		}
	}
	return high
}

// worstSwaps gives each arm the tolerance of its worst swap, finding swaps by the independence test.
func (n naiveLane) worstSwaps() []float64 {
	worst := make([]float64, len(n.members))
	for i, f := range n.basis {
		for e := range n.members {
			swapped := slices.Clone(n.basis)
			swapped[i] = e
			if !n.inBasis[e] && n.standing[f] == contested && n.standing[e] == contested && n.matroid.Independent(swapped) {
				tolerance := n.swapTolerance(f, e)
				worst[f], worst[e] = max(worst[f], tolerance), max(worst[e], tolerance)
			}
		}
	}
	return worst
}

func checkAgainstTwin(t *testing.T, s *adaptive) {
	t.Helper()
	const near = 1e-8
	for _, l := range s.lanes {
		closest, awake := l.closestContests(), l.unrefuted(s.margin())
		checkCloseContests(t, l, closest)
		total := 0.0
		for arm, want := range newNaiveLane(l).worstSwaps() {
			if math.Abs(closest[arm].Tolerance-want) > near || math.Abs(want-s.margin()) > near && awake[arm] != (want > s.margin()) {
				t.Fatalf("arm %d: tolerance %g, awake %t; the twin has %g", l.members[arm], closest[arm].Tolerance, awake[arm], want)
			}
			if s.cfg.Goal != Average {
				total = max(total, want)
			} else if l.inBasis[arm] {
				total += want
			}
		}
		if math.Abs(l.certified()-total) > near*float64(l.rank) {
			t.Fatalf("lane tolerance %g; the twin has %g", l.certified(), total)
		}
	}
}

// checkCloseContests holds the search for large lanes to the exact one.
func checkCloseContests(t *testing.T, l *lane, exact contests) {
	t.Helper()
	shown := func(closest contests) (tolerances []float64) {
		for arm, c := range closest {
			if c.Tolerance > exact[arm].Tolerance || (c.Tolerance > 0) != (exact[arm].Tolerance > 0) {
				t.Fatalf("arm %d has the contest %+v, and its closest is %+v", arm, c, exact[arm])
			}
			if !l.inBasis[arm] {
				tolerances = append(tolerances, -c.Tolerance)
			}
		}
		slices.Sort(tolerances)
		return tolerances[:min(len(tolerances), contestsShown)]
	}
	if got, want := shown(l.closeContests()), shown(exact); !slices.Equal(got, want) {
		t.Fatalf("the contests shown are %v, not %v", got, want)
	}
}

func TestEvidenceMatchesNaiveTwin(t *testing.T) {
	t.Parallel()
	woken := 0
	for seed := range uint64(fewer(60)) {
		m, cfg, w := randomCase(seed)
		if seed%4 == 0 { // Large enough for the search that skips swaps, and close enough for arms to wake.
			m, cfg = sure(matroid.Uniform(40, 12)), Config{Epsilon: 0.1, Seed: seed}
			w = newTestWorld(seed, spreadMeans(w.random, 40, 0.3, 0.7))
		}
		s := startAdaptive(m, cfg)
		for i := 0; s.State() == Running; i++ {
			w.step(t, s)
			if i%9 == 0 || s.State() == Done {
				checkAgainstTwin(t, s)
			}
			for _, l := range s.lanes {
				if slices.ContainsFunc(l.evidence.arms, func(a armEvidence) bool { return len(a.spans) > 1 }) {
					woken++
				}
			}
		}
	}
	if woken == 0 {
		t.Error("no arm slept and woke")
	}
}

func TestRaggedRoundsMatchNaiveTwin(t *testing.T) {
	for seed := range uint64(fewer(30)) {
		m, cfg, w := randomCase(seed)
		cfg.Passive = true
		s, r := startAdaptive(m, cfg), rand.New(rand.NewPCG(seed, 3))
		for range 12 {
			f := foldedRound{}
			for _, arm := range r.Perm(m.Size())[r.IntN(3)*r.IntN(4):] {
				f.Draws = append(f.Draws, Draw{arm, 1 + r.Int64N(90)})
			}
			f.totals = w.round(f.Draws)
			if err := s.Observe(f.armTotals()); err != nil {
				t.Fatal(err)
			}
			checkAgainstTwin(t, s)
		}
	}
}

// The union is what no simulation can check closely: over the pairs that can show an answer wrong,
// the weights of each strategy, and then the lanes' shares of delta, must sum to at most 1.
func TestUnionIsPaidFor(t *testing.T) {
	for seed := range uint64(fewer(60)) {
		m, cfg, w := randomCase(seed)
		s := startAdaptive(m, cfg)
		w.finish(t, s)
		best, spent := matroid.Best(m, w.means), 0.0
		for _, l := range s.lanes {
			spent += math.Exp(-l.threshold)
			for _, focus := range l.foci {
				var inside, outside float64
				for arm, dimness := range focus.dimness {
					if slices.Contains(best, l.members[arm]) {
						inside += math.Exp(logWeights[dimness])
					} else {
						outside += math.Exp(logWeights[dimness])
					}
				}
				if inside*outside > math.Exp(focus.logPairs) {
					t.Fatalf("seed %d: pairs weigh %g, and %g are paid for", seed, inside*outside, math.Exp(focus.logPairs))
				}
			}
		}
		if spent > s.cfg.Delta*(1+1e-12) {
			t.Fatalf("seed %d: the lanes spend %g", seed, spent)
		}
	}
}
