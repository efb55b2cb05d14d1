package httpapi

import (
	"net/http"
	"strconv"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// metrics takes every label's values from a fixed list, so that no caller can add a series.
type metrics struct {
	handler  http.Handler
	calls    *prometheus.CounterVec
	duration *prometheus.HistogramVec
}

func newMetrics(service backend) *metrics {
	m := &metrics{
		calls: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "bestbasis_http_requests_total", Help: "HTTP calls answered.",
		}, []string{"method", "route", "code"}),
		duration: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "bestbasis_http_request_duration_seconds", Help: "Time to answer an HTTP call.",
			Buckets: prometheus.ExponentialBuckets(0.001, 3, 10),
		}, []string{"method", "route"}),
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.calls, m.duration,
		prometheus.CollectorFunc(func(out chan<- prometheus.Metric) { collect(service, out) }),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collectors.NewBuildInfoCollector())
	m.handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return m
}

func (m *metrics) observe(route route, code int, took time.Duration) {
	m.calls.WithLabelValues(route.method, route.path, strconv.Itoa(code)).Inc()
	m.duration.WithLabelValues(route.method, route.path).Observe(took.Seconds())
}

func collect(service backend, out chan<- prometheus.Metric) {
	const counter, gauge = prometheus.CounterValue, prometheus.GaugeValue
	emit := func(kind prometheus.ValueType, name, help string, labels prometheus.Labels, value int64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("bestbasis_"+name, help, nil, labels), kind, float64(value))
	}
	stats := service.Stats()
	for outcome, count := range map[string]int64{
		"accepted": stats.Accepted, "duplicate": stats.Duplicate, "late": stats.Late, "rejected": stats.Rejected,
	} {
		emit(counter, "observations_total", "Observations, by what became of them.", prometheus.Labels{"outcome": outcome}, count)
	}
	for _, state := range []string{api.Running, api.Done, api.Undecided, api.Stopped} {
		emit(gauge, "experiments", "Experiments on this instance.", prometheus.Labels{"state": state}, int64(stats.Experiments[state]))
	}
	emit(counter, "log_records_total", "Records applied from the journal.", nil, stats.Records)
	emit(counter, "log_batches_total", "Batches of records committed.", nil, stats.Batches)
	emit(counter, "rounds_total", "Rounds folded.", nil, stats.Rounds)
	emit(gauge, "partitions_owned", "Partitions of the journal on this instance.", nil, int64(stats.Owned))
	emit(gauge, "partitions_halted", "Partitions that have stopped and need an operator.", nil, int64(stats.Halted))
	emit(gauge, "unsent_messages", "Messages waiting to be published.", nil, int64(stats.Unsent))
	for name, source := range stats.Sources {
		for outcome, count := range map[string]int64{"taken": source.Taken, "passed": source.Passed, "bad": source.Bad, "unmatched": source.Unmatched} {
			emit(counter, "source_records_total", "Records read from a source, by what became of them.", prometheus.Labels{"source": name, "outcome": outcome}, count)
		}
		labels := prometheus.Labels{"source": name}
		emit(gauge, "source_lag_seconds", "How far a source's watermark is behind.", labels, int64(source.Lag.Seconds()))
		emit(gauge, "source_failing", "1 if a source is halted or cannot be read.", labels, map[bool]int64{true: 1}[source.Failing])
	}
	var ready int64
	if service.Ready() == nil {
		ready = 1
	}
	emit(gauge, "ready", "1 if the broker and the store are usable.", nil, ready)
}

func (a *httpAPI) serveMetrics(w http.ResponseWriter, r *http.Request) error {
	a.metrics.handler.ServeHTTP(w, r)
	return nil
}
