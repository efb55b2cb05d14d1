package solver

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/internal/risk"
	"github.com/bestbasis/bestbasis/matroid"
)

// liftCase has one lane.
type liftCase struct {
	name     string
	means    []float64
	rank     int
	cfg      Config
	trend    func(mean float64, served int64) float64
	values   func(arm int, mean float64) (low, high float64)
	platform splitWorld
	// counts gives a passive round.
	counts func(round, arm int) int64
}

func liftCases() []liftCase {
	first := &Controls{Arms: []int{0}}
	step := func(factor float64) func(float64, int64) float64 {
		return func(mean float64, served int64) float64 { return mean * math.Pow(factor, float64(min(served/1500, 1))) }
	}
	cycle := func(mean float64, served int64) float64 { return mean * (1 + 0.5*math.Sin(float64(served)/500)) }
	skewed := func(arm int, mean float64) (float64, float64) {
		if arm%2 == 0 {
			return mean - 0.02, 1
		}
		return 0, mean + 0.02
	}
	return []liftCase{
		{name: "a clear gap", means: []float64{0.3, 0.4}, cfg: Config{Controls: first}},
		{name: "a near tie", means: []float64{0.5, 0.5 + hair}, cfg: Config{Budget: 30_000}},
		{name: "a gap just over epsilon", means: []float64{0.45, 0.5 + hair}, cfg: Config{Epsilon: 0.05}},
		{name: "the closest of many ties", means: []float64{0.5, 0.5, 0.5, 0.5, 0.5, 0.5}, rank: 2, cfg: Config{Epsilon: 0.1}},
		{name: "rare clicks", means: []float64{0.002, 0.003, 0.002}, cfg: Config{Epsilon: 0.001, Controls: first}},
		{name: "skewed costs", means: []float64{0.5, 0.51, 0.5}, values: skewed,
			cfg: Config{Epsilon: 15, Controls: first, Reward: Reward{Bounded: true, Min: 5, Max: 1505, Minimize: true}}},
		{name: "rates halve", means: []float64{0.4, 0.46, 0.3}, trend: step(0.5), cfg: Config{Epsilon: 0.03, Controls: first}},
		{name: "rates double, at epsilon", means: []float64{0.2, 0.22}, trend: step(2), cfg: Config{Epsilon: 0.02}},
		{name: "rates halve, at epsilon", means: []float64{0.4, 0.44}, trend: step(0.5), cfg: Config{Epsilon: 0.02}},
		{name: "a cycle, in flight", means: []float64{0.3, 0.33, 0.2}, trend: cycle, cfg: Config{Epsilon: 0.04, InFlight: 3, Controls: first}},
		{name: "a passive split that follows a cycle", means: []float64{0.3, 0.35}, trend: cycle, cfg: Config{Passive: true, Controls: first},
			counts: func(round, arm int) int64 { return int64(300 + 250*(1-2*arm)*(1-2*(round/3%2))) }},
		{name: "a split whose level swings", means: []float64{0.1, 0.15, 0.1}, cfg: Config{Epsilon: 0.08, Split: true, Controls: first},
			platform: splitWorld{slots: 2, late: 2, level: func(_, slot int) float64 { return 0.6 * float64(slot) }}},
	}
}

// run ends a run, and gives the true means of each round by its number.
func (c liftCase) run(t *testing.T, seed uint64) (*adaptive, map[int][]float64) {
	w := newTestWorld(seed, c.means)
	w.trend, w.values, w.reward, c.platform.testWorld = c.trend, c.values, c.cfg.Reward, w
	c.cfg.Seed, c.cfg.Delta, c.cfg.Growth = seed, *liftDelta, 0.1
	s, truth := startAdaptive(sure(matroid.Uniform(len(c.means), max(1, c.rank))), c.cfg), map[int][]float64{}
	for round := 1; s.State() == Running; round++ {
		f := foldedRound{}
		for arm := range c.means {
			if truth[round] = append(truth[round], w.meanNow(arm)); c.counts != nil {
				f.Draws = append(f.Draws, Draw{arm, c.counts(round, arm)})
			}
		}
		switch {
		case c.cfg.Split:
			truth[round] = c.means // Only the gaps are checked.
			c.platform.step(t, s)
		case c.cfg.Passive:
			f.totals = w.round(f.Draws)
			sure(0, s.Observe(f.armTotals()))
		default:
			w.step(t, s)
		}
	}
	return s, truth
}

