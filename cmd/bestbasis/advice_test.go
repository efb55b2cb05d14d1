package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mattn/go-shellwords"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

// madeUp writes a header and the lines of some units. Its coin comes up 1 with the chance given.
func madeUp(header string, units int, lines func(i int, coin func(float64) int) string) string {
	random, text := rand.New(rand.NewPCG(3, 3)), []string{header}
	for i := range units {
		text = append(text, lines(i, func(p float64) int { return min(1, int(p/(1-random.Float64()))) }))
	}
	return strings.Join(text, "\n") + "\n"
}

var (
	advisedCommand = regexp.MustCompile(`Run: bestbasis (.*)`)
	advisedFlag    = regexp.MustCompile(`(?:add|give) (--cap|--dates \w+|--where (?:'[^']*'|\S+))`)
	advisedEpsilon = regexp.MustCompile(`an epsilon of (\S+) would`)
)

// follow pastes the advice of each refusal and doubt into the next command, until there is none.
func follow(t *testing.T, args []string) (st api.Status, steps int) {
	t.Helper()
	for ; steps < 4; steps++ {
		code, stdout, stderr := runWithInput(t, "", args...)
		if st = (api.Status{}); code == 0 {
			if err := json.Unmarshal([]byte(stdout), &st); err != nil {
				t.Fatal(err)
			}
			if status.Doubts(st.Summary) == nil {
				return st, steps
			}
			for _, w := range status.Doubts(st.Summary) {
				stderr += w.Message + "\n"
			}
		}
		advice := advisedCommand.FindStringSubmatch(stderr)
		if advice != nil {
			args = nil
		} else if advice = advisedFlag.FindStringSubmatch(stderr); advice == nil {
			t.Fatalf("there is nothing to paste in: %s", stderr)
		}
		words, err := shellwords.Parse(advice[1])
		if err != nil {
			t.Fatal(err)
		}
		args = append(args, words...)
	}
	t.Fatalf("the advice does not end: %q", args)
	return st, steps
}

