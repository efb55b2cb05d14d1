package wire

import (
	"context"
	"fmt"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Edge is a place in a partition that a broker can be asked for.
type Edge int

// The edges. StableEnd is where the first open transaction starts, or End.
const (
	Start Edge = iota
	StableEnd
	End
)

// Offsets finds an edge of each partition, with one request for each leader.
func (c *Client) Offsets(ctx context.Context, topic string, at Edge, partitions ...int) (_ map[int]int64, err error) {
	defer c.rerouteAfter(ctx, &err)
	byLeader := map[string][]kmsg.ListOffsetsRequestTopicPartition{}
	for _, partition := range partitions {
		leader, err := c.Latest().leader(topic, partition)
		if err != nil {
			return nil, err
		}
		ask := kmsg.NewListOffsetsRequestTopicPartition()
		ask.Partition, ask.CurrentLeaderEpoch, ask.Timestamp = int32(partition), leader.epoch, kafka.LastOffset
		if at == Start {
			ask.Timestamp = kafka.FirstOffset
		}
		byLeader[leader.address] = append(byLeader[leader.address], ask)
	}
	offsets := make(map[int]int64, len(partitions))
	for address, asks := range byLeader {
		request := kmsg.NewPtrListOffsetsRequest()
		request.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: topic, Partitions: asks}}
		if at == StableEnd {
			request.IsolationLevel = int8(kafka.ReadCommitted)
		}
		answer, err := c.ask(ctx, address, request)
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
