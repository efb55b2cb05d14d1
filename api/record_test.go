package api_test

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

var writeFixtures = flag.Bool("write-fixtures", false, "write the fixtures of the current format, if they do not exist yet")

var writers = map[string]func(*api.Record, io.Writer) error{"json": (*api.Record).WriteJSON, "csv": (*api.Record).WriteCSV}

const fourArms = `
name: trial
seed: 5
constraint: {type: partition, capacity: 1}
arms: [{id: a, group: g}, {id: b, group: g}, {id: c, group: h}, {id: d, group: h}]
`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// experiment drives a solver and keeps its record, as the service does.
type experiment struct {
	api.Record
	solver  solver.Solver
	random  *rand.Rand
	budget  int64
	epsilon float64
}

func start(text string) *experiment {
	s := must(api.ParseSpec([]byte(text), "spec"))
	return &experiment{
		Record: api.Record{Spec: s}, solver: must(solver.New(must(s.Matroid()), s.SolverConfig())),
		random: rand.New(rand.NewPCG(*s.Seed, 1)), budget: s.Budget, epsilon: s.Epsilon,
	}
}

func (e *experiment) draw(arm int, count int64) api.Draw {
	d, reward := api.Draw{Arm: arm, Count: count}, e.Spec.Reward
	for range count {
		x := 0.0
		if e.random.Float64() < 0.3+0.4*float64(arm%2) {
			x = 1
		}
		if reward.Kind == api.Bounded {
			x = reward.Min + (reward.Max-reward.Min)*(x+e.random.Float64())/2
		}
		d.Sum, d.SumSquares = d.Sum+x, d.SumSquares+x*x
	}
	return d
}

// followSplit folds a round of each track that wants one. Arm 0 is held back in the first round.
func (e *experiment) followSplit() {
	v := e.solver.(solver.Splitter)
	unspent := cmp.Or(e.budget, math.MaxInt64)
	for _, round := range e.Rounds {
		for _, d := range round.Draws {
			unspent -= d.Count
		}
	}
	for lane, track := range split.Tracks(e.Spec, v) {
		next, round := track.Next(v, 0), api.Round{Lane: lane, Number: len(e.Rounds) + 1}
		if next.Size == 0 || unspent == 0 || v.State() != solver.Running {
			continue
		}
		pools := make([][]solver.Drawn, len(next.Pools))
		for i, shares := range next.Pools {
			for _, share := range shares {
				count := int64(float64(next.Size)*share.Probability) + e.random.Int64N(3)
				if share.Arm == 0 && len(e.Rounds) == 0 {
					count /= 20
				}
				d := e.draw(share.Arm, min(count, unspent))
				unspent -= d.Count
				d.Probability = share.Probability
				round.Draws, pools[i] = append(round.Draws, d), append(pools[i], solver.Drawn{Arm: d.Arm, Probability: d.Probability, Totals: totals(d)})
			}
		}
		satOut := must(v.FoldPools(pools))
		for i, d := range round.Draws {
			round.Draws[i].SatOut = slices.Contains(satOut, d.Arm)
		}
		e.Rounds = append(e.Rounds, round)
	}
}

func (e *experiment) run(mostRounds int) *experiment {
	for range mostRounds {
		if e.Spec.Sampling == api.Passive && e.solver.State() == solver.Running {
			round, drawn := api.Round{Number: len(e.Rounds) + 1}, []solver.ArmTotals{}
			for arm := range e.Spec.Arms {
				d := e.draw(arm, e.random.Int64N(30))
				round.Draws, drawn = append(round.Draws, d), append(drawn, solver.ArmTotals{Arm: arm, Totals: totals(d)})
			}
			must(0, e.solver.(solver.Flexible).Observe(drawn))
			e.Rounds = append(e.Rounds, round)
		}
		if e.Spec.Sampling == api.Split {
			e.followSplit()
		}
		for _, more := e.solver.Next(); more; _, more = e.solver.Next() {
		}
		if open := e.solver.Open(); len(open) > 0 {
			round, drawn := api.Round{Lane: open[0].Lane, Number: open[0].Number}, []solver.Totals{}
			for _, planned := range open[0].Draws {
				d := e.draw(planned.Arm, planned.Count)
				round.Draws, drawn = append(round.Draws, d), append(drawn, totals(d))
			}
			must(0, e.solver.Fold(round.Lane, drawn))
			e.Rounds = append(e.Rounds, round)
		}
	}
	st := status.FromReport(e.Spec, e.solver.Report())
	if st.Budget, st.Epsilon, st.Rounds = e.budget, e.epsilon, len(e.Rounds); e.epsilon > 0 && st.Goal == "exact" {
		st.Goal = "pac"
	}
	if lifter, ok := e.solver.(solver.Lifter); ok {
		st.SetLifts(e.Spec, lifter.Lifts())
	}
	st.Rules = solver.NewestRules
	e.Result = &st
	return e
}

