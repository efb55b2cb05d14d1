package kafka

import (
	"errors"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"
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
	rest := []string{strings.Repeat("x", 5*fetchBytes), "\xff\x00 not JSON", "last"}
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
	check(t, live.log.Barrier(b.context()))
	live.awaitValues(0, want)
	live.stop()
	if live.journal.has("compaction") {
		t.Error("markers or aborted records were taken for gaps")
	}

	// The same from the start, where fetches hold the transactions together.
	topic := b.config.Topics.Observations
	again := b.newInstance()
	check(t, again.open(b.context()))
	var got []string
	_, err := again.log.cluster.cursor(topic, again.log.layout.ObservationsID, 0, 0).scan(b.context(), func(_ int64, _, value []byte) bool {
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
		check(t, in.log.Publish("observations", observations(t.Context(), "0", value)...))
	}
	b.fake.Compact()
	in.subscribe()
	in.awaitValues(0, survivors, own)
	if !in.journal.has("the observations topic is compacted") {
		t.Error("no warning was logged")
	}
	if !in.journal.has("compaction removed records before they were read") || !in.journal.has("records=6") {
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

// encodeBatch makes a batch that spans first to last, with a record at each of the offsets.
func encodeBatch(first, last int64, offsets ...int64) []byte {
	batch := kmsg.RecordBatch{FirstOffset: first, Magic: 2, LastOffsetDelta: int32(last - first), ProducerID: -1, NumRecords: int32(len(offsets))}
	for _, offset := range offsets {
		record := kmsg.Record{OffsetDelta: int32(offset - first), Value: []byte("value")}
		record.Length = int32(len(record.AppendTo(nil)) - 1)
		batch.Records = record.AppendTo(batch.Records)
	}
	batch.Length = int32(len(batch.AppendTo(nil)) - batchCountedFrom)
	batch.CRC = int32(crc32.Checksum(batch.AppendTo(nil)[batchCheckedFrom:], castagnoli))
	return batch.AppendTo(nil)
}

func flipLast(raw []byte) []byte {
	raw[len(raw)-1] ^= 1
	return raw
}

func TestReadingAPage(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		batches    [][]byte
		from, next int64
		removed    int64
		want       []int64
		damaged    bool
	}{
		"from inside a batch":       {batches: [][]byte{encodeBatch(0, 3, 0, 1, 2, 3)}, from: 2, want: []int64{2, 3}, next: 4},
		"last records compacted":    {batches: [][]byte{encodeBatch(0, 9, 0, 1)}, from: 2, next: 10, removed: 8},
		"batch emptied":             {batches: [][]byte{encodeBatch(4, 7)}, from: 0, next: 8, removed: 8},
		"gap between batches":       {batches: [][]byte{encodeBatch(0, 0, 0), encodeBatch(7, 9, 8)}, want: []int64{0, 8}, next: 10, removed: 8},
		"reply cut inside a batch":  {batches: [][]byte{encodeBatch(0, 0, 0), encodeBatch(1, 1, 1)[:40]}, want: []int64{0}, next: 1},
		"reply cut inside a header": {batches: [][]byte{encodeBatch(0, 0, 0), encodeBatch(1, 1, 1)[:9]}, want: []int64{0}, next: 1},
		"first batch cut":           {batches: [][]byte{encodeBatch(0, 0, 0)[:40]}, damaged: true},
		"bad checksum is no gap": {
			batches: [][]byte{encodeBatch(0, 0, 0), flipLast(encodeBatch(1, 1, 1)), encodeBatch(2, 2, 2)}, want: []int64{0}, next: 1, damaged: true,
		},
	} {
		c := &cursor{next: test.from}
		var got []int64
		err := c.read(&page{RecordBatches: slices.Concat(test.batches...)}, func(offset int64, _, _ []byte) bool {
			got = append(got, offset)
			return true
		})
		if !slices.Equal(got, test.want) || c.next != test.next || errors.As(err, new(damage)) != test.damaged {
			t.Errorf("%s: read %v up to %d with the error %v, want %v up to %d", name, got, c.next, err, test.want, test.next)
		}
		if c.removed != test.removed {
			t.Errorf("%s: %d records count as removed, want %d", name, c.removed, test.removed)
		}
	}
}

func FuzzReadingAPage(f *testing.F) {
	f.Add(encodeBatch(0, 3, 0, 1, 2, 3))
	f.Add(slices.Concat(encodeBatch(0, 0, 0), encodeBatch(7, 9, 8)))
	f.Fuzz(func(t *testing.T, raw []byte) {
		// With a right checksum the fuzzer reaches the records.
		var batch kmsg.RecordBatch
		if batch.ReadFrom(raw) == nil {
			batch.CRC = int32(crc32.Checksum(batch.AppendTo(nil)[batchCheckedFrom:], castagnoli))
			raw = batch.AppendTo(nil)
		}
		c, last := &cursor{next: 1}, int64(0)
		_ = c.read(&page{RecordBatches: raw}, func(offset int64, _, _ []byte) bool {
			if offset <= last {
				t.Fatalf("offset %d came after %d", offset, last)
			}
			last = offset
			return true
		})
	})
}
