//go:build slow

package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/programtest"
)

const threeArmTrial = `
name: trial
rounds: {min_size: 30, in_flight: 4}
assignment: {conceal: true}
constraint: {type: uniform, k: 1}
arms: [{id: standard}, {id: new}, {id: harsh}]
`

var sites = []string{"north", "east", "south"}

// sponsored is a trial's service, with what its sites know of their patients.
type sponsored struct {
	*service
	// patients holds what each one's row of the allocation list should say.
	patients map[string]*api.Unit
	due      []*api.Unit
}

func secretOf(name string) string { return "secret-of-" + name }

func (s *sponsored) as(name, method, path string, body any, reply any) {
	s.T.Helper()
	eventually(s.T, "an answer to "+path, func() bool {
		code, data, err := programtest.Call(s.T.Context(), secretOf(name), method, s.url+path, body)
		if err != nil || code >= http.StatusMultipleChoices && code != http.StatusServiceUnavailable {
			s.T.Fatalf("%s: %s %s: %d %s %v", name, method, path, code, data, err)
		}
		return code != http.StatusServiceUnavailable && json.Unmarshal(data, reply) == nil
	})
}

func (s *sponsored) command(name string, args ...string) process {
	return start(s.T, []string{"BESTBASIS_URL=" + s.url, "BESTBASIS_TOKEN=" + secretOf(name)}, args...)
}

func (s *sponsored) enrol(patients int) {
	for range patients {
		site := sites[len(s.patients)%len(sites)]
		id := fmt.Sprintf("%s/%03d", site, len(s.patients))
		var got api.Assignment
		if s.as(site, http.MethodPost, "/v1/experiments/trial/assign", object{"unit": id}, &got); !got.Counted {
			s.T.Fatalf("%s found no place", id)
		}
		s.patients[id] = &api.Unit{Unit: id, Arm: got.Arm, Stratum: site}
		s.due = append(s.due, s.patients[id])
	}
}

func (s *sponsored) next() *api.Unit {
	patient := s.due[0]
	s.due = s.due[1:]
	return patient
}

func (s *sponsored) report(patient *api.Unit, outcome float64, revision int64, reason string) {
	s.T.Helper()
	patient.Outcome, patient.Revision, patient.State = &outcome, revision, "analysed"
	var receipt api.Receipt
	s.as(patient.Stratum, http.MethodPost, "/v1/observations",
		api.Observation{Experiment: "trial", ID: patient.Unit, Reward: &outcome, Revision: revision, Reason: reason}, &receipt)
}

func (s *sponsored) followUp(patients int) {
	for i := range patients {
		s.report(s.next(), float64(i%2), 0, "")
	}
}

func (s *sponsored) withdraw() {
	patient := s.next()
	patient.State = "withdrawn"
	s.command(patient.Stratum, "withdraw", "trial", patient.Unit, "--reason", "Moved away").Printed()
}

func lines[T any](t *testing.T, text string) (items []T) {
	for line := range strings.Lines(text) {
		var item T
		check(t, json.Unmarshal([]byte(line), &item))
		items = append(items, item)
	}
	return items
}

func TestATrialAtThreeSitesAccountsForEveryone(t *testing.T) {
	inBothModes(t, func(t *testing.T, c *cluster) {
		tokens := "tokens:\n- {name: sponsor, role: operator, token: secret-of-sponsor}\n- {name: board, role: monitor, token: secret-of-board}\n"
		for _, site := range sites {
			tokens += fmt.Sprintf("- {name: %s, role: site, experiments: [trial], strata: [%[1]s], sha256: %x}\n", site, sha256.Sum256([]byte(secretOf(site))))
		}
		settings := []string{"BESTBASIS_TOKENS_FILE=" + writeFile(t, "tokens.yaml", tokens), "BESTBASIS_LOG_LEVEL=debug"}
		s := &sponsored{service: serveWith(t, c, settings), patients: map[string]*api.Unit{}}
		s.command("sponsor", "create", writeFile(t, "trial.yaml", threeArmTrial)).Printed()

		s.enrol(80)
		corrected := s.due[0]
		s.followUp(20)
		s.withdraw()
		s.followUp(30)
		s.report(corrected, 1, 1, "Misread the scan")
		s.command("sponsor", "retire", "trial", "harsh", "--reason", "Liver damage").Printed()
		s.enrol(20)
		s.withdraw()

		s.End(os.Kill)
		s.restart()
		s.followUp(25)
		s.enrol(17)
		if st := s.command("sponsor", "close", "trial", "--reason", "Funding has ended", "--json").result(); st.Closing == nil || st.Closing.Finished {
			t.Fatalf("with %d outcomes due, closing is %+v", len(s.due), st.Closing)
		}
		s.withdraw()
		s.followUp(len(s.due))

		report := filepath.Join(t.TempDir(), "report.html")
		s.command("board", "status", "trial", "--watch", "--interval", "50ms", "--report", report).Printed()
		s.checkList()
		s.checkReport(report)
		s.checkTrail(corrected)
		if log := s.Stderr.String(); strings.Contains(log, "north/0") || strings.Contains(log, "secret-of") {
			t.Errorf("the diagnostics hold an id or a token:\n%s", log)
		}
	})
}

