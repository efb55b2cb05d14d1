package httpapi

import (
	"context"
	"encoding/csv"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/programtest"
	"github.com/bestbasis/bestbasis/internal/sheet"
	"github.com/bestbasis/bestbasis/pipeline"
)

var oddIDs = []string{"p-017", "a/b", "/", "a//b/", ".", "..", "../..", "100%", "%2F", "a b?c#d", "007", "=1+1", "Zoë", "a\nb", "units"}

// listed is a service whose units come one to a page.
type listed struct{ failing }

func (listed) Unit(_ context.Context, _, id string) (api.Unit, error) {
	return api.Unit{Unit: id, Arm: &id, Stratum: id, State: "awaited", Outcome: new(-1.5)}, nil
}

func (l listed) Units(ctx context.Context, name, cursor string) (page api.UnitPage, err error) {
	if name != "t" {
		return page, pipeline.ErrNotFound
	}
	unit, err := l.Unit(ctx, name, oddIDs[len(cursor)])
	if len(cursor)+1 < len(oddIDs) {
		page.Next = cursor + "x"
	}
	page.Units = []api.Unit{unit}
	return page, err
}

func (l listed) Erase(context.Context, string, string) error { return l.err }

func TestAnyIDCanBeNamedAndNoneIsLogged(t *testing.T) {
	var log programtest.Output
	logger := slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s := serve(t, listed{}, Config{Logger: logger}, defaultLimits)
	for _, id := range oddIDs {
		if got := parse[api.Unit](t, s.expect(200, "", "GET "+client.Unit("t", id), "").body); got.Unit != id {
			t.Errorf("asked for %q, and got %q", id, got.Unit)
		}
		if got := parse[map[string]string](t, s.expect(200, "", "DELETE "+client.Unit("t", id), "").body); got["erased"] != id {
			t.Errorf("asked to erase %q, and got %q", id, got)
		}
	}
	for _, unescaped := range []string{"", "..", "p-017//b", "./p-017"} {
		s.expect(404, "id", "DELETE /v1/experiments/t/units/"+unescaped, "")
	}
	s.expect(405, "", "PUT /v1/experiments/t/units/p-017", "")
	s.expect(404, "", "GET /v1/experiments/t/unit/p-017", "")
	serve(t, listed{failing{err: errors.New("the disk failed")}}, Config{Logger: logger}, defaultLimits).expect(500, "", "DELETE /v1/experiments/t/units/p-017", "")
	if got := log.String() + s.expect(200, "", "GET /metrics", "").body; strings.Contains(got, "p-017") || !strings.Contains(got, "path=/v1/experiments/t/units/{id...}") {
		t.Error(got)
	}
}

func TestAListAsCSVHasEveryPageAndStaysText(t *testing.T) {
	s := serve(t, listed{}, Config{}, defaultLimits)
	rows, err := csv.NewReader(strings.NewReader(s.expect(200, "\n'007,'007,,'007,,false,awaited,-1.5,", "GET /v1/experiments/t/units?format=csv", "").body)).ReadAll()
	if err != nil || len(rows) != 1+len(oddIDs) {
		t.Fatal(rows, err)
	}
	for i, id := range oddIDs {
		if got := rows[i+1][0]; got != sheet.Cell(id) {
			t.Errorf("%q is written as %q", id, got)
		}
	}
	s.expect(200, "\ufeffunit,arm,", "GET /v1/experiments/t/units/Zo%C3%AB?format=csv", "")
	s.expect(200, `"next":"xx"`, "GET /v1/experiments/t/units?cursor=x", "")
	s.expect(404, `"error"`, "GET /v1/experiments/absent/units?format=csv", "")
	s.expect(422, "not json or csv", "GET /v1/experiments/t/units?format=xml", "")
}

func TestBodiesOfAnOperatorsCalls(t *testing.T) {
	s := start(t, Config{})
	s.expect(201, "", "POST /v1/experiments", twoArms("t", ""))
	for _, body := range []string{"", "now", `{"why":1}`, `{"reason":5}`, strings.Repeat("x", 100<<10)} {
		s.expect(200, `"state":"stopped"`, "POST /v1/experiments/t/stop", body)
		s.expect(200, `"state":"running"`, "POST /v1/experiments/t/resume", body)
	}
	s.expect(422, "did you mean", "POST /v1/experiments/t/close", `{"reasons":"x"}`)
	for _, body := range []string{"{}", `{"units":null}`, `{"reason":"x"}`} {
		s.expect(422, "units: is missing", "POST /v1/experiments/t/reconcile", body)
	}
	s.expect(422, "units[0].time", "POST /v1/experiments/t/reconcile", `{"units":[{"unit":"p","arm":"good","time":"soon"}]}`)
}

func TestASiteKeepsToItsOwnStrata(t *testing.T) {
	tokens, _ := tokensFile(t, namedTokens+"- {name: coast, role: site, token: coast-secret, strata: [east, south]}\n")
	s := start(t, Config{Tokens: tokens})
	const assign, units = "POST /v1/experiments/t/assign", "GET /v1/experiments/t/units"
	s.expect(201, "", "POST /v1/experiments", twoArms("t", "rounds: {min_size: 40}"), as("olga"))
	s.expect(200, `"counted":true`, assign, `{"unit":"n-1"}`, as("north"))
	s.expect(200, `"counted":true`, assign, `{"unit":"e-1","stratum":"east"}`, as("coast"))
	for _, body := range []string{`{"unit":"x"}`, `{"unit":"x","stratum":"north"}`, `{"unit":"n-1","stratum":"east"}`} {
		if got := s.call(assign, body, as("coast")); got.code < 400 || strings.Contains(got.body, "good") || strings.Contains(got.body, "bad") {
			t.Errorf("%s: %+v", body, got)
		}
	}
	request := s.expect(200, "", "GET /v1/experiments/t/requests", "", as("fred")).body
	for _, message := range []string{
		`"id":"n-1","reward":1`, `"id":"n-1","reward":1,"revision":1`, `"id":"n-1","type":"withdrawal"`,
		`"id":"x","reward":1,"request":"` + parse[pipeline.RequestPage](t, request).Requests[0].Request + `"`,
	} {
		s.expect(422, `"accepted":0`, "POST /v1/observations", `{"experiment":"t",`+message+"}", as("coast"))
	}
	s.expect(200, `"accepted":1`, "POST /v1/observations", `{"experiment":"t","id":"n-1","reward":1}`, as("north"))
	for _, target := range []string{units, units + "?format=csv", units + "/n-1"} {
		s.expect(200, "n-1", target, "", as("north"))
		if got := s.call(target, "", as("coast")); strings.Contains(got.body, "north") || got.code == 200 && !strings.Contains(got.body, "e-1") {
			t.Errorf("%s: %+v", target, got)
		}
	}
	s.expect(200, "", "POST /v1/experiments/t/stop", `{"reason":"Enough"}`, as("olga"))
	trail := parse[api.AuditPage](t, s.expect(200, `"by":"north"`, "GET /v1/experiments/t/audit", "", as("mona")).body).Events
	if !slices.ContainsFunc(trail, func(e api.AuditEvent) bool { return e.By == "olga" && e.Reason == "Enough" }) {
		t.Errorf("%+v", trail)
	}
	s.expect(200, `"left_out":1`, "GET /v1/experiments/t", "", as("mona"))
}
