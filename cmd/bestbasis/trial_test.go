package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/programtest"
)

func TestATrialsRecordThroughARestore(t *testing.T) {
	dir := t.TempDir()
	save := func(name, text string) string {
		programtest.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	service, stop := serveInProcess(t, save("t.yaml", "name: t\nrounds: {min_size: 40}\nconstraint: {type: uniform, k: 1}\narms: [{id: '1'}, {id: =b}]\n"))
	assign := func(id string) (string, error) {
		var got api.Assignment
		_, err := service.Call(t.Context(), "POST", "/v1/experiments/t/assign", fmt.Appendf(nil, `{"unit":%q,"stratum":"01"}`, id), &got)
		if got.Arm == nil {
			return "", err
		}
		return *got.Arm, err
	}
	arms := map[string]string{}
	enrol := func(ids ...string) {
		for _, id := range ids {
			arm, err := assign(id)
			programtest.Check(t, err)
			arms[id] = arm
		}
	}
	expectCommand(t, 0, "No unit has been assigned", "units", "t")
	enrol("leaver", "forgotten")
	expectCommand(t, 0, "leaver is withdrawn", "withdraw", "t", "leaver", "--reason", "Moved\x1b away")
	expectCommand(t, 2, "nobody", "withdraw", "t", "nobody")
	expectCommand(t, 0, "Erased forgotten", "erase", "t", "forgotten")
	expectCommand(t, 0, "withdrawn", "units", "t", "leaver")
	expectCommand(t, 0, "(erased)", "units", "t")
	expectCommand(t, 0, `Moved\x1b away`, "audit", "t")
	expectCommand(t, 0, ",anonymous,leaver,", "audit", "t", "--csv")
	expectCommand(t, 2, "not both", "audit", "t", "--csv", "--json")

	export := save("t.json", expectCommand(t, 0, "", "export", "t"))
	var page strings.Builder
	programtest.Check(t, service.Download(t.Context(), client.Experiment("t")+"/audit", &page))
	expectCommand(t, 0, "The audit trail was checked", "verify", export)
	expectCommand(t, 2, "neither an entry", "verify", export, "--audit", export)
	sheet := save("t.csv", expectCommand(t, 0, "", "export", "t", "--format", "csv"))
	expectCommand(t, 0, "this file holds none", "verify", sheet)
	expectCommand(t, 0, "The audit trail was checked", "verify", sheet, "--audit", save("page.json", page.String()))

	expectCommand(t, 0, "Saved", "backup", filepath.Join(dir, "backup"))
	enrol("007", "=1+1", "..", "a/b ", "Zoë")
	list := save("units.csv", expectCommand(t, 0, "'007", "units", "t", "--csv"))
	stop()
	expectCommand(t, 0, "enrol nobody", "restore", filepath.Join(dir, "backup"), "--data", filepath.Join(dir, "restored"))
	service, _ = serveInProcess(t, "--data", filepath.Join(dir, "restored"))
	if arm, err := assign("007"); err == nil {
		t.Fatalf("a restored trial gave the arm %q", arm)
	}
	expectCommand(t, 2, "--none", "reconcile", "t")
	expectCommand(t, 0, "1 whose id was erased", "reconcile", "t", list, "--reason", "The disk failed")
	delete(arms, "forgotten")
	for id, want := range arms {
		expectCommand(t, 0, fmt.Sprintf(`"arm":%q`, want), "units", "t", id, "--json")
	}
	enrol("newcomer")
	expectCommand(t, 0, "Closing", "close", "t", "--reason", "Enough")
	if trail := expectCommand(t, 0, "The disk failed", "audit", "t"); !strings.Contains(trail, "Enough") {
		t.Error(trail)
	}
}
