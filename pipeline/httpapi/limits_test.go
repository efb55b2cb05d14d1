package httpapi

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/bestbasis/bestbasis/pipeline"
)

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

// observer is a service whose Observe is a function of the test's.
type observer struct {
	failing
	observe func(ctx context.Context) error
}

func (o observer) Observe(ctx context.Context, body []byte) (pipeline.Receipt, error) {
	return pipeline.Receipt{Accepted: len(body), Rejected: []pipeline.Rejection{}}, o.observe(ctx)
}

var acceptAll = observer{observe: func(context.Context) error { return nil }}

func TestBodiesPastTheLimitAreRefused(t *testing.T) {
	limits := defaultLimits
	limits.observationsBody = 4 << 10
	s := serve(t, acceptAll, Config{}, limits)
	full := strings.Repeat(" ", 4<<10)
	s.expect(200, `"accepted":4096`, "POST /v1/observations", full)
	s.expect(200, `"accepted":4096`, "POST /v1/observations", gzipped(full), "Content-Encoding: gzip")
	s.expect(413, "larger than 4 KiB", "POST /v1/observations", full+" ")
	s.expect(413, "larger than 4 KiB", "POST /v1/observations", gzipped(full+" "), "Content-Encoding: gzip")
	s.expect(400, "could not be read", "POST /v1/observations", gzipped(full)[:20], "Content-Encoding: gzip")
	s.expect(415, "use gzip", "POST /v1/observations", "", "Content-Encoding: br")
	if got := s.stream("POST /v1/observations", io.MultiReader(strings.NewReader(full+" "))); got.code != 413 {
		t.Errorf("with no declared length: %+v", got)
	}
	if held := s.api.buffered.Load(); held != 0 {
		t.Errorf("%d bytes are still counted", held)
	}
}

func TestPiecesMakeUpTheBody(t *testing.T) {
	for _, length := range []int{0, 1, 512, 513, 256 << 10, 700_001} {
		body := make([]byte, length)
		_, _ = rand.NewChaCha8([32]byte{}).Read(body)
		for _, expected := range []int64{-1, int64(length)} {
			pieces, err := readPieces(iotest.HalfReader(bytes.NewReader(body)), expected)
			if err != nil || !bytes.Equal(bytes.Join(pieces, nil), body) {
				t.Errorf("%d bytes, expecting %d: %v", length, expected, err)
			}
		}
	}
}

func TestBodiesShareABoundedMemory(t *testing.T) {
	limits := defaultLimits
	limits.allBodies = 1000
	entered, release := make(chan struct{}, 2), make(chan struct{})
	s := serve(t, observer{observe: func(context.Context) error {
		entered <- struct{}{}
		<-release
		return nil
	}}, Config{}, limits)
	body, first := strings.Repeat(" ", 600), make(chan answer)
	go func() { first <- s.call("POST /v1/observations", body) }()
	<-entered
	s.expect(429, "again", "POST /v1/observations", body)
	close(release)
	<-first
	s.expect(200, "", "POST /v1/observations", body)
}

func TestTinyMessagesAreChargedForTheirReceipt(t *testing.T) {
	limits := defaultLimits
	limits.allBodies = 100 * receiptBytes
	for _, body := range []string{strings.Repeat("1\n", 500), strings.Repeat("1\r", 500), "[" + strings.Repeat("1,", 500) + "1]"} {
		entered, release := make(chan struct{}, 4), make(chan struct{})
		s := serve(t, observer{observe: func(context.Context) error {
			if entered <- struct{}{}; len(entered) == 1 {
				<-release
			}
			return nil
		}}, Config{}, limits)
		first := make(chan answer)
		go func() { first <- s.call("POST /v1/observations", body) }()
		for len(entered) == 0 {
			time.Sleep(time.Millisecond)
		}
		second, small := s.call("POST /v1/observations", body), s.call("POST /v1/observations", "{}")
		close(release)
		if got := [3]int{(<-first).code, second.code, small.code}; got != [3]int{200, 429, 200} {
			t.Errorf("%.10q: one such body, a second and a small one got %v", body, got)
		}
	}
}

func TestSlowClientsAreCutOff(t *testing.T) {
	t.Parallel()
	limits := defaultLimits
	limits.patience = 2 * time.Second // The test itself must never be that slow, even on a busy machine.
	s := serve(t, acceptAll, Config{}, limits)
	const head = "POST /v1/observations HTTP/1.1\r\nHost: localhost\r\n"
	var clients sync.WaitGroup
	defer clients.Wait()
	for sent, want := range map[string]string{
		head + "Content-Encoding: gzip\r\nContent-Length: 9\r\n\r\n": "HTTP/1.1 408",
		head:                                "",
		head + "Content-Length: 9\r\n\r\n{": "HTTP/1.1 408",
		head + "Content-Length: 999999999999\r\n\r\n": "HTTP/1.1 413",
	} {
		conn, err := net.Dial("tcp", s.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		fmt.Fprint(conn, sent)
		clients.Go(func() {
			defer conn.Close()
			if got, err := io.ReadAll(conn); err != nil || !strings.HasPrefix(string(got), want) {
				t.Errorf("%q: got %q, %v", sent, got, err)
			}
		})
	}
}

func TestTheClientsDeadlineDoesNotCutTheServicesWorkShort(t *testing.T) {
	t.Parallel()
	limits := defaultLimits
	limits.patience = 2 * time.Second
	s := serve(t, observer{observe: func(ctx context.Context) error {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(3 * limits.patience / 2):
			return nil
		}
	}}, Config{}, limits)
	s.expect(200, "", "POST /v1/observations", gzipped("{}"), "Content-Encoding: gzip")
}
