//go:build compat

package compat

import (
	"bytes"
	"encoding/json"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

const operatorToken, feederToken = "the-operator", "the-feeder"

type object = map[string]any

// service is one run of serve.
type service struct {
	*programtest.Process
	build     *build
	data, url string
	// started is no later than the process's start.
	started time.Time
	// repeatedWrite says that a write got 503, and so may have been applied twice.
	repeatedWrite atomic.Bool
}

func (b *build) launch(t *testing.T, data string, variables []string) *service {
	s := &service{build: b, data: data, started: time.Now()}
	variables = append(slices.Clip(variables), "BESTBASIS_TOKEN="+operatorToken, "BESTBASIS_FEED_TOKEN="+feederToken)
	s.Process = b.Start(t, variables, "serve", "--data", data, "--listen", "127.0.0.1:0")
	s.url = s.AwaitURL()
	return s
}

func (b *build) serve(t *testing.T, data string, variables []string) *service {
	s := b.launch(t, data, variables)
	s.get(t, "/readyz")
	return s
}

// call repeats a call that is answered with 503, as the API asks, and ends the test on any other refusal.
func (s *service) call(t *testing.T, token, method, path string, body any) (reply []byte) {
	t.Helper()
	var code int
	eventually(t, s.build.name+" to answer "+path, func() bool {
		var err error
		code, reply, err = programtest.Call(t.Context(), token, method, s.url+path, body)
		check(t, err)
		if code == http.StatusServiceUnavailable && method != http.MethodGet {
			s.repeatedWrite.Store(true)
		}
		return code != http.StatusServiceUnavailable
	})
	if code >= http.StatusMultipleChoices {
		t.Fatalf("%s answers %s %s with %d %s", s.build.name, method, path, code, reply)
	}
	return reply
}

func (s *service) get(t *testing.T, path string) []byte {
	t.Helper()
	return s.call(t, operatorToken, http.MethodGet, path, nil)
}

// command runs a build's command against the service.
func (s *service) command(t *testing.T, b *build, args ...string) string {
	t.Helper()
	return b.Start(t, []string{"BESTBASIS_TOKEN=" + operatorToken, "BESTBASIS_URL=" + s.url}, args...).Printed()
}

func (s *service) end(t *testing.T, signal os.Signal) {
	t.Helper()
	if code := s.End(signal); signal == syscall.SIGTERM && code != 0 {
		t.Fatalf("%s ended with status %d", s.build.name, code)
	}
}

// decode keeps numbers as they are written, so that equal ones are equal to the bit.
func decode[Value any](t *testing.T, text []byte) (value Value) {
	t.Helper()
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		t.Fatalf("%v: %.200s", err, text)
	}
	return value
}
