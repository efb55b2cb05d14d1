package kafka

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/segmentio/kafka-go"
)

const (
	// The standard protocol type lets ordinary tools show the group's assignments and lag.
	protocolType    = "consumer"
	instanceSetting = "kafka.instance"
)

// greeting is a member's user data in the group.
type greeting struct {
	Advertise  string `json:"advertise"`
	Generation int    `json:"generation"`
	// Accepted holds the tokens of the losses that the member's operator accepted.
	Accepted []string `json:"accepted,omitempty"`
	// Nonce differs each time, because a coordinator rebalances only for a member whose data has changed.
	Nonce string `json:"nonce"`
}

// roster is the user data of every assignment.
type roster struct {
	// Addresses has the advertised URL of each member, and Owners an index into it for each partition.
	Addresses []string `json:"addresses"`
	Owners    []int    `json:"owners"`
	// Accepted holds every member's, so that a token need not be given to the instance that owns the halted partition.
	Accepted []string `json:"accepted,omitempty"`
}

// share is this instance's part in one generation of the group.
type share struct {
	instance, member string
	generation       int
	partitions       []int
	roster           roster
}

func (s *share) has(partition int) bool {
	if s == nil {
		return false
	}
	_, found := slices.BinarySearch(s.partitions, partition)
	return found
}

func (s *share) otherOwner(partition int) string {
	if s == nil || s.has(partition) {
		return ""
	}
	return s.roster.address(partition)
}

func (r roster) address(partition int) string {
	if partition < 0 || partition >= len(r.Owners) || r.Owners[partition] < 0 || r.Owners[partition] >= len(r.Addresses) {
		return ""
	}
	return r.Addresses[r.Owners[partition]]
}

// follows reports whether no other instance can have owned a partition that is in both shares.
func (s *share) follows(old *share) bool {
	return old != nil && s.member == old.member && (s.generation == old.generation || s.generation == old.generation+1)
}

func baseURL(advertise string) string {
	if advertise != "" && !strings.Contains(advertise, "://") {
		advertise = "http://" + advertise
	}
	return strings.TrimSuffix(advertise, "/")
}

// loadInstance names this data directory as a static member of the group. A process that restarts on the directory
// then takes its predecessor's place at once, and the store's lock proves that the predecessor is gone.
func (m *member) loadInstance() error {
	if err := loadSetting(m.log.store, instanceSetting, &m.instance); err != nil || m.instance != "" {
		return err
	}
	return m.renameInstance()
}

func (m *member) renameInstance() error {
	m.instance, m.id = "bestbasis-"+strings.ToLower(rand.Text()), ""
	return saveSetting(m.log.store, instanceSetting, m.instance)
}

// protocol includes the topic, so that the coordinator keeps a service with other topics out of the group.
func (m *member) protocol() string { return "bestbasis/" + m.log.config.Topics.Observations }

// join takes part in one rebalance. It also returns a time before the coordinator last heard from us.
func (m *member) join(ctx context.Context) (*share, time.Time, error) {
	config := m.log.config
	// These two requests wait for the other members.
	client := *m.log.cluster.client
	client.Timeout += m.rebalanceTimeout()

	hello := greeting{Advertise: baseURL(config.Advertise), Accepted: config.tokens(), Nonce: rand.Text()}
	subscription := kafka.GroupProtocolSubscription{Topics: []string{config.Topics.Observations}}
	if old := m.share.Load(); old != nil {
		hello.Generation = old.generation
		subscription.OwnedPartitions = map[string][]int{config.Topics.Observations: old.partitions}
	}
	subscription.UserData, _ = json.Marshal(hello)
	joined, err := client.JoinGroup(ctx, &kafka.JoinGroupRequest{
		GroupID: config.Group, MemberID: m.id, GroupInstanceID: m.instance,
		SessionTimeout: config.SessionTimeout, RebalanceTimeout: m.rebalanceTimeout(),
		ProtocolType: protocolType, Protocols: []kafka.GroupProtocol{{Name: m.protocol(), Metadata: subscription}},
	})
	if err != nil {
		return nil, time.Time{}, err
	}
	if joined.MemberID != "" {
		m.id = joined.MemberID
	}
	if joined.Error != nil {
		return nil, time.Time{}, m.explain(joined.Error)
	}

	request := &kafka.SyncGroupRequest{
		GroupID: config.Group, GenerationID: joined.GenerationID, MemberID: m.id, GroupInstanceID: m.instance,
		ProtocolType: protocolType, ProtocolName: m.protocol(),
	}
	if joined.LeaderID == m.id && len(joined.Members) > 0 {
		if request.Assignments, err = m.lead(ctx, joined.Members); err != nil {
			return nil, time.Time{}, err
		}
	}
	asked := time.Now()
	synced, err := client.SyncGroup(ctx, request)
	if err != nil {
		return nil, time.Time{}, err
	}
	if synced.Error != nil {
		return nil, time.Time{}, m.explain(synced.Error)
	}
	given := &share{instance: m.instance, member: m.id, generation: joined.GenerationID}
	given.partitions = slices.Sorted(slices.Values(synced.Assignment.AssignedPartitions[config.Topics.Observations]))
	if err := json.Unmarshal(synced.Assignment.UserData, &given.roster); err != nil {
		return nil, time.Time{}, fmt.Errorf("the leader's assignment: %w", err)
	}
	return given, asked, nil
}

