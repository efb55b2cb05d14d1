package e2e

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

// pacedClient is the outside client, behind a door that lets its rounds through one at a time, to one instance.
type pacedClient struct {
	t      *testing.T
	target atomic.Pointer[url.URL]
	turns  chan struct{}

	ended   chan struct{}
	printed []byte
	err     error
}

func startPacedClient(s *service, driver string, args ...string) *pacedClient {
	c := &pacedClient{t: s.T, turns: make(chan struct{}), ended: make(chan struct{})}
	c.aimAt(s)
	proxy := &httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(c.target.Load()) },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusServiceUnavailable) },
	}
	door := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/observations" {
			select {
			case <-c.turns:
			case <-c.ended:
			}
		}
		proxy.ServeHTTP(w, r)
	}))
	s.T.Cleanup(door.Close)
	go func() {
		defer close(c.ended)
		c.printed, c.err = exec.CommandContext(s.T.Context(), "python3", append([]string{driver, door.URL}, args...)...).CombinedOutput()
	}()
	return c
}

func (c *pacedClient) aimAt(s *service) {
	target, err := url.Parse(s.url)
	check(c.t, err)
	c.target.Store(target)
}

// allow returns with the last of so many rounds on its way.
func (c *pacedClient) allow(rounds int) {
	c.t.Helper()
	for range rounds {
		select {
		case c.turns <- struct{}{}:
		case <-c.ended:
			c.t.Fatalf("the client ended early: %v: %s", c.err, c.printed)
		}
	}
}

func (c *pacedClient) finish() {
	c.t.Helper()
	close(c.turns)
	if <-c.ended; c.err != nil || !strings.Contains(string(c.printed), "right") {
		c.t.Fatalf("%v: %s", c.err, c.printed)
	}
}

// joinEmpty starts an instance on an empty directory. The long form has the default partitions and session timeout.
func joinEmpty(t *testing.T, c *cluster) *service {
	variables := slices.DeleteFunc(c.Variables(), func(pair string) bool {
		return slow && (strings.Contains(pair, "_PARTITIONS=") || strings.Contains(pair, "_SESSION_TIMEOUT="))
	})
	s := &service{cluster: c, data: t.TempDir()}
	s.process = start(t, variables, "serve", "--data", s.data, "--listen", "127.0.0.1:0")
	s.url = s.AwaitURL()
	return s
}

// exceedsZero reads a series of the instance's metrics.
func (s *service) exceedsZero(series string) bool {
	request, err := http.NewRequestWithContext(s.T.Context(), http.MethodGet, s.url+"/metrics", nil)
	check(s.T, err)
	response, err := http.DefaultClient.Do(request)
	check(s.T, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	check(s.T, err)
	return regexp.MustCompile(`(?m)^bestbasis_` + regexp.QuoteMeta(series) + ` [1-9]`).Match(metrics)
}

func awaitSnapshot(t *testing.T, c *cluster) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for client := c.Client(t, kgo.ConsumeTopics(c.Topic("state"))); ; {
		fetches := client.PollFetches(ctx)
		check(t, fetches.Err())
		if slices.ContainsFunc(fetches.Records(), func(r *kgo.Record) bool { return strings.HasSuffix(string(r.Key), "/manifest") }) {
			return
		}
	}
}

// Both instances die with their disks, so the one that ends the experiment has nothing but the topics.
func TestTwoInstancesDieWithTheirDisksAndChangeNoResult(t *testing.T) {
	t.Parallel()
	needTools(t, "python3")
	const driver = "../../shared/drive.py"
	if _, err := os.Stat(driver); err != nil {
		t.Skip("needs ../shared beside the checkout")
	}
	name := "trial-subgroups"
	if slow {
		name = "ads-slots"
	}
	instance := "../../shared/instances/" + name + ".json"
	embedded := serve(t, nil)
	startPacedClient(embedded, driver, instance).finish()
	want := embedded.status(name)

	c := programtest.NewCluster(t)
	owner, other := joinEmpty(t, c), joinEmpty(t, c)
	eventually(t, "both instances to have partitions", func() bool {
		return owner.exceedsZero("partitions_owned") && other.exceedsZero("partitions_owned") &&
			owner.try(http.MethodGet, "/v1/experiments", nil, nil) == nil
	})
	client := startPacedClient(other, driver, instance, "--messy")
	client.allow(3)
	if other.exceedsZero(`experiments{state="running"}`) {
		owner, other = other, owner
		client.aimAt(other)
	}
	if slow {
		awaitSnapshot(t, c)
	}

	// The kill meets a round on its way, and the heir must know of all that was acknowledged before it.
	replace := func(victim *service, heir func() *service) *service {
		client.allow(4)
		acknowledged := victim.status(name).Messages.Accepted
		client.allow(1)
		killed := time.Now()
		victim.End(os.Kill)
		check(t, os.RemoveAll(victim.data))
		s := heir()
		client.aimAt(s)
		if accepted := s.status(name).Messages.Accepted; accepted < acknowledged {
			t.Errorf("the heir knows %d of %d acknowledged messages", accepted, acknowledged)
		}
		t.Logf("the experiment was served again %v after the kill", time.Since(killed).Round(100*time.Millisecond))
		if slow {
			s.Await("restored a snapshot")
		}
		return s
	}
	replace(owner, func() *service { return other })
	last := replace(other, func() *service { return joinEmpty(t, c) })
	client.finish()
	got := last.status(name)
	if sameResult(t, got, want); got.Messages.Duplicate == 0 || len(got.Warnings) != len(want.Warnings) {
		t.Errorf("the run has %+v and %+v", got.Messages, got.Warnings)
	}
}
