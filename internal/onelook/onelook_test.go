package onelook

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
)

func TestTolerancesAndIntervalsHold(t *testing.T) {
	for _, c := range []struct {
		trials []int64
		q      Question
	}{
		{[]int64{18, 30}, Question{Matroid: uniform(2, 1), Delta: 0.2}},
		{[]int64{25, 20}, Question{Matroid: uniform(2, 1), Delta: 0.2, Epsilon: 0.15, Controls: []int{0}}},
		{[]int64{6, 9, 7}, Question{Matroid: uniform(3, 2), Delta: 0.4, Epsilon: 0.3}},
		{[]int64{8, 6, 8}, Question{Matroid: uniform(3, 1), Delta: 0.4, Epsilon: 0.3, Controls: []int{1}}},
	} {
		all := outcomes(c.trials)
		verdicts, lifts, means := make([]*Verdict, len(all)), make([][]Lift, len(all)), make([][]Interval, len(all))
		for i, x := range all {
			verdicts[i] = must(Decide(t.Context(), x, c.q))
			lifts[i], means[i] = verdicts[i].Lifts(), verdicts[i].Means()
		}
		misses := func(in Interval, x float64) bool { return !(in.Low <= x && x <= in.High) }
		worst := map[string]float64{}
		for _, rates := range truths(len(c.trials), 0.03, 0.3, 0.5, 0.51, 0.66, 0.82) {
			for claim, wrong := range map[string]func(int) bool{
				"tolerance": func(i int) bool { return verdicts[i].gain(rates) > verdicts[i].Tolerance },
				"lifts": func(i int) bool {
					return slices.ContainsFunc(lifts[i], func(l Lift) bool {
						return misses(l.Difference, rates[l.Arm]-rates[l.Against]) || misses(l.Ratio, rates[l.Arm]/rates[l.Against])
					})
				},
				"means": func(i int) bool {
					for arm, mean := range means[i] {
						if misses(mean, rates[arm]) {
							return true
						}
					}
					return false
				},
				"control": func(i int) bool {
					chosen := verdicts[i].Basis[0]
					return slices.ContainsFunc(c.q.Controls, func(control int) bool { return chosen != control && rates[control] >= rates[chosen] })
				},
			} {
				worst[claim] = max(worst[claim], chanceOf(all, rates, wrong))
			}
		}
		t.Log(c.trials, worst)
		for claim, chance := range worst {
			if chance > c.q.Delta {
				t.Errorf("%v: the %s erred %v of the time at a delta of %v", c.trials, claim, chance, c.q.Delta)
			}
		}
	}
}

func TestOneBoundOnALeadHolds(t *testing.T) {
	const alpha = 0.1
	all := outcomes([]int64{24, 45})
	differences, ratios := make([]float64, len(all)), make([]float64, len(all))
	for i, x := range all {
		differences[i], ratios[i] = x.leastLead(0, 1, alpha)
	}
	var worst float64
	for _, rates := range truths(2, 0.01, 0.1, 0.25, 0.45, 0.5, 0.6, 0.8, 0.97) {
		worst = max(worst, chanceOf(all, rates, func(i int) bool { return !(differences[i] <= rates[0]-rates[1] && ratios[i] <= rates[0]/rates[1]) }))
	}
	if worst > alpha || worst < alpha/3 {
		t.Errorf("it errs %v of the time at an alpha of %v", worst, alpha)
	}
}

func binomialArms(random *rand.Rand, rates []float64, trials func(arm int) int64) Exact {
	x := make(Exact, len(rates))
	for arm, rate := range rates {
		x[arm] = Counts{int64(distuv.Binomial{N: float64(trials(arm)), P: rate, Src: random}.Rand()), trials(arm)}
	}
	return x
}

func (x Exact) moments() []Moments {
	arms := make([]Moments, len(x))
	for arm, c := range x {
		arms[arm] = Moments{Count: c.Trials, Mean: c.rate(), Second: c.rate() * (1 - c.rate())}
	}
	return arms
}

