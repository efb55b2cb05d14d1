package wire

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go"
)

const (
	// MinMessageBytes is the max.message.bytes that a topic needs to take every batch of Write.
	MinMessageBytes = 1_000_000
	// produceBytes keeps a batch under a broker's default limit of 1 MiB.
	produceBytes = 950_000
	// recordOverhead is the most that Kafka's framing adds to a record.
	recordOverhead = 24
	// slowestWrite is the longest that one attempt gets.
	slowestWrite = 5 * time.Minute
)

// Record is a key and a value. A nil value is a tombstone.
type Record struct{ Key, Value []byte }

// Target is a partition to write to, and how.
type Target struct {
	Topic     string
	Partition int
	Compress  bool
	// SkipRefused logs and drops a record that the broker will never take, where Write would fail.
	SkipRefused bool
}

// Write appends records to a partition, one batch at a time. It retries, and never goes on past a batch that failed.
func (c *Client) Write(ctx context.Context, to Target, records []Record) error {
	for len(records) > 0 {
		count, size := 0, 0
		for ; count < len(records); count++ {
			size += len(records[count].Key) + len(records[count].Value) + recordOverhead
			if size > produceBytes && count > 0 {
				break
			}
		}
		if err := c.writeBatch(ctx, to, records[:count]); err != nil {
			return err
		}
		records = records[count:]
	}
	return nil
}

// writeBatch halves a batch that the broker refuses for its content, down to the records that are at fault.
func (c *Client) writeBatch(ctx context.Context, to Target, records []Record) error {
	limit := c.Silence
	err := c.Retry(ctx, fmt.Sprintf("write to partition %d of %s", to.Partition, to.Topic), func() error {
		began, before := time.Now(), c.Latest()
		err := c.produce(ctx, to, records, limit)
		if err != nil && time.Since(began) >= limit && c.Latest().lead(before) == 0 {
			// The leader stands, so the link may be too slow for the batch, which would then fail for ever.
			limit = min(2*limit, slowestWrite)
		}
		if isRefusal(err) {
			return Permanent(err)
		}
		return err
	})
	switch {
	case !isRefusal(err):
		return err
	case len(records) > 1:
		half := len(records) / 2
		if err := c.writeBatch(ctx, to, records[:half]); err != nil {
			return err
		}
		return c.writeBatch(ctx, to, records[half:])
	case !to.SkipRefused:
		return fmt.Errorf("the topic %s refuses a record of %d bytes; its max.message.bytes must be at least %d: %w",
			to.Topic, len(records[0].Value), MinMessageBytes, err)
	}
	c.Logger.Error("the broker refuses a message, so it is dropped",
		"topic", to.Topic, "key", fmt.Sprintf("%.100s", records[0].Key), "bytes", len(records[0].Value), "cause", err)
	return nil
}

func isRefusal(err error) bool {
	return errors.Is(err, kafka.MessageSizeTooLarge) || errors.Is(err, kafka.RecordListTooLarge) || errors.Is(err, kafka.InvalidRecord)
}

// Produce writes one batch, and waits for all in-sync replicas.
func (c *Client) Produce(ctx context.Context, to Target, records []Record) error {
	return c.produce(ctx, to, records, c.Silence)
}

func (c *Client) produce(ctx context.Context, to Target, records []Record, limit time.Duration) (err error) {
	defer c.rerouteAfter(ctx, &err)
	batch := make([]kafka.Record, len(records))
	for i, r := range records {
		batch[i] = kafka.Record{Key: kafka.NewBytes(r.Key), Value: kafka.NewBytes(r.Value)}
	}
	request := &kafka.ProduceRequest{Topic: to.Topic, Partition: to.Partition, RequiredAcks: kafka.RequireAll, Records: kafka.NewRecordReader(batch...)}
	if to.Compress {
		request.Compression = kafka.Snappy
	}
	calls := *c.calls
	calls.Timeout = limit
	reply, err := calls.Produce(ctx, request)
	if err != nil {
		return err
	}
	if reply.Throttle > 0 {
		// Under a quota the broker ignores the connection for so long, which the next write would take for a failure.
		Sleep(ctx, reply.Throttle)
	}
	return reply.Error
}
