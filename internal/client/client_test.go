package client

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

func clientOf(t *testing.T, handler http.HandlerFunc) *Client {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	c, err := New(strings.TrimPrefix(server.URL, "http://"), "", nil)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestACallIsSentAgainDuringAHandover(t *testing.T) {
	var calls atomic.Int32
	c := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		if calls.Add(1) < 3 {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = io.Copy(w, r.Body)
	})
	var echoed int
	if _, err := c.Call(t.Context(), http.MethodPost, "/", []byte("7"), &echoed); err != nil || echoed != 7 || calls.Load() != 3 {
		t.Errorf("got %d after %d calls: %v", echoed, calls.Load(), err)
	}
}

func TestARedirectIsNoSuccessAndItsTextCannotDriveATerminal(t *testing.T) {
	c := clientOf(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", "/elsewhere")
		http.Error(w, "\x1b[2J", http.StatusFound)
	})
	_, err := c.Call(t.Context(), http.MethodDelete, "/", nil, new(any))
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Error() != `302 Found: \x1b[2J` {
		t.Errorf("got %v", err)
	}
}
