// Package httpapi serves a pipeline.Service over HTTP: the JSON API, the dashboard, metrics and probes.
package httpapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
)

// Config sets up the server. The zero value serves localhost with no tokens.
type Config struct {
	// Token is the operator's bearer token. Without one, everybody is an operator.
	Token string
	// FeedToken may read requests, assign units and post observations. It needs Token to be set.
	FeedToken string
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
		Config: config, service: service, limits: limits, metrics: newMetrics(service),
		crossOrigin: http.NewCrossOriginProtection(), holdUntil: time.Now().Add(limits.startupHold), heavy: make(chan struct{}, 1),
	}
}

// route is one operation. Its handler returns an error only if it has written nothing.
type route struct {
	method, path string
	needs        role
	handle       func(http.ResponseWriter, *http.Request) error
}

func (a *httpAPI) routes() []route {
	return []route{
		{"POST", "/v1/experiments", operator, a.create},
		{"GET", "/v1/experiments", viewer, a.list},
		{"GET", "/v1/experiments/{name}", viewer, a.status},
		{"PATCH", "/v1/experiments/{name}", operator, a.change},
		{"DELETE", "/v1/experiments/{name}", operator, a.delete},
		{"GET", "/v1/experiments/{name}/requests", feeder, a.requests},
		{"GET", "/v1/experiments/{name}/split", feeder, a.split},
		{"POST", "/v1/experiments/{name}/assign", feeder, a.assign},
		{"POST", "/v1/experiments/{name}/stop", operator, a.stop},
		{"POST", "/v1/experiments/{name}/resume", operator, a.resume},
		{"GET", "/v1/experiments/{name}/export", viewer, a.export},
		{"GET", "/v1/experiments/{name}/report", viewer, a.report},
		{"POST", "/v1/observations", feeder, a.observe},
		{"GET", "/v1/backup", operator, a.backup},
		{"GET", "/openapi.json", feeder, a.openAPI},
		{"GET", "/schemas/{file}", feeder, a.schema},
		{"GET", "/metrics", viewer, a.serveMetrics},
		{"GET", "/healthz", anyone, a.healthy},
		{"GET", "/readyz", anyone, a.ready},
		{"GET", "/{$}", viewer, a.listPage},
		{"GET", "/experiments/{name}", viewer, a.experimentPage},
		{"GET", "/sign-in", anyone, toDashboard},
		{"POST", "/sign-in", anyone, a.signIn},
		{"POST", "/sign-out", anyone, a.signOut},
		// Instances sign what they send each other.
		{"POST", pipeline.PeerPath, anyone, a.peer},
	}
}

func (a *httpAPI) server() *http.Server {
	mux := http.NewServeMux()
	methods := map[string][]string{}
	for _, route := range a.routes() {
		mux.Handle(route.method+" "+route.path, a.handler(route))
		methods[route.path] = append(methods[route.path], route.method)
	}
	for path, allowed := range methods {
		mux.Handle(path, a.handler(route{"other", "other", feeder, func(w http.ResponseWriter, _ *http.Request) error {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			return refuse(http.StatusMethodNotAllowed, "this route takes %s", strings.Join(allowed, ", "))
		}}))
	}
	mux.Handle("/", a.handler(route{"other", "other", feeder, func(http.ResponseWriter, *http.Request) error {
		return refuse(http.StatusNotFound, "no such route; /openapi.json lists them")
	}}))
	return &http.Server{
		Handler:           mux,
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

		err := a.admit(r, route)
		if err == nil {
			if route.needs != anyone {
				a.holdDuringStartup(r.Context())
			}
			err = route.handle(w, r)
		}
		if err != nil {
			a.writeError(w, r, err)
		}
		code, took := cmp.Or(w.code, http.StatusOK), time.Since(began)
		a.metrics.observe(route, code, took)
		level := slog.LevelDebug
		if route.needs == operator && err == nil {
			level = slog.LevelInfo // So that the diagnostics tell who changed or removed an experiment, or took a backup.
		}
		a.Logger.Log(r.Context(), level, "http", "method", r.Method, "path", r.URL.Path, "code", code, "took", took, "from", r.RemoteAddr)
	})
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
	case a.roleOf(r) >= viewer && a.checkHost(r) == nil:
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