// misses reports whether any lift's interval misses the weighted average that docs/proof.md says it covers.
func (c liftCase) misses(s *adaptive, truth map[int][]float64) bool {
	return slices.ContainsFunc(s.Lifts(), func(x Lift) bool {
		var weight, mean, against float64
		for number, entries := range s.lanes[0].history.rounds(len(c.means)) {
			sizes := make([]float64, len(c.means))
			for _, e := range entries {
				sizes[e.arm] = e.size()
			}
			if a, b := sizes[x.Arm], sizes[x.Against]; a*b > 0 {
				w := a * b / (a + b)
				weight, mean, against = weight+w, mean+w*truth[number][x.Arm], against+w*truth[number][x.Against]
			}
		}
		mean, against = s.cfg.Reward.unscale(mean/weight), s.cfg.Reward.unscale(against/weight)
		return mean-against < x.Low-1e-12 || mean-against > x.High+1e-12 || !c.cfg.Split && (against < x.AgainstLow || against > x.AgainstHigh)
	})
}

func TestLiftsHoldAtTheStop(t *testing.T) {
	t.Parallel()
	runs, weakened := *liftRuns, 0
	for _, c := range liftCases() {
		missed := 0
		for seed := range uint64(runs) {
			s, truth := c.run(t, seed)
			missed += oneIf(c.misses(s, truth))
			// The verdict is in, so this weakens only the lifts' own test.
			s.lanes[0].threshold -= math.Log(200 * float64(len(c.means)-1))
			weakened += oneIf(c.misses(s, truth))
		}
		if t.Logf("%s: of %d runs, %d missed a lift", c.name, runs, missed); float64(missed) > *liftDelta*float64(runs) {
			t.Errorf("%s: that is more than delta", c.name)
		}
	}
	all := runs * len(liftCases())
	if t.Logf("weakened: of %d runs, %d", all, weakened); !tooMany(weakened, all, *liftDelta) {
		t.Error("a weakened test passes")
	}
}

// No simulation can check the union closely.
func TestLiftsPayForEveryPairThatTheyCouldShow(t *testing.T) {
	for seed := range uint64(fewer(20)) {
		m, cfg, w := randomControlCase(seed)
		if seed%2 == 0 {
			cfg.Controls.Group = func(arm int) string { return string(rune(arm % 4)) }
		}
		s := startAdaptive(m, cfg)
		for range 10 {
			w.step(t, s)
		}
		spent := 0.0
		for _, l := range s.lanes {
			n, controlOf, fixed := len(l.members), l.controlFinder(), true
			for arm := range n {
				fixed = fixed && controlOf(arm) != noArm
			}
			if pairs := l.liftPairs(); len(pairs) > 0 && fixed {
				spent += float64(len(pairs)) * math.Exp(-pairs[0].level)
			} else if len(pairs) > 0 {
				spent += float64(n*(n-1)/2) * math.Exp(-pairs[0].level)
			}
		}
		if seed%2 == 1 && spent == 0 || spent > risk.LiftShare*s.cfg.Delta*(1+1e-12) {
			t.Errorf("seed %d: the lifts spend %g", seed, spent)
		}
	}
}

func TestLiftsAgreeWithTheVerdict(t *testing.T) {
	cut := 0
	for seed := range uint64(fewer(40)) {
		m, cfg, w := randomControlCase(seed)
		if seed%2 == 0 {
			cfg.Controls = &Controls{}
		}
		s := startAdaptive(m, cfg)
		for round := 0; s.State() == Running; round++ {
			if w.step(t, s); round%10 != 0 && s.State() == Running {
				continue
			}
			r := s.Report()
			most := r.Tolerance
			if cfg.Goal == Average {
				most *= float64(len(r.Basis))
			}
			for _, x := range s.Lifts() {
				if x.Lift < x.Low || x.Lift > x.High || math.Abs(x.Mean-x.AgainstMean-x.Lift) > 1e-9 {
					t.Fatalf("seed %d: %+v", seed, x)
				}
				low, high := x.Low, x.High
				if cfg.Reward.Minimize {
					low, high = -high, -low
				}
				ahead := slices.Contains(replacements(m, r.Basis, nil, x.Against), x.Arm)
				behind := slices.Contains(replacements(m, r.Basis, nil, x.Arm), x.Against)
				if ahead && (low < -most-1e-9 || low < 0 && slices.Contains(cfg.Controls.Arms, x.Against) && !slices.Contains(cfg.Controls.Arms, x.Arm)) ||
					behind && high > most+1e-9 {
					t.Fatalf("seed %d: %+v under a tolerance of %g", seed, x, r.Tolerance)
				}
				cut += oneIf(low == 0)
			}
		}
	}
	if cut == 0 {
		t.Error("no interval needed cutting")
	}
}

