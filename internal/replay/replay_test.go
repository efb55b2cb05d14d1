package replay

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

func judge(text string, o Options) (*Result, error) {
	if o.Arm == "" {
		o.Arm, o.Reward = "arm", "reward"
	}
	log, err := Read(context.Background(), strings.NewReader(text), o)
	if err != nil {
		return nil, err
	}
	return log.Judge(context.Background())
}

func mustJudge(t *testing.T, text string, o Options) *api.Status {
	t.Helper()
	result, err := judge(text, o)
	if err != nil {
		t.Fatal(err)
	}
	if result.Status.Rules != solver.NewestRules {
		t.Errorf("the result names the planning rules %d", result.Status.Rules)
	}
	return result.Status
}

func codes(st *api.Status) string {
	var codes []string
	for _, w := range st.Warnings {
		codes = append(codes, w.Code)
	}
	return strings.Join(codes, " ")
}

// rows writes an arm's binary rewards, a row each.
func rows(arm string, ones, zeros int) string {
	return strings.Repeat(arm+",1\n", ones) + strings.Repeat(arm+",0\n", zeros)
}

func mustParse(t *testing.T, text string) *api.Spec {
	t.Helper()
	s, err := api.ParseSpec([]byte("name: s\n"+text), "spec")
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestRealLogs(t *testing.T) {
	for _, c := range []struct {
		file              string
		options           Options
		state, best, note string
		count             int64
		mean              float64
	}{
		{"hillstrom.csv", Options{Arm: "segment", Reward: "visit"}, "done", "Mens E-Mail", "", 21307, 0.1828},
		{"open-bandit-men.csv", Options{Arm: "item_id", Reward: "click", Top: new(3)}, "undecided", "0", "", 272, 0.01471},
		{"upworthy.csv", Options{Arm: "question", Reward: "clicks", Trials: "impressions"}, "", "no", "overdispersion", 58926898, 0.01177},
		{"actg175.txt", Options{Arm: "arms", Reward: "cd420", Range: "0:1500"}, "undecided", "1", "", 522, 403.2},
		{"colon.csv", Options{Arm: "rx", Reward: "status", Minimize: true, Where: []string{"etype=1"}}, "", "Lev+5FU", "", 304, 0.3914},
	} {
		t.Run(c.file, func(t *testing.T) {
			text, err := os.ReadFile("../../../shared/data/" + c.file)
			if errors.Is(err, os.ErrNotExist) {
				t.Skip("the public logs are not beside the checkout")
			}
			st := mustJudge(t, string(text), c.options)
			chosen, _ := status.Ranked(st)
			if best := chosen[0]; best.ID != c.best || best.Count != c.count || math.Abs(best.Mean/c.mean-1) > 1e-3 {
				t.Errorf("the best arm is %+v", best)
			}
			if c.state != "" && st.State != c.state || codes(st) != c.note {
				t.Errorf("state %s, warnings %v", st.State, st.Warnings)
			}
			if c.state == "done" && *st.Needed > st.Samples/3 {
				t.Errorf("needed %d of %d", *st.Needed, st.Samples)
			}
			if c.state == "undecided" && (st.Needed != nil || st.Remaining == 0 || st.Tolerance == 0 || st.Contests == nil) {
				t.Errorf("an undecided result lacks its advice: %+v", st)
			}
		})
	}
}

func TestNeitherOrderNorSeedChangesTheVerdict(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, gap := range []float64{0.01, 0.2} {
		var lines []string
		for i := range 900 {
			lines = append(lines, fmt.Sprintf("arm-%d,%v\n", i%3, random.Float64()/2+gap*float64(i%3)))
		}
		want := mustJudge(t, "arm,reward\n"+strings.Join(lines, ""), Options{History: true})
		slices.Sort(lines)
		sorted := "arm,reward\n" + strings.Join(lines, "")
		if got := mustJudge(t, sorted, Options{History: true}); !reflect.DeepEqual(got, want) {
			t.Errorf("sorted: %+v\nwant %+v", got, want)
		}
		got := mustJudge(t, sorted, Options{Seed: new(uint64(99))})
		if got.Needed, got.Rounds, got.History = want.Needed, want.Rounds, want.History; !reflect.DeepEqual(got, want) {
			t.Errorf("another seed: %+v\nwant %+v", got, want)
		}
		if done := gap > 0.1; (want.State == api.Done) != done || (want.Needed != nil) != done {
			t.Errorf("gap %v: state %s, needed %v", gap, want.State, want.Needed)
		}
	}
}

func TestEqualArmsAreSeldomCalled(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	called, alarms := 0, 0
	for range 200 {
		text := "arm,reward,n\n"
		for line := range 60 {
			trials := 1 + random.Int64N(1<<random.IntN(14))
			text += fmt.Sprintf("%d,%d,%d\n", line%3, binomial(random, trials, 0.01), trials)
		}
		st := mustJudge(t, text, Options{Trials: "n"})
		if st.State == api.Done {
			called++
		}
		alarms += len(status.Doubts(st.Summary))
	}
	if called > 10 || alarms > 3 {
		t.Errorf("of 200 logs with no best arm, %d named one and %d raised a doubt", called, alarms)
	}
}

func TestTotalsEqualTheirRows(t *testing.T) {
	want := mustJudge(t, "arm,reward\n"+rows("a", 300, 1700)+rows("b", 200, 1800), Options{})
	for _, text := range []string{
		"arm,reward,n\na,150,1000\nb,200,2000\na,150,1000\nb,0,0\n",
		"arm,reward,n\na,300,\"2,000\"\nb,200,\"2,000\"\n",
		"arm;reward;n\na;300;2.000\nb;200;2.000\n",
		"arm;reward;n\na;300;2\u202f000\nb;200;2'000\n",
		"arm,reward,n\na,300.0,2000.0\nb,200.000,2e3\n",
	} {
		if got := mustJudge(t, text, Options{Trials: "n"}); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v", text, got)
		}
	}
	huge := mustJudge(t, "arm,reward,n\na,1001000000,100000000000\nb,1000000000,100000000000\n", Options{Trials: "n"})
	if huge.State != api.Done || huge.Samples != 2e11 {
		t.Errorf("%+v", huge)
	}
}

