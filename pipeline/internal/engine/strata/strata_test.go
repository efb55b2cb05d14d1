package strata

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

const units, delta = 2000, 0.05

var tieRuns = flag.Int("tie-runs", 40, "the runs of each case of equal arms")

// deal is what the engine does with a round's seats. Without a balance it is the draw with no strata.
func deal(rng *rand.Rand, b Balance, seats []Seat) int {
	var free int64
	for _, s := range seats {
		free += s.Room
	}
	drawn, pick := 0, rng.Int64N(free)
	for ; pick >= seats[drawn].Room; drawn++ {
		pick -= seats[drawn].Room
	}
	chosen := drawn
	if b != nil {
		chosen = b.Deal(seats, drawn, rng.Uint64())
	}
	if seats[chosen].Room > 0 {
		drawn = chosen
	}
	seats[drawn].Room--
	return chosen
}

func TestNoArmStraysByMoreThanThree(t *testing.T) {
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 0))
		arms, balances := 2+rng.IntN(6), make([]Balance, 1+rng.IntN(8))
		// The naive twin adds shares in floating point.
		strays := make([][]float64, len(balances))
		for s := range balances {
			balances[s], strays[s] = Balance{}, make([]float64, arms)
		}
		for range 40 {
			if arms > 2 && rng.IntN(10) == 0 {
				arms--
			}
			seats, size, base := make([]Seat, arms), int64(0), 1+rng.Int64N(8)
			for a := range seats {
				count := base + rng.Int64N(2*base)
				seats[a], size = Seat{a, count, count}, size+count
			}
			for range size {
				s := rng.IntN(len(balances))
				strays[s][deal(rng, balances[s], seats)]++
				for a, seat := range seats {
					if strays[s][a] -= float64(seat.Planned) / float64(size); math.Abs(strays[s][a]) > 3+1e-6 {
						t.Fatalf("seed %d: arm %d is %g from its share", seed, a, strays[s][a])
					}
				}
			}
		}
	}
}

// The guesser is a site that knows all its own assignments, and names the arm that has had fewer.
func TestTheNextArmIsHardToGuess(t *testing.T) {
	for _, sites := range []int{1, 3} {
		rng, balances, leads := rand.New(rand.NewPCG(1, 1)), []Balance{{}, {}, {}}, make([]int, sites)
		var right, certain, units float64
		for range 500 {
			seats := []Seat{{0, 30, 30}, {1, 30, 30}}
			for range 60 {
				s := rng.IntN(sites)
				step := 1 - 2*deal(rng, balances[s], seats)
				switch lead := leads[s]; {
				case lead == 0:
					right += 0.5
				case lead*step < 0:
					right++
				}
				if max(leads[s], -leads[s]) == 3 {
					certain++
				}
				leads[s], units = leads[s]+step, units+1
			}
		}
		t.Logf("%d of the sites: %.0f%% of guesses are right, and %.0f%% are certain", sites, 100*right/units, 100*certain/units)
		// Permuted blocks of six, which keep the same balance, give 68% and 25%.
		if right/units > 0.63 || certain/units > 0.18 {
			t.Error("that is too many")
		}
	}
}

// tie runs equal arms on units whose strata differ in level, and reports whether any but the first was proved best.
func tie(t *testing.T, seed uint64, arms int, stratum func(rng *rand.Rand, unit int) int, stratify bool) bool {
	m, _ := matroid.Uniform(arms, 1)
	s, err := solver.New(m, solver.Config{Delta: delta, Seed: seed, Growth: 1e-4, Budget: units})
	if err != nil {
		t.Fatal(err)
	}
	stratified := s.(interface {
		Stratify()
		Redeal(int, []int64)
	})
	if stratify {
		stratified.Stratify()
	}
	rng, balances, unit := rand.New(rand.NewPCG(seed, 2)), map[int]Balance{}, 0
	for round, ok := s.Next(); ok; round, ok = s.Next() {
		var seats []Seat
		for _, d := range round.Draws {
			seats = append(seats, Seat{d.Arm, d.Count, d.Count})
		}
		totals, counts := make([]solver.Totals, len(seats)), make([]int64, len(seats))
		for ; slices.ContainsFunc(seats, func(s Seat) bool { return s.Room > 0 }); unit++ {
			site := stratum(rng, unit)
			if stratify && balances[site] == nil {
				balances[site] = Balance{}
			}
			i := deal(rng, balances[site], seats)
			totals[i].Count++
			if counts[i]++; rng.Float64() < []float64{0.1, 0.9}[site%2] {
				totals[i].Sum++
			}
		}
		stratified.Redeal(round.Lane, counts)
		if err := s.Fold(round.Lane, totals); err != nil {
			t.Fatal(err)
		}
	}
	return s.State() == solver.Done && s.Report().Basis[0] != 0
}

// The first arm stands for one that is better by a hair. The rounds are the smallest that a spec can ask for.
func TestTiesAcrossStrata(t *testing.T) {
	inTurn := func(strata int) func(*rand.Rand, int) int {
		return func(_ *rand.Rand, unit int) int { return unit % strata }
	}
	limit := delta*float64(*tieRuns) + 2*math.Sqrt(delta*float64(*tieRuns))
	wrong := func(arms int, stratum func(*rand.Rand, int) int, stratify bool) (count int) {
		for seed := range uint64(*tieRuns) {
			if tie(t, seed, arms, stratum, stratify) {
				count++
			}
		}
		return count
	}
	for _, c := range []struct {
		name    string
		stratum func(rng *rand.Rand, unit int) int
	}{
		{"4 strata at random", func(rng *rand.Rand, _ int) int { return rng.IntN(4) }},
		{"2 strata, 25 at a time", func(_ *rand.Rand, unit int) int { return unit / 25 % 2 }},
		{"2 strata in turn", inTurn(2)},
		{"20 strata in turn", inTurn(20)},
		{"a stratum for each unit", inTurn(units)},
	} {
		two, three := wrong(2, c.stratum, true), wrong(3, c.stratum, true)
		t.Logf("%-24s of %d runs, %d wrong with two arms and %d with three", c.name, *tieRuns, two, three)
		if float64(max(two, three)) > limit {
			t.Error("that is clearly more than delta")
		}
	}
	unstratified := wrong(2, inTurn(2), false)
	t.Logf("%-24s of %d runs, %d wrong with two arms", "2 in turn, not named", *tieRuns, unstratified)
	if float64(unstratified) <= limit {
		t.Error("these units do not mislead, so the test shows nothing")
	}
}
