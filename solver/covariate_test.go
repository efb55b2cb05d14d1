package solver

import (
	"flag"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

var covariateRuns = flag.Int("covariate-runs", 0, "runs of each case in the tests of covariates")

type unitModel = func(r *rand.Rand, mean float64) (y, x float64)

func (w *testWorld) units(d Draw, reward Reward) Totals {
	t := Totals{Count: d.Count, Covariate: &CovariateTotals{}}
	for len(w.streams) <= d.Arm {
		w.streams = append(w.streams, rand.New(rand.NewPCG(w.random.Uint64(), 1)))
	}
	for range d.Count {
		y, x := w.unit(w.streams[d.Arm], w.meanNow(d.Arm))
		y = reward.unscale(y)
		if t.Sum, t.SumSquares = t.Sum+y, t.SumSquares+y*y; !math.IsNaN(x) {
			t.Covariate.Add(1, x, (y-reward.Min)/reward.width())
		}
	}
	return t
}

// evenNoise adds two even spreads to the mean, of which the covariate's explains so much.
func evenNoise(explained float64) unitModel {
	return func(r *rand.Rand, mean float64) (y, x float64) {
		x = r.Float64()
		return mean + 0.4*(math.Sqrt(explained)*(x-0.5)+math.Sqrt(1-explained)*(r.Float64()-0.5)), x
	}
}

// habit has a binary reward repeat a binary covariate, or else be drawn anew.
func habit(explained, usual float64) unitModel {
	return func(r *rand.Rand, mean float64) (y, x float64) {
		coin := func(p float64) float64 { return math.Ceil(p - r.Float64()) }
		if x, y = coin(usual), math.Sqrt(explained); r.Float64() < y {
			return x, x
		}
		return coin((mean - y*usual) / (1 - y)), x
	}
}

// bell has rewards and covariates that keep to a small part of their ranges, and a slope below 0.
func bell(explained float64) unitModel {
	return func(r *rand.Rand, mean float64) (y, x float64) {
		x = r.NormFloat64()
		y = mean + 0.1*(math.Sqrt(1-explained)*r.NormFloat64()-math.Sqrt(explained)*x)
		return min(max(y, 0), 1), min(max(0.5+0.1*x, 0), 1)
	}
}

func without(unit unitModel, share float64) unitModel {
	return func(r *rand.Rand, mean float64) (y, x float64) {
		if y, x = unit(r, mean); r.Float64() < share {
			x = math.NaN()
		}
		return y, x
	}
}

func runWith(t *testing.T, seed uint64, cfg Config, means []float64, unit unitModel) (*adaptive, []foldedRound) {
	t.Helper()
	w := newTestWorld(seed, means)
	w.unit, w.reward, cfg.Seed = unit, cfg.Reward, seed
	s := startAdaptive(sure(matroid.Uniform(len(means), 1)), cfg)
	return s, w.finish(t, s)
}

// Every draw of arms and rewards is listed, for a few units that each have a covariate and means of their own.
func TestAdjustedPayoffsAreFairForAnyLine(t *testing.T) {
	r, closest := rand.New(rand.NewPCG(1, 2)), 0.0
	for trial := range 200 {
		type unit struct{ x, f, e float64 }
		units, gap := make([]unit, 1+r.IntN(4)), 0.0
		for i := range units {
			u := unit{[]float64{0, 1, r.Float64(), math.NaN()}[r.IntN(4)], r.Float64(), r.Float64()}
			if trial%3 > 0 {
				u.e = u.f
			}
			units[i], gap = u, gap+(u.f-u.e)/float64(len(units))
		}
		l, pf, n := line{2 * r.NormFloat64() * r.Float64(), r.Float64()}, r.Float64(), float64(len(units))
		seen, rate, stake := float64(r.IntN(3)*20), r.Float64(), math.Exp(2*r.NormFloat64()-1)
		past, p := joint{moments: moments{seen, seen * rate, seen * rate}}, adjustedPayer{payer{rules: newest, stakes: []float64{stake * l.width()}}, l}
		var expectation func(i int, arms [2]joint) float64
		expectation = func(i int, arms [2]joint) (sum float64) {
			if i == len(units) {
				var logs [4]float64
				for arm, chance := range []float64{pf, 1 - pf} {
					p.payBoth(logs[2*arm:], logs[2*arm+1:], past, entry{moments: arms[arm].moments, covaried: &arms[arm].covaried, expected: n * chance})
				}
				return math.Exp(logs[0] + logs[3] - stake)
			}
			u := units[i]
			for way, chance := range []float64{pf * (1 - u.f), pf * u.f, (1 - pf) * (1 - u.e), (1 - pf) * u.e} {
				y, next := float64(way%2), arms
				one := Totals{Count: 1, Sum: y, Covariate: &CovariateTotals{}}
				if !math.IsNaN(u.x) {
					one.Covariate.Add(1, u.x, y)
				}
				next[way/2] = next[way/2].with(sure(Reward{Max: 1}.entry(one)))
				sum += chance * expectation(i+1, next)
			}
			return sum
		}
		share := expectation(0, [2]joint{}) / math.Exp(stake*gap)
		if !(share <= 1+1e-11) {
			t.Fatalf("%+v under %+v, stake %g: %g of the fair payoff", units, l, stake, share)
		}
		if stake*math.Abs(l.slope) > 0.05 {
			closest = max(closest, share)
		}
	}
	if closest < 0.98 {
		t.Errorf("no payoff came closer than %g to the fair one", closest)
	}
}

func TestAdjustedTotalsPayNoMoreThanTheirUnits(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	for trial := range 600 {
		reward, l := Reward{Bounded: true, Min: -20, Max: 300, Minimize: trial%2 == 0}, line{r.NormFloat64(), r.Float64()}
		bet, cut, missing := math.Exp(2*r.NormFloat64()), r.Float64(), float64(trial%3)/3
		small, unit := 0.02, []unitModel{evenNoise(0.5), bell(0.5), habit(0.5, 0.4)}[trial/3%3]
		var up, down, near float64
		w := newTestWorld(uint64(trial), []float64{0.5})
		w.unit = func(r *rand.Rand, mean float64) (y, x float64) {
			y, x = without(unit, missing)(r, mean)
			left := y + l.depth()
			if !math.IsNaN(x) {
				left -= l.slope * (x - l.centre)
			}
			left /= l.width()
			up, down, near = up+math.Log(1-cut+bet*left)+cut, down+math.Log(1-cut+bet*(1-left))+cut, near+math.Log1p(small*left)
			return y, x
		}
		n := 1 + r.Int64N(50)
		ups, downs := l.sides(sure(reward.entry(w.units(Draw{Count: n}, reward))).joint())
		if !(ups.payoff(bet, cut) <= up+1e-11 && downs.payoff(bet, cut) <= down+1e-11) {
			t.Errorf("%+v pays %g and %g, and its units %g and %g", l, ups.payoff(bet, cut), downs.payoff(bet, cut), up, down)
		}
		// With three moments, what is lost is of the fourth order.
		if lost := near - ups.payoff(small, 0); missing == 0 && lost > float64(n)*math.Pow(small, 4)/4 {
			t.Errorf("%+v loses %g on a small bet", l, lost)
		}
	}
}

func TestCovariatesSaveSamples(t *testing.T) {
	bounded, quick := Config{Reward: Reward{Bounded: true}}, *covariateRuns == 0
	for _, c := range []struct {
		name  string
		cfg   Config
		means []float64
		unit  func(explained float64) unitModel
	}{
		{"2 arms, binary", Config{}, []float64{0.5, 0.46}, func(e float64) unitModel { return habit(e, 0.5) }},
		{"4 arms, binary, rare", Config{Epsilon: 0.005}, []float64{0.06, 0.05, 0.045, 0.04}, func(e float64) unitModel { return habit(e, 0.05) }},
		{"2 arms, even spread, small gap", bounded, []float64{0.5, 0.49}, evenNoise},
		{"5 arms, even spread", bounded, []float64{0.5, 0.48, 0.48, 0.47, 0.45}, evenNoise},
		{"2 arms, bell, small gap", bounded, []float64{0.4, 0.395}, bell},
		{"2 arms, bell, large gap", bounded, []float64{0.4, 0.37}, bell},
	} {
		runs := max(*covariateRuns, 60)
		var samples [4]float64
		var said float64
		for seed := range uint64(runs) {
			for i, unit := range []unitModel{without(c.unit(0.5), 1), without(c.unit(0.5), 0), without(c.unit(0), 1), without(c.unit(0), 0)} {
				s, _ := runWith(t, seed, c.cfg, c.means, unit)
				if samples[i] += float64(s.samples); i == 1 {
					said += float64(s.samples + s.Report().Adjustment.Saved)
				}
			}
		}
		half, nothing := samples[1]/samples[0], samples[3]/samples[2]
		t.Logf("%-31s %6.0f samples; explains half %.2f (the result says %.2f); explains nothing %.2f", c.name, samples[0]/float64(runs), half, samples[1]/said, nothing)
		if half > 0.6 && samples[0] > 1000*float64(runs) || half > 1 || nothing > 1.05 {
			t.Errorf("%s: a covariate leaves %.2f of the samples, and a useless one %.2f", c.name, half, nothing)
		}
		if quick {
			return
		}
	}
}

func TestEqualArmsWithAStrongCovariate(t *testing.T) {
	const delta = 0.2
	runs := max(*covariateRuns, 60)
	units := map[string]unitModel{"binary": habit(0.9, 0.3), "half missing": without(bell(0.9), 0.5)}
	// The docs show these lines, so their order is fixed.
	for _, name := range slices.Sorted(maps.Keys(units)) {
		var wrong, missed int
		for seed := range uint64(runs) {
			cfg := Config{Delta: delta, Budget: 3000, Reward: Reward{Bounded: name != "binary"}}
			s, _ := runWith(t, seed, cfg, []float64{0.3, 0.3 + hair}, units[name])
			if r := s.Report(); r.State == Done && r.Basis[0] == 0 {
				wrong++
			}
			if lift := s.Lifts()[0]; lift.Low > hair || lift.High < -hair {
				missed++
			}
		}
		t.Logf("%s: of %d runs at delta %v, %d proved the worse arm and %d missed the lift", name, runs, delta, wrong, missed)
		if tooMany(wrong, runs, delta) || tooMany(missed, runs, 2*delta) {
			t.Errorf("%s: %d wrong proofs and %d missed lifts in %d runs", name, wrong, missed, runs)
		}
	}
}

func TestCovariatesSurviveRestoreAndAssess(t *testing.T) {
	cfg := Config{Budget: 4000, Reward: Reward{Bounded: true, Min: 5, Max: 90, Minimize: true}, Seed: 1}
	s, folded := runWith(t, 1, cfg, []float64{0.5, 0.499, 0.48}, without(evenNoise(0.6), 0.1))
	want, restored := s.Report(), sure(Restore(s.whole, cfg, sure(s.MarshalBinary())))
	assessed := sure(Assess(s.whole, cfg, asRounds(folded), want.Basis))
	if !reflect.DeepEqual(restored.Report(), want) || assessed.Tolerance != want.Tolerance || !reflect.DeepEqual(assessed.Lifts, s.Lifts()) {
		t.Errorf("restored %+v, assessed %+v, want %+v", restored.Report(), assessed, want)
	}
	if a := want.Adjustment; math.Abs(a.Explained-0.54) > 0.04 || math.Abs(float64(a.Missing)-400) > 100 {
		t.Errorf("got %+v", a)
	}
	rounds := asRounds(folded)
	for _, round := range rounds {
		for i := range round {
			round[i].Covariate = nil
		}
	}
	plain := sure(Assess(s.whole, cfg, rounds, want.Basis))
	if width := func(x Lift) float64 { return x.High - x.Low }; width(assessed.Lifts[0]) > 0.85*width(plain.Lifts[0]) || !reflect.DeepEqual(plain.Arms, want.Arms) {
		t.Errorf("the lift is %+v, and without covariates %+v", assessed.Lifts, plain.Lifts)
	}
}

func halves() *CovariateTotals {
	c := &CovariateTotals{}
	c.Add(5, 0.2, 0)
	c.Add(5, 0.7, 1)
	return c
}

func TestCovariatesAreLeftOutAcrossPools(t *testing.T) {
	totals := Totals{Count: 10, Sum: 5, Covariate: halves()}
	for pools, round := range map[int][][]Drawn{1: {{{0, 0.5, totals}, {1, 0.5, totals}}}, 2: {{{0, 1, totals}}, {{1, 1, totals}}}} {
		r, _, err := AssessSteps(sure(matroid.Uniform(2, 1)), Config{Split: true}, []Step{{Pools: round}}, nil)
		if err != nil || (r.Adjustment != nil) != (pools == 1) {
			t.Errorf("in %d pools: %+v, %v", pools, r.Adjustment, err)
		}
	}
}

func TestImpossibleCovariatesAreRefused(t *testing.T) {
	for i, spoil := range []func(*CovariateTotals){
		func(c *CovariateTotals) { c.Count = 11 }, func(c *CovariateTotals) { c.Count = -1 }, func(c *CovariateTotals) { c.Sums[0] = 11 },
		func(c *CovariateTotals) { c.Sums[1] = 4 }, func(c *CovariateTotals) { c.Sums[2] = 1 }, func(c *CovariateTotals) { c.Sums[7] = math.NaN() },
	} {
		c := halves()
		spoil(c)
		if _, err := Assess(sure(matroid.Uniform(2, 1)), Config{}, [][]ArmTotals{{{0, Totals{Count: 10, Sum: 5, Covariate: c}}}}, nil); err == nil {
			t.Errorf("case %d was taken", i)
		}
	}
}

// A slope that had seen its round would be no fair bet. So one arm's payoffs must not depend on its rival's rewards.
func TestNoSlopeDependsOnItsOwnRound(t *testing.T) {
	cfg, unit := Config{Budget: 2000, Reward: Reward{Bounded: true, Max: 1}}, evenNoise(0.5)
	s, folded := runWith(t, 3, cfg, []float64{0.5, 0.5}, unit)
	var ups [][]float64
	for _, rival := range []unitModel{unit, bell(0.9)} {
		w, again := newTestWorld(9, []float64{0.5, 0.5}), newAdaptive(s.whole, s.cfg)
		w.unit = unit
		last := []ArmTotals{{0, w.units(Draw{0, 500}, cfg.Reward)}}
		w.unit = rival
		for _, round := range append(asRounds(folded), append(last, ArmTotals{1, w.units(Draw{1, 500}, cfg.Reward)})) {
			if err := again.observe(round, nil); err != nil {
				t.Fatal(err)
			}
		}
		ups = append(ups, again.lanes[0].evidence.arms[0].up)
	}
	if ups[0] == nil || !reflect.DeepEqual(ups[0], ups[1]) || s.Report().Adjustment.Saved == 0 {
		t.Errorf("the payoffs are %v", ups)
	}
}
