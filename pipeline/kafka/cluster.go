package kafka

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	clientID = "bestbasis"
	// requestTimeout bounds one request, so that a connection that went silent is given up.
	requestTimeout = 10 * time.Second
)

// cluster makes single attempts at requests to the brokers. Its callers retry.
type cluster struct {
	client    *kafka.Client
	transport *kafka.Transport
	topics    []string
	hangUp    context.CancelFunc

	versions atomic.Pointer[map[kmsg.Key]int16]
	latest   atomic.Pointer[metadata]
}

// topicID tells a topic from an earlier one of the same name. It is zero before Kafka 2.8.
type topicID [16]byte

func (id topicID) String() string { return base64.RawURLEncoding.EncodeToString(id[:]) }

func (id topicID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

func (id *topicID) UnmarshalText(text []byte) error {
	decoded, err := base64.RawURLEncoding.AppendDecode(nil, text)
	if err != nil || len(decoded) != len(id) {
		return fmt.Errorf("%q is not a topic id", text)
	}
	*id = topicID(decoded)
	return nil
}

// replaces reports whether the ids are known to be those of different topics.
func (id topicID) replaces(old topicID) bool {
	return id != old && id != topicID{} && old != topicID{}
}

// metadata is what a broker said about our topics.
type metadata struct {
	clusterID string
	topics    map[string]topicInfo
}

type topicInfo struct {
	id topicID
	// leaders has a broker's id for each partition, or -1.
	leaders []int32
	err     error
}

func newCluster(config Config) (*cluster, error) {
	tlsConfig, err := config.TLS.load()
	if err != nil {
		return nil, err
	}
	mechanism, err := config.SASL.mechanism()
	if err != nil {
		return nil, err
	}
	life, hangUp := context.WithCancel(context.Background())
	transport := &kafka.Transport{
		Dial:           dialUntil(life),
		ClientID:       clientID,
		TLS:            tlsConfig,
		SASL:           mechanism,
		MetadataTopics: config.Topics.all(),
		// Also the longest that a write waits to learn of a new leader.
		MetadataTTL: 2 * time.Second,
		Context:     life,
	}
	return &cluster{
		client:    &kafka.Client{Addr: kafka.TCP(config.Brokers...), Transport: transport, Timeout: requestTimeout},
		transport: transport,
		topics:    config.Topics.all(),
		hangUp:    hangUp,
	}, nil
}

// dialUntil makes connections that close when life ends. kafka-go itself leaves a cancelled request's
// connection open until the broker answers.
func dialUntil(life context.Context) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return boundConn{conn, context.AfterFunc(life, func() { _ = conn.Close() })}, nil
	}
}

type boundConn struct {
	net.Conn
	unbind func() bool
}

func (c boundConn) Close() error {
	c.unbind()
	return c.Conn.Close()
}

func (c *cluster) close() {
	c.hangUp()
	c.transport.CloseIdleConnections()
}

// send makes a request in the highest version that the cluster speaks, up to the given one.
func (c *cluster) send(ctx context.Context, to destination, request kmsg.Request, version int16) (kmsg.Response, error) {
	versions := c.versions.Load()
	if versions == nil {
		reply, err := c.client.ApiVersions(ctx, &kafka.ApiVersionsRequest{})
		if err != nil {
			return nil, err
		}
		if reply.Error != nil {
			return nil, reply.Error
		}
		versions = &map[kmsg.Key]int16{}
		for _, api := range reply.ApiKeys {
			(*versions)[kmsg.Key(api.ApiKey)] = int16(api.MaxVersion)
		}
		c.versions.Store(versions)
	}
	request.SetVersion(min(version, (*versions)[kmsg.Key(request.Key())]))
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	answer, err := c.transport.RoundTrip(ctx, c.client.Addr, to(&exchange{request: request}))
	if err != nil {
		return nil, err
	}
	return answer.(*exchange).reply, nil
}

// describe asks a broker about our topics, and keeps the answer for routing.
func (c *cluster) describe(ctx context.Context) (*metadata, error) {
	request := kmsg.NewPtrMetadataRequest()
	for _, name := range c.topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	answer, err := c.send(ctx, toAnyBroker, request, 12)
	if err != nil {
		return nil, err
	}
	reply := answer.(*kmsg.MetadataResponse)
	found := &metadata{topics: map[string]topicInfo{}}
	if reply.ClusterID != nil {
		found.clusterID = *reply.ClusterID
	}
	for _, topic := range reply.Topics {
		if topic.Topic == nil {
			continue
		}
		info := topicInfo{id: topic.TopicID, leaders: make([]int32, len(topic.Partitions)), err: brokerError(topic.ErrorCode)}
		for _, partition := range topic.Partitions {
			if partition.Partition < 0 || int(partition.Partition) >= len(info.leaders) {
				return nil, fmt.Errorf("the broker lists only some partitions of %s", *topic.Topic)
			}
			info.leaders[partition.Partition] = partition.Leader
		}
		found.topics[*topic.Topic] = info
	}
	c.latest.Store(found)
	return found, nil
}

// topic fails unless the topic exists and has partitions.
func (m *metadata) topic(name string) (topicInfo, error) {
	info := m.topics[name]
	switch {
	case errors.Is(info.err, kafka.TopicAuthorizationFailed):
		return info, fmt.Errorf("the broker denies access to the topic %s; grant it in the ACLs", name)
	case info.err != nil && !errors.Is(info.err, kafka.UnknownTopicOrPartition):
		return info, fmt.Errorf("the topic %s: %w", name, info.err)
	case len(info.leaders) == 0:
		return info, fmt.Errorf("the topic %s does not exist", name)
	}
	return info, nil
}

func (m *metadata) leader(topic string, partition int) (int32, error) {
	info, err := m.topic(topic)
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

// edge is a place in a partition that a broker can be asked for.
type edge int

const (
	logStart edge = iota
	// stableEnd is where the first open transaction starts, or logEnd.
	stableEnd
	logEnd
)

// offsets finds an edge of each partition, with one request for each leader.
func (c *cluster) offsets(ctx context.Context, topic string, at edge, partitions ...int) (map[int]int64, error) {
	byLeader := map[int32][]kmsg.ListOffsetsRequestTopicPartition{}
	for _, partition := range partitions {
		leader, err := c.latest.Load().leader(topic, partition)
		if err != nil {
			return nil, err
		}
		ask := kmsg.NewListOffsetsRequestTopicPartition()
		ask.Partition, ask.Timestamp = int32(partition), kafka.LastOffset
		if at == logStart {
			ask.Timestamp = kafka.FirstOffset
		}
		byLeader[leader] = append(byLeader[leader], ask)
	}
	offsets := make(map[int]int64, len(partitions))
	for leader, asks := range byLeader {
		request := kmsg.NewPtrListOffsetsRequest()
		request.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: topic, Partitions: asks}}
		if at == stableEnd {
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

func (c *cluster) offset(ctx context.Context, topic string, at edge, partition int) (int64, error) {
	offsets, err := c.offsets(ctx, topic, at, partition)
	return offsets[partition], err
}

func brokerError(code int16) error {
	if code == 0 {
		return nil
	}
	return kafka.Error(code)
}

// upTo lists 0 to count-1.
func upTo(count int) []int {
	numbers := make([]int, count)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}
