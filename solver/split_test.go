package solver

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

func sized(units int64) func(int, int64) int64 { return func(int, int64) int64 { return units } }

// swing is low in the even slots of a round, and high in the odd ones.
func swing(_, slot int) float64 { return 0.9 * float64(slot%2) }

// cappedCase holds an arm back whenever the level is high, which is half of every round but the first few.
func cappedCase() tightCase {
	return tightCase{
		name: "split, a cap", m: sure(matroid.Uniform(4, 1)), cfg: Config{Split: true, Budget: 4e4}, low: 0.2, high: 0.2 + hair,
		platform: splitWorld{
			size: sized(1600), slots: 2, level: func(_, slot int) float64 { return 0.3 * float64(slot) },
			held: func(round, slot, arm int) bool { return round > 3 && slot == 1 && arm == round/8 },
		},
	}
}

func splitCases(skewed func(int, float64) (float64, float64)) []tightCase {
	pair, oneOfSix, threeOfNine := sure(matroid.Uniform(2, 1)), sure(matroid.Uniform(6, 1)), sure(matroid.Uniform(9, 3))
	near, bounded := Config{Split: true, Epsilon: 0.05}, Reward{Bounded: true, Min: -5, Max: 1500, Minimize: true}
	return []tightCase{
		{name: "split, two tied arms", m: pair, cfg: Config{Split: true, Budget: 1e6}, low: 0.5, high: 0.5 + hair},
		{name: "split, lanes in one pool", m: inGroups(9, 3, 1), cfg: Config{Split: true, Epsilon: 0.1}, low: 0.45, high: 0.55 + hair},
		{name: "split, rare clicks", m: oneOfSix, cfg: Config{Split: true, Epsilon: 0.0003}, low: 0.001, high: 0.0013 + hair},
		{name: "split, skewed", m: oneOfSix, cfg: Config{Split: true, Epsilon: 15.05, Reward: bounded}, low: 0.5, high: 0.51 + hair, values: skewed},
		{name: "split, late and large", m: oneOfSix, cfg: near, low: 0.3, high: 0.35 + hair, weakening: 60,
			platform: splitWorld{late: 3, size: sized(600)}},
		{name: "split, a swing within tiny rounds", m: pair, cfg: Config{Split: true, Budget: 600}, low: 0.05, high: 0.05 + hair,
			platform: splitWorld{size: sized(2), slots: 2, level: swing}},
		{name: "split, three pools", m: threeOfNine, cfg: near, low: 0.2, high: 0.25 + hair,
			platform: splitWorld{pools: 3, level: func(round, _ int) float64 { return 0.3 * float64(round/5%2) }}},
		cappedCase(),
	}
}

func TestACapMisleadsWithoutTheCheck(t *testing.T) {
	unchecked := addRules(t)
	unchecked.checkShare, unchecked.mostDiscount = 1e-300, 0 // No count is that surprising.
	c, wrongs := cappedCase(), 0
	c.cfg.Delta = 0.2
	for seed := range uint64(40) {
		if event, _ := c.run(t, seed, 1); event {
			wrongs++
		}
	}
	if !tooMany(wrongs, 40, c.cfg.Delta) {
		t.Errorf("only %d of 40 runs refuted a true gap", wrongs)
	}
}

// swapPayoffs gives a swap's factor for one round at epsilon 0, for each stake.
func swapPayoffs(r *rules, stakes []float64, past moments, f, e entry) []float64 {
	row, p := make([]float64, len(stakes)), payer{rules: r, stakes: stakes}
	p.pay(row, past, f)
	p.pay(row, past.flipped(), e.flipped())
	for j := range row {
		row[j] = math.Exp(row[j] - stakes[j])
	}
	return row
}

func oneReward(x float64) moments { return moments{1, x, x * x} }

