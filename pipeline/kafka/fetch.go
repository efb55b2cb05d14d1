package kafka

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// fetchBytes is what one fetch asks for. A broker sends the first batch whole even if it is larger.
const fetchBytes = 1 << 20

// cursor reads the committed records of one partition in order. It never moves past a record by itself.
type cursor struct {
	cluster   *cluster
	topic     string
	topicID   topicID
	partition int
	// next is the offset to read from.
	next int64
	// leaderEpoch is that of the batch before next, or -1. With it the broker notices if that batch is no longer in its log.
	leaderEpoch int32
	// removed counts the offsets passed at which compaction had left no record.
	removed int64
}

func (c *cluster) cursor(topic string, id topicID, partition int, next int64) *cursor {
	return &cursor{cluster: c, topic: topic, topicID: id, partition: partition, next: next, leaderEpoch: -1}
}

// truncation says that the log was cut back to an offset below the cursor, and may have grown again.
type truncation struct{ end int64 }

func (t truncation) Error() string { return fmt.Sprintf("the log was cut back to offset %d", t.end) }

// page is one fetch's reply.
type page = kmsg.FetchResponseTopicPartition

// fetch waits up to wait for records, and returns as soon as there are any.
func (c *cursor) fetch(ctx context.Context, wait time.Duration, maxBytes int32) (*page, error) {
	leader, err := c.cluster.latest.Load().leader(c.topic, c.partition)
	if err != nil {
		return nil, err
	}
	ask := kmsg.NewFetchRequestTopicPartition()
	ask.Partition, ask.FetchOffset, ask.PartitionMaxBytes, ask.LastFetchedEpoch = int32(c.partition), c.next, maxBytes, c.leaderEpoch
	request := kmsg.NewPtrFetchRequest()
	request.MaxWaitMillis, request.MinBytes = int32(wait.Milliseconds()), 1
	request.IsolationLevel = int8(kafka.ReadCommitted)
	request.Topics = []kmsg.FetchRequestTopic{{Topic: c.topic, TopicID: c.topicID, Partitions: []kmsg.FetchRequestTopicPartition{ask}}}
	// From version 13 a fetch names the topic by id, so it cannot read from a namesake.
	version := int16(13)
	if c.topicID == (topicID{}) {
		version = 12
	}
	answer, err := c.cluster.send(ctx, toBroker(leader), request, version)
	if err != nil {
		return nil, err
	}
	reply := answer.(*kmsg.FetchResponse)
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
		if end < c.next {
			return nil, truncation{end}
		}
		c.leaderEpoch = -1
		return nil, errors.New("the partition's leader has changed")
	}
	if len(fetched.RecordBatches) == 0 && reply.ThrottleMillis > 0 {
		// A broker that enforces a quota answers at once, with nothing.
		sleep(ctx, time.Duration(reply.ThrottleMillis)*time.Millisecond)
	}
	return fetched, nil
}

// scan visits records until the cursor reaches the stable end of the partition or visit returns false.
// It returns the start of the log.
func (c *cursor) scan(ctx context.Context, visit func(offset int64, key, value []byte) bool) (start int64, err error) {
	end, err := c.cluster.offset(ctx, c.topic, stableEnd, c.partition)
	if err != nil {
		return 0, err
	}
	for more := true; ; {
		before := c.next
		fetched, err := c.fetch(ctx, 0, 4*fetchBytes)
		if err != nil {
			return 0, err
		}
		err = c.read(fetched, func(offset int64, key, value []byte) bool {
			more = visit(offset, key, value)
			return more
		})
		// Following the end as it moves finds whatever replaced the records that compaction removes meanwhile.
		end = max(end, fetched.LastStableOffset)
		switch {
		case err != nil || !more || c.next >= end:
			return fetched.LogStartOffset, err
		case c.next == before:
			return 0, fmt.Errorf("the broker sent nothing from offset %d of %s, which ends at %d", c.next, c.topic, end)
		}
	}
}