func (e *experiment) relax(budget int64, epsilon float64) *experiment {
	must(0, e.solver.(solver.Flexible).Relax(budget, epsilon))
	e.budget, e.epsilon = budget, epsilon
	return e
}

// spoil corrects every reward of the best arm to 0 in its first rounds.
func (e *experiment) spoil(rounds int) *experiment {
	for _, round := range e.Rounds[:rounds] {
		for i := range round.Draws {
			if d := &round.Draws[i]; d.Arm == 1 {
				d.Sum, d.SumSquares, d.Amended = 0, 0, true
				must(0, e.solver.(solver.Flexible).Amend(round.Number, solver.ArmTotals{Arm: 1, Totals: totals(*d)}))
			}
		}
	}
	return e
}

func totals(d api.Draw) solver.Totals {
	return solver.Totals{Count: d.Count, Sum: d.Sum, SumSquares: d.SumSquares}
}

func reread(write func(*api.Record, io.Writer) error, r *api.Record) *api.Record {
	var file bytes.Buffer
	must(0, write(r, &file))
	return must(api.ReadRecord(&file))
}

func experiments() map[string]*experiment {
	const all = 400
	runs := map[string]*experiment{
		"done":                    start(fourArms).run(all),
		"done, bounded":           start(fourArms + "reward: {kind: bounded, min: -3, max: 40, direction: minimize}").run(all),
		"done, average":           start(fourArms + "goal: average\nepsilon: 0.05\nrounds: {in_flight: 3}").run(all),
		"done, passive":           start(fourArms + "sampling: passive\nreward: {immediate: true}").run(all),
		"done, more budget":       start(fourArms+"budget: 20").run(all).relax(9000, 0).run(all),
		"done, more epsilon":      start(fourArms+"budget: 40").run(all).relax(40, 0.95).run(all),
		"done, corrected":         start(fourArms).run(all).spoil(8).run(all),
		"done, split":             start(fourArms + "sampling: split").run(all),
		"done, split, one pool":   start(fourArms + "sampling: split\nassignment: {pool: all}").run(all),
		"done, split, two pools":  start(strings.Replace(fourArms, "partition, capacity", "uniform, k", 1) + "sampling: split\nepsilon: 0.3").run(all),
		"done, split, corrected":  start(fourArms + "sampling: split").run(all).spoil(3).run(all),
		"undecided, split":        start(fourArms + "sampling: split\nbudget: 30").run(all),
		"done, capped":            start(fourArms + "reward: {kind: bounded, max: 9, cap: true}").run(all),
		"done, controls":          start(fourArms + "control: {g: a, h: d}\nepsilon: 0.1").run(all),
		"undecided, control":      start(fourArms + "control: a\nbudget: 30").run(all),
		"running, corrected":      start(fourArms).run(all).spoil(8).run(0),
		"running":                 start(fourArms).run(5),
		"running, unstarted":      start(fourArms).run(0),
		"undecided":               start(fourArms + "budget: 30").run(all),
		"done, exact-expgap":      start(fourArms + "algorithm: exact-expgap").run(all),
		"running, exact-expgap":   start(fourArms + "algorithm: exact-expgap").run(1),
		"undecided, exact-expgap": start(fourArms + "algorithm: exact-expgap\nbudget: 5").run(all),
	}
	for _, algorithm := range []string{"pac-sampleprune", "avgpac-recurelim", "naive-1", "naive-2"} {
		runs["done, "+algorithm] = start(fourArms + "goal: average\nepsilon: 0.3\nalgorithm: " + algorithm).run(all)
	}
	return runs
}