// Every draw of arms and rewards is listed, for a few units that each have means of their own.
func TestSplitPayoffsAreFairHoweverTheLevelMoves(t *testing.T) {
	r, closest := rand.New(rand.NewPCG(1, 1)), 0.0
	for trial := range 200 {
		constants := *newest
		if trial%2 == 0 {
			constants.mixRatio = 0
		}
		type unit struct{ low, high, f, e float64 } // The two rewards, and each arm's chance of the higher.
		units, gap := make([]unit, 1+r.IntN(5)), 0.0
		for i := range units {
			u := unit{0, 1, r.Float64(), r.Float64()}
			if trial%3 == 0 {
				u.low, u.high = r.Float64()/2, 0.5+r.Float64()/2
			}
			if trial%5 < 3 {
				u.e = u.f
			}
			units[i], gap = u, gap+(u.f-u.e)*(u.high-u.low)/float64(len(units))
		}
		pf := r.Float64()
		pe, n := (1-pf)*min(1, 2*r.Float64()), float64(len(units))
		seen, rate := float64(r.IntN(3)*20), r.Float64()
		expectations := make([]float64, len(testBets))
		var walk func(i int, chance float64, f, e moments)
		walk = func(i int, chance float64, f, e moments) {
			if i == len(units) {
				for j, x := range swapPayoffs(&constants, testBets, moments{seen, seen * rate, seen * rate}, entry{moments: f, expected: n * pf}, entry{arm: 1, moments: e, expected: n * pe}) {
					expectations[j] += chance * x
				}
				return
			}
			u := units[i]
			walk(i+1, chance*(1-pf-pe), f, e)
			walk(i+1, chance*pf*u.f, f.plus(oneReward(u.high)), e)
			walk(i+1, chance*pf*(1-u.f), f.plus(oneReward(u.low)), e)
			walk(i+1, chance*pe*u.e, f, e.plus(oneReward(u.high)))
			walk(i+1, chance*pe*(1-u.e), f, e.plus(oneReward(u.low)))
		}
		walk(0, 1, moments{}, moments{})
		for j, expectation := range expectations {
			share := expectation / math.Exp(testBets[j]*gap)
			if !(share <= 1+1e-11) {
				t.Fatalf("%+v with probabilities %g and %g, stake %g: %g of the fair payoff", units, pf, pe, testBets[j], share)
			}
			if testBets[j] == 1 {
				closest = max(closest, share)
			}
		}
	}
	if closest < 0.999 {
		t.Errorf("no payoff came closer than %g to the fair one", closest)
	}
}

// Two tied arms get one unit each, at random. The first unit never pays, and the second always does.
func TestExactCountsAreNotFairUnderASwing(t *testing.T) {
	stakes, past, expectation := []float64{0.5}, moments{100, 50, 50}, 0.0
	for _, x := range []float64{0, 1} {
		expectation += swapPayoffs(newest, stakes, past, entry{moments: oneReward(x)}, entry{moments: oneReward(1 - x)})[0] / 2
	}
	if expectation < 1.05 {
		t.Errorf("the expectation is %g; docs/proof.md says that it exceeds 1", expectation)
	}
}

// naiveSwap multiplies the factors of docs/proof.md unit by unit, for arms 0 and 1 of one pool with binary rewards.
func naiveSwap(l *lane, rounds [][][]Drawn, satOut [][]int, bet float64) (logWealth float64) {
	var past [2]moments
	for i, round := range rounds {
		kept := slices.DeleteFunc(slices.Clone(round[0]), func(d Drawn) bool { return slices.Contains(satOut[i], d.Arm) })
		units, chance := poolSums(kept)
		var chances []entry
		for _, d := range kept {
			chances = append(chances, entry{expected: d.Probability / chance})
		}
		k := bet * roundWeight(chances)
		for j, d := range kept {
			if d.Arm > 1 {
				continue
			}
			b, seen, wins := k/chances[j].expected, past[d.Arm], d.Sum
			if d.Arm == 1 {
				seen, wins = seen.flipped(), float64(d.Count)-d.Sum
			}
			centre := seen.plus(moments{2 * l.cutPrior, l.cutPrior, l.cutPrior}).extreme().bestCut(b) / b
			if len(kept) > 1 && kept[1].Arm == 1 {
				for unit := range d.Count {
					logWealth += math.Log(1 + b*(min(1, max(0, wins-float64(unit)))-centre))
				}
				logWealth += units * k * (centre - 0.5)
			}
			past[d.Arm] = past[d.Arm].plus(moments{float64(d.Count), d.Sum, d.Sum})
		}
	}
	return logWealth
}

func TestSplitEvidenceMatchesUnitByUnit(t *testing.T) {
	for seed := range uint64(10) {
		s := startAdaptive(sure(matroid.Uniform(4, 1)), Config{Split: true, Budget: 3000, Delta: 1e-4})
		w := splitWorld{
			testWorld: newTestWorld(seed, []float64{0.4, 0.4, 0.4, 0.4}),
			size:      func(round int, _ int64) int64 { return min(int64(round*round), 200) },
			held:      func(round, _, arm int) bool { return round > 14 && round%5 == arm },
		}
		var rounds [][][]Drawn
		var satOut [][]int
		for pools, out := w.step(t, s); pools != nil; pools, out = w.step(t, s) {
			rounds, satOut = append(rounds, pools), append(satOut, out)
		}
		if len(slices.Concat(satOut...)) < 4 {
			t.Fatalf("seed %d: %v sat out", seed, satOut)
		}
		l, v := s.lanes[0], s.lanes[0].evidence
		shared := appendShared(nil, v.arms[0].spans, v.arms[1].spans)
		up, down, stakes := make([]float64, v.rowSize()), make([]float64, v.rowSize()), make([]float64, v.rowSize())
		v.sumOver(up, v.arms[0].up, shared)
		v.sumOver(down, v.arms[1].down, shared)
		v.sumOver(stakes, v.stakes, shared)
		// The second strategy starts at once.
		if got, want := up[1]+down[1]-stakes[1], naiveSwap(l, rounds, satOut, l.strategies[1].onGap); math.Abs(got-want) > 1e-7 {
			t.Errorf("seed %d: the log wealth is %g, and unit by unit %g", seed, got, want)
		}
	}
}

