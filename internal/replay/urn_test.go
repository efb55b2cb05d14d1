package replay

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/combin"
)

func TestHypergeometricHasTheExactDistribution(t *testing.T) {
	const trials = 20000
	random := rand.New(rand.NewPCG(1, 2))
	for _, c := range [][3]float64{{7, 9, 5}, {40, 300, 120}, {3, 5000, 2500}, {90, 10, 95}} {
		marked, others, draws := c[0], c[1], c[2]
		seen := make([]float64, int(min(marked, draws))+1)
		for range trials {
			seen[hypergeometric(random, int64(marked), int64(others), int64(draws))]++
		}
		for k, got := range seen {
			var want float64
			if rest := draws - float64(k); rest <= others {
				want = trials * math.Exp(combin.LogGeneralizedBinomial(marked, float64(k))+
					combin.LogGeneralizedBinomial(others, rest)-combin.LogGeneralizedBinomial(marked+others, draws))
			}
			if math.Abs(got-want) > 4.5*math.Sqrt(want)+1 {
				t.Errorf("%v: %d came %v times, want %.1f", c, k, got, want)
			}
		}
	}
}

func TestHypergeometricKeepsItsSpreadAtHugeCounts(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, c := range [][3]float64{{7e5, 6e7, 400}, {1e12, 9e13, 3e13}} {
		share, all := c[0]/(c[0]+c[1]), c[0]+c[1]
		z := make([]float64, 4000)
		for i := range z {
			got := hypergeometric(random, int64(c[0]), int64(c[1]), int64(c[2]))
			z[i] = (float64(got) - c[2]*share) / math.Sqrt(c[2]*share*(1-share)*(all-c[2])/all)
		}
		if mean, sd := stat.MeanStdDev(z, nil); math.Abs(mean) > 0.06 || math.Abs(sd-1) > 0.05 {
			t.Errorf("%v: standardised mean %.3f and deviation %.3f", c, mean, sd)
		}
	}
}

func TestUrnGivesEachRewardOnceInRandomOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	var firsts float64
	for range 2000 {
		u := urn{rewards{lows: 3, highs: 2, between: []float64{1, 2, 3, 4, 5}}, -10, 10, random}
		first, rest := u.draw(4), u.draw(100)
		if first.Count != 4 || rest.Count != 6 || first.Sum+rest.Sum != 5 || first.SumSquares+rest.SumSquares != 555 {
			t.Fatalf("drew %v and %v", first, rest)
		}
		firsts += first.SumSquares / 2000
	}
	if math.Abs(firsts-222) > 6 {
		t.Errorf("the first four have squares of %.1f on average, want 222", firsts)
	}
}

func TestSortRewardsAgreesWithSort(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	for name, next := range map[string]func() float64{
		"even":    random.Float64,
		"few":     func() float64 { return float64(random.IntN(5) - 2) },
		"skewed":  func() float64 { return math.Exp(40 * random.NormFloat64()) },
		"minute":  func() float64 { return float64(random.IntN(99)) * 5e-324 },
		"crowded": func() float64 { return 1 + float64(random.IntN(3))*0x1p-52 },
	} {
		values := make([]float64, 20000)
		for i := range values {
			values[i] = next()
		}
		want := slices.Sorted(slices.Values(values))
		if sortRewards(values, make([]float64, len(values)), 0); !slices.Equal(values, want) {
			t.Errorf("%s values are not sorted", name)
		}
	}
}
