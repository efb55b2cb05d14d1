// Package httpapi serves a pipeline.Service over HTTP: the JSON API, the dashboard, metrics and probes.
package httpapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
)

// Config sets up the server. The zero value serves localhost with no tokens.
type Config struct {
	// Token is the operator's bearer token. With no token of any kind, everybody is an operator.
	Token string
	// FeedToken may read requests, assign units and post observations. It needs Token or Tokens to be set.
	FeedToken string
	// Tokens, if set, adds named tokens, each with a role and limits.
	Tokens *TokensFile
	// AllowedHosts are the names answered when there is no token, besides localhost and IP addresses.
	AllowedHosts []string
	// Started, if set, is closed once the caller has finished starting up. Until then the server is not ready,
	// and for its first few seconds it holds calls back rather than refuse them.
	Started <-chan struct{}
	// Backup, if set, writes the store for GET /v1/backup.
	Backup func(io.Writer) error
	// Logger defaults to slog.Default().
	Logger *slog.Logger
}

// backend is what the server needs of a pipeline.Service.
type backend interface {
	Ready() error
	Create(ctx context.Context, document []byte) (*pipeline.Status, bool, error)
	List(ctx context.Context) ([]pipeline.Summary, error)
	Status(ctx context.Context, name string) (*pipeline.Status, error)
	Requests(ctx context.Context, name, cursor string) (pipeline.RequestPage, error)
	Split(ctx context.Context, name string) (*api.SplitMessage, error)
	Observe(ctx context.Context, body []byte) (pipeline.Receipt, error)
	Enrol(ctx context.Context, name string, e api.Enrolment) (pipeline.Assignment, error)
	Stop(ctx context.Context, name string) (*pipeline.Status, error)
	Resume(ctx context.Context, name string) (*pipeline.Status, error)
	ChangeArms(ctx context.Context, name string, arms api.ArmChange, change pipeline.Change) (*pipeline.Status, error)
	Delete(ctx context.Context, name string) error
	Export(ctx context.Context, name string) (*pipeline.Record, error)
	CloseEnrolment(ctx context.Context, name string) (*pipeline.Status, error)
	Reconcile(ctx context.Context, name string, later []api.Allocation) (*pipeline.Status, error)
	Units(ctx context.Context, name, cursor string) (api.UnitPage, error)
	Unit(ctx context.Context, name, id string) (api.Unit, error)
	Erase(ctx context.Context, name, id string) error
	Audit(ctx context.Context, name, cursor string) (api.AuditPage, error)
	Stats() pipeline.Stats
	PeerHandler() http.Handler
}

// NewServer returns a server with its handler, limits and timeouts set. The caller gives it a listener, and TLS if wanted.
func NewServer(service *pipeline.Service, config Config) *http.Server {
	return newAPI(service, config, defaultLimits).server()
}

type httpAPI struct {
	Config
	service     backend
	fixedTokens map[digest]caller
	limits      limits
	metrics     *metrics
	crossOrigin *http.CrossOriginProtection
	holdUntil   time.Time
	// buffered counts the bytes of the bodies in memory.
	buffered atomic.Int64
	// heavy admits one large spec at a time, since parsing takes many times its size.
	heavy chan struct{}
}

func newAPI(service backend, config Config, limits limits) *httpAPI {
	config.Logger = cmp.Or(config.Logger, slog.Default())
	return &httpAPI{
		Config: config, service: service, fixedTokens: config.fixedCallers(), limits: limits, metrics: newMetrics(service),
		crossOrigin: http.NewCrossOriginProtection(), holdUntil: time.Now().Add(limits.startupHold), heavy: make(chan struct{}, 1),
	}
}

// route is one operation. Its handler returns an error only if it has written nothing.
type route struct {
	method, path string
	needs        rights
	handle       func(http.ResponseWriter, *http.Request) error
}

func (a *httpAPI) routes() []route {
	return []route{
		{"POST", "/v1/experiments", manage, a.create},
		{"GET", "/v1/experiments", readResults, a.list},
		{"GET", "/v1/experiments/{name}", readResults, a.status},
		{"PATCH", "/v1/experiments/{name}", manage, a.change},
		{"DELETE", "/v1/experiments/{name}", manage, a.delete},
		{"GET", "/v1/experiments/{name}/requests", readRequests, a.requests},
		{"GET", "/v1/experiments/{name}/split", readRequests, a.split},
		{"POST", "/v1/experiments/{name}/assign", feed, a.assign},
		{"POST", "/v1/experiments/{name}/stop", manage, a.stop},
		{"POST", "/v1/experiments/{name}/resume", manage, a.resume},
		{"POST", "/v1/experiments/{name}/close", manage, a.close},
		{"POST", "/v1/experiments/{name}/reconcile", manage, a.reconcile},
		{"GET", "/v1/experiments/{name}/units", readUnits, a.units},
		{"GET", "/v1/experiments/{name}/units/{id...}", readUnits, a.unit},
		{"DELETE", "/v1/experiments/{name}/units/{id...}", manage, a.erase},
		{"GET", "/v1/experiments/{name}/audit", readResults, a.audit},
		{"GET", "/v1/experiments/{name}/export", readResults, a.export},
		{"GET", "/v1/experiments/{name}/report", readResults, a.report},
		{"POST", "/v1/observations", feed, a.observe},
		{"GET", "/v1/backup", backUp, a.backup},
		{"GET", "/openapi.json", readDocuments, a.openAPI},
		{"GET", "/schemas/{file}", readDocuments, a.schema},
		{"GET", "/metrics", readMetrics, a.serveMetrics},
		{"GET", "/healthz", anyone, a.healthy},
		{"GET", "/readyz", anyone, a.ready},
		{"GET", "/{$}", readResults, a.listPage},
		{"GET", "/experiments/{name}", readResults, a.experimentPage},
		{"GET", "/sign-in", anyone, toDashboard},
		{"POST", "/sign-in", anyone, a.signIn},
		{"POST", "/sign-out", anyone, a.signOut},
		// Instances sign what they send each other.
		{"POST", pipeline.PeerPath, anyone, a.peer},
	}
}

