package onelook

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

var measure = flag.Bool("measure", false, "run the long simulations whose figures the docs give")

func momentsOf(values []float64) Moments {
	m, n := Moments{Count: int64(len(values)), Mean: stat.Mean(values, nil)}, float64(len(values))
	for _, x := range values {
		d := x - m.Mean
		m.Second, m.Third, m.Fourth = m.Second+d*d/n, m.Third+d*d*d/n, m.Fourth+d*d*d*d/n
	}
	return m
}

// shapes draw rewards with a mean of 1.
var shapes = map[string]func(*rand.Rand) float64{
	"normal":      func(r *rand.Rand) float64 { return 1 + 0.1*r.NormFloat64() },
	"exponential": (*rand.Rand).ExpFloat64,
	"lognormal":   func(r *rand.Rand) float64 { return math.Exp(r.NormFloat64() - 0.5) },
	"orders": func(r *rand.Rand) float64 { // One in ten buys.
		if r.IntN(10) > 0 {
			return 0
		}
		return 10 * r.ExpFloat64()
	},
	"pareto": func(r *rand.Rand) float64 { return 0.6 * math.Exp(r.ExpFloat64()/2.5) }, // It has no finite skewness.
}

// onTies gives the shares of runs that are accepted, and that are also decided, when all arms are equal.
// The first arm has the first shape, and the others the second.
func onTies(t *testing.T, runs int, shape [2]string, counts ...int) (accepted, wrong float64) {
	random := rand.New(rand.NewPCG(8, uint64(counts[0])))
	q := Question{Matroid: uniform(len(counts), 1), Delta: 0.05}
	values, arms := make([]float64, slices.Max(counts)), make([]Moments, len(counts))
	evidence := LargeSample(arms)
	for range runs {
		for arm, count := range counts {
			draw := shapes[shape[min(arm, 1)]]
			for i := range count {
				values[i] = draw(random)
			}
			arms[arm] = momentsOf(values[:count])
		}
		if Shortage(q.Matroid, arms, q.Delta) == nil {
			if accepted++; tested(t, evidence, q).best {
				wrong++
			}
		}
	}
	return accepted / float64(runs), wrong / float64(runs)
}

func TestSkewedTiesAreRefusedOrSeldomDecided(t *testing.T) {
	if accepted, _ := onTies(t, 300, [2]string{"orders", "orders"}, 100, 2000); accepted > 0 {
		t.Errorf("%v of runs with a small arm were accepted", accepted)
	}
	if accepted, wrong := onTies(t, 3000, [2]string{"exponential", "exponential"}, 400, 1600); accepted < 0.5 || wrong/accepted > 0.06 || wrong/accepted < 0.04 {
		t.Errorf("%v were accepted, and %v decided", accepted, wrong)
	}
	if accepted, wrong := onTies(t, 3000, [2]string{"normal", "exponential"}, 600, 600); accepted < 0.5 || wrong > 0.06 {
		t.Errorf("with unequal variances, %v were accepted, and %v decided", accepted, wrong)
	}
}

func TestHeavyTailsAreRefusedWithoutSkew(t *testing.T) {
	values := make([]float64, 1000)
	values[0], values[1] = -50, 50
	if short := Shortage(uniform(2, 1), []Moments{momentsOf(values), {Count: 1e6, Second: 1, Fourth: 3}}, 0.05); short == nil || short.Arm != 0 {
		t.Errorf("got %+v", short)
	}
}

// The proof says that passing the two-sided test on all swaps passes the conditional one.
func TestTheTwoSidedTestImpliesTheConditionalOne(t *testing.T) {
	random := rand.New(rand.NewPCG(9, 9))
	var passed int
	for range 1000 {
		arms := make([]Moments, 6)
		for arm := range arms {
			arms[arm] = Moments{Count: 1e6, Mean: 10 * random.NormFloat64(), Second: 1e6 * math.Exp(2*random.NormFloat64())}
		}
		x := LargeSample(arms).(largeSample)
		v := tested(t, x, Question{Matroid: randomGraphic(random, len(arms)), Delta: 0.05})
		if !v.best {
			continue
		}
		passed++
		strongest := v.strongestRivals()
		for _, b := range v.blocks {
			for _, f := range b.Inside {
				for _, e := range b.Outside {
					variance := x.variance(f) + x.variance(e)
					lead := x.mean(f) - x.mean(e)
					slack := min(lead, (x.mean(f)-x.mean(strongest[f]))*variance/x.variance(f), (x.mean(b.Inside[0])-x.mean(e))*variance/x.variance(e))
					tail := func(lead float64) float64 { return math.Erfc(lead / math.Sqrt(2*variance)) }
					if p := tail(lead) / tail(lead-slack); p > 0.05 {
						t.Fatalf("%+v: swap %d for %d has a p of %v", arms, f, e, p)
					}
				}
			}
		}
	}
	if passed < 100 {
		t.Errorf("only %d passed", passed)
	}
}

func TestMeasureTheEdgeOfRefusal(t *testing.T) {
	if !*measure {
		t.Skip("needs -measure")
	}
	for _, c := range []struct {
		shape  [2]string
		counts []int
	}{
		{[2]string{"normal", "normal"}, []int{45, 450}},
		{[2]string{"exponential", "exponential"}, []int{110, 110}},
		{[2]string{"exponential", "exponential"}, []int{400, 4000}},
		{[2]string{"lognormal", "lognormal"}, []int{600, 600}},
		{[2]string{"lognormal", "lognormal"}, []int{2400, 9600}},
		{[2]string{"orders", "orders"}, []int{1100, 1100}},
		{[2]string{"orders", "orders"}, []int{3400, 13600}},
		{[2]string{"pareto", "pareto"}, []int{6000, 12000}},
		{[2]string{"exponential", "normal"}, []int{200, 200}},
		{[2]string{"orders", "normal"}, []int{2100, 2100}},
		{[2]string{"exponential", "exponential"}, []int{400, 400, 400, 400, 1600}},
	} {
		for range 2 {
			accepted, wrong := onTies(t, 20_000, c.shape, c.counts...)
			t.Logf("%v %v: %.0f%% accepted; wrong in %.1f%% of all, %.1f%% of those", c.shape, c.counts, 100*accepted, 100*wrong, 100*wrong/accepted)
			for i := range c.counts {
				c.counts[i] *= 2
			}
		}
	}
}

func TestMeasureWhatCloseRivalsCost(t *testing.T) {
	if !*measure {
		t.Skip("needs -measure")
	}
	const runs, trials, rate = 20_000, 100_000, 0.1
	random := rand.New(rand.NewPCG(10, 10))
	gap := 2.8 * math.Sqrt(2*rate*(1-rate)/trials)
	for _, rivals := range [][]float64{{0}, {0, -3 * gap}, {0, 0}, {0, 0, 0}, make([]float64, 9)} {
		rates := []float64{rate + gap/2}
		for _, rival := range rivals {
			rates = append(rates, rate-gap/2+rival)
		}
		var right float64
		for range runs {
			x := make(Exact, len(rates))
			for arm, rate := range rates {
				x[arm] = Counts{int64(distuv.Binomial{N: trials, P: rate, Src: random}.Rand()), trials}
			}
			if v := tested(t, x, Question{Matroid: uniform(len(x), 1), Delta: 0.05}); v.best && v.Basis[0] == 0 {
				right++
			}
		}
		t.Logf("%.4f: decided in %.1f%%", rates, 100*right/runs)
	}
}
