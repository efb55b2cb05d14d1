package kafka

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more can run at once than there are cores. The command line overrides it.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	// No test may find this machine's credentials, or ask for its instance metadata.
	for name, value := range map[string]string{
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_PROFILE": "",
		"AWS_REGION": "eu-west-1", "AWS_ACCESS_KEY_ID": "AKIDTEST", "AWS_SECRET_ACCESS_KEY": password, "AWS_SESSION_TOKEN": "session",
	} {
		if err := os.Setenv(name, value); err != nil {
			panic(err)
		}
	}
	goleak.VerifyTestMain(m)
}

// patience is how long a test waits for something that must happen. It is long, because tests share busy machines.
const patience = time.Minute

// broker is a cluster with topic names that one test has to itself. Its own client is franz-go, so that
// what the tests write and read does not go through the code that they test.
type broker struct {
	t testing.TB
	// fake is nil on Apache Kafka.
	fake    *kfake.Cluster
	config  Config
	options []kgo.Opt
	client  *kgo.Client
	admin   *kadm.Client
}

// newBroker gives the cluster at BESTBASIS_TEST_BROKERS, or else a kfake.
func newBroker(t testing.TB, partitions int) *broker {
	if addresses := os.Getenv("BESTBASIS_TEST_BROKERS"); addresses != "" {
		b := brokerAt(t, partitions, strings.Split(addresses, ","))
		t.Cleanup(func() { _, _ = b.admin.DeleteTopics(context.Background(), b.config.Topics.all()...) })
		return b
	}
	return newFakeBroker(t, partitions)
}

// newFakeBroker is for the tests that have to tamper with the broker.
func newFakeBroker(t testing.TB, partitions int, options ...kfake.Opt) *broker {
	fake := startFake(t, options...)
	b := brokerAt(t, partitions, fake.ListenAddrs())
	b.fake = fake
	return b
}

func startFake(t testing.TB, options ...kfake.Opt) *kfake.Cluster {
	fake, err := kfake.NewCluster(append([]kfake.Opt{kfake.NumBrokers(1), kfake.GroupMinSessionTimeout(time.Second)}, options...)...)
	check(t, err)
	t.Cleanup(fake.Close)
	return fake
}

func brokerAt(t testing.TB, partitions int, addresses []string, options ...kgo.Opt) *broker {
	name := "test-" + strings.ToLower(rand.Text()[:10])
	b := &broker{t: t, options: options, config: Config{
		Brokers: addresses, Partitions: partitions, Group: name,
		Topics: Topics{name + ".requests", name + ".observations", name + ".results", name + ".rejected", name + ".state"},
	}}
	b.client = b.newClient()
	b.admin = kadm.NewClient(b.client)
	return b
}

func (b *broker) newClient(options ...kgo.Opt) *kgo.Client {
	base := []kgo.Opt{
		kgo.SeedBrokers(b.config.Brokers...), kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerLinger(0),
		kgo.MetadataMinAge(20 * time.Millisecond), kgo.UnknownTopicRetries(-1), kgo.DisableClientMetrics(),
	}
	client, err := kgo.NewClient(append(append(base, b.options...), options...)...)
	check(b.t, err)
	b.t.Cleanup(client.Close)
	return client
}

func (b *broker) context() context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	b.t.Cleanup(cancel)
	return ctx
}

// produce appends values to a partition of the observations topic, and returns them.
func (b *broker) produce(partition int, values ...string) []string {
	b.t.Helper()
	b.produceWith(b.client, partition, values...)
	return values
}

func (b *broker) produceWith(client *kgo.Client, partition int, values ...string) {
	b.t.Helper()
	var records []*kgo.Record
	for _, value := range values {
		records = append(records, &kgo.Record{Topic: b.config.Topics.Observations, Partition: int32(partition), Value: []byte(value)})
	}
	check(b.t, client.ProduceSync(b.context(), records...).FirstErr())
}

// consume returns all that a topic holds.
func (b *broker) consume(topic string) []*kgo.Record {
	b.t.Helper()
	ends, err := b.admin.ListEndOffsets(b.context(), topic)
	check(b.t, err)
	starts, err := b.admin.ListStartOffsets(b.context(), topic)
	check(b.t, err)
	behind := map[int32]int64{}
	for partition, end := range ends[topic] {
		if end.Offset > starts[topic][partition].Offset {
			behind[partition] = end.Offset
		}
	}
	client := b.newClient(kgo.ConsumeTopics(topic))
	defer client.Close()
	var records []*kgo.Record
	for ctx := b.context(); len(behind) > 0; {
		fetches := client.PollFetches(ctx)
		check(b.t, fetches.Err())
		for record := range fetches.RecordsAll() {
			records = append(records, record)
			if record.Offset+1 >= behind[record.Partition] {
				delete(behind, record.Partition)
			}
		}
	}
	return records
}

func (b *broker) createTopic(topic string, partitions int, settings ...string) {
	b.t.Helper()
	configs := map[string]*string{}
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		configs[name] = &value
	}
	// A topic that was just deleted may still be in the way.
	eventually(b.t, "the topic is created", func() bool {
		_, err := b.admin.CreateTopic(b.context(), int32(partitions), -1, configs, topic)
		return err == nil
	})
	b.awaitPartitions(topic, partitions)
}

func (b *broker) awaitPartitions(topic string, partitions int) {
	b.t.Helper()
	eventually(b.t, "the partitions are ready", func() bool {
		b.client.PurgeTopicsFromClient(topic)
		ends, err := b.admin.ListEndOffsets(b.context(), topic)
		return err == nil && ends.Error() == nil && len(ends[topic]) == partitions
	})
}

func (b *broker) deleteTopic(topic string) {
	b.t.Helper()
	_, err := b.admin.DeleteTopic(b.context(), topic)
	check(b.t, err)
	b.client.PurgeTopicsFromClient(topic)
	// The controller answers before the brokers have heard of it.
	eventually(b.t, "the topic is gone", func() bool {
		reply, err := (&kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &topic}}}).RequestWith(b.context(), b.client)
		return err == nil && reply.Topics[0].ErrorCode != 0
	})
}

// expire removes the records of the observations topic below an offset, as retention does.
func (b *broker) expire(partition int, below int64) {
	b.t.Helper()
	var offsets kadm.Offsets
	offsets.AddOffset(b.config.Topics.Observations, int32(partition), below, -1)
	deleted, err := b.admin.DeleteRecords(b.context(), offsets)
	check(b.t, err)
	check(b.t, deleted.Error())
}

// upTo lists 0 to count-1.
func upTo(count int) (numbers []int) {
	for number := range count {
		numbers = append(numbers, number)
	}
	return numbers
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

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got the error %v, want one with %q", err, part)
		}
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

func (b *broker) uncompressed() *kgo.Client {
	return b.newClient(kgo.ProducerBatchCompression(kgo.NoCompression()))
}
