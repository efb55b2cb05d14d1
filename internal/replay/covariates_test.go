package replay

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

var covariateRuns = flag.Int("covariate-runs", 0, "logs for each case of equal arms, and a twentieth as many for each saving")

// baseline is a kind of log with a column x. Its draw gives a unit's reward, had the arm added gap, and its covariate.
type baseline struct {
	name string
	o    Options
	draw func(r *rand.Rand, gap float64) (reward, x float64)
}

func explaining(share, missing float64) func(*rand.Rand, float64) (float64, float64) {
	return func(r *rand.Rand, gap float64) (reward, x float64) {
		z := r.NormFloat64()
		reward, x = 0.5+gap+0.15*(math.Sqrt(share)*z+math.Sqrt(1-share)*r.NormFloat64()), 0.5+0.15*z
		if r.Float64() < missing {
			x = math.NaN()
		}
		return min(max(reward, 0), 1), x
	}
}

// repeating has a binary reward, and a covariate that copies what it would have been with the chance given.
func repeating(copies float64) func(*rand.Rand, float64) (float64, float64) {
	return func(r *rand.Rand, gap float64) (reward, x float64) {
		u, v := r.Float64(), r.Float64()
		if r.Float64() < copies {
			v = u
		}
		return math.Floor(u + 0.3 + gap), math.Floor(v + 0.3)
	}
}

// log has n rows of each arm. The first is gap ahead.
func (b baseline) log(seed, arms, n int, gap float64) string {
	r, text := rand.New(rand.NewPCG(uint64(seed), 14)), []byte("arm,reward,x\n")
	for i := range arms * n {
		reward, x := b.draw(r, gap*float64(1-min(1, i%arms)))
		text = append(strconv.AppendFloat(append(text, byte('a'+i%arms), ','), math.Round(reward*1e4)/1e4, 'f', -1, 64), ',')
		text = append(strconv.AppendFloat(text, math.Round(x*1e4)/1e4, 'f', -1, 64), '\n')
	}
	return string(text)
}

var half = baseline{"half the variance", Options{Range: "0:1"}, explaining(0.5, 0)}

func adjusting(o Options) Options {
	o.Covariate = "x"
	return o
}

