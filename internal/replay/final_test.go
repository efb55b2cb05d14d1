package replay

import (
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

const finalTotals = "arm,reward,n\na,8502,44700\nb,8279,45489\n"

// normalRows writes an arm's rewards, with just this mean and a spread of about sd.
func normalRows(arm string, count int, mean, sd float64) string {
	var text strings.Builder
	random := rand.New(rand.NewPCG(uint64(count), 1))
	for range count / 2 {
		d := sd * random.NormFloat64()
		fmt.Fprintf(&text, "%s,%.4f\n%s,%.4f\n", arm, mean+d, arm, mean-d)
	}
	return text.String()
}

func TestFinalVerdicts(t *testing.T) {
	const exact, large, header = api.OneLookExact, api.OneLookLargeSample, "arm,reward\n"
	for name, c := range map[string]struct {
		log                string
		options            Options
		state, basis, test string
	}{
		"totals":     {finalTotals, Options{Trials: "n"}, api.Done, "a", exact},
		"minimize":   {finalTotals, Options{Trials: "n", Minimize: true}, api.Done, "b", exact},
		"delta":      {finalTotals, Options{Trials: "n", Delta: new(0.001)}, api.Undecided, "a", exact},
		"top":        {finalTotals + "c,8500,44700\n", Options{Trials: "n", Top: new(2)}, api.Done, "a c", exact},
		"a near tie": {finalTotals + "c,8500,44700\n", Options{Trials: "n"}, api.Undecided, "a", exact},
		"epsilon":    {finalTotals + "c,8500,44700\n", Options{Trials: "n", Epsilon: new(0.007)}, api.Done, "a", exact},
		"control":    {finalTotals + "c,8500,44700\n", Options{Trials: "n", Epsilon: new(0.007), Control: []string{"c"}}, api.Done, "c", exact},
		"groups": {"g,arm,reward,n\nx,a,130,1000\nx,b,95,1000\ny,a,10,1000\ny,b,24,1000\n",
			Options{Trials: "n", Group: "g"}, api.Done, "x/a y/b", exact},
		"a spec": {finalTotals + "c,8600,44700\n", Options{Trials: "n", Spec: mustParse(t,
			"algorithm: naive-1\nepsilon: 0.0001\nconstraint: {type: graphic}\narms: [{id: a, edge: [x, y]}, {id: b, edge: [y, z]}, {id: c, edge: [z, x]}]")},
			api.Done, "a c", exact},
		"fractions":         {"arm,reward,n\na,8502.5,44700\nb,8279,45489\n", Options{Trials: "n"}, api.Done, "a", large},
		"rows":              {header + rows("a", 30, 70) + rows("b", 16, 84), Options{}, api.Done, "a", exact},
		"the range's ends":  {header + strings.ReplaceAll(rows("a", 30, 70)+rows("b", 16, 84), ",0", ",-4"), Options{Range: "-4:1"}, api.Done, "a", exact},
		"no range":          {header + normalRows("a", 400, -500, 100) + normalRows("b", 200, -510, 20), Options{Minimize: true, Delta: new(0.1)}, api.Done, "b", large},
		"far from 0":        {header + normalRows("a", 400, 9e11+0.6, 0.3) + normalRows("b", 300, 9e11+0.5, 0.3), Options{}, api.Done, "a", large},
		"a wide epsilon":    {header + normalRows("a", 400, 501, 100) + normalRows("b", 300, 500, 100), Options{Epsilon: new(20.0)}, api.Done, "a", large},
		"a narrow epsilon":  {header + normalRows("a", 400, 501, 100) + normalRows("b", 300, 500, 100), Options{Epsilon: new(5.0)}, api.Undecided, "a", large},
		"equal constants":   {header + strings.Repeat("a,0.1\n", 70) + strings.Repeat("b,0.1\n", 333), Options{}, api.Undecided, "a", large},
		"an arm of no rows": {header + rows("a", 30, 70) + "b,\n", Options{}, api.Undecided, "a", exact},
	} {
		o := c.options
		o.Arm, o.Reward, o.Final, o.History = "arm", "reward", true, true
		result, err := judge(c.log, o)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		st := result.Status
		if st.State != c.state || strings.Join(st.Basis, " ") != c.basis || st.Test != c.test || (st.State == api.Done) != (st.Tolerance <= st.Epsilon) {
			t.Errorf("%s: got %+v, with %v", name, st.Summary, st.Basis)
		}
		if st.Needed != nil || st.Remaining != 0 || st.History != nil {
			t.Errorf("%s: it has figures of the usual test: %+v", name, st)
		}
		for _, x := range st.Lifts {
			if !(x.Low <= x.Lift && x.Lift <= x.High) || math.Abs(x.Mean-x.AgainstMean-x.Lift) > 1e-9 {
				t.Errorf("%s: %+v", name, x)
			}
		}
		if err := result.WriteReport(io.Discard); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestFinalLiftIsTheUsualInterval(t *testing.T) {
	st := mustJudge(t, finalTotals, Options{Arm: "arm", Reward: "reward", Trials: "n", Final: true, Control: []string{"a"}})
	x := st.Lifts[0]
	near := func(got, want float64) bool { return math.Abs(got/want-1) < 0.07 }
	// Wald's intervals are -0.01328 to -0.00312, and -6.9% to -1.66%.
	if x.Arm != "b" || !near(x.Low, -0.01328) || !near(x.High, -0.00312) || !near(x.Relative.Low, -0.069) || !near(*x.Relative.High, -0.0166) {
		t.Errorf("got %+v, %+v", x, x.Relative)
	}
}

func TestFinalRefusals(t *testing.T) {
	skewed := "arm,reward,day\n" + strings.Repeat("a,0,1\nb,0,1\n", 500) + "a,900,1\nb,20,1\n"
	for want, c := range map[string]struct {
		log     string
		options Options
	}{
		"with --time":       {skewed, Options{Time: "day"}},
		"with --propensity": {skewed, Options{Propensity: "day"}},
		"so long a tail":    {skewed, Options{}},
		"has 2 rewards":     {"arm,reward\na,2\na,3\nb,4\nb,5\n", Options{}},
		"beyond the limit":  {"arm,reward\na,1e60\n", Options{}},
		"outside the range": {skewed, Options{Range: "0:100"}},
	} {
		o := c.options
		o.Arm, o.Reward, o.Final = "arm", "reward", true
		if _, err := judge(c.log, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDoubtsReachAFinalVerdict(t *testing.T) {
	binary := "arm,reward\n" + rows("a", 300, 700) + rows("b", 240, 760)
	numbers := "arm,reward\n" + normalRows("a", 1000, 512, 100) + normalRows("b", 1000, 500, 100)
	for _, c := range []struct {
		log, trials, doubt string
	}{
		{binary + "a,\nb,\n", "", ""},
		{binary + strings.Repeat("a,\nb,\n", 20), "", missingCode},
		{numbers + "a,\nb,\n", "", ""},
		{numbers + strings.Repeat("a,\nb,\n", 20), "", missingCode},
		{"arm,reward,n\n" + strings.Repeat("a,100,1000\na,300,1000\nb,90,1000\nb,270,1000\n", 5), "n", ""},
		{"arm,reward,n\n" + strings.Repeat("a,100,1000\na,300,1000\nb,270,1000\nb,90,1000\n", 5), "n", "overdispersion"},
	} {
		st := mustJudge(t, c.log, Options{Arm: "arm", Reward: "reward", Trials: c.trials, Final: true})
		var doubts []string
		for _, w := range status.Doubts(st.Summary) {
			doubts = append(doubts, w.Code)
		}
		if st.State != api.Done || strings.Join(doubts, " ") != c.doubt {
			t.Errorf("want the doubt %q, got %+v", c.doubt, st.Summary)
		}
	}
}

func TestFinalIsOfferedOnlyWhereItIsAccepted(t *testing.T) {
	for _, c := range []struct {
		log, scale string
		offered    bool
	}{
		{rows("a", 30, 70) + rows("b", 16, 84), "", true},
		{rows("a", 90, 10) + rows("b", 16, 84), "", false},
		{normalRows("a", 400, 501, 100) + normalRows("b", 300, 500, 100), "0:1000", true},
		{normalRows("a", 10, 501, 100) + normalRows("b", 300, 500, 100), "0:1000", false},
	} {
		st := mustJudge(t, "arm,reward\n"+c.log, Options{Range: c.scale, Command: []string{"replay"}})
		offered := slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return strings.HasSuffix(w.Message, "replay --final") })
		if offered != c.offered {
			t.Errorf("%.20q: got %+v", c.log, st.Summary)
		}
		if offered {
			mustJudge(t, "arm,reward\n"+c.log, Options{Range: c.scale, Final: true})
		}
	}
}

func TestFinalDecidesThePublishedTrial(t *testing.T) {
	text, err := os.ReadFile("../../../shared/data/actg175.txt")
	if err != nil {
		t.Skip(err)
	}
	st := mustJudge(t, string(text), Options{Arm: "arms", Reward: "cd420", Final: true})
	if st.State != api.Done || st.Basis[0] != "1" || st.Test != api.OneLookLargeSample || len(st.Warnings) > 0 {
		t.Errorf("got %+v", st)
	}
}
