package weighted

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/solver"
)

var runs = flag.Int("runs", 40, "logs of each kind to simulate")

func one(x float64) solver.Totals { return solver.Totals{Count: 1, Sum: x, SumSquares: x * x} }

func TestWeightsSumToOne(t *testing.T) {
	onCentres, onStakes := safeShare, 0.0
	for _, c := range centres {
		onCentres += c.weight
	}
	for step := range 200 {
		onStakes += stakeWeight(step)
	}
	if math.Abs(onCentres-1) > 1e-12 || onStakes > 1 || onStakes < 0.98 {
		t.Errorf("the centres weigh %v, and the stakes %v", onCentres, onStakes)
	}
}

func TestPayoffIsBelowTheProductUnitByUnit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		floor, centre := math.Pow(10, -2*random.Float64()), centres[random.IntN(len(centres))].at
		stake, exact := mostLoss*floor*math.Pow(random.Float64(), 3), 0.0
		var a Arm
		for range 1 + random.IntN(8) {
			p, x := math.Pow(floor, random.Float64()), []float64{0, 1, random.Float64()}[random.IntN(3)]
			if centre == 0 {
				p *= p * p
			}
			a.Add(p, one(x), 0)
			exact += math.Log1p(stake * (x - centre) / p)
		}
		if gain, cost := payoff(NewTest([]Arm{a}, []*Pool{{Floor: floor}}).arms[0].up, stake, centre); !(gain-cost <= exact+1e-12) {
			t.Fatalf("stake %v at %v: %v is above %v", stake, centre, gain-cost, exact)
		}
	}
}

// policy gives a unit's chance of arm 1 and both arms' means, from its number and what arm 1 has earned beyond arm 0.
type policy func(unit int, ahead float64) (share float64, means [2]float64)

// expectation goes through every log of a policy, for the evidence that arm 1 is better. It is a share of the
// weight of the stakes that so short a log has.
func expectation(units int, floor float64, p policy) float64 {
	var walk func(unit int, arms [2]Arm, ahead float64) float64
	walk = func(unit int, arms [2]Arm, ahead float64) (sum float64) {
		if unit == units {
			pool, weight := &Pool{Units: float64(units), Floor: floor}, 0.0
			test := NewTest(arms[:], []*Pool{pool, pool})
			g := test.duel(1, 0)
			// An arm with no unit bets too, and with no cap on what is credited the bound is at its closest.
			g.high, g.low, g.estimate = append([]sums{}, g.high...), append([]sums{}, g.low...), 50
			for step := range g.terms() {
				weight += stakeWeight(step)
			}
			return evidenceAgainst(g.terms(), 0) / weight
		}
		share, means := p(unit, ahead)
		for arm, chance := range [2]float64{1 - share, share} {
			for x, likelihood := range [2]float64{1 - means[arm], means[arm]} {
				if next := arms; chance*likelihood > 0 {
					next[arm] = Arm{slices.Clone(arms[arm].seen), slices.Clone(arms[arm].missing)}
					next[arm].Add(chance, one(float64(x)), 0)
					sum += chance * likelihood * walk(unit+1, next, ahead+float64(x*(2*arm-1)))
				}
			}
		}
		return sum
	}
	return walk(0, [2]Arm{}, 0)
}

func TestEvidenceIsFairExactly(t *testing.T) {
	for name, p := range map[string]policy{
		"even":   func(int, float64) (float64, [2]float64) { return 0.5, [2]float64{0.3, 0.3} },
		"uneven": func(int, float64) (float64, [2]float64) { return 0.7, [2]float64{0.05, 0.05} },
		"the share follows the level": func(unit int, _ float64) (float64, [2]float64) {
			level := float64(unit % 2)
			return 0.3 + 0.4*level, [2]float64{level, level}
		},
		"the share follows the rewards": func(_ int, ahead float64) (float64, [2]float64) {
			return min(max(0.5+0.2*ahead, 0.3), 0.7), [2]float64{0.5, 0.5}
		},
		"each arm is drawn where it is better": func(unit int, _ float64) (float64, [2]float64) {
			suits := float64(unit % 2)
			return 0.3 + 0.4*suits, [2]float64{1 - suits, suits}
		},
	} {
		e := expectation(6, 0.3, p)
		if t.Logf("%s: %.3f", name, e); e > 1 || e < 0.8 {
			t.Errorf("%s: the evidence has the expectation %v", name, e)
		}
	}
	// Arm 0 is hardly ever drawn for the units on which it would win, so the floor is false.
	hidden := func(unit int, _ float64) (float64, [2]float64) {
		suits := float64(unit % 2)
		return 0.999 - 0.499*suits, [2]float64{1 - suits, suits}
	}
	if e := expectation(6, 0.3, hidden); e < 1.1 {
		t.Errorf("a false floor gives only %v, so these cases show nothing", e)
	}
}

