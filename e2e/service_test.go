package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/programtest"
	"github.com/bestbasis/bestbasis/pipeline"
)

type object = map[string]any

type cluster = programtest.Cluster

// inBothModes runs a test embedded, and on Kafka.
func inBothModes(t *testing.T, test func(*testing.T, *cluster)) {
	t.Parallel()
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		test(t, nil)
	})
	t.Run("kafka", func(t *testing.T) {
		t.Parallel()
		test(t, programtest.NewCluster(t))
	})
}

// service is serve on one directory, through any number of restarts.
type service struct {
	process
	cluster   *cluster
	data, url string
	// settings are more variables.
	settings []string
}

func serve(t *testing.T, c *cluster) *service { return serveWith(t, c, nil) }

func serveWith(t *testing.T, c *cluster, settings []string) *service {
	s := &service{process: process{&programtest.Process{T: t}}, cluster: c, data: t.TempDir(), settings: settings}
	s.restart()
	return s
}

func (s *service) launch() process {
	return start(s.T, append(s.cluster.Variables(), s.settings...), "serve", "--data", s.data, "--listen", "127.0.0.1:0")
}

func (s *service) restart() {
	s.T.Helper()
	s.process = s.launch()
	s.url = s.AwaitURL()
	eventually(s.T, "the service to be ready", func() bool { return s.try(http.MethodGet, "/readyz", nil, nil) == nil })
}

// try makes one call. A body that is not a string is sent as JSON.
func (s *service) try(method, path string, body, reply any) error {
	code, data, err := programtest.Call(s.T.Context(), "", method, s.url+path, body)
	switch {
	case err == nil && code >= http.StatusMultipleChoices:
		return fmt.Errorf("%s %s: %d %s", method, path, code, data)
	case err == nil && reply != nil:
		return json.Unmarshal(data, reply)
	}
	return err
}

// call repeats a call that is answered with 503, as the API asks.
func call[Reply any](s *service, method, path string, body any) (reply Reply) {
	s.T.Helper()
	eventually(s.T, "an answer to "+path, func() bool {
		err := s.try(method, path, body, &reply)
		if err != nil && strings.Contains(err.Error(), ": 503 ") {
			return false
		}
		check(s.T, err)
		return true
	})
	return reply
}

func (s *service) create(document string) {
	s.T.Helper()
	call[object](s, http.MethodPost, "/v1/experiments", document)
}

func (s *service) status(name string) *api.Status {
	s.T.Helper()
	return call[*api.Status](s, http.MethodGet, "/v1/experiments/"+name, nil)
}

func (s *service) finalStatus(name string) (st *api.Status) {
	s.T.Helper()
	eventually(s.T, name+" to end", func() bool {
		st = s.status(name)
		return st.State != api.Running
	})
	return st
}

func (s *service) requests(name string) []pipeline.Request {
	s.T.Helper()
	return call[pipeline.RequestPage](s, http.MethodGet, "/v1/experiments/"+name+"/requests", nil).Requests
}

func (s *service) observe(messages []object) pipeline.Receipt {
	s.T.Helper()
	receipt := call[pipeline.Receipt](s, http.MethodPost, "/v1/observations", messages)
	if len(receipt.Rejected) > 0 {
		s.T.Fatalf("rejected: %+v", receipt.Rejected)
	}
	return receipt
}