func TestTheLiftAgreesWithTheVerdict(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 4))
	var decided int
	for i := range 600 {
		rates := []float64{0.3, 0.45, 0.5, 0.35}[:2+i%3]
		x := binomialArms(random, rates, func(arm int) int64 { return int64(30 + 7*arm + i) })
		q := Question{Matroid: uniform(len(x), 1), Delta: 0.05, Minimize: i%2 == 0}
		v := must(Decide(t.Context(), []Evidence{x, LargeSample(x.moments())}[i/6%2], q))
		lift := v.Lifts()[0]
		better, byRatio := lift.Difference.Low >= 0, lift.Ratio.Low >= 1
		if q.Minimize {
			better, byRatio = lift.Difference.High <= 0, lift.Ratio.High <= 1
		}
		if better != v.Decided || byRatio != v.Decided || (v.Tolerance == 0) != v.Decided || lift.Arm != v.Basis[0] {
			t.Fatalf("%v: decided is %v, with a tolerance of %v and %+v", x, v.Decided, v.Tolerance, lift)
		}
		if v.Decided {
			decided++
		} else if q.Epsilon = v.Tolerance; !must(Decide(t.Context(), v.judge.given, q)).Decided {
			t.Fatalf("%v: its tolerance as the epsilon leaves it undecided", x)
		}
	}
	if decided < 100 || decided > 500 {
		t.Errorf("%d were decided", decided)
	}
}

func TestTheLuckiestOfManyIsNotShownToBeatTheControl(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	const runs, arms = 100, 30
	var fooled int
	for range runs {
		x := binomialArms(random, slices.Repeat([]float64{0.2}, arms), func(int) int64 { return 500 })
		v := must(Decide(t.Context(), x, Question{Matroid: uniform(arms, 1), Delta: 0.1, Controls: []int{0}}))
		if slices.ContainsFunc(v.Lifts(), func(l Lift) bool { return l.Difference.Low >= 0 }) {
			fooled++
		}
	}
	if fooled > runs/10 {
		t.Errorf("in %d of %d runs", fooled, runs)
	}
}

func TestTheToleranceIsThatOfTheWorstSwap(t *testing.T) {
	random := rand.New(rand.NewPCG(6, 6))
	for range 20 {
		rates := make([]float64, 30)
		for arm := range rates {
			rates[arm] = 0.2 + 0.2*random.Float64()
		}
		x := binomialArms(random, rates, func(arm int) int64 { return int64(50 + arm*arm) })
		v := must(Decide(t.Context(), x, Question{Matroid: randomGraphic(random, len(x)), Delta: 0.05}))
		bounds, want := v.judge.newBounds(v.Basis), 0.0
		for _, b := range v.blocks {
			for _, f := range b.Inside {
				for _, e := range b.Outside {
					want = max(want, bounds.gain(f, e))
				}
			}
		}
		if v.Tolerance != want || v.Contests[0].Tolerance != want {
			t.Fatalf("got %v and %+v, want %v", v.Tolerance, v.Contests[0], want)
		}
	}
}

func TestAControlStaysUnlessItIsBeaten(t *testing.T) {
	q := Question{Matroid: uniform(3, 1), Delta: 0.05, Epsilon: 0.03, Controls: []int{0}}
	for _, c := range []struct {
		successes [3]int64
		chosen    int
		decided   bool
	}{
		{[3]int64{1000, 1030, 900}, 0, true},
		{[3]int64{1000, 1200, 1190}, 1, true},
		{[3]int64{1000, 900, 1100}, 2, true},
	} {
		v := must(Decide(t.Context(), Exact{{c.successes[0], 10_000}, {c.successes[1], 10_000}, {c.successes[2], 10_000}}, q))
		if v.Basis[0] != c.chosen || v.Decided != c.decided {
			t.Errorf("%v: chose %v, and decided is %v", c.successes, v.Basis, v.Decided)
		}
		for _, lift := range v.Lifts() {
			if lift.Arm == c.chosen && lift.Difference.Low < 0 {
				t.Errorf("%v: the control was dropped with %+v", c.successes, lift)
			}
		}
	}
}

func BenchmarkHundredThousandArms(b *testing.B) {
	const arms = 100_000
	for _, trials := range []int64{2000, 1e9} {
		for _, top := range []int{1, arms / 2} {
			for _, z := range []float64{0, 14} {
				rates := slices.Repeat([]float64{0.1}, arms)
				for arm := range top {
					rates[arm] += z * math.Sqrt(0.1/float64(trials))
				}
				x := binomialArms(rand.New(rand.NewPCG(7, 7)), rates, func(arm int) int64 { return trials + int64(arm%500) })
				b.Run(fmt.Sprintf("trials=%d/top=%d/z=%v", trials, top, z), func(b *testing.B) {
					for b.Loop() {
						v := must(Decide(b.Context(), x, Question{Matroid: uniform(arms, top), Delta: 0.05}))
						v.Means()
						if v.Lifts(); v.Decided != (z > 0) {
							b.Fatalf("decided is %v", v.Decided)
						}
					}
				})
			}
		}
	}
}
