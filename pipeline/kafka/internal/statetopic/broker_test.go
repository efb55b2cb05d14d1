package statetopic

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/goleak"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// broker holds an observations topic and a state topic of one partition each. Its own client is franz-go, so that
// what the tests write and read does not go through the code that they test.
type broker struct {
	t *testing.T
	// fake is nil on Apache Kafka.
	fake      *kfake.Cluster
	addresses []string
	client    *kgo.Client

	observations, state string
}

// newBroker gives the cluster at BESTBASIS_TEST_BROKERS, or else a kfake.
func newBroker(t *testing.T) *broker {
	if addresses := os.Getenv("BESTBASIS_TEST_BROKERS"); addresses != "" {
		return brokerAt(t, strings.Split(addresses, ","), "test-"+rand.Text()[:10])
	}
	return newFakeBroker(t)
}

// newFakeBroker has the default topic names.
func newFakeBroker(t *testing.T) *broker {
	fake, err := kfake.NewCluster(kfake.NumBrokers(1))
	check(t, err)
	t.Cleanup(fake.Close)
	b := brokerAt(t, fake.ListenAddrs(), "bestbasis")
	b.fake = fake
	return b
}

func brokerAt(t *testing.T, addresses []string, prefix string) *broker {
	b := &broker{t: t, addresses: addresses, observations: prefix + ".observations", state: prefix + ".state"}
	b.client = b.newClient()
	admin := kadm.NewClient(b.client)
	for topic, policy := range map[string]string{b.observations: "delete", b.state: "compact"} {
		_, err := admin.CreateTopic(t.Context(), 1, -1, map[string]*string{"cleanup.policy": &policy}, topic)
		check(t, err)
		t.Cleanup(func() { _, _ = admin.DeleteTopic(context.Background(), topic) })
	}
	return b
}

func (b *broker) newClient(options ...kgo.Opt) *kgo.Client {
	client, err := kgo.NewClient(append(options, kgo.SeedBrokers(b.addresses...), kgo.ProducerLinger(0), kgo.DisableClientMetrics())...)
	check(b.t, err)
	b.t.Cleanup(client.Close)
	return client
}

func (b *broker) produce(key string, value []byte) {
	check(b.t, b.client.ProduceSync(b.t.Context(), &kgo.Record{Topic: b.state, Key: []byte(key), Value: value}).FirstErr())
}

// consume returns all that the state topic holds, which must be something.
func (b *broker) consume() (records []*kgo.Record) {
	client := b.newClient(kgo.ConsumeTopics(b.state))
	defer client.Close()
	for end := int64(1); len(records) == 0 || records[len(records)-1].Offset+1 < end; {
		fetches := client.PollFetches(b.t.Context())
		check(b.t, fetches.Err())
		fetches.EachPartition(func(p kgo.FetchTopicPartition) { end = p.HighWatermark })
		records = append(records, fetches.Records()...)
	}
	return records
}

func (b *broker) compact() {
	if b.fake != nil {
		b.fake.Compact()
	}
}

// open is a new instance, with an empty store.
func (b *broker) open() *Topic {
	logger := slog.New(slog.NewTextHandler(b.t.Output(), nil))
	client, err := wire.NewClient(wire.Config{Brokers: b.addresses, Topics: []string{b.observations, b.state}, Logger: logger})
	check(b.t, err)
	b.t.Cleanup(client.Close)
	store, err := state.Open("", state.Options{})
	check(b.t, err)
	b.t.Cleanup(func() { check(b.t, store.Close()) })
	topic := &Topic{Client: client, Store: store, Name: b.state, Observations: b.observations, ConsumerGroup: b.state}
	check(b.t, topic.Open(b.t.Context()))
	return topic
}

func (b *broker) newArchive() *Archive {
	a, err := b.open().Archive(0)
	check(b.t, err)
	return a
}

// apply stands in for the pipeline: it keeps each value under its offset.
func (a *Archive) apply(t *testing.T, values ...string) []string {
	next := a.Partition.Position().Next
	changes := a.Partition.Begin()
	defer changes.Close()
	for _, value := range values {
		changes.Set(binary.BigEndian.AppendUint64([]byte("value"), uint64(next)), []byte(value))
		next++
	}
	check(t, changes.Commit(next))
	return values
}

func (b *broker) wantRestored(want []string) {
	b.t.Helper()
	fresh := b.newArchive()
	check(b.t, fresh.Restore(b.t.Context()))
	reader := fresh.Partition.Begin()
	defer reader.Close()
	var got []string
	reader.Scan([]byte("value"), nil, func(_, value []byte) bool {
		got = append(got, string(value))
		return true
	})
	if !slices.Equal(got, want) {
		b.t.Fatalf("restored %d values, want %d", len(got), len(want))
	}
}

// numbered makes distinct values.
func numbered(prefix string, count int) []string {
	values := make([]string, count)
	for i := range values {
		values[i] = fmt.Sprintf("%s-%d", prefix, i)
	}
	return values
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
