package onelook

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
)

// naiveLogTail adds up every weight.
func naiveLogTail(l law, back float64) float64 {
	var logs []float64
	for k, sum := -back, 0.0; k <= l.room(); k++ {
		logs = append(logs, sum)
		sum += math.Log(l.ratio(k))
	}
	total := func(logs []float64) float64 {
		top, sum := math.Inf(-1), 0.0
		for _, x := range logs {
			top = max(top, x)
		}
		for _, x := range logs {
			sum += math.Exp(x - top)
		}
		return top + math.Log(sum)
	}
	return total(logs[int(back):]) - total(logs)
}

func TestTailsMatchPlainSums(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 600 {
		size := []int64{5, 60, 3000, 3000, 3000, 100_000}[i%6]
		rate := []float64{0.002, 0.3, 0.5, 0.98}[random.IntN(4)]
		arm := func() Counts {
			n := 1 + size/2 + random.Int64N(size)
			return Counts{int64(min(float64(n), max(0, float64(n)*rate+3*random.NormFloat64()*math.Sqrt(float64(n)*rate*(1-rate))))), n}
		}
		odds := math.Exp(random.NormFloat64() * 4 / math.Sqrt(float64(size)))
		l := pairLaw(arm(), arm(), odds)
		if i%5 == 0 {
			l = binomialLaw(arm(), odds*rate/(1-rate))
		}
		back := l.mirrored().room()
		if random.IntN(3) > 0 {
			back = min(back, math.Floor(random.Float64()*math.Sqrt(float64(size))))
		}
		if got, want := l.logTail(back), naiveLogTail(l, back); !(math.Abs(got-want) < 1e-7*max(1, -want)) {
			t.Fatalf("%+v from %v: got %v, want %v", l, back, got, want)
		}
	}
}

func TestHugeCountsGiveTheNormalLimit(t *testing.T) {
	for _, n := range []float64{1e9, 1e12, 4e14} {
		for _, z := range []float64{0.5, 1.96, 6} {
			const rate = 0.2
			gap := z * math.Sqrt(rate*(1-rate)*(1/n+1/(1.5*n)))
			x := Exact{{int64((rate + gap) * n), int64(n)}, {int64(rate * 1.5 * n), int64(1.5 * n)}}
			if got, want := x.pValue(swap{0, 1, 1, 0}), 2*distuv.UnitNormal.Survival(z); math.Abs(got/want-1) > 0.01 {
				t.Errorf("n = %g, z = %v: p is %v, want %v", n, z, got, want)
			}
			if low, _ := x.leastLead(0, 1, 0.025/0.9); math.Abs(low/gap*z-(z-1.96)) > 0.01 {
				t.Errorf("n = %g, z = %v: the lead is at least %v standard errors", n, z, low/gap*z)
			}
		}
	}
}

func TestLeastOddsUsesItsAlpha(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 2000 {
		arm := func() Counts {
			n := 1 + int64(math.Pow(10, 14*random.Float64()*random.Float64()))
			c := Counts{min(n, int64(math.Pow(float64(2*n), random.Float64()))-1), n}
			if random.IntN(2) == 0 {
				return c.flipped()
			}
			return c
		}
		l, alpha := pairLaw(arm(), arm(), 1), math.Pow(10, -0.4-14*random.Float64())
		back := l.mirrored().room()
		if l.odds = l.leastOdds(alpha); back == 0 && l.odds == 0 {
			continue
		}
		if used := math.Exp(l.logTail(back)) / alpha; !(used <= 1 && used > 0.99) {
			t.Fatalf("%+v uses %v of %v", l, used, alpha)
		}
	}
}
