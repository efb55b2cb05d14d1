package programtest

import (
	"context"
	"crypto/rand"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
)

// Cluster is a broker with topics that one test has to itself. Nil stands for none.
type Cluster struct {
	Brokers []string
	prefix  string
}

var topicRoles = []string{"requests", "observations", "results", "rejected", "state"}

// NewCluster uses the broker in BESTBASIS_TEST_BROKERS, or else kfake.
func NewCluster(t *testing.T) *Cluster {
	if brokers := os.Getenv("BESTBASIS_TEST_BROKERS"); brokers != "" {
		c := ClusterAt(strings.Split(brokers, ","))
		admin := kadm.NewClient(c.Client(t))
		t.Cleanup(func() {
			for _, role := range topicRoles {
				_, _ = admin.DeleteTopic(context.Background(), c.Topic(role))
			}
		})
		return c
	}
	fake, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.GroupMinSessionTimeout(time.Second))
	Check(t, err)
	t.Cleanup(fake.Close)
	return ClusterAt(fake.ListenAddrs())
}

// ClusterAt uses brokers that end with the test.
func ClusterAt(brokers []string) *Cluster {
	return &Cluster{Brokers: brokers, prefix: "e2e-" + strings.ToLower(rand.Text()[:10])}
}

// Topic names the topic that has a role, such as requests.
func (c *Cluster) Topic(role string) string { return c.prefix + "." + role }

// Client is closed with the test.
func (c *Cluster) Client(t *testing.T, options ...kgo.Opt) *kgo.Client {
	client, err := kgo.NewClient(append(options, kgo.SeedBrokers(c.Brokers...), kgo.ProducerLinger(0), kgo.DisableClientMetrics())...)
	Check(t, err)
	t.Cleanup(client.Close)
	return client
}

// Variables are the settings that put the program on the cluster.
func (c *Cluster) Variables() []string {
	if c == nil {
		return nil
	}
	variables := []string{
		"BESTBASIS_BROKERS=" + strings.Join(c.Brokers, ","), "BESTBASIS_KAFKA_GROUP=" + c.prefix,
		"BESTBASIS_KAFKA_PARTITIONS=3", "BESTBASIS_KAFKA_SESSION_TIMEOUT=2s",
	}
	for _, role := range topicRoles {
		variables = append(variables, "BESTBASIS_KAFKA_TOPICS_"+strings.ToUpper(role)+"="+c.Topic(role))
	}
	return variables
}
