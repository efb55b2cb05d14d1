package httpapi

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sync/errgroup"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
)

func TestAnExperimentFromCreationToDeletion(t *testing.T) {
	s := start(t, Config{})
	s.expect(200, `{"experiments":[]}`, "GET /v1/experiments", "")
	s.expect(200, "bestbasis create subject.yaml --url "+s.URL, "GET /", "")
	created := s.expect(201, `"state":"running"`, "POST /v1/experiments", twoArms("t", ""))
	s.expect(200, `"name":"t"`, "GET "+created.header.Get("Location"), "")
	s.expect(200, "", "POST /v1/experiments", `{"name":"t","constraint":{"type":"uniform","k":1},"arms":[{"id":"good"},{"id":"bad"}]}`)
	s.expect(409, "", "POST /v1/experiments", twoArms("t", "delta: 0.1"))
	s.expect(422, "line 4: delta", "POST /v1/experiments", twoArms("u", "delta: 2"))

	for s.fillRound("t", goodAlwaysWins) {
	}
	s.expect(200, `"basis":["good"]`, "GET /v1/experiments/t", "")
	s.expect(200, `"state":"done"`, "GET /v1/experiments", "")
	s.expect(200, `"requests":[]`, "GET /v1/experiments/t/requests", "")
	s.expect(200, "Proved: “good” is the best", "GET /experiments/t", "")
	for _, format := range []string{"json", "csv"} {
		exported := s.expect(200, "", "GET /v1/experiments/t/export?format="+format, "")
		if r, err := api.ReadRecord(strings.NewReader(exported.body)); err != nil || len(r.Rounds) == 0 {
			t.Errorf("%s export: %v", format, err)
		}
	}
	s.expect(422, "json or csv", "GET /v1/experiments/t/export?format=xml", "")

	s.expect(200, "", "DELETE /v1/experiments/t", "")
	for _, target := range []string{"GET ", "DELETE ", "PATCH ", "GET /requests", "GET /export", "POST /stop"} {
		s.expect(404, `"error"`, strings.Replace(target, " ", " /v1/experiments/t", 1), "{}")
	}
	s.expect(404, "<h1>Not Found", "GET /experiments/t", "")
	s.expect(201, "", "POST /v1/experiments", twoArms("t", "delta: 0.1"))
	s.expect(200, `"state":"stopped"`, "POST /v1/experiments/t/stop", "")
}

func TestRaisingTheBudgetResumes(t *testing.T) {
	s := start(t, Config{})
	s.expect(201, "", "POST /v1/experiments", twoArms("t", "budget: 100"))
	for s.fillRound("t", func(pipeline.Request) int64 { return 0 }) {
	}
	s.expect(200, `"state":"undecided"`, "GET /v1/experiments/t", "")
	s.expect(422, `did you mean \"budget\"?`, "PATCH /v1/experiments/t", `{"budgets":200}`)
	s.expect(422, "only be raised", "PATCH /v1/experiments/t", `{"budget":0}`)
	s.expect(200, `"state":"running"`, "PATCH /v1/experiments/t", `{"budget":200}`)
}

func TestChangingArmsAndUndoingAStop(t *testing.T) {
	s := start(t, Config{})
	s.expect(201, "", "POST /v1/experiments", twoArms("t", "budget: 100"))
	s.expect(200, `"budget":100`, "PATCH /v1/experiments/t", `{"reason":"why"}`)
	s.expect(422, "1000 bytes", "PATCH /v1/experiments/t", `{"pause":["good"],"reason":"`+strings.Repeat("x", 1001)+`"}`)
	s.expect(422, `did you mean \"group\"?`, "PATCH /v1/experiments/t", `{"add":[{"id":"c","groups":"x"}]}`)
	s.expect(422, "no arm of", "PATCH /v1/experiments/t", `{"add":[{"id":"c"}],"retire":["d"]}`)
	s.expect(200, `"delta":0.05`, "PATCH /v1/experiments/t", `{"pause":["good"]}`)
	s.expect(200, `"delta":0.1,"direction":"maximize","budget":200`, "PATCH /v1/experiments/t", `{"add":[{"id":"c"}],"resume":["good"],"retire":["bad"],"budget":200,"reason":"new"}`)
	s.expect(200, `"state":"stopped"`, "POST /v1/experiments/t/stop", "")
	s.expect(409, "resume it", "PATCH /v1/experiments/t", `{"pause":["good"]}`)
	s.expect(200, `"restart":true`, "POST /v1/experiments/t/resume", "")
	s.expect(422, "only adaptive", "POST /v1/experiments", twoArms("u", "open: true\nalgorithm: exact-expgap"))
}

