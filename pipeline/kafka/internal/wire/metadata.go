package wire

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// TopicID tells a topic from an earlier one of the same name. It is zero before Kafka 2.8.
type TopicID [16]byte

func (id TopicID) String() string { return base64.RawURLEncoding.EncodeToString(id[:]) }

func (id TopicID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

func (id *TopicID) UnmarshalText(text []byte) error {
	decoded, err := base64.RawURLEncoding.AppendDecode(nil, text)
	if err != nil || len(decoded) != len(id) {
		return fmt.Errorf("%q is not a topic id", text)
	}
	*id = TopicID(decoded)
	return nil
}

// Replaces reports whether the ids are known to be those of different topics.
func (id TopicID) Replaces(old TopicID) bool {
	return id != old && id != TopicID{} && old != TopicID{}
}

// Metadata is what a broker said about the client's topics.
type Metadata struct {
	ClusterID string
	Topics    map[string]Topic
}

// Topic describes one topic.
type Topic struct {
	ID TopicID
	// Partitions counts up from 0.
	Partitions []int
	// leaders has a broker's id for each partition, or -1.
	leaders []int32
	err     error
}

// Latest is the last answer that Describe got.
func (c *Client) Latest() *Metadata { return c.latest.Load() }

// Describe asks a broker about the client's topics, and keeps the answer for routing.
func (c *Client) Describe(ctx context.Context) (*Metadata, error) {
	request := kmsg.NewPtrMetadataRequest()
	for _, name := range c.Topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	answer, err := c.send(ctx, toAnyBroker, request, 12)
	if err != nil {
		return nil, err
	}
	reply := answer.(*kmsg.MetadataResponse)
	found := &Metadata{Topics: map[string]Topic{}}
	if reply.ClusterID != nil {
		found.ClusterID = *reply.ClusterID
	}
	for _, topic := range reply.Topics {
		if topic.Topic == nil {
			continue
		}
		info := Topic{ID: topic.TopicID, leaders: make([]int32, len(topic.Partitions)), err: brokerError(topic.ErrorCode)}
		for i, partition := range topic.Partitions {
			if partition.Partition < 0 || int(partition.Partition) >= len(info.leaders) {
				return nil, fmt.Errorf("the broker lists only some partitions of %s", *topic.Topic)
			}
			info.leaders[partition.Partition] = partition.Leader
			info.Partitions = append(info.Partitions, i)
		}
		found.Topics[*topic.Topic] = info
	}
	c.latest.Store(found)
	return found, nil
}

// Check fails unless each topic exists and has partitions.
func (m *Metadata) Check(names ...string) error {
	for _, name := range names {
		switch info := m.Topics[name]; {
		case errors.Is(info.err, kafka.TopicAuthorizationFailed):
			return fmt.Errorf("the broker denies access to the topic %s; grant it in the ACLs", name)
		case info.err != nil && !errors.Is(info.err, kafka.UnknownTopicOrPartition):
			return fmt.Errorf("the topic %s: %w", name, info.err)
		case len(info.leaders) == 0:
			return fmt.Errorf("the topic %s does not exist", name)
		}
	}
	return nil
}

func (m *Metadata) leader(topic string, partition int) (int32, error) {
	info, err := m.Topics[topic], m.Check(topic)
	switch {
	case err != nil:
		return 0, err
	case partition >= len(info.leaders):
		return 0, fmt.Errorf("the topic %s has no partition %d", topic, partition)
	case info.leaders[partition] < 0:
		return 0, fmt.Errorf("partition %d of %s has no leader", partition, topic)
	}
	return info.leaders[partition], nil
}

// Edge is a place in a partition that a broker can be asked for.
type Edge int

// The edges. StableEnd is where the first open transaction starts, or End.
const (
	Start Edge = iota
	StableEnd
	End
)

// Offsets finds an edge of each partition, with one request for each leader.
func (c *Client) Offsets(ctx context.Context, topic string, at Edge, partitions ...int) (map[int]int64, error) {
	byLeader := map[int32][]kmsg.ListOffsetsRequestTopicPartition{}
	for _, partition := range partitions {
		leader, err := c.Latest().leader(topic, partition)
		if err != nil {
			return nil, err
		}
		ask := kmsg.NewListOffsetsRequestTopicPartition()
		ask.Partition, ask.Timestamp = int32(partition), kafka.LastOffset
		if at == Start {
			ask.Timestamp = kafka.FirstOffset
		}
		byLeader[leader] = append(byLeader[leader], ask)
	}
	offsets := make(map[int]int64, len(partitions))
	for leader, asks := range byLeader {
		request := kmsg.NewPtrListOffsetsRequest()
		request.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: topic, Partitions: asks}}
		if at == StableEnd {
			request.IsolationLevel = int8(kafka.ReadCommitted)
		}
		answer, err := c.send(ctx, toBroker(leader), request, 5)
		if err != nil {
			return nil, err
		}
		for _, replied := range answer.(*kmsg.ListOffsetsResponse).Topics {
			for _, partition := range replied.Partitions {
				if err := brokerError(partition.ErrorCode); err != nil {
					return nil, fmt.Errorf("partition %d of %s: %w", partition.Partition, topic, err)
				}
				offsets[int(partition.Partition)] = partition.Offset
			}
		}
	}
	if len(offsets) != len(partitions) {
		return nil, fmt.Errorf("the broker gave offsets for %d of %d partitions of %s", len(offsets), len(partitions), topic)
	}
	return offsets, nil
}
