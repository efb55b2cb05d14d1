package onelook

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat/distuv"
)

// law is the distribution of a table of counts as it moves k steps from where it is. A step adds 1 to each rising
// cell and takes 1 from each falling one, and k has the weight odds^k over the product of the cells' factorials.
// With one cell of each kind that is a binomial law, and with two it is Fisher's noncentral hypergeometric one.
type law struct {
	rising, falling [2]float64
	cells           int
	odds            float64
}

// binomialLaw moves an arm's successes.
func binomialLaw(a Counts, odds float64) law {
	return law{[2]float64{float64(a.Successes)}, [2]float64{float64(a.failures())}, 1, odds}
}

// pairLaw moves successes from b to a, whose odds are the given multiple of b's.
func pairLaw(a, b Counts, odds float64) law {
	return law{[2]float64{float64(a.Successes), float64(b.failures())}, [2]float64{float64(a.failures()), float64(b.Successes)}, 2, odds}
}

func (l law) moved(k float64) law {
	for i := range l.cells {
		l.rising[i], l.falling[i] = l.rising[i]+k, l.falling[i]-k
	}
	return l
}

func (l law) mirrored() law { return law{l.falling, l.rising, l.cells, 1 / l.odds} }

// room is the most steps that the table can move up.
func (l law) room() float64 { return min(l.falling[0], l.falling[l.cells-1]) }

// ratio is the weight of k+1 over that of k. It falls as k grows, so the law is log-concave.
func (l *law) ratio(k float64) float64 {
	above, below := l.odds, 1.0
	for i := range l.cells {
		above, below = above*(l.falling[i]-k), below*(l.rising[i]+k+1)
	}
	return above / below
}

// logWeight is the logarithm of the weight of k over that of 0. It takes fractions too.
func (l law) logWeight(k float64) float64 {
	base, bends := l.odds, 0.0
	for i := range l.cells {
		up, down := l.rising[i]+1, l.falling[i]+1
		base, bends = base*down/up, bends+bend(up, k)+bend(down, -k)
	}
	return k*math.Log(base) - bends
}

// bend is ln Γ(a+x) − ln Γ(a) − x ln a. Stirling's series keeps the digits that subtracting would lose.
func bend(a, x float64) float64 {
	if min(a, a+x) < 100 {
		after, _ := math.Lgamma(a + x)
		before, _ := math.Lgamma(a)
		return after - before - x*math.Log(a)
	}
	series := func(y float64) float64 { return (1 - 1/(30*y*y)) / (12 * y) }
	return (a+x-0.5)*math.Log1p(x/a) - x + series(a+x) - series(a)
}

var nodes, nodeWeights = func() (x, weight [24]float64) {
	quad.Legendre{}.FixedLocations(x[:], weight[:], 0, 1)
	return x, weight
}()

// tailSum adds the weights from 0 up, where they already fall, in a time that does not grow with the counts.
func (l law) tailSum() float64 {
	const (
		smooth = 60 // Weights that take this many steps to change are summed as an integral.
		depth  = 32 // Weights that have fallen by e to this power are left out.
	)
	var curvature float64
	for i := range l.cells {
		curvature += 1/(l.rising[i]+1) + 1/(l.falling[i]+1)
	}
	slope := -math.Log(l.ratio(0))
	if slope*smooth > 1 || curvature*smooth*smooth > 1 {
		sum, room := 1.0, l.room()
		for k, weight := 0.0, 1.0; k < room && weight > 1e-14; k++ {
			weight *= l.ratio(k)
			sum += weight
		}
		return sum
	}
	width := 2 * depth / (slope + math.Sqrt(slope*slope+2*depth*curvature))
	var integral float64
	for i, x := range nodes {
		integral += width * nodeWeights[i] * math.Exp(l.logWeight(x*width-0.5))
	}
	// The first term of the Euler–Maclaurin formula. The next is below a part in 10⁹.
	return integral + (1-math.Exp(l.logWeight(-1)))/24
}

// logTail is ln P(k ≥ 0 | k ≥ −back), for a back that the table has room for.
func (l law) logTail(back float64) float64 {
	peak := float64(sort.Search(int(back+l.room()), func(i int) bool { return l.ratio(float64(i)-back) < 1 })) - back
	top := l.moved(peak)
	whole := top.tailSum()
	if peak > -back {
		whole += top.mirrored().tailSum() - 1
	}
	from := func(k float64) float64 {
		switch {
		case k > peak:
			return top.logWeight(k-peak) + math.Log(l.moved(k).tailSum())
		case peak == -back || -k == l.mirrored().room():
			return math.Log(whole)
		}
		return math.Log(whole - math.Exp(top.logWeight(k-1-peak))*l.moved(k-1).mirrored().tailSum())
	}
	return from(0) - from(-back)
}

// leastOdds is a lower confidence bound on the odds, which errs with a chance of at most alpha.
func (l law) leastOdds(alpha float64) float64 {
	const (
		slack  = 1e-4 // The bound may leave twice this share of alpha unused.
		lowest = -600 // Odds with a lower logarithm count as 0.
	)
	back := l.mirrored().room()
	if back == 0 {
		return 0
	}
	excess := func(logOdds float64) float64 {
		l.odds = math.Exp(logOdds)
		return l.logTail(back) - math.Log(alpha) + slack
	}
	var estimate, variance float64
	for i := range l.cells {
		estimate += math.Log((l.rising[i] + 0.5) / (l.falling[i] + 0.5))
		variance += 1/(l.rising[i]+0.5) + 1/(l.falling[i]+0.5)
	}
	// The excess rises and is concave, so the secant method closes in from any start.
	x := estimate + distuv.UnitNormal.Quantile(max(alpha, 1e-300))*math.Sqrt(variance)
	lastX := x - math.Sqrt(variance)/10
	lastY, safe := excess(lastX), 0.0
	for range 50 {
		if !(x > lowest) {
			break
		}
		y := excess(x)
		if y <= slack {
			if safe = max(safe, math.Exp(x)); y >= -slack {
				break
			}
		}
		x, lastX, lastY = x-y*(x-lastX)/(y-lastY), x, y
	}
	return safe
}