func TestTrueRecordsVerifyAndChangedOnesDoNot(t *testing.T) {
	for name, e := range experiments() {
		if !strings.HasPrefix(name, e.Result.State) {
			t.Errorf("%s: the experiment is %s", name, e.Result.State)
		}
		for kind, write := range writers {
			r := reread(write, &e.Record)
			if err := r.Verify(); err != nil || !reflect.DeepEqual(r.Rounds, e.Rounds) {
				t.Errorf("%s, as %s: %v", name, kind, err)
			}
		}
		// Without a checksum, as if the forger had renewed it.
		for i := 0; i < len(e.Rounds); i += 1 + len(e.Rounds)/6 {
			for j, honest := range e.Rounds[i].Draws {
				if honest.SatOut { // Nothing follows from its totals.
					continue
				}
				for _, change := range [][2]int64{{1, 0}, {-1, 0}, {0, 1}, {0, -1}} {
					d := &e.Rounds[i].Draws[j]
					if d.Count, d.Sum = d.Count+change[0], d.Sum+float64(change[1]); e.Verify() == nil {
						t.Errorf("%s: %v passes with %+v for %+v", name, e.Rounds[i], *d, honest)
					}
					*d = honest
				}
			}
		}
	}
}

func TestFalseClaimsAreNamed(t *testing.T) {
	for want, forge := range map[string]func(r *api.Record){
		"do not certify":  func(r *api.Record) { r.Result.State = api.Done },
		"tolerance":       func(r *api.Record) { r.Result.Tolerance /= 2 },
		"does not allow":  func(r *api.Record) { r.Result.Basis = []string{"a", "b"} },
		"a basis has 2":   func(r *api.Record) { r.Result.Basis = nil },
		"no arm":          func(r *api.Record) { r.Result.Basis[0] = "z" },
		"delta":           func(r *api.Record) { r.Result.Delta /= 2 },
		"epsilon":         func(r *api.Record) { r.Result.Epsilon /= 2 },
		"interval":        func(r *api.Record) { r.Spec.Delta, r.Result.Delta = 0.001, 0.001 },
		"count":           func(r *api.Record) { r.Rounds = r.Rounds[1:] },
		"repeated":        func(r *api.Record) { r.Rounds = append(r.Rounds, r.Rounds[0]) },
		"cannot have the": func(r *api.Record) { r.Rounds[0].Draws[0].Sum += 1e-13 },
		"checksum":        func(r *api.Record) { r.Rounds[0].Draws[0].Missing++ },
	} {
		r := reread((*api.Record).WriteJSON, &start(fourArms+"epsilon: 0.01\nrounds: {min_size: 40}").run(3).Record)
		if forge(r); !strings.Contains(fmt.Sprint(r.Verify()), want) {
			t.Errorf("got %v, want %s", r.Verify(), want)
		}
	}
	overspent := start(fourArms + "sampling: split").run(1)
	overspent.Spec.Budget = overspent.Result.Samples - 1
	if overspent.Result.Budget = overspent.Spec.Budget; !strings.Contains(fmt.Sprint(overspent.Verify()), "exceed the budget") {
		t.Errorf("a split that passed its budget gives %v", overspent.Verify())
	}
	for _, algorithm := range []string{"adaptive", "exact-expgap"} {
		e := start(fourArms + "algorithm: " + algorithm).run(400)
		if e.Result.Basis[0] = "a"; e.Verify() == nil {
			t.Errorf("%s: the losing arm passes as the answer", algorithm)
		}
	}
}

// heldBack is a finished split in which an arm sat a round out.
func heldBack() *experiment {
	e := start(strings.Replace(fourArms, "{id: b, group: g}", "{id: b, group: g}, {id: e, group: g}, {id: f, group: g}", 1) +
		"sampling: split\nepsilon: 0.12\nrounds: {min_size: 200}")
	return e.run(400)
}

