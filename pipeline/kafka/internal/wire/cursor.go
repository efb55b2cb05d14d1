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

// Cursor reads the committed records of one partition in order. It never moves past a record by itself.
type Cursor struct {
	// Next is the offset to read from. Only the cursor changes it.
	Next int64
	// Removed counts the offsets passed at which compaction had left no record.
	Removed int64

	client    *Client
	topic     string
	topicID   TopicID
	partition int
	// leaderEpoch is that of the batch before Next, or -1. With it the broker notices if it no longer has that batch.
	leaderEpoch int32
}

// Cursor reads from an offset on, and never from another topic of the same name.
func (c *Client) Cursor(topic string, id TopicID, partition int, next int64) *Cursor {
	return &Cursor{client: c, topic: topic, topicID: id, partition: partition, Next: next, leaderEpoch: -1}
}

// MoveTo makes the cursor go on from another offset.
func (c *Cursor) MoveTo(next int64) { c.Next, c.leaderEpoch = next, -1 }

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

// Fetch waits up to wait for records, and returns as soon as there are any.
func (c *Cursor) Fetch(ctx context.Context, wait time.Duration, maxBytes int32) (*Page, error) {
	leader, err := c.client.Latest().leader(c.topic, c.partition)
	if err != nil {
		return nil, err
	}
	ask := kmsg.NewFetchRequestTopicPartition()
	ask.Partition, ask.FetchOffset, ask.PartitionMaxBytes, ask.LastFetchedEpoch = int32(c.partition), c.Next, maxBytes, c.leaderEpoch
	request := kmsg.NewPtrFetchRequest()
	request.MaxWaitMillis, request.MinBytes = int32(wait.Milliseconds()), 1
	request.IsolationLevel = int8(kafka.ReadCommitted)
	request.Topics = []kmsg.FetchRequestTopic{{Topic: c.topic, TopicID: c.topicID, Partitions: []kmsg.FetchRequestTopicPartition{ask}}}
	// From version 13 a fetch names the topic by id, so it cannot read from a namesake.
	version := int16(13)
	if c.topicID == (TopicID{}) {
		version = 12
	}
	answer, err := c.client.send(ctx, toBroker(leader), request, version)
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
		if end < c.Next {
			return nil, truncated(end)
		}
		c.leaderEpoch = -1
		return nil, errors.New("the partition's leader has changed")
	}
	if len(fetched.RecordBatches) == 0 && reply.ThrottleMillis > 0 {
		// A broker that enforces a quota answers at once, with nothing.
		Sleep(ctx, time.Duration(reply.ThrottleMillis)*time.Millisecond)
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
		err = c.Read(fetched, func(offset int64, key, value []byte) bool {
			more = visit(offset, key, value)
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

// Break is the error that says why a cursor cannot go on from where it is.
type Break struct {
	error
	Kind BreakKind
	// Resume is the first offset from which reading can go on.
	Resume int64
	// NewTopic is the topic that Resume lies in, if the old one was Replaced.
	NewTopic TopicID
}

// BreakKind is what happened to the records at a cursor.
type BreakKind int

// The kinds of break.
const (
	Unbroken  BreakKind = iota
	Damaged             // A batch cannot be decoded.
	Truncated           // The partition was cut back to below the cursor, and may have grown again.
	Expired             // The partition starts above the cursor.
	Replaced            // The topic was deleted and created again.
)

// BreakIn returns the break that an error holds, or one that is Unbroken.
func BreakIn(err error) (found Break) {
	errors.As(err, &found)
	return found
}

func damaged(resume int64, cause error) error {
	return Break{error: cause, Kind: Damaged, Resume: resume}
}

func truncated(end int64) error {
	return Break{error: fmt.Errorf("the log was cut back to offset %d", end), Kind: Truncated, Resume: end}
}

// CheckTopic returns a break if the latest metadata shows that the topic was replaced.
func (c *Cursor) CheckTopic() error {
	if current := c.client.Latest().Topics[c.topic].ID; current.Replaces(c.topicID) {
		return Break{error: errors.New("the topic was created anew"), Kind: Replaced, NewTopic: current}
	}
	return nil
}

// Diagnose turns the cursor's failure into a break if that is what caused it. It also refreshes the metadata.
func (c *Cursor) Diagnose(ctx context.Context, cause error) error {
	if cause == nil {
		return nil
	}
	if _, err := c.client.Describe(ctx); err != nil {
		return err
	}
	if err := c.CheckTopic(); err != nil || !errors.Is(cause, ErrOutOfRange) {
		return cmp.Or(err, cause)
	}
	start, err := c.Offset(ctx, Start)
	if err != nil {
		return err
	}
	switch end, err := c.Offset(ctx, End); {
	case err != nil:
		return err
	case c.Next > end:
		return truncated(end)
	case c.Next < start:
		return Break{error: cause, Kind: Expired, Resume: start}
	}
	// A broker also answers so when it does not know the epoch.
	c.leaderEpoch = -1
	return cause
}