func simulate(seed, units int, floor float64, p policy) *Test {
	random := rand.New(rand.NewPCG(uint64(seed), 7))
	arms, ahead := make([]Arm, 2), 0.0
	for unit := range units {
		share, means := p(unit, ahead)
		arm, x := 1, 0.0
		if random.Float64() >= share {
			arm, share = 0, 1-share
		}
		if random.Float64() < means[arm] {
			x = 1
		}
		arms[arm].Add(share, one(x), 0)
		ahead += x * float64(2*arm-1) / share
	}
	pool := &Pool{Units: float64(units), Floor: floor}
	return NewTest(arms, []*Pool{pool, pool})
}

// The arms are equal on average. With a true floor, each case must fail once its threshold is weakened.
func TestBoundsHold(t *testing.T) {
	const chance, weakened = 0.2, 30
	for name, p := range map[string]policy{
		"a ramp-up": func(unit int, _ float64) (float64, [2]float64) {
			late := float64(unit / 1000)
			return 0.1 + 0.8*late, [2]float64{0.1 + 0.4*late, 0.1 + 0.4*late}
		},
		"a greedy bandit": func(_ int, ahead float64) (float64, [2]float64) {
			return 0.5 + math.Copysign(0.45, ahead), [2]float64{0.3, 0.3}
		},
		"targeting": func(unit int, _ float64) (float64, [2]float64) {
			suits := float64(unit % 2)
			return 0.1 + 0.8*suits, [2]float64{0.35 - 0.1*suits, 0.1 + 0.4*suits}
		},
		"rows under the floor": func(unit int, _ float64) (float64, [2]float64) {
			if unit%4 == 0 {
				return 0.99, [2]float64{0.9, 0}
			}
			return 0.5, [2]float64{0.1, 0.4}
		},
	} {
		var wrong, weakWrong, missed, misfits int
		count := func(n *int, happened bool) {
			if happened {
				*n++
			}
		}
		for seed := range *runs {
			test := simulate(seed, 2000, 0.05, p)
			x, _ := test.Lift(1, 0, chance)
			_, misfit := test.Coverage(0, chance)
			count(&wrong, test.duel(1, 0).least(chance) >= 0)
			count(&weakWrong, test.duel(1, 0).least(chance*weakened) >= 0)
			count(&missed, x.Low > 0 || x.High < 0 || x.AgainstLow > 0.3 || x.AgainstHigh < 0.3)
			count(&misfits, misfit)
		}
		t.Logf("%-22s of %d: %d wrong, %d when weakened, %d lifts missed, %d misfits", name, *runs, wrong, weakWrong, missed, misfits)
		if most := int(chance * float64(*runs)); max(wrong, missed, misfits) > most || weakWrong <= most && name != "rows under the floor" {
			t.Errorf("%s: %d wrong, %d when weakened, %d lifts missed, %d misfits", name, wrong, weakWrong, missed, misfits)
		}
	}
}

func TestOneHugeWeightNeitherProvesNorBlocks(t *testing.T) {
	arms, pool := make([]Arm, 2), &Pool{Units: 40_001, Floor: 0.05}
	arms[0].Add(0.5, solver.Totals{Count: 20_000, Sum: 10_000, SumSquares: 10_000}, 0)
	arms[1].Add(0.5, solver.Totals{Count: 20_000, Sum: 8000, SumSquares: 8000}, 0)
	arms[1].Add(1e-9, one(1), 0)
	test := NewTest(arms, []*Pool{pool, pool})
	right, _ := test.Tolerance(0, 1, 0.05)
	wrong, _ := test.Tolerance(1, 0, 0.05)
	if lead, _ := test.Lead(0, 1); right != 0 || wrong < 0.1 || lead < 0.09 || test.Floor(0) != 0.05 || test.Floor(1) > 1e-9 {
		t.Errorf("tolerances %v and %v, lead %v, floors %v and %v", right, wrong, lead, test.Floor(0), test.Floor(1))
	}
}

// Lost rows that look like the rest change no mean. The bets at far centres must not make evidence of them.
func TestAMismatchOfCountsIsNoEvidence(t *testing.T) {
	arms, pool := make([]Arm, 2), &Pool{Units: 1_980_000, Floor: 0.05}
	arms[0].Add(0.5, solver.Totals{Count: 1_000_000, Sum: 500_000, SumSquares: 500_000}, 0)
	arms[1].Add(0.5, solver.Totals{Count: 980_000, Sum: 490_000, SumSquares: 490_000}, 0)
	test := NewTest(arms, []*Pool{pool, pool})
	for arm := range 2 {
		tolerance, _ := test.Tolerance(arm, 1-arm, 0.05)
		if share, misfit := test.Coverage(arm, 0.001); tolerance == 0 || !misfit || math.Abs(share-1) > 0.011 {
			t.Errorf("arm %d: tolerance %v, coverage %v, misfit %v", arm, tolerance, share, misfit)
		}
	}
}