func TestNeededOutlastsASmallArm(t *testing.T) {
	log, err := Read(t.Context(), strings.NewReader("arm,reward,n\nsmall,11,20\nlarge,500000,1000000\n"), Options{Arm: "arm", Reward: "reward", Trials: "n"})
	if err != nil {
		t.Fatal(err)
	}
	run, err := log.typicalRun(t.Context())
	if err != nil || run.shortfall != "" || run.byArm[1] <= 20 || run.samples != run.byArm[0]+run.byArm[1] {
		t.Fatalf("%+v, %v", run, err)
	}
	st := &api.Status{Arms: []api.ArmStatus{{ID: "large", Count: 1e6}, {ID: "small", Count: 20}}}
	if notes := log.outcomeNotes(st, run); len(notes) != 1 || !strings.Contains(notes[0].Message, `their rows again: "small".`) {
		t.Errorf("got %v", notes)
	}
}

func TestMissingRewardsAreNeverZeros(t *testing.T) {
	log := "arm,reward\n" + rows("a", 300, 200) + rows("b", 200, 300) + strings.Repeat("a,\na,NA\nb,NULL\nb, n/a \n", 50)
	filled := rows("a", 300, 300) + rows("b", 300, 300) // In either direction, the worst case is a tie.
	for _, minimize := range []bool{false, true} {
		st := mustJudge(t, log, Options{Minimize: minimize})
		if a := st.Arms[0]; a.Count != 500 || a.Mean != 0.6 || a.Missing != 100 || st.State != api.Done || codes(st) != "missing" || !st.Warnings[0].Doubt {
			t.Errorf("%+v", st)
		}
		if want := mustJudge(t, "arm,reward\n"+filled, Options{}).Tolerance; want == 0 || math.Abs(*st.WorstCaseTolerance-want) > 1e-6 {
			t.Errorf("the worst case is %v, want %v", *st.WorstCaseTolerance, want)
		}
	}
	if few := mustJudge(t, "arm,reward\na,\n"+rows("a", 90, 10)+rows("b", 10, 90), Options{}); few.Warnings[0].Doubt || *few.WorstCaseTolerance != 0 {
		t.Errorf("one missing reward cannot undo this proof: %+v", few)
	}
	unsized := mustJudge(t, "arm,reward,n\na,900,1000\nb,1,1000\nb,NA,3\nb,5,\n", Options{Trials: "n"})
	if *unsized.WorstCaseTolerance != 1 || unsized.Arms[1].Missing != 4 {
		t.Errorf("a line with no trials could hide anything: %+v", unsized)
	}
}