// rebalanceTimeout is above the session timeout, so that no member is dropped while its lease runs.
func (m *member) rebalanceTimeout() time.Duration { return 2 * m.log.config.SessionTimeout }

// explain acts on the coordinator's refusal, and adds what the operator can do about it.
func (m *member) explain(err error) error {
	switch {
	case errors.Is(err, kafka.UnknownMemberId):
		m.id = ""
	case errors.Is(err, kafka.FencedInstanceID):
		m.log.logger.Warn("another instance runs on a copy of this data directory; joining the group under a new name")
		return errors.Join(err, m.renameInstance())
	case errors.Is(err, kafka.InconsistentGroupProtocol):
		return fmt.Errorf("another program, or a service with other topics, uses that group; choose another: %w", err)
	case errors.Is(err, kafka.InvalidSessionTimeout):
		return fmt.Errorf("the broker does not allow a session_timeout of %v: %w", m.log.config.SessionTimeout, err)
	}
	return err
}

// lead shares out the partitions.
func (m *member) lead(ctx context.Context, members []kafka.JoinGroupResponseMember) ([]kafka.SyncGroupRequestAssignment, error) {
	topic := m.log.config.Topics.Observations
	found, err := m.log.cluster.describe(ctx)
	if err != nil {
		return nil, err
	}
	var all roster
	claims := make([]claim, len(members))
	for i, other := range members {
		var hello greeting
		if err := json.Unmarshal(other.Metadata.UserData, &hello); err != nil {
			return nil, fmt.Errorf("the member %s: %w", other.ID, err)
		}
		claims[i] = claim{member: other.ID, owned: other.Metadata.OwnedPartitions[topic], generation: hello.Generation}
		all.Addresses = append(all.Addresses, hello.Advertise)
		all.Accepted = append(all.Accepted, hello.Accepted...)
	}
	all.Owners = assign(claims, max(m.log.layout.Homes, len(found.topics[topic].leaders)))
	userData, _ := json.Marshal(all)
	assignments := make([]kafka.SyncGroupRequestAssignment, len(members))
	for i, other := range members {
		assignments[i] = kafka.SyncGroupRequestAssignment{
			MemberID:   other.ID,
			Assignment: kafka.GroupProtocolAssignment{AssignedPartitions: map[string][]int{}, UserData: userData},
		}
	}
	for partition, owner := range all.Owners {
		given := assignments[owner].Assignment.AssignedPartitions
		given[topic] = append(given[topic], partition)
	}
	return assignments, nil
}

// outdated reports whether partitions were added since the share was made, or it has a predecessor's address or tokens.
func (m *member) outdated(s *share) bool {
	config := m.log.config
	return len(m.log.cluster.latest.Load().topics[config.Topics.Observations].leaders) > len(s.roster.Owners) ||
		len(s.partitions) > 0 && s.roster.address(s.partitions[0]) != baseURL(config.Advertise) ||
		slices.ContainsFunc(config.tokens(), func(token string) bool { return !slices.Contains(s.roster.Accepted, token) })
}