func (a *httpAPI) mux() *http.ServeMux {
	mux := http.NewServeMux()
	methods := map[string][]string{}
	for _, route := range a.routes() {
		mux.Handle(route.method+" "+route.path, a.handler(route))
		methods[route.path] = append(methods[route.path], route.method)
	}
	for path, allowed := range methods {
		mux.Handle(path, a.handler(route{"other", "other", readDocuments, func(w http.ResponseWriter, _ *http.Request) error {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			return refuse(http.StatusMethodNotAllowed, "this route takes %s", strings.Join(allowed, ", "))
		}}))
	}
	mux.Handle("/", a.handler(route{"other", "other", readDocuments, func(http.ResponseWriter, *http.Request) error {
		return refuse(http.StatusNotFound, "no such route; /openapi.json lists them")
	}}))
	return mux
}

func (a *httpAPI) server() *http.Server {
	mux := a.mux()
	unescaped := a.handler(route{"other", "other", readDocuments, func(http.ResponseWriter, *http.Request) error {
		return refuse(http.StatusNotFound, "no such route; in a unit's id, write / as %%2F and . as %%2E")
	}})
	return &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			// The mux would redirect to a tidier path, and so turn the erasure of ".." into the experiment's deletion.
			if p := r.URL.EscapedPath(); strings.Contains(p, "/units/") && path.Clean(p) != strings.TrimSuffix(p, "/") {
				unescaped.ServeHTTP(w, r)
				return
			}
			mux.ServeHTTP(w, r)
		}),
		ReadHeaderTimeout: a.limits.patience,
		ReadTimeout:       a.limits.patience, // Extended while a body keeps coming.
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(a.Logger.Handler(), slog.LevelWarn),
	}
}

func (a *httpAPI) handler(route route) http.Handler {
	return http.HandlerFunc(func(plain http.ResponseWriter, r *http.Request) {
		began := time.Now()
		w := &pacedWriter{ResponseWriter: plain, patience: a.limits.patience}
		header := w.Header()
		header.Set("Cache-Control", "no-store")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")

		r, err := a.admit(r, route)
		if err == nil {
			if route.needs != anyone {
				a.holdDuringStartup(r.Context())
			}
			err = route.handle(w, r)
		}
		if err != nil {
			a.writeError(w, r, route, err)
		}
		code, took := cmp.Or(w.code, http.StatusOK), time.Since(began)
		a.metrics.observe(route, code, took)
		level := slog.LevelDebug
		if route.needs&(manage|backUp) != 0 && err == nil {
			level = slog.LevelInfo // So that the diagnostics tell who changed or removed an experiment, or took a backup.
		}
		a.Logger.Log(r.Context(), level, "http", "method", r.Method, "path", route.logged(r), "code", code, "took", took,
			"from", r.RemoteAddr, "by", callerOf(r).Name)
	})
}

// logged is the path without a unit's id, which an erasure could not take back out of a log.
func (route route) logged(r *http.Request) string {
	return strings.NewReplacer("{name}", r.PathValue("name"), "{$}", "").Replace(route.path)
}

func (a *httpAPI) starting() bool {
	select {
	case <-a.Started:
		return false
	default:
		return a.Started != nil
	}
}

func (a *httpAPI) holdDuringStartup(ctx context.Context) {
	if a.starting() {
		select {
		case <-a.Started:
		case <-ctx.Done():
		case <-time.After(time.Until(a.holdUntil)):
		}
	}
}

func (a *httpAPI) healthy(w http.ResponseWriter, _ *http.Request) error {
	return writeJSON(w, http.StatusOK, map[string]string{"status": "ok"})
}

func (a *httpAPI) ready(w http.ResponseWriter, r *http.Request) error {
	err := a.service.Ready()
	if err == nil && a.starting() {
		err = errors.New("starting")
	}
	switch {
	case err == nil:
		return a.healthy(w, r)
	case callerOf(r).may(readMetrics) && a.checkHost(r) == nil:
		return refuse(http.StatusServiceUnavailable, "not ready: %v", err)
	}
	// The reason may name brokers and directories.
	return refuse(http.StatusServiceUnavailable, "not ready")
}

func (a *httpAPI) peer(w http.ResponseWriter, r *http.Request) error {
	body := a.pace(w, r)
	defer body.Close()
	forwarded := *r
	forwarded.Body = body
	a.service.PeerHandler().ServeHTTP(w, &forwarded)
	return nil
}