func TestObservationsInEveryForm(t *testing.T) {
	s := start(t, Config{})
	s.expect(201, "", "POST /v1/experiments", twoArms("t", "rounds: {min_size: 100}"))
	request := s.openRequests("t")[0]
	reward := func(id string) string {
		return fmt.Sprintf(`{"experiment":"t","request":%q,"id":%q,"reward":1}`, request.Request, id)
	}
	s.expect(200, `{"accepted":1,"duplicate":0,"late":0,"rejected":[]}`, "POST /v1/observations", reward("a"))
	s.expect(200, `"accepted":1,"duplicate":1`, "POST /v1/observations", "\ufeff["+reward("a")+","+reward("b")+"]")
	s.expect(200, `"rejected":[{"index":1,`, "POST /v1/observations", reward("a")+"\r\n{}\r\n")
	s.expect(200, `"accepted":1`, "POST /v1/observations", gzipped(reward("c")), "Content-Encoding: gzip")
	for _, body := range []string{"", "{", "[{}]"} {
		s.expect(422, `"accepted":0`, "POST /v1/observations", body)
	}
	if left := s.openRequests("t")[0].Remaining; left != request.Count-3 {
		t.Errorf("%d of %d places remain", left, request.Count)
	}
}

func TestAssignmentAndConcealment(t *testing.T) {
	s := start(t, withTokens)
	s.expect(201, "", "POST /v1/experiments", twoArms("t", "assignment: {conceal: true}"), asOperator)
	first := s.expect(200, `"counted":true`, "POST /v1/experiments/t/assign", `{"unit":17}`, asFeeder)
	s.expect(200, first.body, "POST /v1/experiments/t/assign", `{"unit":"17"}`, asFeeder)
	s.expect(422, "unit", "POST /v1/experiments/t/assign", `{}`, asFeeder)
	// What a script writes for a missing id must not enrol a unit of that name.
	for _, body := range []string{`{"unit":NaN}`, `{"unit": None}`, `{"unit": undefined}`, `{"unit":null}`, "unit=p1", ""} {
		s.expect(422, `"error"`, "POST /v1/experiments/t/assign", body, asFeeder)
	}
	s.expect(200, first.body, "POST /v1/experiments/t/assign", "\ufeff"+`{"unit":"17"}`, asFeeder)
	hidden := parse[pipeline.RequestPage](t, s.expect(200, `"requests":[]`, "GET /v1/experiments/t/requests", "", asFeeder).body)
	if !hidden.Concealed || hidden.Next != "" || hidden.State != "running" {
		t.Errorf("a feeder sees %+v", hidden)
	}
	s.expect(200, `"arm":"good"`, "GET /v1/experiments/t/requests", "", asOperator)
}

func TestAFeederReadsTheSplitUnlessItIsConcealed(t *testing.T) {
	s := start(t, withTokens)
	for name, more := range map[string]string{"open": "sampling: split", "hidden": "sampling: split\nassignment: {conceal: true}", "exact": ""} {
		s.expect(201, "", "POST /v1/experiments", twoArms(name, more), asOperator)
	}
	s.expect(200, `"good":0.5`, "GET /v1/experiments/open/split", "", asFeeder)
	s.expect(403, "assign", "GET /v1/experiments/hidden/split", "", asFeeder)
	s.expect(200, `"concealed":true`, "GET /v1/experiments/hidden/split", "", asOperator)
	s.expect(409, "active", "GET /v1/experiments/exact/split", "", asFeeder)
}

