package simulate

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"
)

// binomial draws a count of successes in constant time.
func binomial(rng *rand.Rand, n, p float64) float64 {
	// Beyond these sizes the exact method loses more to rounding than the limit laws are off.
	const normalVariance, poissonTrials = 1e7, 1e10
	switch variance := n * p * (1 - p); {
	case variance == 0:
		return n * p
	case p > 0.5:
		return n - binomial(rng, n, 1-p)
	case variance > normalVariance:
		return math.Round(n*p + math.Sqrt(variance)*rng.NormFloat64())
	case n > poissonTrials:
		return distuv.Poisson{Lambda: n * p, Src: rng}.Rand()
	}
	return distuv.Binomial{N: n, P: p, Src: rng}.Rand()
}

// betaSums draws the sum and the sum of squares of count Beta variates. It draws them one by one until they are
// enough for the normal law, which takes more of them the more skewed they are.
func betaSums(rng *rand.Rand, count int64, mean, sd float64) (sum, squares float64) {
	const enough, mostDrawn = 200, 100_000
	n, variance := float64(count), sd*sd
	size := min(mean*(1-mean)/variance-1, 1e18)
	beta := distuv.Beta{Alpha: mean * size, Beta: (1 - mean) * size, Src: rng}
	if n*min(1, beta.Alpha, beta.Beta) <= enough && count <= mostDrawn {
		for range count {
			x := beta.Rand()
			if math.IsNaN(x) { // Tiny shapes underflow, and then the variate is all but binary.
				x = binomial(rng, 1, mean)
			}
			sum, squares = sum+x, squares+x*x
		}
		return sum, squares
	}
	skew := 2 * (1 - 2*mean) * math.Sqrt((size+1)/(mean*(1-mean))) / (size + 2)
	z := rng.NormFloat64()
	sum = min(n, max(0, n*mean+math.Sqrt(n)*sd*z))
	spread := skew*z + math.Sqrt(max(0, beta.ExKurtosis()+2-skew*skew))*rng.NormFloat64()
	squares = variance*(n+math.Sqrt(n)*spread) + 2*mean*sum - n*mean*mean
	return sum, min(sum, max(sum*sum/n, squares))
}