// Each random run is held to the twin, to a copy that is restored after every round, and to AssessSteps.
func TestSplitRunsAgreeWithTheirTwins(t *testing.T) {
	satOuts := 0
	for seed := range uint64(fewer(30)) {
		m, cfg, world := randomCase(seed)
		cfg.Split, cfg.InFlight, cfg.Budget = true, 0, 20_000
		w := splitWorld{testWorld: world, pools: 1 + int(seed/5%3), late: int(seed % 4)}
		w.held = func(round, _, arm int) bool { return seed%2 == 0 && arm == 3 && round%16 < 10 }
		s, restored := startAdaptive(m, cfg), startAdaptive(m, cfg)
		var rounds []Step
		var satOut [][]int
		for pools, out := w.step(t, s); pools != nil; pools, out = w.step(t, s) {
			rounds, satOut, satOuts = append(rounds, Step{Pools: pools}), append(satOut, out), satOuts+len(out)
			if again := sure(restored.FoldPools(pools)); !slices.Equal(again, out) {
				t.Fatalf("seed %d: %v sat out, and once restored %v", seed, out, again)
			}
			if len(rounds)%7 == 0 {
				restored = sure(Restore(m, cfg, sure(restored.MarshalBinary()))).(*adaptive)
				checkAgainstTwin(t, s)
			}
		}
		want := s.Report()
		if got := restored.Report(); !reflect.DeepEqual(got, want) || restored.room() != s.room() {
			t.Errorf("seed %d: restored, %+v; want %+v", seed, got, want)
		}
		got, gotOut, err := AssessSteps(m, cfg, rounds, want.Basis)
		if err != nil || got.State != want.State || got.Tolerance != want.Tolerance || !reflect.DeepEqual(got.Arms, want.Arms) || !reflect.DeepEqual(gotOut, satOut) {
			t.Errorf("seed %d: assessed, %+v (%v); want %+v", seed, got, err, want)
		}
		for arm := range m.Size() {
			if s.Chosen(arm) != slices.Contains(want.Basis, arm) {
				t.Errorf("seed %d: Chosen(%d) disagrees with %v", seed, arm, want.Basis)
			}
		}
	}
	if satOuts == 0 {
		t.Error("no arm sat out")
	}
}

// evenPool gives arms from 0 on equal probabilities, and no rewards.
func evenPool(counts ...int64) [][]Drawn {
	var pool []Drawn
	for arm, count := range counts {
		pool = append(pool, Drawn{arm, 1 / float64(len(counts)), Totals{Count: count}})
	}
	return [][]Drawn{pool}
}

func TestWhoSitsOut(t *testing.T) {
	for _, c := range []struct {
		why    string
		counts []int64
		want   []int
	}{
		{"all fit", []int64{1000, 950, 1040, 1010}, nil},
		{"the rest share a capped arm's traffic", []int64{400, 1200, 1200, 1200}, []int{0}},
		{"a filter drops an arm's units", []int64{1000, 1000, 500, 1000}, []int{2}},
		{"two are paused", []int64{0, 2000, 0, 2000}, []int{0, 2}},
		{"one arm takes a capped arm's traffic", []int64{400, 1000, 1600, 1000}, []int{0, 2}},
		{"of the two left, either may be at fault", []int64{0, 0, 2600, 1400}, []int{0, 1, 2, 3}},
		{"too few units to tell", []int64{0, 3, 1, 4}, nil},
		{"no units", []int64{0, 0, 0, 0}, nil},
	} {
		s := startAdaptive(sure(matroid.Uniform(4, 1)), Config{Split: true, Budget: 3500})
		if got := sure(s.FoldPools(evenPool(c.counts...))); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v sit out, want %v", c.why, got, c.want)
		}
		r, units := s.Report(), int64(0)
		for arm, count := range c.counts {
			if units += count; slices.Contains(c.want, arm) {
				count = 0
			}
			if r.Samples -= count; r.Arms[arm].Count != count {
				t.Errorf("%s: arm %d has %d samples", c.why, arm, r.Arms[arm].Count)
			}
		}
		if r.Samples != 0 || (r.State == Undecided) != (units >= 3500) {
			t.Errorf("%s: %s, with %d samples too many", c.why, r.State, r.Samples)
		}
	}
}