func mustRead(t *testing.T, text string, o Options) *Log {
	t.Helper()
	o.Arm, o.Reward = "arm", "reward"
	l, err := Read(t.Context(), strings.NewReader(text), o)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// decides skips all that Judge adds to the verdict.
func decides(t *testing.T, text string, o Options) bool {
	t.Helper()
	l := mustRead(t, text, o)
	report, _, err := l.verdict(t.Context(), everyRow(l.urns(fixedSeed, 0)))
	if err != nil {
		t.Fatal(err)
	}
	return report.State == solver.Done
}

// cost is the rows that a test takes with the covariate, over those that it takes without. Rows go as the square of the
// margin, which on equal arms is the mean of their two tolerances.
func (b baseline) cost(t *testing.T, runs, n int) float64 {
	var margins [2]float64
	for seed := range runs {
		text := b.log(seed, 2, n, 0)
		for i, o := range []Options{b.o, adjusting(b.o)} {
			l := mustRead(t, text, o)
			for arm := range 2 {
				tolerance, err := l.toleranceOf(t.Context(), []int{arm}, nil)
				if err != nil {
					t.Fatal(err)
				}
				margins[i] += tolerance
			}
		}
	}
	return margins[1] * margins[1] / (margins[0] * margins[0])
}

func TestWhatACovariateSaves(t *testing.T) {
	runs, sizes := 2, []int{2000}
	if *covariateRuns > 0 {
		runs, sizes = *covariateRuns/20, []int{500, 2000, 20_000}
	}
	for _, c := range []struct {
		baseline
		most float64
	}{
		{baseline{"nothing", half.o, explaining(0, 0)}, 1.05},
		{half, 0.75},
		{baseline{"half, a fifth missing", half.o, explaining(0.5, 0.2)}, 0.85},
		{baseline{"0 or 1: nothing", Options{}, repeating(0)}, 1.1},
		{baseline{"0 or 1: half", Options{}, repeating(math.Sqrt(0.5))}, 0.9},
	} {
		line := fmt.Sprintf("%-21s", c.name)
		for _, test := range []string{"usual", "--final"} {
			if test == "--final" && c.o.Range == "" {
				break // The exact test for one look has a wider tolerance than its verdict needs, which would flatter the covariate.
			}
			line, c.o.Final = line+"   "+test, test == "--final"
			for _, n := range sizes {
				cost := c.cost(t, runs, n)
				if line += fmt.Sprintf(" %.2f", cost); cost > c.most && n == 2000 {
					t.Fail()
				}
			}
		}
		t.Log(line)
	}
}

func TestEqualArmsWithAStrongCovariate(t *testing.T) {
	runs := max(30, *covariateRuns)
	for _, b := range []baseline{
		{"nine tenths", half.o, explaining(0.9, 0)},
		{"a fifth missing", half.o, explaining(0.9, 0.2)},
		{"0 or 1", Options{}, repeating(0.8)},
	} {
		var usual, final int
		for seed := range runs {
			text, o := b.log(seed, 2, 400, 0), adjusting(b.o)
			if decides(t, text, o) {
				usual++
			}
			if o.Final = true; decides(t, text, o) {
				final++
			}
		}
		t.Logf("%-15s of %d: wrong %2d, with --final %3d", b.name, runs, usual, final)
		if allowed := 0.05 * float64(runs); float64(usual) > allowed || float64(final) > allowed+3*math.Sqrt(allowed) {
			t.Fail()
		}
	}
}

func TestACovariateNarrowsAndAgrees(t *testing.T) {
	text := half.log(1, 3, 1500, 0.012)
	for _, o := range []Options{
		{}, {Final: true}, {Minimize: true}, {Top: new(2)}, {Control: []string{"b"}}, {Control: []string{"b"}, Final: true, Minimize: true},
		{Where: []string{"arm!=c"}, History: true}, {Range: "0.2:0.8", Cap: true},
		{Spec: mustParse(t, "arms: [{id: a}, {id: b}]\nconstraint: {type: uniform, k: 1}\nreward: {kind: bounded}")},
	} {
		if o.Range == "" {
			o.Range = "0:1"
		}
		plain, st := mustJudge(t, text, o), mustJudge(t, text, adjusting(o))
		if a := st.Adjustment; math.Abs(a.Explained-0.5) > 0.05 || a.Saved < st.Samples/3 || a.Saved > st.Samples*6/5 || plain.Adjustment != nil {
			t.Errorf("%+v: %+v of %d samples", o, a, st.Samples)
		}
		for i, arm := range st.Arms {
			if own := plain.Arms[i]; arm.Count != own.Count || arm.Mean != own.Mean || arm.Low != own.Low {
				t.Errorf("%+v: an arm is %+v, and without the covariate %+v", o, arm, own)
			}
		}
		x, before := st.Lifts[0], plain.Lifts[0]
		if x.High-x.Low > 0.85*(before.High-before.Low) || math.Abs(x.Mean-x.AgainstMean-x.Lift) > 1e-12 || x.Relative == nil {
			t.Errorf("%+v: the lift is %+v, and without the covariate %+v", o, x, before)
		}
		if x.Arm == "a" && !o.Minimize && (st.State == api.Done && x.Low < 0 || x.Low > 0.012 || x.High < 0.012) {
			t.Errorf("%+v: %s, with the lift %+v", o, st.State, x)
		}
		if slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return w.Doubt }) || o.Final != (st.Test == api.OneLookLargeSample) {
			t.Errorf("%+v: test %q, warnings %v", o, st.Test, st.Warnings)
		}
	}
}

