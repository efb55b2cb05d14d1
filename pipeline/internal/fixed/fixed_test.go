package fixed

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func TestSumsMatchExactArithmeticInAnyOrder(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, bounds := range [][2]float64{{0, 1}, {-5, 1500}, {1e6, 1e6 + 1}, {-3e-9, -1e-9}, {-1e100, 1e100}} {
		scale := For(bounds[0], bounds[1])
		parts := make([]Sums, 500)
		var forward, shuffled Sums
		exact, exactSquares := new(big.Rat), new(big.Rat)
		for i := range parts {
			x, count := bounds[0]+rng.Float64()*(bounds[1]-bounds[0]), 1+rng.Int64N(1<<rng.IntN(50))
			sum, squares := float64(count)*x, float64(count)*x*x
			parts[i] = scale.Total(count, sum, squares)
			forward = forward.Plus(parts[i])
			exact.Add(exact, new(big.Rat).SetFloat64(sum))
			exactSquares.Add(exactSquares, new(big.Rat).SetFloat64(squares))
		}
		for _, i := range rng.Perm(len(parts)) {
			shuffled = shuffled.Plus(parts[0]).Plus(parts[i]).Minus(parts[0])
		}
		sum, squares := scale.Floats(forward)
		wantSum, _ := exact.Float64()
		wantSquares, _ := exactSquares.Float64()
		if shuffled != forward || math.Abs(sum/wantSum-1) > 1e-15 || math.Abs(squares/wantSquares-1) > 1e-15 {
			t.Errorf("%v: got %g and %g, want %g and %g; in another order %v, not %v", bounds, sum, squares, wantSum, wantSquares, shuffled, forward)
		}
	}
}
