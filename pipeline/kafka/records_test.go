package kafka

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

func TestEveryCodec(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	in := b.start()
	var want []string
	for _, codec := range []kgo.CompressionCodec{
		kgo.NoCompression(), kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression(),
	} {
		// A client compresses only what shrinks.
		values := numbered(strings.Repeat("compressible", 20), 50)
		b.produceWith(b.newClient(kgo.ProducerBatchCompression(codec)), 0, values...)
		want = append(want, values...)
	}
	in.awaitValues(0, want)
	codecs := map[uint8]bool{}
	for _, record := range b.consume(b.config.Topics.Observations) {
		codecs[record.Attrs.CompressionType()] = true
	}
	if len(codecs) != 5 {
		t.Errorf("the topic holds only the codecs %v", codecs)
	}
}

func TestNullHugeAndBinaryValuesAreDelivered(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	topic := b.config.Topics.Observations
	b.createTopic(topic, 1, "max.message.bytes=8000000")
	in := b.start()
	producer := b.newClient(kgo.ProducerBatchMaxBytes(8_000_000), kgo.ProducerBatchCompression(kgo.NoCompression()))
	null := &kgo.Record{Topic: topic, Key: []byte("key"), Headers: []kgo.RecordHeader{{Key: "trace", Value: []byte("1")}}}
	check(t, producer.ProduceSync(b.context(), null).FirstErr())
	rest := []string{strings.Repeat("x", 5*wire.FetchBytes), "\xff\x00 not JSON", "last"}
	b.produceWith(producer, 0, rest...)
	in.awaitValues(0, []string{""}, rest)
}

func TestOnlyCommittedTransactionsCount(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	live := b.start(snapshotEvery(patience))
	plain := kgo.ProducerBatchCompression(kgo.NoCompression())
	one, two := b.newClient(kgo.TransactionalID(b.config.Group+"1"), plain), b.newClient(kgo.TransactionalID(b.config.Group+"2"), plain)
	end := func(producer *kgo.Client, how kgo.TransactionEndTry) {
		check(t, producer.EndTransaction(b.context(), how))
		check(t, producer.BeginTransaction())
	}
	check(t, errors.Join(one.BeginTransaction(), two.BeginTransaction()))
	b.produceWith(one, 0, "aborted")
	b.produceWith(two, 0, "a")
	b.produce(0, "b")
	// This transaction spans several fetches.
	b.produceWith(one, 0, numbered(strings.Repeat("aborted", 100_000), 4)...)
	end(two, kgo.TryCommit)
	end(one, kgo.TryAbort)
	b.produceWith(one, 0, "c")
	b.produceWith(two, 0, "aborted")
	end(one, kgo.TryCommit)
	end(two, kgo.TryAbort)

	want := []string{"a", "b", "c"}
	check(t, live.journal.Barrier(b.context()))
	live.awaitValues(0, want)
	live.stop()
	if live.diagnostics.has("compaction") {
		t.Error("markers or aborted records were taken for gaps")
	}

	// The same from the start, where fetches hold the transactions together.
	topic := b.config.Topics.Observations
	again := b.newInstance()
	check(t, again.open(b.context()))
	var got []string
	_, err := again.journal.client.Cursor(topic, again.journal.stateTopic.Layout.ObservationsID, 0, 0).Scan(b.context(), func(_ int64, _, value []byte) bool {
		got = append(got, string(value))
		return true
	})
	check(t, err)
	if !slices.Equal(got, want) {
		t.Errorf("read %.20q, want %q", got, want)
	}
}

// produceForCompaction writes batches whose first, last or only records are superseded, and returns the values that stay.
func (b *broker) produceForCompaction() (survivors []string) {
	for _, batch := range [][]string{{"x=1", "a=1", "y=1"}, {"x=2"}, {"y=2", "b=1", "x=3"}, {"y=3"}, {"x=4", "y=4"}} {
		var records []*kgo.Record
		for _, value := range batch {
			records = append(records, &kgo.Record{Topic: b.config.Topics.Observations, Key: []byte(value[:1]), Value: []byte(value)})
		}
		check(b.t, b.client.ProduceSync(b.context(), records...).FirstErr())
	}
	return []string{"a=1", "b=1", "x=4", "y=4"}
}

func TestCompactionGapsArePassedWithAWarning(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	b.createTopic(b.config.Topics.Observations, 1, "cleanup.policy=compact")
	in := b.newInstance()
	check(t, in.open(b.context()))
	survivors := b.produceForCompaction()
	own := []string{"our own", "records"}
	for _, value := range own {
		check(t, in.journal.Publish("observations", observations(t.Context(), "0", value)...))
	}
	b.fake.Compact()
	in.subscribe()
	in.awaitValues(0, survivors, own)
	if !in.diagnostics.has("the observations topic is compacted") {
		t.Error("no warning was logged")
	}
	if !in.diagnostics.has("compaction removed records before they were read") || !in.diagnostics.has("records=6") {
		t.Error("the six records that are gone were not reported")
	}
}

func TestBrokerWithoutTopicIDs(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1, kfake.MaxVersions(kversion.V2_7_0()))
	in := b.start()
	values := b.produce(0, numbered("v", 5)...)
	in.awaitValues(0, values)
	in.stop()
	b.expire(0, 5)
	b.start().awaitValues(0, values)
}
