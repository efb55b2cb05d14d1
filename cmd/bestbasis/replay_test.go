package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
)

func runWithInput(t *testing.T, input string, args ...string) (code int, stdout, stderr string) {
	t.Helper()
	var out, errOut strings.Builder
	code = run(t.Context(), args, strings.NewReader(input), &out, &errOut)
	return code, out.String(), errOut.String()
}

const weeklyTotals = "slot,ad,clicks,views\ntop,red,1180,40000\ntop,blue,910,40000\nside,red,300,30000\nside,blue,420,30000\n"

func TestReplayPrintsJSONAndWritesAReport(t *testing.T) {
	page := filepath.Join(t.TempDir(), "ads.html")
	code, stdout, stderr := runWithInput(t, weeklyTotals, "replay", "-", "--arm", "ad", "--group", "slot", "--reward", "clicks", "--trials", "views", "--json", "--report", page)
	var st api.Status
	if err := json.Unmarshal([]byte(stdout), &st); code != 0 || err != nil {
		t.Fatalf("exit %d, %v: %s", code, err, stderr)
	}
	if st.State != api.Done || strings.Join(st.Basis, " ") != "side/blue top/red" || st.Samples != 140000 || st.Needed == nil {
		t.Error(stdout)
	}
	if html, err := os.ReadFile(page); err != nil || !strings.Contains(string(html), "Use “blue” for side") {
		t.Errorf("the report lacks the verdict: %v", err)
	}
}

func TestReplayExitsWithTwoForBadInput(t *testing.T) {
	log := filepath.Join(t.TempDir(), "log.csv")
	if err := os.WriteFile(log, []byte(weeklyTotals), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, args := range map[string][]string{
		"--reward: name a column": {log},
		"--range":                 {log, "--reward", "clicks"},
		"would be overwritten":    {log, "--reward", "clicks", "--trials", "views", "--report", log},
		"holds no log":            {t.TempDir(), "--reward", "clicks"},
		"no such file":            {log + ".gz", "--reward", "clicks"},
	} {
		code, stdout, stderr := runWithInput(t, "", append([]string{"replay", "--arm", "ad"}, args...)...)
		if code != 2 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("exit %d with %q, want %s", code, stderr, want)
		}
	}
}

func TestVerifyExitCodes(t *testing.T) {
	file, err := os.ReadFile("../../api/testdata/format-1.json")
	if err != nil {
		t.Fatal(err)
	}
	text := string(file)
	head, rounds, _ := strings.Cut(text, `"rounds":[`)
	for want, input := range []string{text, head + `"rounds":[` + strings.Replace(rounds, `"count":`, `"count":1`, 1), text[:len(text)/2]} {
		code, stdout, stderr := runWithInput(t, input, "verify", "-")
		if code != want || strings.HasPrefix(stdout, "Verified") != (want == 0) {
			t.Errorf("exit %d, want %d: %s%s", code, want, stdout, stderr)
		}
	}
	newer := strings.Replace(text, `"result":{`, `"result":{"rules":999,`, 1)
	if code, _, stderr := runWithInput(t, newer, "verify", "-"); code != 2 || !strings.Contains(stderr, "use a newer bestbasis") {
		t.Errorf("under unknown planning rules, exit %d: %s", code, stderr)
	}
}

func TestARampUpAcrossFilesIsInDoubt(t *testing.T) {
	rows := func(arm string, ones, all int) string {
		return strings.Repeat(arm+",1\n", ones) + strings.Repeat(arm+",0\n", all-ones)
	}
	for want, files := range map[bool][2]string{
		true:  {rows("a", 360, 9000) + rows("b", 35, 1000), rows("a", 600, 5000) + rows("b", 570, 5000)},
		false: {rows("a", 300, 9000), rows("b", 500, 5000)},
	} {
		folder := t.TempDir()
		for i, text := range files {
			if err := os.WriteFile(filepath.Join(folder, "12"[i:i+1]), []byte("arm,y\n"+text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		_, stdout, stderr := runWithInput(t, "", "replay", folder, "--arm", "arm", "--reward", "y", "--json")
		if !strings.Contains(stdout, `"done"`) || strings.Contains(stdout, "from file to file") != want {
			t.Error(stdout, stderr)
		}
	}
}
