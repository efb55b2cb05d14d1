package covariate

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/combin"
)

func describe(numbers ...float64) (s sample) {
	for _, x := range numbers {
		s = s.plus(sample{1, x, 0, x, x})
	}
	return s
}

// The twin integrates the product over the numbers themselves.
func TestPayoffIsJustUnderItsIntegral(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for run := range 150 {
		numbers, low, width := make([]float64, 1+random.IntN(30)), random.Float64()*float64(run%3), random.Float64()
		for i := range numbers {
			if numbers[i] = random.Float64(); run%2 == 0 {
				numbers[i] = math.Round(numbers[i])
			}
			numbers[i] = low + width*numbers[i]
		}
		n := float64(len(numbers))
		stake, integral := 3*random.Float64()*n, 0.0
		const step = 0.02
		for u := step / 2; u < 120; u += step {
			product := step * math.Exp(-u)
			for i, x := range numbers {
				product *= (u + stake*x) / float64(i+1)
			}
			integral += product
		}
		if slack := math.Log(integral) - describe(numbers...).payoff(stake); !(slack >= -1e-4) || run%2 == 0 && slack > 0.3 {
			t.Errorf("at a stake of %v on %v, the bound is %v under the integral", stake, numbers, slack)
		}
	}
}

// outcomes visits every sample of n rows from a population, with its chance.
func outcomes(rows [3]Row, chances [3]float64, n int, visit func(arm, float64)) {
	for i := range n + 1 {
		for j := range n - i + 1 {
			var sample []Row
			chance := float64(combin.Binomial(n, i) * combin.Binomial(n-i, j))
			for kind, count := range [...]int{i, j, n - i - j} {
				for range count {
					sample, chance = append(sample, rows[kind]), chance*chances[kind]
				}
			}
			visit(newArm(sample), chance)
		}
	}
}

func TestEvidenceIsFairExactly(t *testing.T) {
	chances := [3]float64{0.5, 0.3, 0.2}
	for _, c := range []struct {
		a, b [3]Row
		gap  float64
	}{
		{[3]Row{{0, 0}, {1, 1}, {0.5, 0.4}}, [3]Row{{0, 0}, {1, 1}, {0.5, 0.4}}, 0},
		{[3]Row{{0, 1}, {1, 0}, {1, math.NaN()}}, [3]Row{{1, 1}, {0, 0}, {0, math.NaN()}}, 0},
		{[3]Row{{0.5, 0.2}, {0.8, 0.6}, {0.9, 0.9}}, [3]Row{{0.3, 0.2}, {0.6, 0.6}, {0.7, 0.9}}, 0.2},
	} {
		// A level just above −2 makes the bets small, and so nearly fair, which shows any excess.
		for _, level := range []float64{-1.9999, 1} {
			expected := make([]float64, len(slopes))
			outcomes(c.a, chances, 5, func(a arm, p float64) {
				outcomes(c.b, chances, 3, func(b arm, q float64) {
					for slope := 0; slope < len(slopes); slope += 3 {
						for _, term := range newView(a, b, slope, 0.3, 0).bets(nil, level) {
							expected[slope] += p * q * math.Exp(term.credit-term.stake*c.gap)
						}
					}
				})
			})
			if slices.Max(expected) > 1 || level < 0 && expected[18] < 0.8 {
				t.Errorf("%v: by slope, the evidence against the true gap averages %v", c, expected)
			}
		}
	}
}

// With stakes so small that every payoff is about 1, the evidence is the sum of the weights.
func TestWeightsSumToOne(t *testing.T) {
	total := 0.0
	for _, slope := range slopes {
		total += math.Exp(slope.logWeight)
	}
	if math.Abs(total-1) > 1e-12 {
		t.Errorf("the slopes weigh %v", total)
	}
	for _, missing := range []float64{0, 1e4} {
		a, flat := arm{known: make([]sample, len(slopes)), bare: sample{count: missing}}, 0.0
		for i := range a.known {
			a.known[i].count = 1e6
		}
		for _, v := range views(a, a, 3) {
			for _, term := range v.bets(nil, 3) {
				if term.stake*v.width < 1e6 {
					flat += math.Exp(term.credit)
				}
			}
		}
		if flat > 1 || flat < flatWeight*0.9 {
			t.Errorf("with %v missing, equal constants give evidence of %v", missing, flat)
		}
	}
}

func TestBoundIsWhereTheEvidenceReachesItsLevel(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 1))
	arms := make([][]Row, 2)
	for i := range 600 {
		x := random.Float64()
		arms[i%2] = append(arms[i%2], Row{(x + random.Float64()) / 2, x})
	}
	test, evidence := NewTest(arms, [][]int{{0, 1}}), 0.0
	tolerance, _ := test.Tolerance(0, 1, 0.01)
	for _, v := range views(test.arms[0], test.arms[1], math.Log(100)) {
		for _, term := range v.bets(nil, math.Log(100)) {
			evidence += math.Exp(term.credit + term.stake*tolerance)
		}
	}
	if evidence < 100 || evidence > 101 {
		t.Errorf("at the tolerance %v the evidence is %v", tolerance, evidence)
	}
}

func TestFalseAlarmsAreRare(t *testing.T) {
	const runs = 1500
	random := rand.New(rand.NewPCG(3, 1))
	rarely := func(chance, value float64) float64 {
		if random.Float64() < chance {
			return value
		}
		return 0
	}
	for _, c := range []struct {
		name   string
		counts []int
		value  func() float64
	}{
		{"normal", []int{100, 100}, random.NormFloat64},
		{"normal, six arms, a fifth missing", []int{30, 30, 30, 30, 30, 30}, func() float64 { return random.NormFloat64() + rarely(0.2, math.NaN()) }},
		{"log-normal, uneven", []int{10, 300}, func() float64 { return math.Exp(2 * random.NormFloat64()) }},
		{"rare, uneven, a few missing", []int{4, 300}, func() float64 { return rarely(0.01, 1) + rarely(0.01, math.NaN()) }},
	} {
		alarms := 0
		for range runs {
			arms, lane := make([][]Row, len(c.counts)), make([]int, len(c.counts))
			for arm, count := range c.counts {
				for lane[arm] = arm; len(arms[arm]) < count; {
					arms[arm] = append(arms[arm], Row{Value: c.value()})
				}
			}
			if Differs(arms, [][]int{lane}) != nil {
				alarms++
			}
		}
		if t.Logf("%s: %d false alarms in %d", c.name, alarms, runs); alarms > runs/100 {
			t.Fail()
		}
	}
}