func TestVerifyRepeatsTheCheckOfCounts(t *testing.T) {
	if e := heldBack(); !slices.Contains(e.Changes(), "Times that an arm sat a round out: 1, with 2 units left out.") {
		t.Fatalf("the changes are %q", e.Changes())
	}
	for want, forge := range map[string]func(r *api.Record){
		"<nil>":                   func(*api.Record) {},
		`"a": sat_out is false`:   func(r *api.Record) { r.Rounds[0].Draws[0].SatOut = false },
		`"b": sat_out is true`:    func(r *api.Record) { r.Rounds[0].Draws[1].SatOut = true },
		"sum to 0.75":             func(r *api.Record) { r.Rounds[0].Draws = r.Rounds[0].Draws[1:] },
		"the probability must be": func(r *api.Record) { r.Rounds[0].Draws[0].Probability = 0 },
		"only a split has":        func(r *api.Record) { r.Spec.Sampling = api.Active },
		"tolerance":               func(r *api.Record) { r.Rounds[0].Draws[3].Probability, r.Rounds[0].Draws[1].Probability = 0.26, 0.24 },
	} {
		r := &heldBack().Record
		if forge(r); !strings.Contains(fmt.Sprint(r.Verify()), want) {
			t.Errorf("got %v, want %s", r.Verify(), want)
		}
	}
}

func TestAnExportHasTheLowestFormatThatCarriesIt(t *testing.T) {
	const joined = "attribution: {window: 1h}\n"
	for words, format := range map[string]int{
		joined: 1, "sampling: split": 2, "control: a": 2, joined + "per_unit: true": 2, "goal: best-effort\nbudget: 100": 2,
		"reward: {kind: bounded, cap: true}": 2, joined + "reward: {kind: bounded, combine: sum}": 2,
	} {
		var file strings.Builder
		must(0, start(fourArms+words).run(1).WriteJSON(&file))
		if !strings.HasPrefix(file.String(), fmt.Sprintf(`{"format":%d,`, format)) {
			t.Errorf("%s: got %.12s, want format %d", words, file.String(), format)
		}
	}
}

func TestAnyEditOfTheFileFails(t *testing.T) {
	checkEditsFail(t, start(fourArms+"epsilon: 0.2\nrounds: {min_size: 40}").run(400))
	checkEditsFail(t, heldBack())
}

func checkEditsFail(t *testing.T, e *experiment) {
	e.Result.Warnings = []api.Warning{{Code: "surplus", Message: "Too many.", Doubt: true}}
	e.Result.WorstCaseTolerance = new(0.5)
	for kind, write := range writers {
		var file strings.Builder
		must(0, write(&e.Record, &file))
		text := file.String()
		edits := []string{
			strings.Replace(text, ":true", ":false", 1), strings.Replace(text, "done", "stopped", 1), strings.ReplaceAll(text, "trial", "other"),
			strings.NewReplacer(`"a"`, `"b"`, `"b"`, `"a"`, ",a,", ",b,", ",b,", ",a,").Replace(text),
		}
		// A number's later digits may be too fine to change its value.
		for _, at := range regexp.MustCompile(`[:,](?:0\.0*)?(\d)`).FindAllStringSubmatchIndex(text, -1) {
			edits = append(edits, text[:at[2]]+string('0'+(text[at[2]]-'0'+1)%10)+text[at[3]:])
		}
		for i, edited := range edits {
			if r, err := api.ReadRecord(strings.NewReader(edited)); err == nil && r.Verify() == nil {
				t.Errorf("%s passes after edit %d of %d", kind, i, len(edits))
			}
		}
	}
}

func TestVerifyNeedsTheRulesThatTheResultNames(t *testing.T) {
	for _, algorithm := range []string{"adaptive", "exact-expgap"} {
		e := start(fourArms + "algorithm: " + algorithm).run(3)
		for rules, want := range map[int]string{solver.NewestRules: "<nil>", solver.NewestRules + 1: "use a newer bestbasis", -1: "not -1"} {
			e.Result.Rules = rules
			for kind, write := range writers {
				if err := reread(write, &e.Record).Verify(); !strings.Contains(fmt.Sprint(err), want) {
					t.Errorf("%s under rules %d, as %s: got %v, want %s", algorithm, rules, kind, err, want)
				}
			}
		}
	}
}