func TestWarnings(t *testing.T) {
	plain := "arm,reward\n" + rows("a", 90, 10) + rows("b", 10, 90)
	for _, c := range []struct {
		text, want string
		options    Options
	}{
		{plain + rows("B", 10, 90), "similar_arms", Options{}},
		{plain + "b ,0\n", "similar_arms", Options{}},
		{plain + rows("caf\u00e9", 0, 50) + rows("cafe\u0301", 0, 50), "", Options{}},
		{plain + "c,\n", "missing no_rewards no_estimate", Options{}},
		{plain + strings.Repeat("a,NA\n", 60), "missing_differs missing", Options{}},
		{plain + rows("c d", 0, 50) + rows("c\u00a0d", 0, 50) + rows("caf\xe9", 0, 50), "", Options{}},
		{plain + rows("\xed\xe5\xf2", 0, 50), "file", Options{}},
		{plain + ",100\n", "total_rows", Options{}},
		{plain + "Total,100\n", "total_rows", Options{}},
		{plain + rows("Total", 1, 99), "total_rows", Options{}},
		{plain + "(200 rows)\n", "file", Options{}},
		{plain + "Total,100\nAverage,0.5\n", "total_rows", Options{}},
		{plain + rows("1.2021E+17", 1, 99), "file", Options{}},
		{plain + rows("ｂ", 10, 90), "similar_arms", Options{}},
		{plain, "where", Options{Where: []string{"arm!=c"}}},
		{plain + rows("c", 0, 9) + rows("C", 0, 99), "where", Options{Where: []string{"arm!=c"}}},
		{"arm,reward,n,g\na,90,100,top\nb,9,100,top\na,1,1,top.\n", "no_contest", Options{Trials: "n", Group: "g"}},
		{"arm,reward,n\nBoth,1000,2000\na,900,1000\nb,100,1000\n", "total_rows", Options{Trials: "n"}},
		{plain, "no_contest", Options{Top: new(2)}},
		{"arm,reward,n\na,900,1000\na,500,1000\nb,100,1000\n", "overdispersion", Options{Trials: "n"}},
	} {
		if got := codes(mustJudge(t, c.text, c.options)); got != c.want {
			t.Errorf("a log that ends in %q warns of %q, want %q", c.text[len(c.text)-12:], got, c.want)
		}
	}
}

func TestOnlyTrueSumsAreLeftOut(t *testing.T) {
	const log = "arm,reward,n\nmax,300,\"1,000\"\nmin,100,1000\n"
	for end, want := range map[string]string{
		"All,400,\"2,000\"\n":                            "max min",
		"Total: Ads,400,2000\nTotal: Account,900,5000\n": "max min",
		" --,400,2000\n --,900,5000\n":                   "max min",
		"Total,=…,=…\n":                                  "max min",
		"sum,500,1000\n":                                 "max min sum",
		"mean,500,1000\n,900,3000\n":                     "max mean min",
	} {
		var ids []string
		for _, arm := range mustJudge(t, log+end, Options{Trials: "n"}).Arms {
			ids = append(ids, arm.ID)
		}
		if got := strings.Join(ids, " "); got != want {
			t.Errorf("a log that ends in %q has the arms %s", end, got)
		}
	}
}

func TestFiltersMatchADateSavedWithItsTime(t *testing.T) {
	text := "day,arm,reward\n2026-03-01,a,1\n2026-03-01 00:00:00,a,1\n2026-03-01T00:00:00.000Z,b,1\n2026-03-01 09:00:00,b,0\n"
	if st := mustJudge(t, text, Options{Where: []string{"day=2026-03-01"}}); st.Samples != 3 {
		t.Errorf("kept %d rows", st.Samples)
	}
}

func TestGroupsAndFilters(t *testing.T) {
	text := "slot,wave,arm,reward\n" + rows("top,1,no", 90, 10) + rows("top,1.0,007", 10, 90) + rows("side,2,1.10", 90, 10) + rows("side,2,1.1", 10, 90) +
		rows("top,3,007", 500, 0) + "test,1,,junk\n"
	st := mustJudge(t, text, Options{Group: "slot", Where: []string{"wave=1", "Wave=2", "slot!=test"}})
	if st.State != api.Done || !slices.Equal(st.Basis, []string{"side/1.10", "top/no"}) || st.Samples != 400 {
		t.Errorf("%+v", st)
	}
}

