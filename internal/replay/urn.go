package replay

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/solver"
)

// rewards is an arm's rewards, in no order. Those at either end of the range are only counted, so binary rewards
// and totals take no memory.
type rewards struct {
	lows, highs int64
	between     []float64
}

func (r *rewards) add(x, low, high float64) {
	switch x {
	case low:
		r.lows++
	case high:
		r.highs++
	default:
		if len(r.between) == cap(r.between) {
			r.between = slices.Grow(r.between, len(r.between)) // append would copy a long slice five times over.
		}
		r.between = append(r.between, x+0)
	}
}

func (r *rewards) size() int64 { return r.lows + r.highs + int64(len(r.between)) }

// urn draws rewards without replacement. It reorders the slice that it shares with the tally.
type urn struct {
	rewards
	low, high float64
	random    *rand.Rand
}

// draw takes count rewards, or all that are left.
func (u *urn) draw(count int64) solver.Totals {
	count = min(count, u.size())
	between := hypergeometric(u.random, int64(len(u.between)), u.lows+u.highs, count)
	highs := hypergeometric(u.random, u.highs, u.lows, count-between)
	lows := count - between - highs
	u.lows, u.highs = u.lows-lows, u.highs-highs
	t := solver.Totals{
		Count:      count,
		SumSquares: float64(lows)*u.low*u.low + float64(highs)*u.high*u.high,
	}
	left := u.between
	if int(between) < len(left) {
		for i := range int(between) {
			j := i + u.random.IntN(len(left)-i)
			left[i], left[j] = left[j], left[i]
		}
	}
	// Sums by blocks, and from the low end of the range, lose fewer digits than one running sum.
	above := float64(highs) * (u.high - u.low)
	for block := range slices.Chunk(left[:between], 1024) {
		var sum, squares float64
		for _, x := range block {
			sum, squares = sum+(x-u.low), squares+x*x
		}
		above, t.SumSquares = above+sum, t.SumSquares+squares
	}
	t.Sum = float64(count)*u.low + above
	u.between = left[between:]
	return t
}

// hypergeometric counts the marked items among draws taken from marked and others.
//
// It picks each item with the same chance. If that gives too few they are kept and the rest drawn from those left;
// if too many, the draws are taken from among them. Each step leaves about the square root of the work.
func hypergeometric(random *rand.Rand, marked, others, draws int64) (found int64) {
	const fewDraws = 32
	for draws > 0 && marked > 0 {
		switch {
		case others == 0:
			return found + draws
		case draws == marked+others:
			return found + marked
		case draws <= fewDraws:
			if draws--; random.Int64N(marked+others) < marked {
				found, marked = found+1, marked-1
			} else {
				others--
			}
			continue
		}
		chance := float64(draws) / float64(marked+others)
		m, o := binomial(random, marked, chance), binomial(random, others, chance)
		if m+o > draws {
			marked, others = m, o
		} else {
			found, marked, others, draws = found+m, marked-m, others-o, draws-m-o
		}
	}
	return found
}

// binomial halves n at each step, by drawing the median of n uniform numbers (Knuth, TAOCP 3.4.1 F).
// Unlike a rejection method, it loses no accuracy when n is huge.
func binomial(random *rand.Rand, n int64, p float64) (successes int64) {
	for n > 16 {
		below := 1 + n/2
		median := distuv.Beta{Alpha: float64(below), Beta: float64(n + 1 - below), Src: random}.Rand()
		if median >= p {
			n, p = below-1, p/median
		} else {
			successes, n, p = successes+below, n-below, (p-median)/(1-median)
		}
	}
	for range n {
		if random.Float64() < p {
			successes++
		}
	}
	return successes
}

// sortRewards sorts by spreading values over buckets, which on millions of them is several times faster than comparing.
// scratch is at least as long as values.
func sortRewards(values, scratch []float64, depth int) {
	const mostBuckets, fewValues, deepest = 2048, 24, 5
	if len(values) <= fewValues || depth == deepest {
		slices.Sort(values)
		return
	}
	low, high := values[0], values[0]
	for _, x := range values {
		if x < low {
			low = x
		} else if x > high {
			high = x
		}
	}
	if low == high {
		return
	}
	buckets := min(mostBuckets, len(values))
	scale := min(float64(buckets-1)/(high-low), 1e300)
	ends := make([]int, buckets+1)
	for _, x := range values {
		ends[int((x-low)*scale)+1]++
	}
	for b := range buckets {
		ends[b+1] += ends[b]
	}
	for _, x := range values {
		b := int((x - low) * scale)
		scratch[ends[b]] = x
		ends[b]++
	}
	copy(values, scratch)
	start := 0
	for _, end := range ends[:buckets] {
		if end-start > 1 {
			sortRewards(values[start:end], scratch, depth+1)
		}
		start = end
	}
}
