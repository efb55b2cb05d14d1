package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"mime"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/state"
)

var (
	quiet      = slog.New(slog.DiscardHandler)
	withTokens = Config{Token: "operator-secret", FeedToken: "feeder-secret"}
)

const (
	asOperator = "Authorization: Bearer operator-secret"
	asFeeder   = "Authorization: Bearer feeder-secret"
)

func twoArms(name, more string) string {
	return "name: " + name + "\nconstraint: {type: uniform, k: 1}\narms: [{id: good}, {id: bad}]\n" + more
}

// runService runs an embedded service until the test ends.
func runService(t testing.TB, dir string, fs vfs.FS) (*pipeline.Service, *state.Store) {
	t.Helper()
	store, err := state.Open(dir, state.Options{FS: fs, Logger: quiet})
	if err != nil {
		t.Fatal(err)
	}
	service := pipeline.New(pipeline.Config{Store: store, Logger: quiet})
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- service.Run(ctx) }()
	t.Cleanup(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
		if err := store.Close(); err != nil {
			t.Error(err)
		}
	})
	if err := service.WaitReady(ctx); err != nil {
		t.Fatal(err)
	}
	return service, store
}

// site is a server under test. Every reply that it gives to call is checked against the OpenAPI document.
type site struct {
	*httptest.Server
	t   testing.TB
	api *httpAPI
	mux *http.ServeMux
}

func start(t testing.TB, config Config) *site {
	service, store := runService(t, "store", vfs.NewMem())
	config.Backup = store.Backup
	return serve(t, service, config, defaultLimits)
}

func serve(t testing.TB, service backend, config Config, limits limits) *site {
	config.Logger = cmp.Or(config.Logger, quiet)
	s := &site{Server: httptest.NewUnstartedServer(nil), t: t, api: newAPI(service, config, limits)}
	s.Config, s.mux = s.api.server(), s.api.mux()
	s.Start()
	s.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	t.Cleanup(s.Close)
	return s
}

type answer struct {
	code   int
	header http.Header
	body   string
}

// call takes a target such as "GET /healthz", and headers such as "Origin: null".
func (s *site) call(target, body string, headers ...string) answer {
	s.t.Helper()
	return s.stream(target, strings.NewReader(body), headers...)
}

func (s *site) stream(target string, body io.Reader, headers ...string) answer {
	s.t.Helper()
	method, path, _ := strings.Cut(target, " ")
	request, err := http.NewRequest(method, s.URL+path, body)
	if err != nil {
		s.t.Fatal(err)
	}
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			request.Host = value
		} else if name != "" {
			request.Header.Set(name, value)
		}
	}
	reply, err := s.Client().Do(request)
	if err != nil {
		s.t.Fatal(err)
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	if err != nil {
		s.t.Fatal(err)
	}
	got := answer{reply.StatusCode, reply.Header, string(text)}
	_, pattern := s.mux.Handler(request)
	if err := checkDocumented(pattern, got); err != nil {
		s.t.Errorf("%s: %v\n%.500s", target, err, text)
	}
	return got
}

// expect makes a call, and checks its code and that its body contains some text.
func (s *site) expect(code int, text, target, body string, headers ...string) answer {
	s.t.Helper()
	got := s.call(target, body, headers...)
	if got.code != code || !strings.Contains(got.body, text) {
		s.t.Fatalf("%s %q: want %d with %q, got %d %.500s", target, headers, code, text, got.code, got.body)
	}
	return got
}

func parse[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.500s", err, text)
	}
	return value
}

func (s *site) openRequests(name string) (all []pipeline.Request) {
	s.t.Helper()
	for cursor := ""; ; {
		page := parse[pipeline.RequestPage](s.t, s.expect(200, "", "GET /v1/experiments/"+name+"/requests?cursor="+cursor, "", asOperator).body)
		if all, cursor = append(all, page.Requests...), page.Next; cursor == "" {
			return all
		}
	}
}

// fillRound answers every open request with one total, and reports whether there were any.
func (s *site) fillRound(name string, successes func(pipeline.Request) int64) bool {
	s.t.Helper()
	var lines strings.Builder
	for _, r := range s.openRequests(name) {
		fmt.Fprintf(&lines, `{"experiment":%q,"request":%q,"id":"all","count":%d,"sum":%d}`+"\n", name, r.Request, r.Count, successes(r))
	}
	if lines.Len() > 0 {
		s.expect(200, `"rejected":[]`, "POST /v1/observations", lines.String(), asFeeder)
	}
	return lines.Len() > 0
}

func goodAlwaysWins(r pipeline.Request) int64 {
	if r.Arm == "good" {
		return r.Count
	}
	return 0
}

type object = map[string]any

var document = sync.OnceValues(func() (object, *jsonschema.Compiler) {
	built, err := openAPIDocument()
	text, marshalErr := json.Marshal(built)
	parsed, parseErr := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	if err != nil || marshalErr != nil || parseErr != nil || compiler.AddResource("openapi.json", parsed) != nil {
		panic(fmt.Sprint("the OpenAPI document: ", err, marshalErr, parseErr))
	}
	return parsed.(object), compiler
})

func lookUp(steps ...string) object {
	node, _ := document()
	for _, step := range steps {
		node, _ = node[step].(object)
	}
	return node
}

var compiling sync.Mutex

func validate(text string, steps ...string) error {
	location := "openapi.json#"
	for _, step := range steps {
		location += "/" + strings.ReplaceAll(step, "/", "~1")
	}
	_, compiler := document()
	compiling.Lock()
	schema, err := compiler.Compile(location)
	compiling.Unlock()
	if err != nil {
		return err
	}
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	if err != nil {
		return err
	}
	return schema.Validate(value)
}

func checkDocumented(pattern string, got answer) error {
	method, path, _ := strings.Cut(strings.ReplaceAll(pattern, "...", ""), " ")
	steps := []string{"paths", path, strings.ToLower(method), "responses", strconv.Itoa(got.code)}
	if lookUp(steps[:4]...) == nil {
		return nil // A page, or no route.
	}
	if lookUp(steps...) == nil && got.code >= 400 {
		steps[4] = "default"
	}
	if reference, ok := lookUp(steps...)["$ref"].(string); ok {
		steps = strings.Split(reference, "/")[1:]
	}
	mediaType, _, _ := mime.ParseMediaType(got.header.Get("Content-Type"))
	steps = append(steps, "content", mediaType)
	switch content := lookUp(steps...); {
	case content == nil:
		return fmt.Errorf("%d with %s is not documented", got.code, mediaType)
	case content["schema"] == nil:
		return nil
	}
	return validate(got.body, append(steps, "schema")...)
}
