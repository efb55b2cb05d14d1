package replay

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestRunningTotalsEqualTheirSteps(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 7))
		const header = "day,site,arm,reward,n\n"
		totals, steps := header, header
		for _, series := range []string{"x,a", "x,b", "x,c", "y,a", "y,b", "y,c"} {
			var successes, trials int
			for day := 1 + random.IntN(2); day < 9; day++ {
				n := random.IntN(4) * (200 + random.IntN(100))
				s := n * (day + random.IntN(3)) / 40
				successes, trials = successes+s, trials+n
				totals += fmt.Sprintf("2026-03-%02d,%s,%d,%d\n", day, series, successes, trials)
				steps += fmt.Sprintf("2026-03-%02d,%s,%d,%d\n", day, series, s, n)
			}
		}
		plain := Options{Trials: "n", Time: []string{"", "day", ""}[seed%3], Final: seed%3 == 2, Group: []string{"", "site"}[seed%2]}
		o := plain
		if o.Cumulative = true; o.Group == "" {
			o.Series = []string{"site"}
		}
		got, want := mustJudge(t, shuffled(totals), o), mustJudge(t, steps, plain)
		if counts(got) != counts(want) || got.Tolerance != want.Tolerance || !reflect.DeepEqual(got.Lifts, want.Lifts) {
			t.Errorf("seed %d: %s within %v, and the steps %s within %v", seed, counts(got), got.Tolerance, counts(want), want.Tolerance)
		}
	}
}

func TestRunningTotals(t *testing.T) {
	// series writes an arm's lines from successes and trials in turn. Trials of -1 skip a day.
	series := func(arm string, numbers ...int) (text string) {
		for i := 0; i < len(numbers); i += 2 {
			if numbers[i+1] >= 0 {
				text += fmt.Sprintf("2026-03-%02d,%s,%d,%d\n", 1+i/2, arm, numbers[i], numbers[i+1])
			}
		}
		return text
	}
	const header = "day,arm,reward,n\n"
	b := header + series("b", 10, 100, 20, 200, 30, 300, 40, 400, 50, 500)
	short := header + series("b", 10, 100, 20, 200)
	untimed, timed := Options{Trials: "n", Cumulative: true}, Options{Trials: "n", Cumulative: true, Time: "day"}
	twoSites := "site," + header
	for day := 1; day < 5; day++ {
		twoSites += fmt.Sprintf("x,2026-03-0%d,a,%[1]d0,%[1]d00\ny,2026-03-0%[1]d,a,%[1]d1,%[1]d10\nx,2026-03-0%[1]d,b,%[1]d0,%[1]d00\n", day)
	}
	for name, c := range map[string]shapeCase{
		"a line twice":           {text: short + series("a", 9, 100, 19, 200) + series("a", 9, 100), options: untimed, counts: "a=19/200 b=20/200"},
		"a blank":                {text: short + series("a", 9, 100) + "2026-03-02,a,,200\n" + "2026-03-03,b,,300\n", options: untimed, counts: "a=9/100 b=20/200", doubt: "shares_changed", says: "Lines with a blank"},
		"shares of a conversion": {text: short + "2026-03-01,a,7.5,100\n2026-03-02,a,17.25,200\n", options: untimed, counts: "a=17.25/200 b=20/200"},
		"a correction":           {text: b + series("a", 10, 100, 20, 200, 31, 300, 41, 400, 39, 399), options: timed, says: "The later one stands"},
		"a correction, no time":  {text: b + series("a", 10, 100, 20, 200, 19, 199), options: untimed, refused: "Add --time day"},
		"a counter begins again": {text: b + series("a", 10, 100, 20, 200, 30, 300, 10, 100, 20, 200), options: timed, counts: "a=50/500 b=50/500", says: "began again"},
		"daily counts":           {text: b + series("a", 10, 100, 9, 80, 12, 110), options: timed, refused: "leave out --cumulative"},
		"two series":             {text: twoSites, options: timed, refused: "Add --series site"},
		"two series, no time":    {text: twoSites, options: untimed, refused: "Add --series site"},
		// The second day is far better for both, and a's line for it is lost.
		"a gap": {text: header + series("a", 100, 1000, 0, -1, 1000, 3000) + series("b", 100, 1000, 900, 2000, 1000, 3000), options: timed,
			says: "beside 4,000 of the samples", doubt: dispersionCode},
		"a ramp-up": {text: header + series("a", 900, 9000, 2400, 14000) + series("b", 50, 1000, 1250, 6000), options: timed, proves: "a"},
	} {
		t.Run(name, c.check)
	}
}
