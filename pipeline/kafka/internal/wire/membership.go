package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// The standard protocol type lets ordinary tools show the consumer group's assignments and lag.
const protocolType = "consumer"

// ErrFenced says that another member has joined under the same instance name.
var ErrFenced error = kafka.FencedInstanceID

// Seat is a static member's place in a consumer group that shares one topic.
type Seat struct {
	ConsumerGroup, Topic, Instance string
	// Protocol must be the same for all members.
	Protocol                         string
	SessionTimeout, RebalanceTimeout time.Duration

	// Join sets the rest. Partitions are in order.
	Member     string
	Generation int
	Partitions []int
}

// Candidate is a member as the leader of a rebalance sees it.
type Candidate struct {
	Member   string
	Owned    []int
	UserData []byte
}

// Leader shares out a topic. It returns an index into the candidates for each partition, and the user data for them all.
type Leader func(context.Context, []Candidate) (owners []int, userData []byte, err error)

// Join takes part in one rebalance. It returns the leader's user data, and a time before the coordinator last heard from us.
// Even if it fails, the seat's Member is the one to go on with.
func (c *Client) Join(ctx context.Context, s *Seat, userData []byte, lead Leader) (_ []byte, asked time.Time, _ error) {
	// These two requests wait for the other members.
	patient := *c.calls
	patient.Timeout += s.RebalanceTimeout

	subscription := kafka.GroupProtocolSubscription{Topics: []string{s.Topic}, UserData: userData}
	if s.Generation != 0 {
		subscription.OwnedPartitions = map[string][]int{s.Topic: s.Partitions}
	}
	joined, err := patient.JoinGroup(ctx, &kafka.JoinGroupRequest{
		GroupID: s.ConsumerGroup, MemberID: s.Member, GroupInstanceID: s.Instance,
		SessionTimeout: s.SessionTimeout, RebalanceTimeout: s.RebalanceTimeout,
		ProtocolType: protocolType, Protocols: []kafka.GroupProtocol{{Name: s.Protocol, Metadata: subscription}},
	})
	if err != nil {
		return nil, asked, err
	}
	s.Member = cmp.Or(joined.MemberID, s.Member)
	if joined.Error != nil {
		return nil, asked, s.explain(joined.Error)
	}

	request := &kafka.SyncGroupRequest{
		GroupID: s.ConsumerGroup, GenerationID: joined.GenerationID, MemberID: s.Member, GroupInstanceID: s.Instance,
		ProtocolType: protocolType, ProtocolName: s.Protocol,
	}
	if joined.LeaderID == s.Member && len(joined.Members) > 0 {
		if request.Assignments, err = lead.assign(ctx, s.Topic, joined.Members); err != nil {
			return nil, asked, err
		}
	}
	asked = time.Now()
	synced, err := patient.SyncGroup(ctx, request)
	if err != nil {
		return nil, asked, err
	}
	if synced.Error != nil {
		return nil, asked, s.explain(synced.Error)
	}
	s.Generation, s.Partitions = joined.GenerationID, slices.Sorted(slices.Values(synced.Assignment.AssignedPartitions[s.Topic]))
	return synced.Assignment.UserData, asked, nil
}

// explain acts on the coordinator's refusal, and adds what the operator can do about it.
func (s *Seat) explain(err error) error {
	switch {
	case errors.Is(err, kafka.UnknownMemberId):
		s.Member = ""
	case errors.Is(err, kafka.InconsistentGroupProtocol):
		return fmt.Errorf("another program, or a service with other topics, uses that group; choose another: %w", err)
	case errors.Is(err, kafka.InvalidSessionTimeout):
		return fmt.Errorf("the broker does not allow a session_timeout of %v: %w", s.SessionTimeout, err)
	}
	return err
}

func (lead Leader) assign(ctx context.Context, topic string, members []kafka.JoinGroupResponseMember) ([]kafka.SyncGroupRequestAssignment, error) {
	var candidates []Candidate
	for _, m := range members {
		candidates = append(candidates, Candidate{m.ID, m.Metadata.OwnedPartitions[topic], m.Metadata.UserData})
	}
	owners, userData, err := lead(ctx, candidates)
	if err != nil {
		return nil, err
	}
	var assignments []kafka.SyncGroupRequestAssignment
	for _, m := range members {
		empty := kafka.GroupProtocolAssignment{AssignedPartitions: map[string][]int{}, UserData: userData}
		assignments = append(assignments, kafka.SyncGroupRequestAssignment{MemberID: m.ID, Assignment: empty})
	}
	for partition, owner := range owners {
		given := assignments[owner].Assignment.AssignedPartitions
		given[topic] = append(given[topic], partition)
	}
	return assignments, nil
}