func TestPastedAdviceLeadsToTheRightAnswer(t *testing.T) {
	const totals = "--trials n"
	ramp := func(day func(int) string) string {
		return madeUp("Jour d'essai,arm,y", 30000, func(i int, coin func(float64) int) string {
			late := float64(i / 15000)
			b := coin(0.1 + 0.7*late)
			return fmt.Sprintf("%s,%c,%d", day(i/3000), 'a'+b, coin(0.1+0.2*late-0.04*float64(b)))
		})
	}
	running := map[int][2]int{}
	for name, c := range map[string]struct {
		log, flags, proves string
		samples            int64
	}{
		"a ramp-up":                 {ramp(func(day int) string { return fmt.Sprintf("2026-05-%02d", day+1) }), "", "a", 30000},
		"dates that read both ways": {ramp(func(day int) string { return fmt.Sprintf("%02d/05/2026", day+1) }), "", "a", 30000},
		"a ramp-up, and --final":    {ramp(func(day int) string { return fmt.Sprint(46100 + day) }), "--final", "a", 30000},
		"a ramp-up in totals": {"d,arm,y,n\n2026-W01,a,3600,90000\n2026-W01,b,300,10000\n2026-W02,a,6000,50000\n2026-W02,b,5500,50000\n",
			totals, "a", 200000},
		"a bandit": {madeUp("w,arm,y", 40000, func(i int, coin func(float64) int) string {
			share := 0.15 + 0.7*float64(i%2)
			b := coin(share)
			return fmt.Sprintf("%.2f,%c,%d", []float64{1 - share, share}[b], 'a'+b, coin(0.1+0.3*float64(i%2)-0.05*float64(b)))
		}), "", "a", 40000},
		"regulars": {madeUp("顧客,arm,y", 2000, func(i int, coin func(float64) int) string {
			if i%200 == 1 {
				return strings.TrimSpace(strings.Repeat(fmt.Sprintf("k%d,b,1\n", i), 40))
			}
			return fmt.Sprintf("k%d,%c,%d", i, 'a'+i%2, coin(0.2))
		}), "", "", 2000},
		"events": {madeUp("who,arm,y", 4000, func(i int, coin func(float64) int) string {
			view := fmt.Sprintf("k%d,%c,seen", i, 'a'+i%2)
			return view + strings.Repeat("\n"+view, 2*(i%2)) + strings.Repeat("\n"+strings.Replace(view, "seen", "bought", 1), coin(0.3+0.1*float64(i%2)))
		}), "--value seen=0 --value bought=1", "b", 4000},
		"running totals for two sites": {madeUp("d,site,arm,y,n", 80, func(i int, coin func(float64) int) string {
			sum := running[i%4]
			for range 500 {
				sum = [2]int{sum[0] + coin(0.1+0.1*float64(i%4/2)), sum[1] + 1}
			}
			running[i%4] = sum
			return fmt.Sprintf("2026-05-%02d,%s,%c,%d,%d", 1+i/4, []string{"north", "south"}[i%4/2], 'a'+i%2, sum[0], sum[1])
		}), totals, "", 40000},
		"blanks that mean 0": {madeUp("arm,y", 6000, func(i int, coin func(float64) int) string {
			return []string{"a,", "b,", "a,60", "b,45"}[i%2+2*coin(0.1+0.15*float64(i%2))]
		}), "--range 0:100", "b", 6000},
		"an outlier": {madeUp("arm,y", 2000, func(i int, coin func(float64) int) string {
			return fmt.Sprintf("%c,%d", 'a'+i%2, 40*coin(0.5-0.2*float64(i%2))+5000*(i/1999))
		}), "--range 0:50", "a", 2000},
		"more clicks than views": {"arm,y,n\na,500,9000\nb,300,9000\nb,3,1\n", totals, "a", 18001},
		"a visitor with no id": {madeUp("who,arm,y", 2001, func(i int, coin func(float64) int) string {
			return fmt.Sprintf("%s,%c,%d", []string{fmt.Sprint("k", i), "(not set)"}[i/2000], 'a'+i%2, coin(0.5-0.2*float64(i%2)))
		}), "--unit who", "a", 2000},
	} {
		t.Run(name, func(t *testing.T) {
			log := filepath.Join(t.TempDir(), "last week's log.csv")
			if err := os.WriteFile(log, []byte(c.log), 0o600); err != nil {
				t.Fatal(err)
			}
			st, steps := follow(t, slices.Concat([]string{"replay", log, "--arm", "arm", "--reward", "y", "--json"}, strings.Fields(c.flags)))
			proves := ""
			if st.State == api.Done {
				proves = st.Basis[0]
			}
			if steps == 0 || proves != c.proves || st.Samples != c.samples {
				t.Errorf("after %d steps, proves %q from %d samples: %v", steps, proves, st.Samples, st.Warnings)
			}
		})
	}
}

func TestTheAdvisedEpsilonDecides(t *testing.T) {
	random, advised := rand.New(rand.NewPCG(4, 4)), 0
	for i := range 60 {
		log := "d,arm,y,n\n"
		for line := range 6 {
			log += fmt.Sprintf("%d,%c,%d,%d\n", line/3, 'a'+line%3, 480+random.IntN(50), 5000+1000*(i%5))
		}
		args := strings.Fields("replay - --arm arm --reward y --trials n " + []string{"", "--final", "--minimize", "--top 2", "--time d", "--control c"}[i%6])
		_, stdout, _ := runWithInput(t, log, args...)
		if epsilon := advisedEpsilon.FindStringSubmatch(stdout); epsilon != nil {
			advised++
			if _, stdout, stderr := runWithInput(t, log, append(args, "--json", "--epsilon", epsilon[1])...); !strings.Contains(stdout, `"done"`) {
				t.Errorf("%v is undecided with the epsilon %s that it advises: %s\n%s", args, epsilon[1], stderr, log)
			}
		}
	}
	if advised < 30 {
		t.Errorf("only %d logs of 60 advise an epsilon", advised)
	}
}

func TestGroupsThatLookAlikeGetAWarning(t *testing.T) {
	const spec = "name: s\nconstraint: {type: partition, capacity: 1}\narms: [{id: a, group: top}, {id: b, group: top}, {id: c, group: %q}]\n"
	for group, warned := range map[string]bool{"Top": true, " top ": true, "side": false} {
		code, _, stderr := runWithInput(t, fmt.Sprintf(spec, group), "validate", "-")
		if code != 0 || strings.Contains(stderr, "differ only in case or spaces") != warned {
			t.Errorf("%q: exit %d with %q", group, code, stderr)
		}
	}
}
