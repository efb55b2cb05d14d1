package solver

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/matroid"
)

// fewer shrinks a number of runs for -short and -race.
func fewer(runs int) int {
	if testing.Short() || raceEnabled {
		return runs / 5
	}
	return runs
}

const hair = 1e-9

// tightCase has a best basis whose arms lead all the others by just over epsilon.
type tightCase struct {
	name      string
	m         matroid.Matroid
	cfg       Config
	low, high float64
	// weakening is a factor by which less evidence must be seen to fail. Default: 20.
	weakening float64
	trend     func(mean float64, served int64) float64
	values    func(arm int, mean float64) (low, high float64)
	// platform serves a case whose cfg has Split.
	platform splitWorld
}

func tightCases() []tightCase {
	pair, oneOfSix, threeOfNine := sure(matroid.Uniform(2, 1)), sure(matroid.Uniform(6, 1)), sure(matroid.Uniform(9, 3))
	bounded := Reward{Bounded: true, Min: -5, Max: 1500, Minimize: true}
	// Half the arms rarely pay much, and half rarely pay nothing, so a small sample misleads about both.
	skewed := func(arm int, mean float64) (float64, float64) {
		if arm%2 == 0 {
			return mean - 0.02, 1
		}
		return 0, mean + 0.02
	}
	step := func(mean float64, served int64) float64 { return mean + 0.4*float64(min(served/1500, 1)) }
	cycle := func(mean float64, served int64) float64 { return mean * (1.4 + 0.4*math.Sin(float64(served)/3000)) }
	return append(splitCases(skewed), []tightCase{
		{name: "two tied arms", m: pair, cfg: Config{Budget: 1e6}, low: 0.5, high: 0.5 + hair},
		{name: "ties in a graph", m: randomGraph(rand.New(rand.NewPCG(1, 1)), 10, 4), cfg: Config{Budget: 1e5}, low: 0.5, high: 0.5 + hair},
		{name: "near-ties", m: inGroups(18, 6, 1), cfg: Config{Epsilon: 0.1}, low: 0.45, high: 0.55 + hair},
		{name: "near-ties, large delta", m: threeOfNine, cfg: Config{Epsilon: 0.05, Delta: 0.5}, low: 0.45, high: 0.5 + hair},
		{name: "average", m: inGroups(6, 2, 1), cfg: Config{Goal: Average, Epsilon: 0.025}, low: 0.45, high: 0.5 + hair},
		{name: "means at 0", m: oneOfSix, cfg: Config{Epsilon: 0.02}, low: 0, high: 0.02 + hair, weakening: 100},
		{name: "means at 1", m: oneOfSix, cfg: Config{Epsilon: 0.02}, low: 0.98 - hair, high: 1},
		{name: "rare clicks", m: oneOfSix, cfg: Config{Epsilon: 0.0003}, low: 0.001, high: 0.0013 + hair},
		{name: "skewed", m: threeOfNine, cfg: Config{Epsilon: 15.05, Reward: bounded}, low: 0.5, high: 0.51 + hair, values: skewed},
		{name: "in flight", m: threeOfNine, cfg: Config{Epsilon: 0.05, InFlight: 4}, low: 0.45, high: 0.5 + hair},
		{name: "few looks", m: oneOfSix, cfg: Config{Epsilon: 0.05, MinRoundSize: 600, Growth: 1.5}, low: 0.3, high: 0.35 + hair, weakening: 40},
		{name: "step", m: threeOfNine, cfg: Config{Epsilon: 0.05}, low: 0.2, high: 0.25 + hair, trend: step},
		{name: "cycle", m: threeOfNine, cfg: Config{Budget: 1e5, InFlight: 2}, low: 0.05, high: 0.05 + hair, trend: cycle},
	}...)
}

