package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/replay/dates"
)

// shapeCase is a log with what must come of it. Unless it says so, it is undecided and in no doubt.
type shapeCase struct {
	text    string
	options Options
	// proves lists the basis. says is part of a warning, and refused part of the error.
	proves, counts, doubt, says, refused string
}

func (c shapeCase) check(t *testing.T) {
	t.Helper()
	result, err := judge(c.text, c.options)
	if err != nil || c.refused != "" {
		if err == nil || c.refused == "" || !strings.Contains(err.Error(), c.refused) {
			t.Errorf("got the error %v, want %q", err, c.refused)
		}
		return
	}
	st := result.Status
	var proves, doubt, said string
	if st.State == api.Done {
		proves = strings.Join(st.Basis, " ")
	}
	for _, w := range st.Warnings {
		if said += w.Message + "\n"; w.Doubt {
			doubt += w.Code
		}
	}
	if proves != c.proves || doubt != c.doubt || !strings.Contains(said, c.says) || c.counts != "" && counts(st) != c.counts {
		t.Errorf("proves %q from %s, with the doubt %q:\n%s", proves, counts(st), doubt, said)
	}
}

func near(a, b float64) bool { return math.Abs(a-b) < 1e-6 }

func shuffled(text string) string {
	lines := strings.SplitAfter(text, "\n")
	rand.New(rand.NewPCG(5, 5)).Shuffle(len(lines)-1, func(i, j int) { lines[i+1], lines[j+1] = lines[j+1], lines[i+1] })
	return strings.Join(lines, "")
}

// rampUp has b worse on every day, and better in all. Its first day is 1 March 2026.
func rampUp(days int, write func(time.Time) string) string {
	text := "when\tarm\treward\tn\n"
	for day := range days {
		lines := "%s\ta\t900\t9000\n%[1]s\tb\t60\t1000\n"
		if day >= days/2 {
			lines = "%s\ta\t1500\t5000\n%[1]s\tb\t1300\t5000\n"
		}
		text += fmt.Sprintf(lines, write(time.Date(2026, 3, 1+day, 0, 0, 0, 0, time.UTC)))
	}
	return text
}

func layout(layout string) func(time.Time) string {
	return func(day time.Time) string { return day.Format(layout) }
}

func TestEveryFormOfTimeGivesTheSameVerdict(t *testing.T) {
	o := Options{Trials: "n", Time: "when"}
	want := mustJudge(t, rampUp(14, layout(time.DateOnly)), o)
	if pooled := mustJudge(t, rampUp(14, layout(time.DateOnly)), Options{Trials: "n"}); pooled.Basis[0] != "b" || want.Basis[0] != "a" || want.State != api.Done {
		t.Fatalf("pooled, the best is %v, and by period %v", pooled.Basis, want.Basis)
	}
	forms := []func(time.Time) string{
		func(day time.Time) string { return fmt.Sprint(day.Unix()) },
		func(day time.Time) string { return fmt.Sprint(day.UnixMilli()) },
		func(day time.Time) string { return fmt.Sprint(46081.5 + float64(day.Day())) },
		func(day time.Time) string { return fmt.Sprintf("2026-W%02d", day.Day()) },
	}
	for _, l := range []string{time.RFC3339, "02/01/2006", "1/2/06", "2.1.2006 15:04", "Jan 2, 2006", "02-Jan-06", "20060102", "2", "day 2"} {
		forms = append(forms, layout(l))
	}
	for _, form := range forms {
		got := mustJudge(t, shuffled(rampUp(14, form)), o)
		if got.State != want.State || !reflect.DeepEqual(got.Lifts, want.Lifts) || codes(got) != periodsCode {
			t.Errorf("%s: %+v, with %v", form(time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)), got.Lifts, got.Warnings)
		}
	}
}

