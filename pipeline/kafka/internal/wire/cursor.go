package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// FetchBytes is a good size for one fetch. A broker sends the first batch whole even if it is larger.
const FetchBytes = 1 << 20

// ErrOutOfRange says that a partition has no such offset. Cursor.Diagnose finds out why.
var ErrOutOfRange error = kafka.OffsetOutOfRange

// NoEpoch stands for a leader epoch that is not known.
const NoEpoch = -1

// Cursor reads the committed records of one partition in order. It never moves past a record by itself.
type Cursor struct {
	// Next is the offset to read from. Only the cursor changes it.
	Next int64
	// LeaderEpoch is that of the batch before Next, or NoEpoch. With it the broker notices if it no longer has that batch,
	// so whoever stores Next stores this too, and sets it before the first fetch.
	LeaderEpoch int32
	// Removed counts the offsets passed at which compaction had left no record.
	Removed int64

	client    *Client
	topic     string
	topicID   TopicID
	partition int
	// asked is the leader that the last fetch went to.
	asked leader
}

// Cursor reads from an offset on, and never from another topic of the same name.
func (c *Client) Cursor(topic string, id TopicID, partition int, next int64) *Cursor {
	return &Cursor{client: c, topic: topic, topicID: id, partition: partition, Next: next, LeaderEpoch: NoEpoch}
}

// MoveTo makes the cursor go on from another offset.
func (c *Cursor) MoveTo(next int64) { c.Next, c.LeaderEpoch = next, NoEpoch }

// Offset finds an edge of the cursor's partition.
func (c *Cursor) Offset(ctx context.Context, at Edge) (int64, error) {
	offsets, err := c.client.Offsets(ctx, c.topic, at, c.partition)
	return offsets[c.partition], err
}

// Page is what one fetch brought. Cursor.Read decodes it.
type Page struct {
	// Bytes is the size of its records as they were sent.
	Bytes int
	// Start, StableEnd and End are the partition's edges at the time.
	Start, StableEnd, End int64

	batches []byte
	aborted []abortedTransaction
}

// Fetch waits up to wait for records, and returns as soon as there are any. A quota makes it slower, and is no failure.
func (c *Cursor) Fetch(ctx context.Context, wait time.Duration, maxBytes int32) (_ *Page, err error) {
	defer c.client.rerouteAfter(ctx, &err)
	for {
		reply, err := c.request(ctx, wait, maxBytes)
		if err != nil {
			return nil, err
		}
		// A broker that enforces a quota answers at once, with no topic or no records.
		if reply.ThrottleMillis <= 0 || len(reply.Topics) > 0 {
			if page, err := c.page(reply); err != nil || reply.ThrottleMillis <= 0 || page.Bytes > 0 || c.Next >= page.StableEnd {
				return page, err
			}
		}
		if !Sleep(ctx, time.Duration(reply.ThrottleMillis)*time.Millisecond) {
			return nil, ctx.Err()
		}
	}
}

func (c *Cursor) request(ctx context.Context, wait time.Duration, maxBytes int32) (_ *kmsg.FetchResponse, err error) {
	found := c.client.Latest()
	if c.asked, err = found.leader(c.topic, c.partition); err != nil {
		return nil, err
	}
	ask := kmsg.NewFetchRequestTopicPartition()
	ask.Partition, ask.FetchOffset, ask.PartitionMaxBytes = int32(c.partition), c.Next, maxBytes
	ask.CurrentLeaderEpoch, ask.LastFetchedEpoch = c.asked.epoch, c.LeaderEpoch
	request := kmsg.NewPtrFetchRequest()
	request.MaxWaitMillis, request.MinBytes = int32(min(wait, c.client.Silence/2).Milliseconds()), 1
	request.IsolationLevel = int8(kafka.ReadCommitted)
	// From Kafka 3.1 a fetch names the topic by id, so it cannot read from a namesake.
	id := cmp.Or(c.topicID, found.Topics[c.topic].ID)
	request.Topics = []kmsg.FetchRequestTopic{{Topic: c.topic, TopicID: id, Partitions: []kmsg.FetchRequestTopicPartition{ask}}}
	answer, err := c.client.ask(ctx, c.asked.address, request)
	if err != nil {
		return nil, err
	}
	return answer.(*kmsg.FetchResponse), nil
}

func (c *Cursor) page(reply *kmsg.FetchResponse) (*Page, error) {
	if err := brokerError(reply.ErrorCode); err != nil {
		return nil, err
	}
	if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
		return nil, errors.New("the broker's reply leaves the partition out")
	}
	fetched := &reply.Topics[0].Partitions[0]
	if err := brokerError(fetched.ErrorCode); err != nil {
		return nil, err
	}
	if end := fetched.DivergingEpoch.EndOffset; end >= 0 {
		return nil, c.truncated(end)
	}
	return &Page{
		Bytes: len(fetched.RecordBatches), Start: fetched.LogStartOffset, StableEnd: fetched.LastStableOffset, End: fetched.HighWatermark,
		batches: fetched.RecordBatches, aborted: fetched.AbortedTransactions,
	}, nil
}

// Scan visits records until the cursor reaches the stable end of the partition or visit returns false.
// It returns the start of the partition.
func (c *Cursor) Scan(ctx context.Context, visit func(offset int64, key, value []byte) bool) (start int64, err error) {
	end, err := c.Offset(ctx, StableEnd)
	if err != nil {
		return 0, err
	}
	for more := true; ; {
		before := c.Next
		fetched, err := c.Fetch(ctx, 0, 4*FetchBytes)
		if err != nil {
			return 0, err
		}
		err = c.Read(fetched, func(entry *Entry) bool {
			more = visit(entry.Offset, entry.Key, entry.Value)
			return more
		})
		// Following the end as it moves finds whatever replaced the records that compaction removes meanwhile.
		end = max(end, fetched.StableEnd)
		switch {
		case err != nil || !more || c.Next >= end:
			return fetched.Start, err
		case c.Next == before:
			return 0, fmt.Errorf("the broker sent nothing from offset %d of %s, which ends at %d", c.Next, c.topic, end)
		}
	}
}
