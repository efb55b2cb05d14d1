package split_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/solver"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// experiment runs a split whose arms a, b, c and so on are in the groups that the letters of groups name.
type experiment struct {
	spec   *api.Spec
	solver solver.Splitter
	tracks []split.Track
	watch  split.Watch
	random *rand.Rand
}

func start(groups, words string, seed uint64) *experiment {
	text := "name: n\nsampling: split\n" + words + "\narms:"
	for i, group := range groups {
		text += fmt.Sprintf("\n- {id: %c, group: %c}", 'a'+i, group)
	}
	s := must(api.ParseSpec([]byte(text), "spec"))
	v := must(solver.New(must(s.Matroid()), s.SolverConfig())).(solver.Splitter)
	return &experiment{spec: s, solver: v, tracks: split.Tracks(s, v), random: rand.New(rand.NewPCG(seed, 1))}
}

func (e *experiment) binomial(n int64, p float64) int64 {
	if n == 0 || p <= 0 || p >= 1 {
		return n * int64(math.Round(p))
	}
	return int64(distuv.Binomial{N: float64(n), P: p, Src: e.random}.Rand())
}

// draw gives each pool so many units.
func (e *experiment) draw(g split.Generation, units int64, mean func(arm int) float64) [][]solver.Drawn {
	pools := make([][]solver.Drawn, len(g.Pools))
	for i, shares := range g.Pools {
		left, chance := units, 1.0
		for _, share := range shares {
			count := e.binomial(left, share.Probability/chance+1e-12)
			left, chance = left-count, chance-share.Probability
			totals := solver.Totals{Count: count, Sum: float64(e.binomial(count, mean(share.Arm)))}
			pools[i] = append(pools[i], solver.Drawn{Arm: share.Arm, Probability: share.Probability, Totals: totals})
		}
	}
	return pools
}

func (e *experiment) fold(pools [][]solver.Drawn) {
	e.watch.Add(pools, must(e.solver.FoldPools(pools)))
}

func (e *experiment) warnings() (text string) {
	warnings := e.watch.Warnings
	if e.solver.State() != solver.Running {
		warnings = e.watch.FinalWarnings
	}
	for _, w := range warnings(e.spec) {
		text += fmt.Sprintf("%s, doubt %t: %s\n", w.Code, w.Doubt, w.Message)
	}
	return text
}

const (
	onePerGroup = "constraint: {type: partition, capacity: 1}"
	bestOne     = "constraint: {type: uniform, k: 1}"
	// Arms a and e are rivals, and so are c and f. Arms b and d are in every basis.
	crossed = "constraint: {type: laminar, sets: [{capacity: 1, arms: [a, e]}, {capacity: 1, arms: [c, f]}]}"
)

func TestTracksJoinThePoolsThatLanesTie(t *testing.T) {
	for _, c := range []struct{ groups, words, want string }{
		{"pqpq", onePerGroup, "[{p [0 2] 0}][{q [1 3] 1}]"},
		{"pqpq", onePerGroup + "\nassignment: {pool: all}", "[{ [0 1 2 3] 0}]"},
		{"pqpq", bestOne, "[{p [0 2] 0} {q [1 3] 1}]"},
		{"pqrqss", crossed, "[{p [0] 0} {r [2] 2} {s [4 5] 3}][{q [1 3] 1}]"},
		{"ppqqpq", crossed, "[{p [0 1 4] 0}][{q [2 3 5] 1}]"},
	} {
		got := ""
		for _, track := range start(c.groups, c.words, 1).tracks {
			got += fmt.Sprint(track.Pools)
		}
		if got != c.want {
			t.Errorf("%s under %s: got %s, want %s", c.groups, c.words, got, c.want)
		}
	}
}

func TestGenerationsNarrowToTheChosenArms(t *testing.T) {
	means := []float64{0.9, 0.5, 0.45, 0.5, 0.1, 0.55}
	e := start("pqrqss", crossed, 1)
	if got := fmt.Sprint(e.tracks[1].Next(e.solver, 0)); got != "{[[{1 0.5} {3 0.5}]] 0}" {
		t.Errorf("a pool with nothing to decide has %s", got)
	}
	var seen []string
	for g := e.tracks[0].Next(e.solver, 0); g.Size > 0; g = e.tracks[0].Next(e.solver, 0) {
		arms := make([][]int, len(g.Pools))
		for i, shares := range g.Pools {
			for _, share := range shares {
				arms[i] = append(arms[i], share.Arm)
			}
		}
		if text := fmt.Sprint(arms); len(seen) == 0 || seen[len(seen)-1] != text {
			seen = append(seen, text)
		}
		e.fold(e.draw(g, g.Size/3+1, func(arm int) float64 { return means[arm] }))
	}
	if got := strings.Join(seen, " "); got != "[[0] [2] [4 5]] [[] [2] [5]]" {
		t.Errorf("the generations had %s", got)
	}
	last := e.tracks[0].Next(e.solver, 500)
	if fmt.Sprint(last) != "{[[{0 1}] [] [{5 1}]] 0}" || !reflect.DeepEqual(last, e.tracks[0].Chosen(e.solver)) || e.solver.State() != solver.Done {
		t.Errorf("%s, with %v", e.solver.State(), last)
	}
}