func TestPeriods(t *testing.T) {
	const header = "when,arm,reward,n\n"
	ramp, short := rampUp(14, layout(time.DateOnly)), rampUp(4, layout("02/01/2006"))
	timed := func(o Options) Options {
		o.Trials, o.Time = "n", "when"
		return o
	}
	// Each arm is 0.1 worse than the last, and meets it on a better day.
	relay := header + "1,a,400,2000\n1,b,200,2000\n2,b,1200,2000\n2,c,1000,2000\n"
	for name, c := range map[string]shapeCase{
		"the least":              {text: ramp, options: timed(Options{Minimize: true}), proves: "b"},
		"a control that loses":   {text: ramp, options: timed(Options{Control: []string{"b"}}), proves: "a"},
		"a control that stays":   {text: header + "1,a,10,100\n1,b,11,100\n2,a,30,100\n2,b,31,100\n", options: timed(Options{Control: []string{"a"}, Epsilon: new(0.3)}), proves: "a"},
		"arms added and dropped": {text: relay, options: timed(Options{}), proves: "a"},
		"the top two of those":   {text: relay + "3,a,1400,2000\n3,c,1000,2000\n", options: timed(Options{Top: new(2)}), proves: "a b"},
		"an arm that ran alone": {text: header + "1,a,100,2000\n2,b,900,2000\n", options: timed(Options{}),
			says: "No other arm ran beside 4,000 of the samples"},
		"an arm paused on bad days": {text: header + "1,a,600,2000\n1,b,400,2000\n2,a,90,9000\n3,a,600,2000\n3,b,400,2000\n", options: timed(Options{}), proves: "a"},
		"groups with days of their own": {text: "site," + header + "x,1,a,900,9000\nx,1,b,50,1000\nx,2,a,1500,5000\nx,2,b,1200,5000\ny,5,a,100,2000\ny,5,b,300,2000\n",
			options: timed(Options{Group: "site"}), proves: "x/a y/b"},
		"arms that trade places": {text: header + "1,a,3000,9000\n1,b,1000,9000\n2,a,1000,9000\n2,b,1600,9000\n", options: timed(Options{}), proves: "a", doubt: dispersionCode + "order_changed"},
		"missing rewards that could undo it": {text: header + "1,a,600,2000\n1,b,400,2000\n2,a,600,2000\n2,b,400,2000\n2,a,,900\n2,b,,900\n",
			options: timed(Options{}), proves: "a", doubt: missingCode},
		"one period":         {text: header + "1,a,600,2000\n1,b,400,2000\n", options: timed(Options{}), proves: "a", says: "one period"},
		"ambiguous dates":    {text: short, options: timed(Options{}), refused: "may be 1 March 2026 or 3 January 2026; give --dates dmy"},
		"settled dates":      {text: short, options: timed(Options{Dates: dates.DayFirst}), proves: "a"},
		"a date that is not": {text: header + "1,a,1,2\nsoon,b,1,2\n", options: timed(Options{}), refused: "add --where 'when!=soon'"},
	} {
		t.Run(name, c.check)
	}
}

func TestABanditByTheRowIsInDoubtUntilItIsWeighted(t *testing.T) {
	random, lean := rand.New(rand.NewPCG(1, 6)), 0.0
	var text strings.Builder
	text.WriteString("when,p,arm,reward\n")
	for i := range 6000 {
		arm, sign, p, x := "a", 1.0, 0.05+0.9/(1+math.Exp(2-2*lean)), random.IntN(3)/2
		if random.Float64() > p {
			arm, sign, p = "b", -1, 1-p
		}
		lean = 0.95*lean + sign*(float64(x)-0.33)
		fmt.Fprintf(&text, "%d,%.4f,%s,%d\n", i/50, p, arm, x)
	}
	if st := mustJudge(t, text.String(), Options{Time: "when"}); !slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return w.Code == "shares_react" && w.Doubt }) {
		t.Errorf("got %v", st.Warnings)
	}
	shapeCase{text: text.String(), options: Options{Time: "when", Propensity: "p"}, says: "--time adds nothing"}.check(t)
}

func TestPropensities(t *testing.T) {
	const header = "p,arm,reward,n\n"
	// b is worse for both kinds of unit, and gets most of the better kind.
	const targeted = header + "0.9,a,1800,18000\n0.1,b,100,2000\n10%,a,800,2000\n90%,b,5400,18000\n"
	weighted := func(o Options) Options {
		o.Trials, o.Propensity = "n", "p"
		return o
	}
	if st := mustJudge(t, targeted, weighted(Options{})); !near(st.Arms[0].Mean, 0.25) || !near(st.Lifts[0].Lift, 0.075) || st.Lifts[0].Low > 0.075 || st.Lifts[0].High < 0.075 {
		t.Errorf("got %+v and %+v", st.Arms, st.Lifts)
	}
	three := header + "0.25,a,3000,10000\n0.25,b,2000,10000\n0.5,c,8000,20000\n"
	for name, c := range map[string]shapeCase{
		"targeting":        {text: targeted, options: weighted(Options{}), proves: "a", says: "ever under 0.05"},
		"the least":        {text: targeted, options: weighted(Options{Minimize: true, Control: []string{"a"}}), proves: "b"},
		"a stated floor":   {text: targeted, options: weighted(Options{Floor: new(0.1)}), proves: "a", says: "ever under 0.1;"},
		"a false floor":    {text: targeted, options: weighted(Options{Floor: new(0.3)}), proves: "a", says: "down to 0.05"},
		"a tiny floor":     {text: targeted, options: weighted(Options{Floor: new(1e-5)})},
		"the top two":      {text: three, options: weighted(Options{Top: new(2)}), proves: "a c"},
		"some of the arms": {text: three, options: weighted(Options{Spec: mustParse(t, "arms: [{id: a}, {id: b}]\nconstraint: {type: uniform, k: 1}")}), proves: "a"},
		"groups": {text: "site," + header + "x,0.5,a,900,3000\nx,0.5,b,600,3000\ny,0.8,a,800,8000\ny,0.2,b,500,2000\n",
			options: weighted(Options{Group: "site"}), proves: "x/a y/b"},
		"the chance of one arm in every row": {text: header + "0.2,a,2400,8000\n0.2,b,200,2000\n", options: weighted(Options{}), proves: "a", doubt: "propensity_mismatch"},
		"a unit's first row": {text: "id,p,arm,reward\n1,0.5,a,0\n1,0.01,a,1\n2,0.25,a,0\n3,0.5,b,0\n", options: Options{Unit: "id", Propensity: "p"},
			counts: "a=0.666667/2 b=0/1"},
		"zero":     {text: header + "0,a,1,2\n", options: weighted(Options{}), refused: "is not a probability"},
		"a weight": {text: header + "2,a,1,2\n", options: weighted(Options{}), refused: "is not a probability"},
		"a blank":  {text: header + ",a,1,2\n", options: weighted(Options{}), refused: "is not a probability"},
	} {
		t.Run(name, c.check)
	}
}

