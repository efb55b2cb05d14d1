package kafka

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/segmentio/kafka-go"
	"golang.org/x/sync/errgroup"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

const (
	// produceBytes keeps a batch under a broker's default limit of 1 MiB.
	produceBytes = 950_000
	// recordOverhead is the most that Kafka's framing adds to a record.
	recordOverhead = 24
	// produceWidth is how many partitions one call writes at a time.
	produceWidth = 8
)

// record is a key and a value. A nil value is a tombstone.
type record struct{ key, value []byte }

// Publish writes the messages and waits for all in-sync replicas. It retries until the first message's context ends.
// A message may be written twice, but the first copies on a partition keep their order.
func (l *topicLog) Publish(topic string, messages ...*message.Message) error {
	if len(messages) == 0 {
		return nil
	}
	name, err := l.topicName(topic)
	if err != nil {
		return err
	}
	ctx, done, err := l.enter(messages[0].Context())
	if err != nil {
		return err
	}
	defer done()
	byPartition, err := l.route(ctx, name, messages)
	if err != nil {
		return err
	}
	var writers errgroup.Group
	writers.SetLimit(produceWidth)
	for partition, records := range byPartition {
		writers.Go(func() error { return l.write(ctx, name, partition, records) })
	}
	return writers.Wait()
}

func (l *topicLog) topicName(topic string) (string, error) {
	switch topic {
	case transport.Observations:
		return l.config.Topics.Observations, nil
	case transport.Requests:
		return l.config.Topics.Requests, nil
	case transport.Results:
		return l.config.Topics.Results, nil
	case transport.Rejected:
		return l.config.Topics.Rejected, nil
	}
	return "", fmt.Errorf("there is no topic %q", topic)
}

func (l *topicLog) route(ctx context.Context, topic string, messages []*message.Message) (map[int][]record, error) {
	observations := topic == l.config.Topics.Observations
	var info topicInfo
	err := l.health.retry(ctx, "write to "+topic, func() (err error) {
		info, err = l.cluster.latest.Load().topic(topic)
		return err
	})
	if err != nil {
		return nil, err
	}
	byPartition := map[int][]record{}
	for _, m := range messages {
		key := []byte(m.Metadata.Get(transport.MetaKey))
		partition := transport.Home(key, len(info.leaders))
		if observations {
			if partition, err = strconv.Atoi(m.Metadata.Get(transport.MetaPartition)); err != nil || partition < 0 {
				return nil, fmt.Errorf("%q is not a partition", m.Metadata.Get(transport.MetaPartition))
			}
		}
		if observations && l.compacted {
			// Under one key, compaction would leave only an experiment's last record.
			key = append(append(key, '/'), rand.Text()...)
		}
		byPartition[partition] = append(byPartition[partition], record{key, m.Payload})
	}
	return byPartition, nil
}

// write appends records to a partition, one batch at a time, and never goes on past a batch that failed.
func (l *topicLog) write(ctx context.Context, topic string, partition int, records []record) error {
	for len(records) > 0 {
		count, size := 0, 0
		for ; count < len(records); count++ {
			size += len(records[count].key) + len(records[count].value) + recordOverhead
			if size > produceBytes && count > 0 {
				break
			}
		}
		if err := l.writeBatch(ctx, topic, partition, records[:count]); err != nil {
			return err
		}
		records = records[count:]
	}
	return nil
}

// writeBatch halves a batch that the broker refuses for its content, down to the records that are at fault.
func (l *topicLog) writeBatch(ctx context.Context, topic string, partition int, records []record) error {
	err := l.health.retry(ctx, fmt.Sprintf("write to partition %d of %s", partition, topic), func() error {
		err := l.produce(ctx, topic, partition, records)
		if isRefusal(err) {
			return permanent{err}
		}
		return err
	})
	switch {
	case !isRefusal(err):
		return err
	case len(records) > 1:
		half := len(records) / 2
		if err := l.writeBatch(ctx, topic, partition, records[:half]); err != nil {
			return err
		}
		return l.writeBatch(ctx, topic, partition, records[half:])
	case topic == l.config.Topics.Observations || topic == l.config.Topics.State:
		return fmt.Errorf("the topic %s refuses a record of %d bytes; its max.message.bytes must be at least %d: %w",
			topic, len(records[0].value), minMessageBytes, err)
	}
	l.logger.Error("the broker refuses a message, so it is dropped",
		"topic", topic, "key", fmt.Sprintf("%.100s", records[0].key), "bytes", len(records[0].value), "cause", err)
	return nil
}

func isRefusal(err error) bool {
	var code kafka.Error
	return errors.As(err, &code) && slices.Contains([]kafka.Error{kafka.MessageSizeTooLarge, kafka.RecordListTooLarge, kafka.InvalidRecord}, code)
}

func (l *topicLog) produce(ctx context.Context, topic string, partition int, records []record) error {
	batch := make([]kafka.Record, len(records))
	for i, r := range records {
		batch[i] = kafka.Record{Key: kafka.NewBytes(r.key), Value: kafka.NewBytes(r.value)}
	}
	request := &kafka.ProduceRequest{Topic: topic, Partition: partition, RequiredAcks: kafka.RequireAll, Records: kafka.NewRecordReader(batch...)}
	if topic == l.config.Topics.State {
		// The other topics stay plain, so that a client with no codecs can read them.
		request.Compression = kafka.Snappy
	}
	reply, err := l.cluster.client.Produce(ctx, request)
	if err != nil {
		return err
	}
	return reply.Error
}
