package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
)

type object = map[string]any

// cluster is a broker with topics that one test has to itself. Nil stands for none.
type cluster struct {
	brokers []string
	prefix  string
}

var topicRoles = []string{"requests", "observations", "results", "rejected", "state"}

func newCluster(t *testing.T) *cluster {
	c := &cluster{prefix: "e2e-" + strings.ToLower(rand.Text()[:10])}
	if brokers := os.Getenv("BESTBASIS_TEST_BROKERS"); brokers != "" {
		c.brokers = strings.Split(brokers, ",")
		admin := kadm.NewClient(c.client(t))
		t.Cleanup(func() {
			for _, role := range topicRoles {
				_, _ = admin.DeleteTopic(context.Background(), c.topic(role))
			}
		})
		return c
	}
	fake, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.GroupMinSessionTimeout(time.Second))
	check(t, err)
	t.Cleanup(fake.Close)
	c.brokers = fake.ListenAddrs()
	return c
}

func (c *cluster) topic(role string) string { return c.prefix + "." + role }

func (c *cluster) client(t *testing.T, options ...kgo.Opt) *kgo.Client {
	client, err := kgo.NewClient(append(options, kgo.SeedBrokers(c.brokers...), kgo.ProducerLinger(0), kgo.DisableClientMetrics())...)
	check(t, err)
	t.Cleanup(client.Close)
	return client
}

func (c *cluster) variables() []string {
	if c == nil {
		return nil
	}
	variables := []string{
		"BESTBASIS_BROKERS=" + strings.Join(c.brokers, ","), "BESTBASIS_KAFKA_GROUP=" + c.prefix,
		"BESTBASIS_KAFKA_PARTITIONS=3", "BESTBASIS_KAFKA_SESSION_TIMEOUT=2s",
	}
	for _, role := range topicRoles {
		variables = append(variables, "BESTBASIS_KAFKA_TOPICS_"+strings.ToUpper(role)+"="+c.topic(role))
	}
	return variables
}

// inBothModes runs a test embedded, and on Kafka.
func inBothModes(t *testing.T, test func(*testing.T, *cluster)) {
	t.Parallel()
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		test(t, nil)
	})
	t.Run("kafka", func(t *testing.T) {
		t.Parallel()
		test(t, newCluster(t))
	})
}

// service is serve on one directory, through any number of restarts.
type service struct {
	*process
	cluster   *cluster
	data, url string
}

func serve(t *testing.T, c *cluster) *service {
	s := &service{process: &process{t: t}, cluster: c, data: t.TempDir()}
	s.restart()
	return s
}

func (s *service) launch() *process {
	return start(s.t, s.cluster.variables(), "serve", "--data", s.data, "--listen", "127.0.0.1:0")
}

func (s *service) restart() {
	s.t.Helper()
	s.process = s.launch()
	s.url = s.await(`msg=listening url=(\S+)`)
	eventually(s.t, "the service to be ready", func() bool { return s.try(http.MethodGet, "/readyz", nil, nil) == nil })
}

// try makes one call. A body that is not a string is sent as JSON.
func (s *service) try(method, path string, body, reply any) error {
	data, err := json.Marshal(body)
	if text, isText := body.(string); isText || body == nil {
		data = []byte(text)
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, s.url+path, bytes.NewReader(data))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	data, err = io.ReadAll(response.Body)
	switch {
	case err == nil && response.StatusCode >= http.StatusMultipleChoices:
		return fmt.Errorf("%s %s: %d %s", method, path, response.StatusCode, data)
	case err == nil && reply != nil:
		return json.Unmarshal(data, reply)
	}
	return err
}

// call repeats a call that is answered with 503, as the API asks.
func call[Reply any](s *service, method, path string, body any) (reply Reply) {
	s.t.Helper()
	eventually(s.t, "an answer to "+path, func() bool {
		err := s.try(method, path, body, &reply)
		if err != nil && strings.Contains(err.Error(), ": 503 ") {
			return false
		}
		check(s.t, err)
		return true
	})
	return reply
}

func (s *service) create(document string) {
	s.t.Helper()
	call[object](s, http.MethodPost, "/v1/experiments", document)
}

func (s *service) status(name string) *api.Status {
	s.t.Helper()
	return call[*api.Status](s, http.MethodGet, "/v1/experiments/"+name, nil)
}

func (s *service) finalStatus(name string) (st *api.Status) {
	s.t.Helper()
	eventually(s.t, name+" to end", func() bool {
		st = s.status(name)
		return st.State != api.Running
	})
	return st
}

func (s *service) requests(name string) []pipeline.Request {
	s.t.Helper()
	return call[pipeline.RequestPage](s, http.MethodGet, "/v1/experiments/"+name+"/requests", nil).Requests
}

func (s *service) observe(messages []object) pipeline.Receipt {
	s.t.Helper()
	receipt := call[pipeline.Receipt](s, http.MethodPost, "/v1/observations", messages)
	if len(receipt.Rejected) > 0 {
		s.t.Fatalf("rejected: %+v", receipt.Rejected)
	}
	return receipt
}