func TestFlagsThatCannotGoTogether(t *testing.T) {
	paper := mustParse(t, "arms: [{id: a}, {id: b}]\nconstraint: {type: uniform, k: 1}\nalgorithm: exact-expgap")
	for refused, o := range map[string]Options{
		"give dmy, mdy, ymd or number":             {Time: "when", Dates: "dym"},
		"so it needs --time":                       {Dates: dates.DayFirst},
		"so it needs --propensity":                 {Floor: new(0.1)},
		"--floor: give a probability":              {Propensity: "p", Floor: new(0.0)},
		"so it needs --cumulative":                 {Series: []string{"id"}},
		"--cumulative needs --trials":              {Cumulative: true},
		"--cumulative cannot go with --unit":       {Cumulative: true, Trials: "n", Unit: "id"},
		"--cumulative cannot go with --propensity": {Cumulative: true, Trials: "n", Propensity: "p"},
		"--split cannot go with --propensity":      {Split: "a=1,b=1", Propensity: "p"},
		"--where cannot leave arms out":            {Propensity: "p", Where: []string{"Arm!=b"}},
		"need the adaptive algorithm":              {Time: "when", Spec: paper},
		"--final cannot go with --time":            {Final: true, Time: "when"},
		"--final cannot go with --propensity":      {Final: true, Propensity: "p"},
		"--unit and --time both name":              {Unit: "id", Time: "id"},
	} {
		t.Run(refused, shapeCase{text: "id,when,p,arm,reward,n\n1,1,0.5,a,1,1\n2,1,0.5,b,0,1\n", options: o, refused: refused}.check)
	}
}

func TestSplit(t *testing.T) {
	const header = "arm,reward,n\n"
	const uneven = header + "a,900,9000\nb,200,1000\n"
	const grouped = "site," + header + "x,a,300,3000\nx,b,600,3000\ny,a,50,500\ny,b,400,2000\n"
	split := func(split, group string) Options { return Options{Trials: "n", Split: split, Group: group} }
	for name, c := range map[string]shapeCase{
		"as intended":           {text: uneven, options: split("a=90%, b=10%", ""), proves: "b"},
		"not as intended":       {text: uneven, options: split("a=1,b=1", ""), proves: "b", doubt: "split_mismatch", says: "expects about 5,000"},
		"one arm":               {text: header + "a,1,9\n", options: split("a=1", ""), proves: "a"},
		"commas in a name":      {text: header + "\"a,b=c\",9,90\nd,1,10\n", options: split("a,b=c=9,d=1", "")},
		"a name in every group": {text: grouped, options: split("a=1,b=1", "site"), proves: "x/b y/b", doubt: "split_mismatch", says: "of 2,500 units"},
		"an id before its name": {text: grouped, options: split("a=1,b=1,y/b=4", "site"), proves: "x/b y/b"},
		"missing rewards count": {text: header + "a,10,100\nb,1,10\nb,,90\n", options: split("a=1,b=1", ""), doubt: "missing_differs"},
		"no weight":             {text: uneven, options: split("a,b", ""), refused: "give each arm with its weight"},
		"a weight of 0":         {text: uneven, options: split("a=1,b=0", ""), refused: "must be a number above 0"},
		"an arm twice":          {text: uneven, options: split("a=1,a=1", ""), refused: "twice"},
		"an arm left out":       {text: uneven, options: split("a=1", ""), refused: `lacks "b"`},
		"an arm too many":       {text: uneven, options: split("a=1,b=1,c=1", ""), refused: `"c", which has no units`},
	} {
		t.Run(name, c.check)
	}
}

func TestSplitAlarmsKeepToTheirChance(t *testing.T) {
	const units = 4000
	for _, share := range []float64{0.5, 0.1, 0.01} {
		a, b := &tally{id: "a"}, &tally{id: "b"}
		l := &Log{options: Options{Split: fmt.Sprintf("a=%v,b=%v", share, 1-share)}, spec: &api.Spec{Arms: make([]api.Arm, 2)}, arms: []*tally{a, b}}
		chance := 0.0
		for count := range int64(units + 1) {
			a.rewards.lows, b.rewards.lows = count, units-count
			if warnings, _ := l.checkSplit(); warnings != nil {
				chance += distuv.Binomial{N: units, P: share}.Prob(float64(count))
			}
		}
		if chance > splitChance || chance < 0.6*splitChance {
			t.Errorf("at a share of %v, false alarms have the chance %v", share, chance)
		}
	}
}
