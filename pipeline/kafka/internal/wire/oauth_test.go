package wire

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestTokenIsRenewedEarlyAndOutlastsItsServer(t *testing.T) {
	t.Parallel()
	var issued atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"token-%d","expires_in":3600}`, issued.Add(1))
	}))
	defer server.Close()
	mechanism, err := newBearer(SASL{Username: "id", Password: "secret", OAuth: OAuth{TokenURL: server.URL}})
	if err != nil {
		t.Fatal(err)
	}
	b := mechanism.(*bearer)
	after := func(passed time.Duration, want string) {
		t.Helper()
		// A renewal that is slow goes on behind the sign-in.
		wait := func() { <-b.renewal.DoChan("", func() (any, error) { return nil, nil }) }
		b.asked, b.due, b.expiry = b.asked.Add(-passed), b.due.Add(-passed), b.expiry.Add(-passed)
		_, _ = b.current(t.Context())
		wait()
		got, err := b.current(t.Context())
		if wait(); !strings.Contains(fmt.Sprint(got, err), want) {
			t.Fatalf("got %q and the error %v, want %q", got, err, want)
		}
	}
	after(0, "token-1")
	after(40*time.Minute, "token-1")
	after(10*time.Minute, "token-2")
	server.Close()
	after(50*time.Minute, "token-2")
	after(11*time.Minute, "no token from")
}