func TestCovariateIgnoresOrderRepeatsAndOtherGroups(t *testing.T) {
	lines := strings.Split(strings.TrimSpace(baseline{draw: explaining(0.6, 0.1)}.log(2, 2, 300, 0.03)), "\n")
	o := adjusting(half.o)
	want := mustJudge(t, strings.Join(lines, "\n"), o)
	slices.Reverse(lines[1:])
	if got := mustJudge(t, strings.Join(lines, "\n"), o); !reflect.DeepEqual(got, want) {
		t.Errorf("reversed: %+v, not %+v", got, want)
	}
	units, groups := "arm,reward,x,id\n", "arm,reward,x,g\n"
	for i, line := range lines[1:] {
		units += fmt.Sprintf("%s,%d\n%s,0,%d,%d\n", line, i, line[:1], line[0]-'a', i)
		groups += fmt.Sprintf("%s,p\n%s,0.5,9,q\n", line, line[:1])
	}
	byUnit, byGroup := o, o
	byUnit.Unit, byGroup.Group = "id", "g"
	if got := mustJudge(t, units, byUnit); !reflect.DeepEqual(got.Lifts, want.Lifts) {
		t.Errorf("by unit: %+v, not %+v", got.Lifts, want.Lifts)
	}
	if got := mustJudge(t, groups, byGroup); got.Lifts[0].Lift != want.Lifts[0].Lift || strings.Contains(codes(got), "differs") {
		t.Errorf("by group: %+v, not %+v; %v", got.Lifts, want.Lifts, got.Warnings)
	}
}

func TestOddCovariatesLoseNoReward(t *testing.T) {
	text := half.log(3, 2, 300, 0.1) + "a,1,\nb,0,NA\na,0.5,oops\nb,0.5,1e9\na,0.5,-7\nb,,0.5\n"
	for _, final := range []bool{false, true} {
		st := mustJudge(t, text, Options{Range: "0:1", Covariate: "x", CovariateRange: "0:1", Final: final})
		if st.Samples != 605 || st.Adjustment.Missing != 3 || st.State != api.Done || codes(st) != "missing covariate" || *st.WorstCaseTolerance != 0 {
			t.Errorf("%d samples, %+v, %s, %v", st.Samples, st.Adjustment, st.State, st.Warnings)
		}
	}
	shifted := baseline{draw: func(r *rand.Rand, gap float64) (float64, float64) {
		reward, x := half.draw(r, gap)
		return reward, 20 + 60*x
	}}.log(4, 2, 300, 0.1)
	if st := mustJudge(t, shifted, adjusting(half.o)); codes(st) != "covariate" || !strings.Contains(st.Warnings[0].Message, "--covariate-range") {
		t.Errorf("outside the range: %v", st.Warnings)
	}
	spec := mustParse(t, "arms: [{id: a, group: p}, {id: b, group: q}]\nconstraint: {type: partition, capacity: 1, total: 1}\nreward: {kind: bounded}\n"+
		"covariate: {min: 20, max: 80}\nsampling: split\nassignment: {pool: all}")
	if st := mustJudge(t, shifted, Options{Spec: spec}); st.Adjustment != nil || st.Needed == nil {
		t.Errorf("a spec's covariate, with no column: %+v", st)
	}
	if _, err := judge(shifted, Options{Spec: spec, Covariate: "x", CovariateRange: "0:1"}); err == nil {
		t.Error("two ranges were taken")
	}
	for _, o := range []Options{{Range: "0:1", CovariateRange: "20:80"}, {Final: true}, {Spec: spec}} {
		if st := mustJudge(t, shifted, adjusting(o)); codes(st) != "" || st.Adjustment.Explained < 0.4 {
			t.Errorf("%+v: %+v, %v", o, st.Adjustment, st.Warnings)
		}
	}
	if st := mustJudge(t, shifted, Options{Range: "0:1", Covariate: "x", CovariateRange: "0:10000"}); codes(st) != "covariate" {
		t.Errorf("in a range far too wide: %v", st.Warnings)
	}
}