func TestASpecThatCurlMangledSaysSo(t *testing.T) {
	s := start(t, Config{})
	s.expect(422, `"the spec is empty"`, "POST /v1/experiments", "")
	for _, text := range []string{twoArms("t", ""), "# Two arms.\n" + twoArms("t", "")} {
		s.expect(422, "--data-binary", "POST /v1/experiments", strings.ReplaceAll(text, "\n", ""), formHeader)
	}
	s.expect(415, "--data-binary", "POST /v1/experiments", twoArms("t", ""), "Content-Type: multipart/form-data; boundary=x")
	s.expect(415, "--data-binary", "POST /v1/observations", "{}", "Content-Type: multipart/form-data; boundary=x")
	if got := s.expect(422, "arms", "POST /v1/experiments", `{"name":"t"}`, formHeader); strings.Contains(got.body, "curl") {
		t.Errorf("JSON needs no line breaks: %s", got.body)
	}
}

func TestUnknownRoutesAnswerInJSON(t *testing.T) {
	s := start(t, Config{})
	s.expect(404, `{"error":"no such route`, "GET /v2/experiments", "")
	if got := s.expect(405, `"error"`, "PUT /v1/experiments/t", ""); got.header.Get("Allow") != "GET, PATCH, DELETE" {
		t.Errorf("Allow: %s", got.header.Get("Allow"))
	}
}

// failing is a service that cannot do its work.
type failing struct {
	backend
	err error
}

func (f failing) Ready() error                                     { return f.err }
func (failing) Stats() pipeline.Stats                              { return pipeline.Stats{} }
func (f failing) List(context.Context) ([]pipeline.Summary, error) { return nil, f.err }

func TestFailuresKeepTheirKind(t *testing.T) {
	for err, code := range map[error]int{pipeline.ErrBusy: 429, pipeline.ErrUnavailable: 503, errors.New("/secret/path"): 500} {
		got := serve(t, failing{err: err}, Config{}, defaultLimits).expect(code, `"error"`, "GET /v1/experiments", "")
		if (got.header.Get("Retry-After") == "") != (code == 500) || strings.Contains(got.body, "secret") {
			t.Errorf("%v: %+v", err, got)
		}
	}
}

// orphaned is a service whose partitions have no owner.
type orphaned struct{ failing }

func (orphaned) Requests(context.Context, string, string) (pipeline.RequestPage, error) {
	return pipeline.RequestPage{}, pipeline.ErrUnavailable
}

func TestOnlyAnOperatorIsToldWhyTheServiceIsUnavailable(t *testing.T) {
	s := serve(t, orphaned{failing{err: errors.New("broker-7 is down")}}, withTokens, defaultLimits)
	s.expect(503, "broker-7 is down", "GET /v1/experiments/t/requests", "", asOperator)
	s.expect(503, `{"error":"unavailable"}`, "GET /v1/experiments/t/requests", "", asFeeder)
}

func TestTheLogTellsWhatAnOperatorChanged(t *testing.T) {
	service, _ := runService(t, "store", vfs.NewMem())
	var log strings.Builder
	s := serve(t, service, Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}, defaultLimits)
	s.expect(201, "", "POST /v1/experiments", twoArms("t", ""))
	s.fillRound("t", goodAlwaysWins)
	s.expect(200, "", "DELETE /v1/experiments/t", "")
	s.Close()
	if got := log.String(); strings.Count(got, "\n") != 2 || !strings.Contains(got, "method=DELETE path=/v1/experiments/t code=200") {
		t.Error(got)
	}
}