func TestFewRoundsWaitForSlowOutcomes(t *testing.T) {
	e, rounds := start("ppp", bestOne, 1), 0
	for waiting := int64(0); waiting < 100_000; rounds++ {
		waiting += e.tracks[0].Next(e.solver, waiting).Size
	}
	if rounds > 90 {
		t.Errorf("%d rounds are open", rounds)
	}
	e = start("ppp", bestOne+"\nbudget: 1000\nrounds: {min_size: 300}", 1)
	for waiting, want := range map[int64]int64{0: 300, 900: 100, 1000: 300} {
		if got := e.tracks[0].Next(e.solver, waiting).Size; got != want {
			t.Errorf("with %d waiting, the size is %d, not %d", waiting, got, want)
		}
	}
}

func TestWatchRarelyDoubtsTrueDraws(t *testing.T) {
	e, alarms := start("pppqq", onePerGroup, 1), 0
	g := split.Generation{Pools: [][]split.Share{{{0, 0.02}, {1, 0.38}, {2, 0.6}}, {{3, 0.5}, {4, 0.5}}}}
	for range 1000 {
		e.watch = split.Watch{}
		for units := 1.0; units < 1e6; units *= 1.15 {
			e.watch.Add(e.draw(g, int64(units), func(int) float64 { return 0 }), nil)
		}
		if len(e.watch.FinalWarnings(e.spec)) > 0 {
			alarms++
		}
	}
	if alarms > 6 {
		t.Errorf("%d of 1000 healthy runs were doubted", alarms)
	}
}

func TestWatchNamesTheArmThatFallsShort(t *testing.T) {
	for _, c := range []struct {
		groups string
		kept   float64
		want   string
	}{
		{"pp", 0.95, `split_mismatch, doubt true: The counts do not fit the split: "b" had`},
		{"pppp", 0.95, `split_mismatch, doubt true: The counts do not fit the split: "b" had`},
		{"pppp", 0.2, `sat_out, doubt false: Rounds were sat out by "b" (100):`},
	} {
		e := start(c.groups, bestOne, 1)
		g := e.tracks[0].Next(e.solver, 0)
		for range 100 {
			pools := e.draw(g, 1000, func(int) float64 { return 0 })
			pools[0][1].Count = e.binomial(pools[0][1].Count, c.kept)
			e.fold(pools)
			saved := must(json.Marshal(e.watch))
			e.watch = split.Watch{}
			must(0, json.Unmarshal(saved, &e.watch))
		}
		if got := e.warnings(); !strings.HasPrefix(got, c.want) || strings.Count(got, "\n") != 1 {
			t.Errorf("%s with %g kept: %s", c.groups, c.kept, got)
		}
	}
}

func TestAnArmPausedFromTheStartRaisesNoDoubt(t *testing.T) {
	means := []float64{0.5, 0.45, 0.5, 0.2}
	for seed := range uint64(20) {
		e := start("pppp", bestOne+"\nbudget: 20000", seed)
		for e.solver.State() == solver.Running {
			g := e.tracks[0].Next(e.solver, 0)
			pools := e.draw(g, g.Size, func(arm int) float64 { return means[arm] })
			pools[0][0].Totals = solver.Totals{}
			e.fold(pools)
		}
		if got, r := e.warnings(), e.solver.Report(); !strings.HasPrefix(got, "sat_out") || r.State != solver.Undecided || r.Arms[3].Count > r.Arms[2].Count {
			t.Fatalf("seed %d: %+v\n%s", seed, r, got)
		}
	}
}

// Of three tied arms, one is held back in the part of every round in which rewards are twice as high.
func TestSmallCapsGiveFewCleanWrongProofs(t *testing.T) {
	const runs, delta = 100, 0.1
	for _, part := range []float64{0.01, 0.03, 0.1, 0.3} {
		wrong := 0
		for seed := range uint64(runs) {
			e := start("ppp", fmt.Sprintf("constraint: {type: uniform, k: 2}\nbudget: 100000\ndelta: %g", delta), seed)
			for e.solver.State() == solver.Running && !strings.Contains(e.warnings(), "doubt true") {
				g := e.tracks[0].Next(e.solver, 0)
				capped := e.binomial(g.Size, part)
				pools := e.draw(g, g.Size-capped, func(int) float64 { return 0.2 })
				for i, d := range e.draw(g, capped, func(int) float64 { return 0.4 })[0] {
					if all := &pools[0][i]; d.Arm != 0 {
						all.Count, all.Sum = all.Count+d.Count, all.Sum+d.Sum
					}
				}
				e.fold(pools)
			}
			if e.solver.State() == solver.Done && !strings.Contains(e.warnings(), "doubt true") && !e.solver.Chosen(0) {
				wrong++
			}
		}
		t.Logf("held back for %g of each round: %d of %d runs proved the arm worse, with no doubt", part, wrong, runs)
		if wrong > runs*delta {
			t.Error("that is too many")
		}
	}
}
