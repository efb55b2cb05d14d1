package solver

import (
	"fmt"
	"math"
)

// moments describes rewards scaled to lie from 0 to 1, with higher better.
type moments struct {
	count, sum float64
	// squares is at least the sum of the squared rewards, and at most sum, which it equals for binary rewards.
	squares float64
}

func (m moments) plus(o moments) moments {
	return moments{m.count + o.count, m.sum + o.sum, m.squares + o.squares}
}

// flipped describes 1 minus each reward.
func (m moments) flipped() moments {
	rest := m.count - m.sum
	return moments{m.count, rest, min(rest, max(0, rest-(m.sum-m.squares))+0x1p-50*m.count)}
}

// spread is the sum of squared distances from the mean.
func (m moments) spread() float64 {
	if m.count == 0 {
		return 0
	}
	return max(0, m.squares-m.sum*m.sum/m.count)
}

// extreme is the sample of zeros and one other value that has given moments.
// Of all samples with those moments, it has the least sum of ln(s + b·x), for any positive s and b.
type extreme struct {
	zeros, others, value float64
	// ones is 0 unless the sum of cubes is known too.
	ones float64
}

func (x extreme) count() float64 { return x.zeros + x.others + x.ones }

func (m moments) extreme() extreme {
	if m.sum <= 0 {
		return extreme{m.count, 0, 1, 0}
	}
	value := max(m.squares/m.sum, m.sum/m.count)
	others := min(m.sum/value, m.count)
	return extreme{m.count - others, others, value, 0}
}

// extremeWith is the like sample of zeros, ones and one other value, for rewards whose cubes sum to at least so much.
func (m moments) extremeWith(cubes float64) extreme {
	value := (m.squares - cubes) / (m.sum - m.squares)
	others := (m.sum - m.squares) / (value * (1 - value))
	ones := m.sum - others*value
	if zeros := m.count - others - ones; value > 0 && value < 1 && ones > 0 && zeros >= 0 {
		return extreme{zeros, others, value, ones}
	}
	return m.extreme()
}

func (r Reward) width() float64 { return r.Max - r.Min }

// moments scales totals. Rounding errs toward a larger variance, which only weakens evidence.
func (r Reward) moments(t Totals) (moments, error) {
	if t.Count < 0 || t.Count > sampleLimit {
		return moments{}, fmt.Errorf("the count must be from 0 to %d, not %d", int64(sampleLimit), t.Count)
	}
	n, width, size := float64(t.Count), r.width(), max(math.Abs(r.Min), math.Abs(r.Max))
	sum := math.FMA(-n, r.Min, t.Sum) / width
	if slack := 1e-6 * n * size / width; !(sum >= -slack && sum <= n+slack) {
		return moments{}, fmt.Errorf("%d rewards from %g to %g cannot sum to %g", t.Count, r.Min, r.Max, t.Sum)
	}
	sum = min(max(sum, 0), n)
	if r.Minimize {
		sum = n - sum
	}
	m := moments{n, sum, sum}
	if !r.Bounded || n == 0 {
		return m, nil
	}
	if !(t.SumSquares >= 0) || math.IsInf(t.SumSquares, 0) {
		return moments{}, fmt.Errorf("a sum of squares cannot be %g", t.SumSquares)
	}
	// Far from zero this difference cancels, so allow for what adding up n squares can have lost.
	spread := t.SumSquares - t.Sum/n*t.Sum + 0x1p-52*(8+min(n, 0x1p30))*t.SumSquares
	if spread >= 0 { // Otherwise the squares are impossible, and the largest variance stands.
		m.squares = min(sum, sum*sum/n+spread/width/width)
	}
	return m, nil
}

// unscale turns a scaled mean back into the reward's own units and direction.
func (r Reward) unscale(mean float64) float64 {
	if r.Minimize {
		mean = 1 - mean
	}
	return min(r.Min+mean*r.width(), r.Max)
}
