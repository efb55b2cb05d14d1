package replay

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

var (
	madeLogs = flag.Int("logs", 0, "logs of each kind in TestAlarmRates")
	madeRows = flag.Int("log-rows", 0, "their rows; by default from 1,000 to 32,000")
)

var worlds = []struct {
	name string
	make func(*world)
	// code is the doubt that a faulty log should get.
	code string
}{
	{"healthy rows", (*world).healthyRows, ""},
	{"healthy, each visit draws anew", (*world).healthyVisits, ""},
	{"healthy daily totals", (*world).healthyTotals, ""},
	{"a ramp-up", func(w *world) { w.rampUp(true) }, "shares_changed"},
	{"a ramp-up with no dates", func(w *world) { w.rampUp(false) }, "shares_changed"},
	{"a ramp-up that just makes a verdict", (*world).slightRamp, "shares_changed"},
	{"a ramp-up in daily totals", (*world).rampUpInTotals, "shares_changed"},
	{"shares that differ by country", (*world).simpson, "confounded"},
	{"a bandit, or targeting", (*world).bandit, "propensity"},
	{"repeat visitors", (*world).repeatVisitors, "repeated_units"},
	{"buyers in both arms", (*world).bothArms, "repeated_units"},
	{"a row for each event", (*world).events, "repeated_units"},
	{"exports that overlap", (*world).overlappingExports, "repeated_units"},
	{"running totals", (*world).runningTotals, "running_totals"},
}

// TestAlarmRates counts the doubts of healthy logs, and those of the faulty ones that prove something of equal arms.
func TestAlarmRates(t *testing.T) {
	for kind, c := range worlds {
		t.Run(c.name, func(t *testing.T) {
			logs, rows := *madeLogs, *madeRows
			if logs == 0 {
				logs, rows = 3, 6000
			}
			proved, doubted, codes := 0, 0, map[string]int{}
			for seed := range logs {
				w := newWorld(uint64(kind<<32+seed), rows)
				if rows == 0 {
					w.size = 1000 << w.IntN(6)
				}
				c.make(w)
				st := mustJudge(t, w.text(), w.options)
				doubts := status.Doubts(st.Summary)
				if st.State == api.Done {
					proved++
				} else if c.code != "" {
					continue
				}
				for _, doubt := range doubts {
					codes[doubt.Code]++
				}
				if c.code == "" && doubts != nil || slices.ContainsFunc(doubts, func(w api.Warning) bool { return w.Code == c.code }) {
					doubted++
				}
			}
			if c.code != "" {
				t.Logf("%-36s passed the test %3d of %d, found %3d", c.name, proved, logs, doubted)
				if doubted < proved-proved/5 {
					t.Errorf("only %d of %d wrong proofs have the doubt %s", doubted, proved, c.code)
				}
				return
			}
			var raised []string
			for _, code := range slices.Sorted(maps.Keys(codes)) {
				raised = append(raised, fmt.Sprint(" ", code, ":", codes[code]))
			}
			t.Logf("%-36s passed the test %3d of %d, false alarms %d%s", c.name, proved, logs, doubted, strings.Join(raised, ""))
			if 50*doubted > logs {
				t.Errorf("%d of %d healthy logs are in doubt", doubted, logs)
			}
		})
	}
}