func TestChecksumIgnoresLayout(t *testing.T) {
	e := start(fourArms).run(3)
	var file bytes.Buffer
	must(0, e.WriteJSON(&file))
	var value any
	must(0, json.Unmarshal(file.Bytes(), &value))
	sorted := must(api.ReadRecord(bytes.NewReader(must(json.MarshalIndent(value, "", " ")))))
	if err := sorted.Verify(); err != nil || sorted.Checksum() != reread((*api.Record).WriteCSV, &e.Record).Checksum() {
		t.Errorf("%v, with the checksum %s", err, sorted.Checksum())
	}
}

func TestCellsStayTextInASpreadsheet(t *testing.T) {
	ids := []string{"=1+1", "+1", "-x", "@a", "\tb", "007", "1.10", "TRUE", "Mar-1", "'q", "a\r\nb", `"a\r\nb"`, " c", "é" + strings.Repeat("ü", 200), "plain, \"x\""}
	e := start("name: n\nseed: 1\nconstraint: {type: uniform, k: 1}\narms: [{id: a}, {id: b}]")
	e.Spec.Arms = nil
	for i := range 4 * len(ids) {
		e.Spec.Arms = append(e.Spec.Arms, api.Arm{ID: ids[i%len(ids)] + strings.Repeat("€", 60*(i/len(ids)))})
	}
	e.solver = must(solver.New(must(e.Spec.Matroid()), e.Spec.SolverConfig()))
	var file bytes.Buffer
	must(0, e.run(1).WriteCSV(&file))
	for _, row := range must(csv.NewReader(bytes.NewReader(file.Bytes())).ReadAll())[1:] {
		for _, cell := range []string{row[3], row[10]} {
			if kept := strings.HasPrefix(cell, "plain") || strings.HasPrefix(cell, "é") || strings.HasPrefix(cell, "TRUE€"); cell != "" && (cell[0] == '\'') == kept || len(cell) > 32767 {
				t.Errorf("a cell of %d bytes starts with %.20q", len(cell), cell)
			}
		}
	}
	if r := must(api.ReadRecord(&file)); r.Verify() != nil || !reflect.DeepEqual(r.Spec, e.Spec) {
		t.Errorf("the names did not come back: %v", r.Verify())
	}
}

// The fixtures pin the adaptive test too: a change to it would make every earlier export fail.
func TestFixturesOfEachFormatVerify(t *testing.T) {
	for kind, write := range writers {
		newest := fmt.Sprintf("testdata/format-%d.%s", api.ExportFormat, kind)
		if _, err := os.Stat(newest); *writeFixtures && os.IsNotExist(err) {
			var file bytes.Buffer
			must(0, write(&heldBack().Record, &file))
			must(0, os.WriteFile(newest, file.Bytes(), 0o666))
		}
		for format := 1; format <= api.ExportFormat; format++ {
			text := string(must(os.ReadFile(fmt.Sprintf("testdata/format-%d.%s", format, kind))))
			for _, saved := range []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")} {
				if r := must(api.ReadRecord(strings.NewReader(saved))); r.Verify() != nil || r.Result.State != api.Done || r.Result.Tolerance == 0 {
					t.Errorf("%s of format %d: %v", kind, format, r.Verify())
				}
			}
			newer := regexp.MustCompile(`("format":|format,+')\d`).ReplaceAllString(text, fmt.Sprint("${1}", api.ExportFormat+1))
			if _, err := api.ReadRecord(strings.NewReader(newer)); !strings.Contains(fmt.Sprint(err), "upgrade") {
				t.Errorf("%s of a newer format: %v", kind, err)
			}
		}
	}
}

func FuzzReadAndVerify(f *testing.F) {
	for _, write := range writers {
		var file bytes.Buffer
		must(0, write(&start(fourArms).run(2).Record, &file))
		f.Add(file.Bytes())
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := api.ReadRecord(bytes.NewReader(file)); err == nil && r.Verify() == nil {
			if err := reread((*api.Record).WriteCSV, r).Verify(); err != nil {
				t.Fatalf("it verifies, but not once written again: %v", err)
			}
		}
	})
}
