package onelook

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/combin"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/matroid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func uniform(n, k int) matroid.Matroid { return must(matroid.Uniform(n, k)) }

// ofFour has matroids on four arms.
func ofFour() map[string]matroid.Matroid {
	vector := func(x, y int64) []*big.Rat { return []*big.Rat{big.NewRat(x, 1), big.NewRat(y, 1)} }
	return map[string]matroid.Matroid{
		"best":        uniform(4, 1),
		"top two":     uniform(4, 2),
		"groups":      must(matroid.Partition([]int{0, 1, 0, 1}, []int{1, 1})),
		"graphic":     must(matroid.Graphic([][2]int{{0, 1}, {1, 2}, {0, 2}, {0, 1}})),
		"transversal": must(matroid.Transversal([][]int{{0}, {0, 1}, {1}, {1}})),
		"linear":      must(matroid.Linear([][]*big.Rat{vector(1, 0), vector(0, 0), vector(1, 1), vector(0, 1)})),
	}
}

// outcomes lists every way in which arms with these counts can turn out.
func outcomes(trials []int64) []Exact {
	sizes := make([]int, len(trials))
	for i, n := range trials {
		sizes[i] = int(n) + 1
	}
	var all []Exact
	for _, successes := range combin.Cartesian(sizes) {
		x := make(Exact, len(trials))
		for i, s := range successes {
			x[i] = Counts{int64(s), trials[i]}
		}
		all = append(all, x)
	}
	return all
}

// chanceOf sums the chance of the outcomes that match.
func chanceOf(all []Exact, rates []float64, match func(outcome int) bool) (sum float64) {
	chances := make([][]float64, len(rates))
	for arm, rate := range rates {
		n := all[0][arm].Trials
		for s := range n + 1 {
			chances[arm] = append(chances[arm], distuv.Binomial{N: float64(n), P: rate}.Prob(float64(s)))
		}
	}
	for i, x := range all {
		if match(i) {
			chance := 1.0
			for arm, c := range x {
				chance *= chances[arm][c.Successes]
			}
			sum += chance
		}
	}
	return sum
}

// truths gives each arm each of the rates, so most have ties.
func truths(arms int, rates ...float64) (all [][]float64) {
	for _, picks := range combin.Cartesian(slices.Repeat([]int{len(rates)}, arms)) {
		truth := make([]float64, arms)
		for arm, pick := range picks {
			truth[arm] = rates[pick]
		}
		all = append(all, truth)
	}
	return all
}

// tested stops short of the tolerance, which costs far more.
func tested(t testing.TB, evidence Evidence, q Question) *Verdict {
	v := &Verdict{judge: newJudge(evidence, q)}
	v.choose(v.judge.order)
	v.failed, v.best = v.testSwaps(t.Context(), q.Delta)
	return v
}

// gain is the most that a swap gains, which is negative only if the basis is the one best.
func (v *Verdict) gain(rates []float64) float64 {
	most := math.Inf(-1)
	for _, b := range v.blocks {
		for _, f := range b.Inside {
			for _, e := range b.Outside {
				most = max(most, rates[e]-rates[f])
			}
		}
	}
	return most
}

// worstError is the largest chance of deciding on a basis that is not the one best.
func worstError(t *testing.T, q Question, trials []int64, evidence func(Exact) Evidence) (worst float64) {
	var decided []Exact
	var verdicts []*Verdict
	for _, x := range outcomes(trials) {
		if v := tested(t, evidence(x), q); v.best {
			decided, verdicts = append(decided, x), append(verdicts, v)
		}
	}
	for _, rates := range truths(len(trials), 0.02, 0.5, 0.51, 0.98) {
		worst = max(worst, chanceOf(decided, rates, func(i int) bool { return verdicts[i].gain(rates) >= 0 }))
	}
	return worst
}

// untruncated forgets that the basis was chosen for coming out on top.
type untruncated struct{ Exact }

func (x untruncated) passes(s swap, delta float64) bool {
	l := pairLaw(x.Exact[s.chosen], x.Exact[s.rival], 1)
	return l.logTail(l.mirrored().room()) <= math.Log(delta)
}

func TestItErrsAtMostDelta(t *testing.T) {
	check := func(name string, m matroid.Matroid, delta float64, trials ...int64) {
		worst := worstError(t, Question{Matroid: m, Delta: delta}, trials, func(x Exact) Evidence { return x })
		if t.Logf("%s %v: %.4f of %v", name, trials, worst, delta); worst > delta || worst < delta/20 {
			t.Errorf("%s %v: errs %v of the time at a delta of %v", name, trials, worst, delta)
		}
	}
	for name, m := range ofFour() {
		check(name, m, 0.3, 6, 6, 6, 6)
		check(name, m, 0.3, 4, 9, 6, 8)
	}
	check("two", uniform(2, 1), 0.05, 60, 60)
	check("two", uniform(2, 1), 0.05, 17, 140)
	check("three", uniform(3, 1), 0.1, 12, 30, 18)
}

