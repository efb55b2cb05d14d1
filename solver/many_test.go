package solver

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// The short cuts for many arms must give the very numbers that arm by arm gives, or a running experiment would plan otherwise.

func TestKnownPayoffsAreThoseWorkedOut(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	payer, known, taken := &adjustedPayer{payer: payer{rules: newest, stakes: []float64{0, 0.3, 0.9}}}, knownPayoffs{}, 0
	totals := func() moments {
		n := []int{1, 2, 3, 200}[rng.IntN(4)]
		sum := float64(rng.IntN(min(n, 3) + 1))
		return moments{float64(n), sum, sum * []float64{1, 1, 1, 0.9}[rng.IntN(4)]}
	}
	got, want := make([]float64, 8), make([]float64, 8)
	for range 3000 {
		past, round := totals(), entry{moments: totals()}
		switch rng.IntN(8) {
		case 0:
			round.untaken = 1
		case 1:
			round.expected = 2
		}
		if known.pay(payer, got[:4], got[4:], past, round) {
			taken++
			if payer.payBoth(want[:4], want[4:], joint{moments: past}, round); !slices.Equal(got, want) {
				t.Fatalf("after %+v and %+v got %v, want %v", past, round, got, want)
			}
		}
	}
	if taken < 2*len(known) || len(known) == 0 {
		t.Errorf("%d payments came from %d entries", taken, len(known))
	}
}

func TestManyArmsAreProjectedAsEachAlone(t *testing.T) {
	const arms, strategies, phases = 2 * manyArms, 3, 4
	rng := rand.New(rand.NewPCG(1, 1))
	v := newEvidence(&setup{rules: newest, strategies: make([]strategy, strategies)}, &terms{foci: make([]focus, strategies)}, arms)
	v.foci[1].dimness = make([]byte, arms)
	for i := range v.arms {
		a := &v.arms[i]
		for range phases * v.rowSize() {
			a.up, a.down = append(a.up, rng.Float64()), append(a.down, rng.Float64())
		}
		a.excess, a.spread, v.foci[1].dimness[i] = 10*rng.Float64(), float64(rng.IntN(2)), byte(rng.IntN(256))
	}
	ranked, shared := rng.Perm(arms)[:3*arms/4], []span{{0, 0}, {2, 3}}
	for _, inside := range []bool{true, false} {
		var want [][]float64
		for _, arm := range ranked {
			want = v.project(want, []int{arm}, inside, shared, new(scratch))
		}
		if !reflect.DeepEqual(v.project(nil, ranked, inside, shared, new(scratch)), want) {
			t.Errorf("the rows differ, with inside %v", inside)
		}
	}
}