// run divides the evidence needed by weakening. It reports whether the event that the proof bounds ever happens,
// and whether the tolerance ever understates the truth, as it does at any wrong answer.
func (c tightCase) run(t *testing.T, seed uint64, weakening float64) (refutedTruth, wrong bool) {
	n := c.m.Size()
	w := newTestWorld(seed, slices.Repeat([]float64{c.low}, n))
	w.trend, w.values, w.reward = c.trend, c.values, c.cfg.Reward
	for _, arm := range matroid.Greedy(c.m, w.random.Perm(n)) {
		w.means[arm] = c.high
	}
	c.cfg.Seed = seed
	s := startAdaptive(c.m, c.cfg)
	for _, l := range s.lanes {
		l.threshold -= math.Log(weakening)
	}
	c.platform.testWorld = w
	step := func() bool {
		if c.cfg.Split {
			pools, _ := c.platform.step(t, s)
			return pools != nil
		}
		_, ok := w.step(t, s)
		return ok
	}
	for step() {
		refutedTruth = refutedTruth || slices.ContainsFunc(s.lanes, func(l *lane) bool { return c.refutesTruth(l, w.means) })
		if tolerance := s.Tolerance() / s.cfg.Reward.width(); tolerance < c.high-c.low {
			loss := matroid.Shortfall(c.m, w.means, s.Report().Basis)
			if loss.Average > tolerance || c.cfg.Goal != Average && loss.Swap > tolerance {
				return refutedTruth, true
			}
		}
	}
	return refutedTruth, false
}

// refutesTruth reports whether a lane rules out the true gap between any good arm and any bad one, swap or not.
func (c tightCase) refutesTruth(l *lane, means []float64) bool {
	var good, bad []int
	for arm, s := range l.standing {
		switch isGood := means[l.members[arm]] == c.high; {
		case s != contested && isGood != (s == provedIn):
			return true
		case s == contested && isGood:
			good = append(good, arm)
		case s == contested:
			bad = append(bad, arm)
		}
	}
	standing := 0 // No case has more than three good arms in a lane, so the scan finds each pair once.
	s := scanner{evidence: l.evidence, bar: func(int) float64 { return c.high - c.low }, found: func(swap) { standing++ }}
	s.scan([]cohortBlock{{l.byCohort(bad, false), l.byCohort(good, true)}})
	return standing < len(good)*len(bad)
}

// tooMany reports whether so many failures would be a one-in-a-thousand event at a rate of delta.
func tooMany(failures, runs int, delta float64) bool {
	return distuv.Binomial{N: float64(runs), P: delta}.Survival(float64(failures)-1) < 0.001
}

func TestToleranceHoldsAtAllTimes(t *testing.T) {
	t.Parallel()
	for _, c := range tightCases() {
		c.cfg.Delta = cmp.Or(c.cfg.Delta, 0.2)
		t.Run(c.name, func(t *testing.T) {
			count := func(runs int, weakening float64) (events, wrongs int) {
				for seed := range uint64(runs) {
					event, wrong := c.run(t, seed, weakening)
					if wrong && !event {
						t.Fatalf("seed %d: wrong, though no true gap was refuted", seed)
					}
					if event {
						events++
					}
					if wrong {
						wrongs++
					}
				}
				return events, wrongs
			}
			runs := 40
			if slow {
				runs = 200
			}
			events, wrongs := count(runs, 1)
			t.Logf("delta %g: of %d runs, %d refuted a true gap and %d were ever wrong", c.cfg.Delta, runs, events, wrongs)
			if tooMany(events, runs, c.cfg.Delta) || float64(wrongs) > c.cfg.Delta*float64(runs) {
				t.Error("that is too many")
			}
			if runs < 200 {
				return
			}
			events, wrongs = count(80, cmp.Or(c.weakening, 20))
			t.Logf("weakened: of 80 runs, %d and %d", events, wrongs)
			if !tooMany(events, 80, c.cfg.Delta) {
				t.Error("a weakened threshold passes")
			}
		})
	}
}

