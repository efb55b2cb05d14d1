package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const guessedSpec = `name: guess
constraint: {type: partition, capacity: 1}
arms: [{id: a, group: mild}, {id: "b\e[2J", group: mild}, {id: c, group: severe}, {id: d, group: severe}]
simulation: {means: {a: 0.7, "b\e[2J": 0.5, c: 0.2, d: 0.5}}
`

// runOnSpec runs a command on a file that holds text.
func runOnSpec(t *testing.T, command, text string, flags ...string) (stdout, stderr string, code int) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "spec.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	var out, errs bytes.Buffer
	code = run(t.Context(), append([]string{command, path}, flags...), strings.NewReader(""), &out, &errs)
	return out.String(), errs.String(), code
}

func TestSimulatePrintsItsFiguresAsJSON(t *testing.T) {
	stdout, stderr, code := runOnSpec(t, "simulate", guessedSpec, "--runs", "7", "--compare", "--algorithm", "exact-expgap", "--json")
	var got struct {
		Algorithm   string
		Runs        int
		Wrong       *int
		MeanSamples float64 `json:"mean_samples"`
		MeanRounds  float64 `json:"mean_rounds"`
		Floor       float64
		Compare     []struct{ Algorithm string }
	}
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || code != 0 {
		t.Fatalf("exit %d, %v: %s", code, err, stderr)
	}
	if got.Algorithm != "exact-expgap" || got.Runs != 7 || got.Wrong == nil || got.Floor <= 0 || got.MeanSamples < got.Floor ||
		got.MeanRounds < 2 || len(got.Compare) != 4 {
		t.Error(stdout)
	}
}

func TestSimulateAndPlanSpeakToPeople(t *testing.T) {
	tied := strings.Replace(guessedSpec, "a: 0.7", "a: 0.5", 1)
	for _, c := range []struct {
		command, spec, flags string
		want                 []string
	}{
		{"simulate", guessedSpec, "--compare", []string{"adaptive", "even-split", "clucb", "exact-expgap", "90th", "Floor: "}},
		{"simulate", tied, "", []string{"never ends", "undecided"}},
		{"simulate", guessedSpec + "budget: 2000", "--compare", []string{"cut short", "clucb needs more than shown", "exact-expgap never starts"}},
		{"simulate", guessedSpec + "epsilon: 0.00000001", "--compare", []string{"1.0x", "pac-sampleprune never starts"}},
		{"simulate", strings.Replace(tied, "a: 0.5", "a: 0.5000000001", 1), "", []string{"e+20 samples"}},
		{"plan", guessedSpec + "budget: 9\nalgorithm: exact-expgap", "", []string{"never starts"}},
		{"plan", guessedSpec, "", []string{"Samples", "cost most", "larger epsilon", "Add --traffic"}},
		{"plan", guessedSpec, "--traffic mild=20/month --traffic 10/month --delay 90d", []string{"months", "Idle", "Soonest: rounds: {"}},
		{"plan", guessedSpec + "attribution: {window: 1h}", "", []string{"Time", "Soonest"}},
		{"plan", guessedSpec + "budget: 100", "", []string{"Certified", "run out of budget"}},
		{"plan", guessedSpec + "algorithm: exact-expgap", "--traffic 1000", []string{"Time", "Saves"}},
		{"plan", tied, "", []string{`Arms a and b\x1b[2J are tied`, "never ends", "larger epsilon"}},
	} {
		stdout, stderr, code := runOnSpec(t, c.command, c.spec, strings.Fields("--runs 3 "+c.flags)...)
		for _, want := range c.want {
			if code != 0 || !strings.Contains(stdout, want) || strings.Contains(stdout, "\x1b") {
				t.Errorf("%s %s: exit %d, want %q in:\n%s%s", c.command, c.flags, code, want, stdout, stderr)
			}
		}
	}
}

func TestSimulateAndPlanRefuseBadInput(t *testing.T) {
	withoutMeans, _, _ := strings.Cut(guessedSpec, "simulation")
	for _, c := range [][4]string{
		{"simulate", withoutMeans, "", "simulation.means"},
		{"simulate", guessedSpec, "--runs 0", "runs: must be from 1"},
		{"simulate", guessedSpec, "--algorithm naive-2", "these can: adaptive, exact-expgap"},
		{"simulate", guessedSpec, "--algorithm best", "must be one of"},
		{"plan", "name: [", "", "spec.yaml"},
		{"plan", guessedSpec, "--traffic lots", `--traffic "lots"`},
		{"plan", guessedSpec, "--traffic mild=3", `none reaches arm "c"`},
		{"plan", guessedSpec, "--delay -1h", "--delay"},
	} {
		if stdout, stderr, code := runOnSpec(t, c[0], c[1], strings.Fields(c[2])...); code != 2 || stdout != "" || !strings.Contains(stderr, c[3]) {
			t.Errorf("%s %s: exit %d, want 2 and %q in: %s", c[0], c[2], code, c[3], stderr)
		}
	}
}