func TestACovariateThatTheArmMovesIsDoubted(t *testing.T) {
	for name, move := range map[string]func(r *rand.Rand, x float64) float64{
		"averages":   func(_ *rand.Rand, x float64) float64 { return x - 0.05 },
		"is missing": func(r *rand.Rand, x float64) float64 { return x + 0*math.Sqrt(r.Float64()-0.1) },
	} {
		text := baseline{draw: func(r *rand.Rand, gap float64) (float64, float64) {
			reward, x := half.draw(r, 0)
			if gap > 0 {
				x = move(r, x)
			}
			return reward, x
		}}.log(5, 2, 500, 1)
		for _, final := range []bool{false, true} {
			w := mustJudge(t, text, Options{Range: "0:1", Covariate: "x", Final: final, Command: strings.Fields("replay --covariate x --range 0:1")}).Warnings
			if len(w) == 0 || w[0].Code != "covariate_differs" || !w[0].Doubt || !strings.Contains(w[0].Message, name) || !strings.HasSuffix(w[0].Message, "Run: replay --range 0:1") {
				t.Errorf("%s: %v", name, w)
			}
		}
	}
}

func TestAdvisedEpsilonDecidesWithACovariate(t *testing.T) {
	text, o := half.log(6, 3, 200, 0), adjusting(half.o)
	result, err := judge(text, o)
	if err != nil || result.epsilon == 0 {
		t.Fatal(result, err)
	}
	if o.Epsilon = &result.epsilon; mustJudge(t, text, o).State != api.Done {
		t.Errorf("%v does not decide it", result.epsilon)
	}
}

func TestCovariateRefusals(t *testing.T) {
	text := "arm,reward,x,copy,word,g\n"
	for i := range 40 {
		text += fmt.Sprintf("%c,%d,%d,%d,red,%c\n", 'a'+i%2, i%3/2, i%5, 7-i%3/2, 'p'+i/20)
	}
	for want, o := range map[string]Options{
		"the reward's own column": {Covariate: "reward"},
		"both name the column":    {Covariate: "REWARD"},
		"only repeats the reward": {Covariate: "copy"},
		"holds no number":         {Covariate: "word"},
		"go with --trials":        {Covariate: "x", Trials: "copy"},
		"go with --cumulative":    {Covariate: "x", Trials: "copy", Cumulative: true},
		"go with --time":          {Covariate: "x", Time: "copy"},
		"go with --propensity":    {Covariate: "x", Propensity: "copy"},
		"needs --covariate":       {CovariateRange: "0:1"},
		"--covariate-range: give": {Covariate: "x", CovariateRange: "5"},
		"--covariate or --final":  {Covariate: "x", Final: true},
		"needs the adaptive":      {Covariate: "x", Spec: mustParse(t, "arms: [{id: a}, {id: b}]\nconstraint: {type: uniform, k: 1}\nalgorithm: exact-expgap")},
		"of another group":        {Covariate: "x", Group: "g", Spec: mustParse(t, "arms: [{id: p/a}, {id: q/b}]\nconstraint: {type: uniform, k: 1}")},
	} {
		if _, err := judge(text, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

// The arms are equal, and the first lowers its covariate by too little for any test to see.
func TestASlightLeakSeldomMakesAVerdict(t *testing.T) {
	leaky := baseline{o: half.o, draw: func(r *rand.Rand, gap float64) (reward, x float64) {
		reward, x = explaining(0.97, 0)(r, 0)
		return reward, x - gap
	}}
	runs, counts := max(30, *covariateRuns/5), [2]int{}
	for seed := range runs {
		text, o := leaky.log(seed, 2, 1000, 0.01), adjusting(half.o)
		for i := range counts {
			if o.Final = i == 1; decides(t, text, o) {
				counts[i]++
			}
		}
	}
	t.Logf("%-15s of %d: wrong %2d, with --final %3d", "a slight leak", runs, counts[0], counts[1])
	if 10*counts[0] > runs || 2*counts[1] > runs { // With the whole slope, nearly all are wrong.
		t.Fail()
	}
}
