// Package fixed adds rewards in binary fixed point, so that the order of addition cannot change a sum.
package fixed

import (
	"math"
	"math/bits"
)

// precision is the number of bits kept of one reward. The other 66 leave room for any count.
const precision = 62

// number is a signed integer of 128 bits, the high half first.
type number [2]uint64

func (a number) add(b number) number {
	low, carry := bits.Add64(a[1], b[1], 0)
	return number{a[0] + b[0] + carry, low}
}

func (a number) negate() number { return number{^a[0], ^a[1]}.add(number{0, 1}) }

func fromFloat(x float64) number {
	if x < 0 {
		return fromFloat(-x).negate()
	}
	high := math.Floor(x * 0x1p-64)
	return number{uint64(high), uint64(math.RoundToEven(x - high*0x1p64))}
}

func (a number) float() float64 {
	if int64(a[0]) < 0 {
		return -a.negate().float()
	}
	return float64(a[0])*0x1p64 + float64(a[1])
}

// Sums totals some rewards.
type Sums struct {
	Count   int64  `cbor:"1,keyasint,omitempty"`
	Sum     number `cbor:"2,keyasint"`
	Squares number `cbor:"3,keyasint"`
	// Covaried is nil if none had a covariate. What it points to never changes.
	Covaried *Covaried `cbor:"4,keyasint,omitempty"`
}

// Plus is the total of both.
func (s Sums) Plus(other Sums) Sums {
	return Sums{s.Count + other.Count, s.Sum.add(other.Sum), s.Squares.add(other.Squares), s.Covaried.plus(other.Covaried)}
}

// Minus undoes Plus exactly.
func (s Sums) Minus(other Sums) Sums {
	return s.Plus(Sums{-other.Count, other.Sum.negate(), other.Squares.negate(), other.Covaried.negate()})
}

// Scale places the binary point for rewards in a range.
type Scale struct {
	sumShift, squareShift int
}

// For returns the scale of rewards from low to high.
func For(low, high float64) Scale {
	_, exponent := math.Frexp(max(math.Abs(low), math.Abs(high)))
	return Scale{precision - exponent, precision - 2*exponent}
}

// One is the total of a single reward.
func (s Scale) One(reward float64) Sums {
	if reward == 0 {
		return Sums{Count: 1}
	}
	return s.Total(1, reward, reward*reward)
}

// Total converts sums that a platform added up.
func (s Scale) Total(count int64, sum, squares float64) Sums {
	return Sums{count, fromFloat(math.Ldexp(sum, s.sumShift)), fromFloat(math.Ldexp(squares, s.squareShift)), nil}
}

// Floats converts back.
func (s Scale) Floats(sums Sums) (sum, squares float64) {
	return math.Ldexp(sums.Sum.float(), -s.sumShift), math.Ldexp(sums.Squares.float(), -s.squareShift)
}