// Heartbeat returns nil if the seat's generation is still the current one.
func (c *Client) Heartbeat(ctx context.Context, s Seat) error {
	request := &kmsg.HeartbeatRequest{Group: s.ConsumerGroup, Generation: int32(s.Generation), MemberID: s.Member, InstanceID: &s.Instance}
	answer, err := c.askCoordinator(ctx, s.ConsumerGroup, request)
	if err != nil {
		return err
	}
	return brokerError(answer.(*kmsg.HeartbeatResponse).ErrorCode)
}

// askCoordinator serves Heartbeat and Leave, whose kafka-go forms read the error code from the wrong place and never fail.
// It looks the coordinator up each time: a former one that is cut off from the cluster would go on saying that all is well.
func (c *Client) askCoordinator(ctx context.Context, consumerGroup string, request kmsg.Request) (kmsg.Response, error) {
	found, err := c.calls.FindCoordinator(ctx, &kafka.FindCoordinatorRequest{Key: consumerGroup, KeyType: kafka.CoordinatorKeyTypeConsumer})
	if err != nil {
		return nil, err
	}
	if found.Error != nil {
		return nil, found.Error
	}
	return c.ask(ctx, net.JoinHostPort(found.Coordinator.Host, strconv.Itoa(found.Coordinator.Port)), request)
}

// EndsGeneration reports whether an error of Heartbeat or Commit says that the member must join again.
func EndsGeneration(err error) bool {
	return errors.Is(err, kafka.RebalanceInProgress) || errors.Is(err, kafka.IllegalGeneration) ||
		errors.Is(err, kafka.UnknownMemberId) || errors.Is(err, kafka.FencedInstanceID)
}

// Leave gives the seat up. The instance's name is enough: there is no Member if the first join was cut short.
func (c *Client) Leave(ctx context.Context, s Seat) error {
	request := &kmsg.LeaveGroupRequest{Group: s.ConsumerGroup, Members: []kmsg.LeaveGroupRequestMember{{MemberID: s.Member, InstanceID: &s.Instance}}}
	answer, err := c.askCoordinator(ctx, s.ConsumerGroup, request)
	if err != nil {
		return err
	}
	return brokerError(answer.(*kmsg.LeaveGroupResponse).ErrorCode)
}

// Commit stores an offset for each of some partitions.
func (c *Client) Commit(ctx context.Context, s Seat, offsets map[int]int64) error {
	var commits []kafka.OffsetCommit
	for _, partition := range slices.Sorted(maps.Keys(offsets)) {
		commits = append(commits, kafka.OffsetCommit{Partition: partition, Offset: offsets[partition]})
	}
	reply, err := c.calls.OffsetCommit(ctx, &kafka.OffsetCommitRequest{
		GroupID: s.ConsumerGroup, GenerationID: s.Generation, MemberID: s.Member, InstanceID: s.Instance,
		Topics: map[string][]kafka.OffsetCommit{s.Topic: commits},
	})
	if err != nil {
		return err
	}
	for _, partition := range reply.Topics[s.Topic] {
		err = cmp.Or(err, partition.Error)
	}
	return err
}

// Committed reads a consumer group's offsets. A partition that has none gets -1 or is left out.
func (c *Client) Committed(ctx context.Context, consumerGroup, topic string, partitions []int) (map[int]int64, error) {
	reply, err := c.calls.OffsetFetch(ctx, &kafka.OffsetFetchRequest{GroupID: consumerGroup, Topics: map[string][]int{topic: partitions}})
	if err != nil {
		return nil, err
	}
	failure := reply.Error
	if errors.Is(failure, kafka.GroupIdNotFound) {
		return nil, nil
	}
	offsets := make(map[int]int64, len(partitions))
	for _, partition := range reply.Topics[topic] {
		offsets[partition.Partition] = partition.CommittedOffset
		failure = cmp.Or(failure, partition.Error)
	}
	if failure != nil {
		return nil, fmt.Errorf("the group %s: %w", consumerGroup, failure)
	}
	return offsets, nil
}