func TestProbes(t *testing.T) {
	down := serve(t, failing{err: errors.New("broker-7 is down")}, withTokens, defaultLimits)
	down.expect(200, "ok", "GET /healthz", "")
	down.expect(503, `"not ready"`, "GET /readyz", "")
	down.expect(503, "broker-7", "GET /readyz", "", asOperator)

	started := make(chan struct{})
	up := serve(t, failing{}, Config{Started: started}, defaultLimits)
	up.expect(503, "starting", "GET /readyz", "")
	close(started)
	up.expect(200, "ok", "GET /readyz", "")
}

func TestMetricsHaveBoundedLabels(t *testing.T) {
	s := start(t, Config{})
	s.expect(201, "", "POST /v1/experiments", twoArms("private", ""))
	s.fillRound("private", goodAlwaysWins)
	s.call("GET /private", "")
	s.call("PRIVATE /metrics", "")
	got := s.expect(200, "", "GET /metrics", "").body
	for _, want := range []string{
		`bestbasis_observations_total{outcome="accepted"} 2`, `bestbasis_rounds_total 1`, `bestbasis_ready 1`,
		`bestbasis_http_requests_total{code="200",method="GET",route="/v1/experiments/{name}/requests"} 1`,
	} {
		if !strings.Contains(got, want+"\n") {
			t.Errorf("no %s", want)
		}
	}
	if strings.Contains(strings.ToLower(got), "private") {
		t.Error("a caller's text became a label")
	}
}

func TestABrokenBackupCannotPassForAWholeOne(t *testing.T) {
	s := serve(t, failing{}, Config{Backup: func(w io.Writer) error {
		_, _ = w.Write(make([]byte, 1<<16))
		return errors.New("the disk failed")
	}}, defaultLimits)
	reply, err := s.Client().Get(s.URL + "/v1/backup")
	if err == nil {
		defer reply.Body.Close()
		_, err = io.ReadAll(reply.Body)
	}
	if err == nil {
		t.Error("the download ended as if complete")
	}
}

// BenchmarkIngest posts single rewards in batches of 1,000 to a store on disk. The client shares the process.
func BenchmarkIngest(b *testing.B) {
	const batch = 1000
	for _, clients := range []int{1, 4} {
		b.Run(fmt.Sprint("clients=", clients), func(b *testing.B) {
			service, _ := runService(b, b.TempDir(), vfs.Default)
			s := serve(b, service, withTokens, defaultLimits)
			s.Client().Transport.(*http.Transport).MaxIdleConnsPerHost = clients
			s.expect(201, "", "POST /v1/experiments", twoArms("spring-ads", "rounds: {min_size: 1000000000}"), asOperator)
			requests := s.openRequests("spring-ads")
			post := func(n int) error {
				body := []byte("[")
				for i := range batch {
					id := uint64(n*batch+i) * 0x9E3779B97F4A7C15 // Distinct, and in no order.
					body = fmt.Appendf(body, `{"experiment":"spring-ads","request":"%s","id":"imp-%x","reward":%d},`, requests[i%2].Request, id, id>>63)
				}
				body[len(body)-1] = ']'
				request, _ := http.NewRequest("POST", s.URL+"/v1/observations", bytes.NewReader(body))
				request.Header.Set("Authorization", "Bearer "+withTokens.FeedToken)
				reply, err := s.Client().Do(request)
				if err != nil {
					return err
				}
				defer reply.Body.Close()
				if text, _ := io.ReadAll(reply.Body); !bytes.HasPrefix(text, []byte(`{"accepted":1000,`)) {
					return fmt.Errorf("%.300s", text)
				}
				return nil
			}
			var posts errgroup.Group
			posts.SetLimit(clients)
			b.ResetTimer()
			for n := range b.N {
				posts.Go(func() error { return post(n) })
			}
			if err := posts.Wait(); err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(float64(b.N*batch)/b.Elapsed().Seconds(), "rewards/s")
		})
	}
}
