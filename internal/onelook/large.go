package onelook

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/matroid"
)

// Moments describe an arm's rewards. Second to Fourth are the means of those powers of the distance from Mean.
type Moments struct {
	Count                       int64
	Mean, Second, Third, Fourth float64
	// Shared is the variance of a further error that is the same in all the means of a lane. Only a ratio feels it.
	Shared float64
}

// fewest is the least count that the large-sample test takes, however regular the rewards.
const fewest = 30

// largeSample takes each arm's mean to be normal, with its own variance.
type largeSample struct {
	arms []Moments
	// quantiles remembers Student's, by tail and degrees of freedom.
	quantiles map[[2]float64]float64
}

// LargeSample is the evidence of any rewards. It is an approximation, for arms that [Shortage] finds no fault with.
func LargeSample(arms []Moments) Evidence { return largeSample{arms, map[[2]float64]float64{}} }

func (x largeSample) flipped() Evidence {
	x.arms = slices.Clone(x.arms)
	for i := range x.arms {
		x.arms[i].Mean, x.arms[i].Third = -x.arms[i].Mean, -x.arms[i].Third
	}
	return x
}

func (x largeSample) unflip(mean float64) float64 { return -mean }

func (x largeSample) count(arm int) int64 { return x.arms[arm].Count }

func (x largeSample) mean(arm int) float64 { return x.arms[arm].Mean }

func (x largeSample) compare(a, b int) int { return cmp.Compare(x.mean(a), x.mean(b)) }

func (x largeSample) freedom(arm int) float64 { return float64(x.count(arm) - 1) }

// variance is that of the arm's mean. It includes rounding, which must not pass for a lead.
func (x largeSample) variance(arm int) float64 {
	rounding := 1e-15*math.Abs(x.mean(arm)) + 1e-50
	return x.arms[arm].Second/x.freedom(arm) + rounding*rounding
}

func (x largeSample) quantile(tail, freedom float64) float64 {
	// Rounding down to two digits widens a bound by under a part in 100, and leaves few to compute.
	freedom = min(freedom, 1e5)
	step := math.Pow(10, math.Floor(math.Log10(freedom))-1)
	key := [2]float64{tail, math.Floor(freedom/step) * step}
	t, known := x.quantiles[key]
	if !known {
		t = -distuv.StudentsT{Sigma: 1, Nu: key[1]}.Quantile(tail)
		x.quantiles[key] = t
	}
	return t
}

// welch is the quantile for the difference of two means.
func (x largeSample) welch(a, b int, tail float64) float64 {
	share := x.variance(a) / (x.variance(a) + x.variance(b))
	return x.quantile(tail, 1/(share*share/x.freedom(a)+(1-share)*(1-share)/x.freedom(b)))
}

// passes is the two-sided test. If all swaps pass that, all pass the conditional one.
func (x largeSample) passes(s swap, delta float64) bool {
	lead, _ := x.leastLead(s.chosen, s.rival, delta/2)
	return lead > 0
}

func (x largeSample) clear(arm int, line, _, delta float64) bool {
	return x.mean(arm)-line > x.quantile(delta/2, fewest-2)*math.Sqrt(x.variance(arm))
}

func (x largeSample) least(arm int, alpha float64) float64 {
	return x.mean(arm) - x.quantile(alpha, x.freedom(arm))*math.Sqrt(x.variance(arm))
}

func (x largeSample) roughLeast(arm int, alpha float64) float64 { return x.least(arm, alpha) }

// leastLead gives Welch's bound on the difference, and Fieller's on the ratio.
func (x largeSample) leastLead(a, b int, alpha float64) (difference, ratio float64) {
	t := x.welch(a, b, alpha)
	meanA, meanB, errorA, errorB := x.mean(a), x.mean(b), t*t*x.variance(a), t*t*x.variance(b)
	shared := t * t * x.arms[a].Shared
	if spare := meanA*meanA - errorA - shared; spare > 0 {
		square := (errorA+shared)*meanB*meanB + (errorB+shared)*spare - shared*(2*meanA*meanB-shared)
		ratio = spare / (meanA*meanB - shared + math.Sqrt(max(square, 0)))
	}
	return meanA - meanB - math.Sqrt(errorA+errorB), ratio
}

// Short is an arm with too few rewards for the large-sample test.
type Short struct {
	Arm int
	// Needs is about how many it would take.
	Needs int64
	// Skewness and Kurtosis are the worse of the arm's own and those of its whole lane. The kurtosis is the excess.
	Skewness, Kurtosis float64
}

// Shortage finds the arm that falls furthest short of the count that the large-sample test needs, or returns nil.
//
// A small arm that missed the long tail looks regular, and its mean is the one that misleads. So each arm must also
// have enough rewards for the shape of its whole lane.
func Shortage(m matroid.Matroid, arms []Moments, delta float64) *Short {
	// The relative error of a normal tail at z goes as skewness·z³/√count.
	far := math.Pow(max(1, distuv.UnitNormal.Quantile(delta/2)/distuv.UnitNormal.Quantile(0.025)), 6)
	var worst *Short
	worstShare := 1.0
	for _, lane := range matroid.Components(m) {
		var pooled Moments
		var largest int64
		for _, arm := range lane {
			pooled.Count, largest = pooled.Count+arms[arm].Count, max(largest, arms[arm].Count)
		}
		for _, arm := range lane {
			a := arms[arm]
			share := float64(a.Count) / float64(max(pooled.Count, 1))
			pooled.Second, pooled.Third, pooled.Fourth = pooled.Second+share*a.Second, pooled.Third+share*a.Third, pooled.Fourth+share*a.Fourth
		}
		laneSkewness, laneKurtosis := pooled.shape()
		for _, arm := range lane {
			skewness, kurtosis := arms[arm].shape()
			skewness, kurtosis = max(skewness, laneSkewness), max(kurtosis, laneKurtosis)
			// The skew of two arms cancels in their difference only as far as their counts are alike.
			count := float64(arms[arm].Count)
			uneven := 1 - count/float64(max(largest, 1))
			needs := math.Ceil(fewest + max((25+75*uneven)*skewness*skewness*far, 10*kurtosis))
			if len(lane) == 1 {
				needs = 2 // It is compared with nothing, and needs only a variance.
			}
			if count/needs < worstShare {
				worst, worstShare = &Short{arm, int64(min(needs, 1e18)), skewness, kurtosis}, count/needs
			}
		}
	}
	return worst
}

// shape gives the size of the skewness, and the excess kurtosis.
func (m Moments) shape() (skewness, kurtosis float64) {
	if m.Second == 0 {
		return 0, 0
	}
	return math.Abs(m.Third) / m.Second / math.Sqrt(m.Second), m.Fourth/m.Second/m.Second - 3
}
