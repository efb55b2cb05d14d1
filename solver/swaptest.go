package solver

import "math"

// marginStep is the grain of margins and tolerances. On it, a tolerance does not depend on the order of a search.
const marginStep = 0x1p-36

// swapTest judges swaps whose arms share the same rounds. See "One swap" in docs/proof.md.
type swapTest struct {
	// stakes is a row of evidence.stakes over the shared rounds.
	stakes []float64
	// base is each strategy's log weight, less its stake, the threshold and an allowance for rounding.
	base []float64
}

func (v *evidence) newSwapTest(shared []span, space *scratch) swapTest {
	t := swapTest{space.take(v.rowSize()), space.take(len(v.strategies))}
	v.sumOver(t.stakes, v.stakes, shared)
	for j, f := range v.foci {
		t.base[j] = math.Inf(-1)
		if t.stakes[j] > 0 {
			// Sums over shared phases are differences of sums from the start, and carry their rounding.
			rounding := 1e-12 * v.row(v.stakes, shared[len(shared)-1].last)[j]
			t.base[j] = v.strategies[j].logWeight - f.logPairs - t.stakes[j] - v.threshold - rounding
		}
	}
	return t
}

// refuted reports whether the data rule out that the outside arm is better by margin or more.
// Its arguments are the two arms' rows, in either order, and it is monotone in each.
func (t swapTest) refuted(a, b []float64, margin float64) bool {
	if margin >= 1 {
		return true
	}
	n := len(t.base)
	a, b, stakes := a[:n], b[:n], t.stakes[:n]
	ceiling := 0.0 // Of the sum of exponentials, which is rarely needed.
	for j, base := range t.base {
		z := base + (a[j] + b[j]) + margin*stakes[j]
		if z >= 0 {
			return true
		}
		ceiling += 1 / (1 - z*(1-z*(0.5-z*0.16)))
	}
	if ceiling < 1 {
		return false
	}
	sum, _ := t.at(a, b, margin)
	return sum >= 1
}

// at returns the evidence as a multiple of what refutes, and its slope in margin.
func (t swapTest) at(a, b []float64, margin float64) (sum, slope float64) {
	for j, base := range t.base {
		if z := base + (a[j] + b[j]) + margin*t.stakes[j]; z > -30 {
			term := math.Exp(z)
			sum, slope = sum+term, slope+term*t.stakes[j]
		}
	}
	return sum, slope
}

// tolerance is the least margin from 0 to 1, in steps of marginStep, at which the swap is refuted.
func (t swapTest) tolerance(a, b []float64) float64 {
	margin := 1.0
	for j, base := range t.base {
		if t.stakes[j] > 0 {
			margin = min(margin, -(base+(a[j]+b[j]))/t.stakes[j])
		}
	}
	// The logarithm of the evidence is convex, so Newton's method comes down to the root and never passes it.
	for range 50 {
		sum, slope := t.at(a, b, margin)
		step := math.Log(sum) * sum / slope
		if !(step > marginStep/16) {
			break
		}
		margin -= step
	}
	margin = max(0, math.Floor(margin/marginStep)*marginStep)
	for step := marginStep; !t.refuted(a, b, margin); step *= 1.5 {
		margin = min(1, margin+math.Floor(step/marginStep)*marginStep)
	}
	return margin
}

// lead is how far the inside arm is ahead over the shared rounds.
func (t swapTest) lead(up, down []float64) float64 {
	last := len(t.base)
	if t.stakes[last] == 0 {
		return 0
	}
	return (up[last] - down[last]) / t.stakes[last]
}