// The naive bound sums over every bet, and finds its root by bisection.
func TestLiftBoundsMatchNaiveTwin(t *testing.T) {
	bets := newest.liftBets()
	for seed := range uint64(fewer(60)) {
		r := rand.New(rand.NewPCG(seed, 4))
		w := newTestWorld(seed, []float64{math.Pow(r.Float64(), 3), math.Pow(r.Float64(), 3)})
		var sides [2][]dated
		var stake, payoff [64]float64
		var past [2]moments
		for round, scale := 0, math.Pow(10, 1+5*r.Float64()); round <= int(seed%7); round++ {
			counts := []Draw{{0, 1 + int64(scale*r.Float64())}, {1, 1 + int64(scale*r.Float64())}}
			var entries [2]entry
			for arm, totals := range w.round(counts) {
				entries[arm] = entry{arm: arm, moments: sure(Reward{Max: 1}.moments(totals)), untaken: float64(r.IntN(2) * round)}
				if arm == 0 || round != 2 {
					sides[arm] = append(sides[arm], dated{round, entries[arm]})
				}
			}
			if round == 2 { // Not shared.
				continue
			}
			for j, bet := range bets {
				kappa := bet.onGap * 2 / (1/entries[0].size() + 1/entries[1].size())
				(&payer{rules: newest, stakes: []float64{kappa}}).pay(payoff[j:], past[0], entries[0])
				(&payer{rules: newest, stakes: []float64{kappa}}).pay(payoff[j:], past[1].flipped(), entries[1].flipped())
				stake[j] += kappa
			}
			past = [2]moments{past[0].plus(entries[0].moments), past[1].plus(entries[1].moments)}
		}
		const chance = 0.01
		low, high := -1.0, 1.0
		for range 50 {
			gap, evidence := (low+high)/2, 0.0
			for j, bet := range bets {
				evidence += math.Exp(bet.logWeight + payoff[j] - stake[j]*(1+gap))
			}
			if evidence >= 1/(0.45*chance) {
				low = gap
			} else {
				high = gap
			}
		}
		x := newComparison(newest, bets, sides[0], sides[1]).lift(-math.Log(chance))
		if x.Low > low+1e-12 || x.Low < low-0.01*(x.Lift-low) {
			t.Errorf("seed %d: %+v; the twin's low end is %g", seed, x, low)
		}
	}
}

// Arm 2 is sampled only while rates are high, so its pooled mean is the best of all.
func TestATrendDoesNotDistortALift(t *testing.T) {
	rounds := [][]ArmTotals{observed(300, 290, 200)}
	for range 20 {
		rounds = append(rounds, observed(150, 145))
	}
	r := sure(Assess(sure(matroid.Uniform(3, 1)), Config{Controls: &Controls{Arms: []int{2}}}, rounds, nil))
	if x := r.Lifts[0]; r.Arms[0].Mean > r.Arms[2].Mean || math.Abs(x.Lift-0.1) > 1e-12 || x.Low <= 0 || x.Count != 1000 {
		t.Errorf("got %+v and %+v", r.Arms, x)
	}
}

func TestTheLiftsOfManyArmsAreThoseThatMatter(t *testing.T) {
	sums := make([]float64, 1500)
	for arm := range sums {
		sums[arm] = float64(arm / 3)
	}
	r := sure(Assess(sure(matroid.Uniform(len(sums), 3)), Config{Controls: &Controls{Arms: []int{0}}}, [][]ArmTotals{observed(sums...)}, nil))
	if len(r.Lifts) != mostLifts || r.Lifts[0].Arm < 498 || r.Lifts[mostLifts-1].Arm != 1499 {
		t.Errorf("got %d lifts, from that of arm %d", len(r.Lifts), r.Lifts[0].Arm)
	}
}

// BenchmarkLifts compares the lifts of a finished run with the rest of its report.
func BenchmarkLifts(b *testing.B) {
	const arms = 100_000
	s := startAdaptive(sure(matroid.Uniform(arms, 1000)), Config{Epsilon: 0.02, Controls: &Controls{Arms: []int{0}}})
	w := newTestWorld(1, spreadMeans(rand.New(rand.NewPCG(1, 1)), arms, 0.1, 0.9))
	w.means[0] = 0.88
	w.finish(b, s)
	b.Run("report", func(b *testing.B) {
		for b.Loop() {
			s.Report()
		}
	})
	b.Run("lifts", func(b *testing.B) {
		for b.Loop() {
			s.Lifts()
		}
	})
}