func TestSpecBringsConstraintAndAlgorithm(t *testing.T) {
	text := "arm,reward,n\nab,9e6,1e7\nbc,8e6,1e7\nca,7e6,1e7\ncd,1e6,1e7\nother,1,1\n"
	const tree = "constraint: {type: graphic}\narms: [{id: ab, edge: [a, b]}, {id: bc, edge: [b, c]}, {id: ca, edge: [c, a]}, {id: cd, edge: [c, d]}"
	for _, c := range []struct{ spec, state, notes string }{
		{tree + "]", "done", "arms_not_in_spec"},
		{tree + "]\nalgorithm: exact-expgap", "done", "arms_not_in_spec"},
		{tree + "]\nalgorithm: naive-1\nepsilon: 0.0001", "undecided", "arms_not_in_spec ran_out"},
		{tree + "]\nbudget: 10", "done", "arms_not_in_spec ran_out"},
		{tree + ", {id: ba, edge: [b, a]}]", "undecided", "arms_not_in_spec arms_not_in_log no_estimate"},
	} {
		s := mustParse(t, c.spec)
		st := mustJudge(t, text, Options{Trials: "n", Spec: s})
		if st.State != c.state || codes(st) != c.notes || !slices.Equal(st.Basis, []string{"ab", "bc", "cd"}) || st.Samples != 4e7 {
			t.Errorf("%s:\n%+v", c.spec, st)
		}
		if finished := c.notes == "arms_not_in_spec"; (st.Needed != nil) != finished {
			t.Errorf("%s: needed is %v", c.spec, st.Needed)
		}
	}
}

func TestFaultsNameTheirPlaceAndRemedy(t *testing.T) {
	two := mustParse(t, "constraint: {type: uniform, k: 1}\narms: [{id: a}, {id: b}]")
	for _, c := range []struct {
		text    string
		options Options
		want    string
	}{
		{"arm,reward\na,1\n\nb,7\n", Options{}, `line 4, column "reward": "7" is outside 0 to 1; give --range`},
		{"arm,reward\na,-1\n", Options{Range: "0:5"}, `"-1" is outside the range 0:5`},
		{"arm,reward\na,died\n", Options{}, `"died" is not a number; say what it means, as in --value died=1`},
		{"arm,reward\na,-\n", Options{}, `--value -=NA`},
		{"arm,reward\na,inf\n", Options{}, `"inf" is not a number`},
		{"arm,reward\na,1\n,1\nb,0\n", Options{}, `line 3, column "arm": "" is empty; to leave such rows out, add --where 'arm!='`},
		{"arm,reward\na,5\nb,\"1,234\"\n", Options{Range: "0:2000"}, `line 3, column "reward": "1,234" may be 1234 or 1.234; give --decimal`},
		{"arm;reward\na;1.234\n", Options{Range: "0:2000"}, `may be 1.234 or 1234`},
		{"arm,reward\na,0.5\nb,\"1,234\"\n", Options{Range: "0:1000"}, `"1234" is outside the range`},
		{"arm,reward\na,850\nb,1.234\n", Options{Range: "0:2000"}, `may be 1.234 or 1234`},
		{"arm;reward\na;0.5\na;1.234\na;0,5\n", Options{Range: "0:2000"}, `line 3, column "reward": "1.234" may be`},
		{"arm;reward\na;0,5\na;1.234\na;0.5\n", Options{Range: "0:2000"}, `line 3, column "reward": "1.234" may be`},
		{"arm,reward\na,=…\n", Options{}, "a formula whose result was not saved"},
		{"arm,reward,n\na,1,9\n,1,3\n", Options{Trials: "n"}, `line 3, column "arm": "" is empty`},
		{"arm,reward,w\na,1,x\nb,1,y\n", Options{Where: []string{"w=y", "arm=a"}}, "no row meets all"},
		{"arm;reward\na;0.5\n", Options{Decimal: "comma"}, `does not fit the decimal mark`},
		{"arm,reward,n\na,5,3\n", Options{Trials: "n"}, `line 2, column "reward": "5" is more successes than the 3 trials`},
		{"arm,reward,n\na,1,3.5\n", Options{Trials: "n"}, `"3.5" is not a whole number`},
		{"arm,reward,n\na,0.05,3000\n", Options{Trials: "n"}, `"0.05" is not a whole number, and looks like a rate`},
		{"arm,reward,n,Link clicks\na,4.5,2000,90\nb,3,1000,30\n", Options{Trials: "n"}, `so give --reward 'Link clicks'`},
		{"arm,reward,n\na,$45,2000\n", Options{Trials: "n"}, `"$45" is no count`},
		{"arm,reward,n\na,21.375,50000\n", Options{Trials: "n"}, `may be 21.375 or 21375`},
		{"arm,reward,n\na,0,-3\n", Options{Trials: "n"}, `column "n": "-3" is negative`},
		{"arm,reward,n\na,0,1e30\n", Options{Trials: "n"}, `past the limit`},
		{`{"arm":"a","reward":1,"n":1.234}`, Options{Trials: "n"}, `"1.234" is not a whole number`},
		{"arm,reward,g\nb/c,1,a\nc,1,a/b\n", Options{Group: "g"}, `makes the id "a/b/c"`},
		{"arm,reward,w\na,1,x\n", Options{Where: []string{"w=y"}}, `no row is left; column "w" holds "x"`},
		{"arm,reward\n", Options{}, "no rows"},
		{"arm,reward\na,NA\n", Options{}, "holds no reward"},
		{"arm,reward\na,1\n", Options{Top: new(2)}, "--top: 2 is more than the 1 arms"},
		{"arm,reward\na,0.5\n", Options{Spec: two}, "give --range 0:1"},
		{"arm,reward\nx,1\n", Options{Spec: two}, `the log's arms ("x") are none of the spec's ("a", "b")`},
		{"", Options{Range: "5:1"}, "--range"},
		{"", Options{Range: "0:inf"}, "--range"},
		{"", Options{Delta: new(0.0)}, "--delta"},
		{"", Options{Epsilon: new(-1.0)}, "--epsilon"},
		{"", Options{Trials: "n", Range: "0:9"}, "--trials"},
		{"", Options{Spec: two, Top: new(1)}, "--top"},
	} {
		if _, err := judge(c.text, c.options); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %s", c.text, err, c.want)
		}
	}
}