func TestIntervalsHoldAtAllTimes(t *testing.T) {
	const delta = 0.2
	means := []float64{0.5, 0.001, 0.97, 0.3, 0.3, 0, 1}
	floors := []float64{0, 0, 0, 0, 0.28, 0, 0}
	level := math.Log(2 * float64(len(means)) / delta)
	missed := func(seed uint64, level float64) bool {
		w := newTestWorld(seed, means)
		w.reward = Reward{Bounded: true, Min: -5, Max: 1500, Minimize: seed%2 == 0}
		w.values = func(arm int, _ float64) (float64, float64) { return floors[arm], 1 }
		w.trend = func(mean float64, served int64) float64 { return mean + 0.5*mean*(1-mean)*float64(served/5000%2) }
		for arm := range means {
			seen, expected := moments{}, 0.0
			for count := int64(1); seen.count < 1e5; count = 1 + int64(seen.count)/3 {
				expected += float64(count) * w.meanNow(arm)
				seen = seen.plus(sure(w.reward.moments(w.round([]Draw{{arm, count}})[0])))
				e, truth := newest.estimate(w.reward, seen, level), w.reward.unscale(expected/seen.count)
				if truth < e.Low || truth > e.High {
					return true
				}
			}
		}
		return false
	}
	var failures, weakened int
	runs := fewer(300)
	for seed := range uint64(runs) {
		if missed(seed, level) {
			failures++
		}
		if missed(seed, level-math.Log(200)) {
			weakened++
		}
	}
	t.Logf("of %d runs, %d missed a mean, and %d when weakened", runs, failures, weakened)
	if float64(failures) > delta*float64(runs) || !tooMany(weakened, runs, delta) {
		t.Error("want at most delta, and clearly more when weakened")
	}
	s := startAdaptive(sure(matroid.Uniform(len(means), 1)), Config{Delta: delta, Passive: true})
	if err := s.Observe([]ArmTotals{{0, Totals{Count: 100, Sum: 30}}}); err != nil {
		t.Fatal(err)
	}
	if got, want := s.Report().Arms[0], s.estimate(s.cfg.Reward, moments{100, 30, 30}, level); math.Abs(got.Low-want.Low)+math.Abs(got.High-want.High) > 1e-12 {
		t.Errorf("Report has %+v, and the level tested gives %+v", got, want)
	}
}

// The worse arm gets nine tenths of the traffic when rates are high, so its pooled mean is by far the better one.
func TestSplitThatFollowsTheTrendMisleadsNobody(t *testing.T) {
	for seed := range uint64(fewer(50)) {
		w := newTestWorld(seed, []float64{0.13, 0.1})
		w.trend = func(mean float64, served int64) float64 { return mean + 0.3*float64(served/1000%2) }
		s := startAdaptive(sure(matroid.Uniform(2, 1)), Config{Passive: true})
		for round := 0; s.State() == Running; round++ {
			better := int64(900 - 800*(round%2))
			f := foldedRound{Round: Round{Draws: []Draw{{0, better}, {1, 1000 - better}}}}
			f.totals = w.round(f.Draws)
			if err := s.Observe(f.armTotals()); err != nil {
				t.Fatal(err)
			}
		}
		if r := s.Report(); r.Basis[0] != 0 || r.Samples > 1000 && r.Arms[0].Mean > r.Arms[1].Mean {
			t.Fatalf("seed %d: %+v", seed, r)
		}
	}
}

func TestPositionGivesNoAdvantage(t *testing.T) {
	const arms = 5
	for _, mean := range []float64{0, 0.5} { // At 0 every total is the same, and only the tie-break decides.
		runs, wins := fewer(1000), make([]float64, arms)
		for seed := range uint64(runs) {
			s := startAdaptive(sure(matroid.Uniform(arms, 1)), Config{Epsilon: 0.3, Seed: seed})
			newTestWorld(seed, slices.Repeat([]float64{mean}, arms)).finish(t, s)
			wins[s.Report().Basis[0]]++
		}
		chi, expected := 0.0, float64(runs)/arms
		for _, w := range wins {
			chi += (w - expected) * (w - expected) / expected
		}
		if (distuv.ChiSquared{K: arms - 1}).Survival(chi) < 0.001 {
			t.Errorf("mean %g: wins by position are %v", mean, wins)
		}
	}
}
