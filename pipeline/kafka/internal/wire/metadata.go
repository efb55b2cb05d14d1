package wire

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"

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

	// source is the address of that broker, and brokers has those that it lists, by id.
	source  string
	brokers map[int32]string
	// unanimous says that all of those were asked too, and none knew better.
	unanimous bool
}

// Topic describes one topic.
type Topic struct {
	ID TopicID
	// Partitions counts up from 0.
	Partitions []int
	leaders    []leader
	err        error
}

// leader has no address while a partition has none.
type leader struct {
	address string
	epoch   int32
}

func (m *Metadata) addresses() []string { return slices.Sorted(maps.Values(m.brokers)) }

func (c *Client) describeAt(ctx context.Context, address string) (*Metadata, error) {
	request := kmsg.NewPtrMetadataRequest()
	for _, name := range slices.Concat(c.Topics, c.foreign) {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	answer, err := c.ask(ctx, address, request)
	if err != nil {
		return nil, err
	}
	reply := answer.(*kmsg.MetadataResponse)
	if len(reply.Brokers) == 0 {
		return nil, fmt.Errorf("the broker at %s knows of no cluster yet", address)
	}
	found := &Metadata{Topics: map[string]Topic{}, source: address, brokers: map[int32]string{}}
	for _, broker := range reply.Brokers {
		found.brokers[broker.NodeID] = net.JoinHostPort(broker.Host, strconv.Itoa(int(broker.Port)))
	}
	if reply.ClusterID != nil {
		found.ClusterID = *reply.ClusterID
	}
	for _, topic := range reply.Topics {
		if topic.Topic == nil {
			continue
		}
		info := Topic{ID: topic.TopicID, leaders: make([]leader, len(topic.Partitions)), err: brokerError(topic.ErrorCode)}
		for i, partition := range topic.Partitions {
			if partition.Partition < 0 || int(partition.Partition) >= len(info.leaders) {
				return nil, fmt.Errorf("the broker lists only some partitions of %s", *topic.Topic)
			}
			info.leaders[partition.Partition] = leader{found.brokers[partition.Leader], partition.LeaderEpoch}
			info.Partitions = append(info.Partitions, i)
		}
		found.Topics[*topic.Topic] = info
	}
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

func (m *Metadata) leader(topic string, partition int) (leader, error) {
	info, err := m.Topics[topic], m.Check(topic)
	switch {
	case err != nil:
		return leader{}, err
	case partition >= len(info.leaders):
		return leader{}, fmt.Errorf("the topic %s has no partition %d", topic, partition)
	case info.leaders[partition].address == "":
		return leader{}, fmt.Errorf("partition %d of %s has no leader", partition, topic)
	}
	return info.leaders[partition], nil
}

// rerouteAfter asks for the leaders again if a request to one has failed.
func (c *Client) rerouteAfter(ctx context.Context, failure *error) {
	if *failure != nil && ctx.Err() == nil {
		_, _ = c.Describe(ctx)
	}
}