func TestSmallRoundsShowAPausedArmTogether(t *testing.T) {
	s, trace := startAdaptive(sure(matroid.Uniform(3, 1)), Config{Split: true}), ""
	for _, count := range []int64{0, 0, 0, 0, 0, 0, 3, 0} {
		trace += fmt.Sprint(sure(s.FoldPools(evenPool(count, 4, 5))))
	}
	if want := "[][][][0][0][0][][]"; trace != want {
		t.Errorf("got %s, want %s", trace, want)
	}
}

func TestTheCheckKeepsToItsShareOfDelta(t *testing.T) {
	addRules(t).checkShare = 0.5
	cfg, alarms := Config{Split: true, Delta: 0.4, Budget: 2000}, 0
	if s := startAdaptive(sure(matroid.Uniform(3, 1)), cfg); math.Abs(math.Exp(-s.lanes[0].threshold)-0.2) > 1e-12 {
		t.Errorf("the evidence spends %g", math.Exp(-s.lanes[0].threshold))
	}
	for seed := range uint64(300) {
		s := startAdaptive(sure(matroid.Uniform(3, 1)), cfg)
		(&splitWorld{testWorld: newTestWorld(seed, []float64{0, 0, 0}), size: sized(100)}).finish(t, s)
		if s.satOut > 0 {
			alarms++
		}
	}
	if alarms == 0 || tooMany(alarms, 300, 0.2) {
		t.Errorf("%d of 300 healthy runs had an arm sit out", alarms)
	}
}

func TestAFirstRoundFarLargerThanPlannedIsNotWasted(t *testing.T) {
	s := startAdaptive(sure(matroid.Uniform(2, 1)), Config{Split: true})
	sure(s.FoldPools([][]Drawn{{{0, 0.5, Totals{Count: 50_100, Sum: 1000}}, {1, 0.5, Totals{Count: 49_900, Sum: 1250}}}}))
	if r := s.Report(); r.State != Done || r.Basis[0] != 1 {
		t.Errorf("%+v", r)
	}
}

func TestAmendUnderASplit(t *testing.T) {
	m, cfg := sure(matroid.Uniform(3, 1)), Config{Split: true}
	amended, direct, round := startAdaptive(m, cfg), startAdaptive(m, cfg), evenPool(20, 500, 520)
	sure(amended.FoldPools(round))
	for i := range round[0] {
		d := &round[0][i]
		if d.Sum = float64(10 + 20*i); amended.Amend(1, ArmTotals{d.Arm, d.Totals}) != nil {
			t.Fatalf("arm %d cannot be amended", i)
		}
	}
	sure(direct.FoldPools(round))
	if got, want := amended.Report(), direct.Report(); !reflect.DeepEqual(got, want) || amended.Amend(2, ArmTotals{1, Totals{}}) == nil {
		t.Errorf("got %+v, want %+v, and an error for round 2", got, want)
	}
}

func TestFoldPoolsRefusesBadRoundsWhole(t *testing.T) {
	m, ten := sure(matroid.Uniform(4, 1)), Totals{Count: 10}
	for want, pool := range map[string][]Drawn{
		"no arm 4":           {{4, 1, ten}},
		"in the round twice": {{0, 1, ten}},
		"sum to 0.9":         {{2, 0.4, ten}, {3, 0.5, ten}},
		"not 0":              {{2, 1, ten}, {3, 0, ten}},
		"not NaN":            {{2, math.NaN(), ten}},
		"sum to +Inf":        {{2, math.Inf(1), ten}},
		"cannot sum to 1":    {{2, 1, Totals{Sum: 1}}},
		"at most":            {{2, 1, Totals{Count: sampleLimit}}},
	} {
		s := startAdaptive(m, Config{Split: true})
		before := sure(s.MarshalBinary())
		if _, err := s.FoldPools(append(evenPool(0, 5), pool)); !strings.Contains(fmt.Sprint(err), want) || !slices.Equal(before, sure(s.MarshalBinary())) {
			t.Errorf("got %v, want %s and no change", err, want)
		}
	}
	if _, err := startAdaptive(m, Config{Passive: true}).FoldPools(evenPool(1, 1)); err == nil {
		t.Error("a passive solver took pools")
	}
	for _, cfg := range []Config{{Split: true, Passive: true}, {Split: true, Algorithm: ExactExpGap}} {
		if _, err := New(m, cfg); !strings.HasPrefix(fmt.Sprint(err), "sampling:") {
			t.Errorf("%+v: %v", cfg, err)
		}
	}
}