func (s *sponsored) checkList() {
	t := s.T
	row := func(u *api.Unit) string {
		text, _ := json.Marshal([]any{u.Unit, u.Arm, u.Stratum, u.State, u.Outcome, u.Revision})
		return string(text)
	}
	seen := map[string]bool{}
	for _, unit := range lines[api.Unit](t, s.command("board", "units", "trial", "--json").Printed()) {
		if want := s.patients[unit.Unit]; want == nil || seen[unit.Unit] || row(&unit) != row(want) {
			t.Fatalf("the list has %s once too often, or should have %+v", row(&unit), want)
		}
		seen[unit.Unit] = true
	}
	if len(seen) != len(s.patients) {
		t.Errorf("the list has %d of %d patients", len(seen), len(s.patients))
	}
	if own := s.command("east", "units", "trial", "--csv").Printed(); strings.Count(own, "\neast/") != len(s.patients)/3 || strings.Count(own, "\n") != 1+len(s.patients)/3 {
		t.Errorf("a site's list is\n%s", own)
	}
	for _, args := range [][]string{{"units", "trial", "north/000"}, {"withdraw", "trial", "north/000"}, {"status", "trial"}, {"audit", "trial"}} {
		if code := s.command("east", args...).Wait(); code != 2 {
			t.Errorf("for another site, %v ends with %d", args, code)
		}
	}
}

func (s *sponsored) checkReport(path string) {
	t := s.T
	// Each row of the report's accounts has the randomised, the analysed and the withdrawn.
	rows, sums := map[string][3]int{}, map[string]float64{}
	for _, p := range s.patients {
		for _, name := range []string{"all", *p.Arm, p.Stratum + " " + *p.Arm} {
			row := rows[name]
			row[0]++
			row[map[string]int{"analysed": 1, "withdrawn": 2}[p.State]]++
			rows[name] = row
		}
		if p.Outcome != nil {
			sums[*p.Arm] += *p.Outcome
		}
	}
	page, err := os.ReadFile(path)
	check(t, err)
	text := strings.Join(strings.Fields(regexp.MustCompile(`<[^>]*>`).ReplaceAllString(strings.ReplaceAll(string(page), "<tr>", " | "), " ")), " ")
	for name, row := range rows {
		if want := fmt.Sprintf("| %s %d %d %d ", name, row[0], row[1], row[2]); !strings.Contains(text, want) {
			t.Errorf("the report lacks %q:\n%s", want, text[strings.Index(text, "bestbasis report"):])
		}
	}
	st := s.command("board", "status", "trial", "--json").result()
	if st.Samples != int64(rows["all"][1]) || !st.Closing.Finished || st.State != api.Undecided {
		t.Errorf("%s with %d samples of %d outcomes, and closing is %+v", st.State, st.Samples, rows["all"][1], st.Closing)
	}
	for _, arm := range st.Arms {
		if want := rows[arm.ID][1]; arm.Count != int64(want) || int(arm.Mean*float64(want)+0.5) != int(sums[arm.ID]) {
			t.Errorf("%+v should have %d outcomes that add up to %v", arm, want, sums[arm.ID])
		}
	}
}

func (s *sponsored) checkTrail(corrected *api.Unit) {
	t := s.T
	trail, export := s.command("board", "audit", "trial", "--json").Printed(), s.command("board", "export", "trial").Printed()
	events, authors := lines[api.AuditEvent](t, trail), map[string]string{}
	for _, e := range events {
		authors[e.Reason] = e.By
	}
	for reason, by := range map[string]string{"Misread the scan": corrected.Stratum, "Liver damage": "sponsor", "Funding has ended": "sponsor"} {
		if authors[reason] != by {
			t.Errorf("%q is by %q, and should be by %s", reason, authors[reason], by)
		}
	}
	if strings.Contains(export, corrected.Unit) || strings.Contains(export, "Misread") {
		t.Error("the export names a patient, or gives a reason for one")
	}
	file := writeFile(t, "trial.json", export)
	for _, args := range [][]string{{"verify", file}, {"verify", file, "--audit", writeFile(t, "trail.jsonl", trail)}} {
		if got := start(t, nil, args...).Printed(); !strings.Contains(got, "Last hash: "+events[len(events)-1].Hash) {
			t.Errorf("%v:\n%s", args, got)
		}
	}
	byAnother := regexp.MustCompile(`"by": ?"east"`).FindString(export)
	for _, args := range [][]string{
		{"verify", writeFile(t, "changed.json", strings.Replace(export, byAnother, `"by":"south"`, 1))},
		{"verify", file, "--audit", writeFile(t, "changed.jsonl", strings.Replace(trail, "Misread the scan", "Misread the form", 1))},
	} {
		if run := start(t, nil, args...); run.Wait() != 1 || !strings.Contains(run.Stderr.String(), "does not verify") {
			t.Errorf("%v passes with a changed entry: %s", args, &run.Stderr)
		}
	}
}