func TestWithoutTheTruncationItErrsTooOften(t *testing.T) {
	q := Question{Matroid: uniform(2, 1), Delta: 0.05}
	if worst := worstError(t, q, []int64{60, 70}, func(x Exact) Evidence { return untruncated{x} }); worst <= q.Delta {
		t.Errorf("it errs only %v of the time, so the enumeration would not notice", worst)
	}
}

// naiveP chooses the basis again for each way of sharing the two arms' successes. It assumes nothing of which ways keep it.
func naiveP(m matroid.Matroid, x Exact, f, e int) float64 {
	choose := func(x Exact) []int {
		rates := make([]float64, len(x))
		for arm, c := range x {
			if rates[arm] = c.rate(); c.Trials == 0 {
				rates[arm] = -1
			}
		}
		return matroid.Best(m, rates)
	}
	basis, other, total := choose(x), slices.Clone(x), x[f].Successes+x[e].Successes
	var tail, kept float64
	for s := max(0, total-x[e].Trials); s <= min(total, x[f].Trials); s++ {
		if other[f].Successes, other[e].Successes = s, total-s; slices.Equal(choose(other), basis) {
			weight := combin.GeneralizedBinomial(float64(x[f].Trials), float64(s)) * combin.GeneralizedBinomial(float64(x[e].Trials), float64(total-s))
			if kept += weight; s >= x[f].Successes {
				tail += weight
			}
		}
	}
	return tail / kept
}

func randomGraphic(random *rand.Rand, arms int) matroid.Matroid {
	edges := make([][2]int, arms)
	for i := range edges {
		edges[i] = [2]int{random.IntN(4), random.IntN(4)}
	}
	return must(matroid.Graphic(edges))
}

func TestItMatchesChoosingAgain(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	var passed, spared int
	for i := range 1200 {
		arms := 2 + random.IntN(5)
		m, x := uniform(arms, 1+random.IntN(arms-1)), make(Exact, arms)
		if i%2 == 0 {
			m = randomGraphic(random, arms)
		}
		for arm := range x {
			n := []int64{0, 2, 4, 12, 12, 24, 24, 48, 48, 60, 60, 60}[random.IntN(12)] // These share rates, and so tie.
			x[arm] = Counts{random.Int64N(n + 1), n}
		}
		q := Question{Matroid: m, Delta: []float64{0.05, 0.21, 0.61}[i%3]}
		v, worst := tested(t, x, q), 0.0
		strongest := v.strongestRivals()
		for _, b := range v.blocks {
			line := (x.mean(b.Inside[0]) + x.mean(b.Outside[0])) / 2
			for _, f := range b.Inside {
				for _, e := range b.Outside {
					got, want := x.pValue(swap{f, e, strongest[f], b.Inside[0]}), naiveP(m, x, f, e)
					if worst = max(worst, want); math.Abs(got/want-1) > 1e-9 {
						t.Fatalf("%v, swap %d for %d: p is %v, want %v", x, f, e, got, want)
					}
					if x.clear(f, line, max(line, x.mean(strongest[f])), q.Delta) && x.flipped().clear(e, 1-line, 1-line, q.Delta) {
						if spared++; want > q.Delta {
							t.Fatalf("%v, swap %d for %d: spared a test, at a p of %v", x, f, e, want)
						}
					}
				}
			}
		}
		if v.best != (worst <= q.Delta) {
			t.Fatalf("%v: passed is %v at a p of %v", x, v.best, worst)
		}
		if v.best {
			passed++
		}
	}
	if passed < 100 || spared < 100 {
		t.Errorf("only %d passed, and %d swaps were spared", passed, spared)
	}
}

func TestItNeedsAZOfAboutTwo(t *testing.T) {
	for _, n := range []int64{1000, 10_000, 1_000_000} {
		for _, arms := range []int{2, 3, 10, 1000} {
			x := slices.Repeat(Exact{{n / 10, n}}, arms)
			for !tested(t, x, Question{Matroid: uniform(arms, 1), Delta: 0.05}).best {
				x[1].Successes += 1 + n/200_000
			}
			pooled := (x[0].rate() + x[1].rate()) / 2
			z := (x[1].rate() - x[0].rate()) / math.Sqrt(2*pooled*(1-pooled)/float64(n))
			if t.Logf("%d arms of %d: z = %.3f", arms, n, z); z < 1.9 || z > 2.1 {
				t.Errorf("%d arms of %d need a z of %v", arms, n, z)
			}
		}
	}
}
