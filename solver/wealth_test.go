package solver

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/combin"
)

var testBets = []float64{1e-4, 0.03, 0.4, 1, 2.5, 20}

// expectedPayoffs enumerates n rewards, which take three values with the given chances.
// For each of testBets it returns the payoff's expectation as a share of what the proof allows.
func expectedPayoffs(n int, past moments, values, chances [3]float64) []float64 {
	stakes, shares := make([]float64, len(testBets)), make([]float64, len(testBets))
	for j, bet := range testBets {
		stakes[j] = bet * float64(n)
	}
	mean := values[0]*chances[0] + values[1]*chances[1] + values[2]*chances[2]
	for a := range n + 1 {
		for b := range n - a + 1 {
			round := moments{}
			chance := float64(combin.Binomial(n, a) * combin.Binomial(n-a, b))
			for i, k := range [3]float64{float64(a), float64(b), float64(n - a - b)} {
				round = round.plus(moments{k, k * values[i], k * values[i] * values[i]})
				chance *= math.Pow(chances[i], k)
			}
			row := make([]float64, len(stakes))
			(&payer{rules: newest, stakes: stakes}).pay(row, past, entry{moments: round})
			for j := range row {
				shares[j] += chance * math.Exp(row[j]-stakes[j]*mean)
			}
		}
	}
	return shares
}

func TestPayoffsAreFairForAnyRewards(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for trial := range 600 {
		values := [3]float64{0, r.Float64(), 1}
		if trial%2 == 0 {
			values = [3]float64{r.Float64(), r.Float64(), r.Float64()}
		}
		p, q := math.Pow(r.Float64(), 4), float64(trial%3)*r.Float64()/2
		chances := [3]float64{p, (1 - p) * q, (1 - p) * (1 - q)}
		r.Shuffle(3, func(i, j int) { chances[i], chances[j] = chances[j], chances[i] })
		seen, rate := float64(r.IntN(3)*20), r.Float64()
		n := 1 + r.IntN(24)
		for j, share := range expectedPayoffs(n, moments{seen, seen * rate, seen * rate}, values, chances) {
			if !(share <= 1+1e-11) {
				t.Fatalf("%d rewards of %v with chances %v, bet %g: %g of the fair payoff", n, values, chances, testBets[j], share)
			}
		}
	}
}

func TestPayoffsWasteLittle(t *testing.T) {
	for _, past := range []moments{{}, {1000, 300, 300}} {
		share := expectedPayoffs(30, past, [3]float64{0, 0.5, 1}, [3]float64{0.7, 0, 0.3})[1]
		if share < 0.93 {
			t.Errorf("after %v: %g of the fair payoff", past, share)
		}
	}
}

func TestMostPairsBoundsEverySplit(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 300 {
		weights := make([]float64, 2+r.IntN(7))
		for i := range weights {
			weights[i] = math.Pow(r.Float64(), 3)
		}
		k := 1 + r.IntN(len(weights)-1)
		bound := mostPairs(weights, k)
		for _, set := range combin.Combinations(len(weights), k) {
			var inside, total float64
			for _, i := range set {
				inside += weights[i]
			}
			for _, w := range weights {
				total += w
			}
			if inside*(total-inside) > bound+1e-12 {
				t.Fatalf("%v of %v exceeds %g", set, weights, bound)
			}
		}
	}
	if got := mostPairs([]float64{1, 1, 1, 1, 1}, 2); got != 6 {
		t.Errorf("equal weights: %g pairs, want 6", got)
	}
}

func TestStrategyWeightsSumToOne(t *testing.T) {
	for _, epsilon := range []float64{0, 1e-300, 1e-6, 0.02, 0.9, 50} {
		for _, pairs := range []float64{1, 1e10} {
			sum := 0.0
			for _, s := range newest.strategiesFor(Config{Epsilon: epsilon}.withDefaults(), pairs) {
				sum += math.Exp(s.logWeight)
			}
			if !(math.Abs(sum-1) < 1e-12) {
				t.Errorf("epsilon %g, %g pairs: the weights sum to %g", epsilon, pairs, sum)
			}
		}
	}
}

func TestScalingNeverUnderstatesVariance(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	for _, bounds := range [][2]float64{{0, 1}, {1e6, 1e6 + 1}, {-5, 1500}, {-1e9 - 3, -1e9}, {0, 1e-60}, {-1e90, 1e90}} {
		for trial := range 60 {
			reward := Reward{Bounded: true, Min: bounds[0], Max: bounds[1], Minimize: trial%2 == 0}
			totals, exact := Totals{Count: 1 << r.IntN(13)}, moments{}
			for range totals.Count {
				own := reward.unscale(0.3 + 0.01*float64(trial%5)*r.Float64())
				x := (own - reward.Min) / reward.width()
				if reward.Minimize {
					x = 1 - x
				}
				totals.Sum, totals.SumSquares, exact = totals.Sum+own, totals.SumSquares+own*own, exact.plus(moments{1, x, x * x})
			}
			got := sure(reward.moments(totals))
			if got.spread() < exact.spread()-1e-12*got.count || got.flipped().spread() < exact.spread()-1e-12*got.count {
				t.Fatalf("%+v: spread %g, below the true %g", reward, got.spread(), exact.spread())
			}
			if math.Abs(got.sum-exact.sum) > 1e-4*got.count || reward.Min == -5 && got.spread() > exact.spread()+1e-9*got.count {
				t.Fatalf("%+v: got %+v, want about %+v", reward, got, exact)
			}
		}
	}
	if got := sure(Reward{Bounded: true, Max: 1}.moments(Totals{Count: 100, Sum: 40})); got.squares != 40 {
		t.Errorf("without a sum of squares: %+v, want the largest variance", got)
	}
}