func TestSpellingsOfRewards(t *testing.T) {
	for _, c := range []struct {
		cells   string
		options Options
		sum     float64
	}{
		{"1|0|1.0|0.00|1.000|1,000|True|FALSE|yes|No|Y|n| 1 |1e0|+1|WAHR|１", Options{}, 12},
		{"0,5|,25|0,125|25%|12,5 %|5E-1", Options{}, 1.75},
		{"1.250|0,5", Options{Range: "0:2000"}, 1250.5},
		{"1,250|0.5", Options{Range: "0:2000"}, 1250.5},
		{"1,250|3", Options{Range: "0:2000"}, 4.25},
		{"1,250|3", Options{Range: "0:2000", Decimal: "point"}, 1253},
		{"1.250|3", Options{Range: "0:10"}, 4.25},
		{"$1,234.50|−2|12,34,567|1 000,5 €|40%", Options{Range: "-5:2e6"}, 1236840},
		{"(12.50)|($1,000.25)|$ (2)|3.25-|(5%)", Options{Range: "-2000:0"}, -1023},
		{"99|99.0|99,00|-1.000|7|9.9", Options{Range: "-5:100", Values: []string{"99=NA", "-1.0=NA"}}, 16.9},
		{"1.0|0.0|0.0|yes", Options{Values: []string{"1=0", "0=1"}}, 3},
		{"Died|alive|2|9", Options{Values: []string{"died=1", "Alive=0", "2=1", "9=NA"}}, 2},
	} {
		st := mustJudge(t, "arm;reward\na;"+strings.ReplaceAll(c.cells, "|", "\na;"), c.options)
		if sum := st.Arms[0].Mean * float64(st.Arms[0].Count); math.Abs(sum-c.sum) > 1e-6 {
			t.Errorf("%s sum to %v, want %v", c.cells, sum, c.sum)
		}
	}
}

func TestReportIsSelfContainedAndKeepsNamesAsText(t *testing.T) {
	const name = `<img src=x onerror=alert(1)>`
	result, err := judge(name+",reward\n"+rows(name, 90, 10)+rows(strings.ToUpper(name), 10, 90), Options{Arm: name, Reward: "reward", Source: "/home/" + name, History: true})
	if err != nil {
		t.Fatal(err)
	}
	var page strings.Builder
	if err := result.WriteReport(&page); err != nil {
		t.Fatal(err)
	}
	for _, banned := range []string{"<img", "<script", "<link", "url(", "http:", "https:", "/home", "zgotmplz"} {
		if strings.Contains(strings.ToLower(page.String()), banned) {
			t.Errorf("the page holds %s", banned)
		}
	}
	for _, want := range []string{">Proved: “&lt;img", "chart-span", "chart-spare\"", "<polyline"} {
		if !strings.Contains(page.String(), want) {
			t.Errorf("the page lacks %s", want)
		}
	}
}
