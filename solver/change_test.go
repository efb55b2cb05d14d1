package solver

import (
	"bytes"
	"cmp"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

func mustChange(t testing.TB, s *adaptive, c Change) {
	t.Helper()
	if err := s.Change(c); err != nil {
		t.Fatal(err)
	}
}

func firstArms(m matroid.Matroid, n int) matroid.Matroid {
	return matroid.Restrict(m, firstNumbers(n))
}

// An operator who sees every reward tries to have a later arm proved better than an earlier one with the same mean.
// Each way stays within delta, and each succeeds once what pays for it is taken away.
func TestChangesCannotBuyAWrongProof(t *testing.T) {
	t.Parallel()
	const delta, runs = 0.1, 60
	type run struct {
		*adaptive
		*testWorld
		paid bool
	}
	// change takes back so much of the bar, unless the run pays.
	change := func(r run, c Change, payment func(l *lane) float64) {
		mustChange(t, r.adaptive, c)
		if l := r.lanes[0]; !r.paid {
			l.threshold = -math.Log(delta) - payment(l)
			l.rejudge(l.history)
			r.reviewAll()
		}
	}
	fold := func(r run, rounds int) {
		for range rounds {
			r.step(t, r.adaptive)
		}
	}
	allPairs := func(l *lane) float64 { return l.evenFocus().logPairs }
	for name, c := range map[string]struct {
		arms int
		play func(r run)
	}{
		"retire all but the luckiest pair, leaders too": {40, func(r run) {
			fold(r, 6)
			arms, e, f := r.Report().Arms, 0, 1
			for a := range arms {
				for b := a + 1; b < len(arms); b++ {
					if arms[b].Mean-arms[a].Mean > arms[f].Mean-arms[e].Mean {
						e, f = a, b
					}
				}
			}
			change(r, Change{Retire: slices.DeleteFunc(slices.Clone(r.lanes[0].members), func(a int) bool { return a == e || a == f })}, allPairs)
		}},
		"add arms until one is lucky": {2, func(r run) {
			for n := 3; n < 40 && (r.State() == Running || r.Report().Basis[0] == 0); n++ {
				change(r, Change{Grown: sure(matroid.Uniform(n, 1)), Retire: []int{n - 2}}, func(l *lane) float64 {
					return allPairs(l) - math.Log(addedWeight(2, n-2))
				})
				fold(r, 4)
			}
		}},
		"stop at each bad round": {2, func(r run) {
			for i := 0; i < 40 && r.State() == Running; i++ {
				if totals := r.round(handOut(r.adaptive)[0].Draws); totals[1].Sum > totals[0].Sum {
					sure(0, r.Fold(0, totals))
				} else {
					change(r, Change{Restart: true}, allPairs)
				}
			}
		}},
		"pause an arm in each bad round": {2, func(r run) {
			for i := 0; i < 40 && r.State() == Running; i++ {
				totals, untaken := r.round(handOut(r.adaptive)[0].Draws), make([]int64, 2)
				if totals[1].Sum <= totals[0].Sum {
					if r.paid {
						untaken[1] = totals[1].Count
					}
					totals[1] = Totals{}
				}
				sure(0, r.FoldCut(0, totals, untaken))
			}
		}},
	} {
		wrong := map[bool]int{}
		for seed := range uint64(2 * runs) {
			if seed%2 == 1 && !slow {
				continue // The runs that do not pay only show that the test can fail.
			}
			cfg := Config{Delta: delta, Seed: seed, MinRoundSize: 20 * int64(c.arms), Growth: 1e-9}
			r := run{startAdaptive(sure(matroid.Uniform(c.arms, 1)), cfg), newTestWorld(seed, slices.Repeat([]float64{0.5}, 40)), seed%2 == 0}
			c.play(r)
			if report := r.Report(); report.State == Done && report.Basis[0] != slices.Index(r.presence, present) {
				wrong[r.paid]++
			}
		}
		t.Logf("%s: wrong of %d, by whether the run pays: %v", name, runs, wrong)
		if wrong[true] > delta*runs || slow && wrong[false] <= 2*delta*runs {
			t.Errorf("%s: want at most %v wrong, and over twice that without the payment", name, delta*runs)
		}
	}
}

func TestEvenFocusPaysForAllPairsAndRestarts(t *testing.T) {
	for _, founders := range []int{2, 3, 10, 200} {
		pairs := 0.0
		for _, joined := range []bool{false, true} {
			f, earlier := (&lane{founders: founders, joined: joined, members: firstNumbers(100_000)}).evenFocus(), 0.0
			for _, dimness := range f.dimness {
				weight := math.Exp(logWeights[dimness])
				earlier, pairs = earlier+weight, pairs+earlier*weight/math.Exp(f.logPairs)
			}
		}
		// Over all rounds after which it could come, a restart has this share of the runs without it.
		restart, l := 0.0, &lane{members: make([]int, 1)}
		for r := range 500 {
			l.threshold = 0
			l.payForRestart()
			restart, l.history = restart+math.Exp(-l.threshold), l.history.with(r, []entry{{moments: moments{count: 1}}})
		}
		if spent := pairs / (1 - restart); spent > 1 || spent < 0.6 {
			t.Errorf("%d founders spend %v of the second delta", founders, spent)
		}
	}
}

// Whatever is done to a run, it asks for no arm that is away, survives a restore, agrees with AssessSteps, and ends right.
func TestChangedRunsHoldTogether(t *testing.T) {
	made := map[string]int{}
	for seed := range uint64(50) {
		whole, cfg, w := randomCase(seed)
		cfg.Delta, cfg.Growth = 0.01, 0.3
		if seed >= 30 {
			cfg.Goal, cfg.Budget = BestEffort, 2000
		}
		if seed%4 == 0 { // Few cycles, so that new edges make lanes and join them.
			whole = randomGraph(w.random, whole.Size(), whole.Size()*3/4)
		}
		first := firstArms(whole, whole.Size()-3)
		m, s, steps := first, startAdaptive(first, cfg), []Step{{}}
		do := func(kind string, c Change) {
			before := sure(s.MarshalBinary())
			if s.Change(c) != nil {
				if made["refused"]++; !bytes.Equal(before, sure(s.MarshalBinary())) {
					t.Fatalf("seed %d: a refused change had an effect", seed)
				}
				return
			}
			if made[kind]++; s.lanes[len(s.lanes)-1].joined {
				made["join"]++
			}
			m, steps[len(steps)-1].Changes = cmp.Or(c.Grown, m), append(steps[len(steps)-1].Changes, c)
		}
		for turn := 0; s.State() == Running; turn++ {
			planned := map[[2]int]bool{}
			for _, r := range handOut(s) {
				planned[[2]int{r.Lane, r.Number}] = true
			}
			switch arm, luck := w.random.IntN(m.Size()), w.random.IntN(16); {
			case turn > 30 || len(planned) == 0:
				if arm = slices.Index(s.presence, paused); arm >= 0 {
					do("resume", Change{Resume: []int{arm}})
				} else if len(planned) == 0 {
					t.Fatalf("seed %d: the run waits for nothing", seed)
				}
			case luck == 0:
				do("retire", Change{Retire: []int{arm}})
			case luck == 1:
				do("restart", Change{Restart: true})
			case luck < 5:
				do("pause", Change{Pause: []int{arm}})
			case luck < 7 && m.Size() < whole.Size():
				do("add", Change{Grown: firstArms(whole, m.Size()+1)})
			}
			restored := sure(Restore(m, cfg, sure(s.MarshalBinary()))).(*adaptive)
			open := handOut(s)
			for _, r := range open {
				if !planned[[2]int{r.Lane, r.Number}] && slices.ContainsFunc(r.Draws, func(d Draw) bool { return s.presence[d.Arm] != present }) {
					t.Fatalf("seed %d: %+v asks for an arm that is away", seed, r)
				}
			}
			if len(open) == 0 {
				continue
			}
			f, untaken, step := foldedRound{open[0], w.round(open[0].Draws)}, make([]int64, len(open[0].Draws)), &steps[len(steps)-1]
			step.Untaken = map[int]int64{}
			for i, d := range f.Draws {
				if s.presence[d.Arm] != present {
					f.totals[i], untaken[i], step.Untaken[d.Arm] = Totals{}, d.Count, d.Count
				}
			}
			step.Totals = f.armTotals()
			steps = append(steps, Step{})
			handOut(restored)
			sure(0, s.FoldCut(f.Lane, f.totals, untaken))
			sure(0, restored.FoldCut(f.Lane, f.totals, untaken))
			if !bytes.Equal(sure(s.MarshalBinary()), sure(restored.MarshalBinary())) {
				t.Fatalf("seed %d, turn %d: a restored run goes another way", seed, turn)
			}
		}
		got := s.Report()
		assessed, _, err := AssessSteps(first, cfg, steps, got.Basis)
		if err != nil || assessed.State != got.State || got.State != Done && (cfg.Budget == 0 || got.Samples < cfg.Budget-20) ||
			assessed.Tolerance != got.Tolerance || !reflect.DeepEqual(assessed.Arms, got.Arms) {
			t.Errorf("seed %d: the run has the tolerance %v, and its steps %v, with %v", seed, got.Tolerance, assessed.Tolerance, err)
		}
		var order []int
		for arm, p := range s.presence {
			if p != retired {
				order = append(order, arm)
			}
		}
		slices.SortFunc(order, func(a, b int) int { return cmp.Compare(w.means[b], w.means[a]) })
		best := slices.Sorted(slices.Values(matroid.Greedy(m, order)))
		if len(best) != len(got.Basis) || cfg.Goal == Exact && !slices.Equal(best, got.Basis) {
			t.Errorf("seed %d: got %v, want %v", seed, got.Basis, best)
		}
	}
	if len(made) != 7 {
		t.Errorf("some kind of change was never made: %v", made)
	}
}

func TestChangesThatCannotBeMade(t *testing.T) {
	s := startAdaptive(inGroups(5, 3, 1), Config{})
	mustChange(t, s, Change{Retire: []int{0}})
	for reason, c := range map[string]Change{
		"no arm 5":             {Pause: []int{5}},
		"twice":                {Pause: []int{1}, Retire: []int{1}},
		"is retired":           {Resume: []int{0}},
		"no arm would be left": {Retire: []int{1, 2, 3, 4}},
		"has 4 arms":           {Grown: inGroups(4, 3, 1)},
		"the same as before":   {Grown: inGroups(6, 2, 1)},
	} {
		if err := s.Change(c); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
}
