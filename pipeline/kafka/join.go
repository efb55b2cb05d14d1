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

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

const instanceSetting = "kafka.instance"

// greeting is a member's user data in the consumer group.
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

// share is this instance's part in one generation of the consumer group.
type share struct {
	wire.Seat
	roster roster
}

func (s *share) has(partition int) bool {
	_, found := slices.BinarySearch(s.Partitions, partition)
	return found
}

func (r roster) address(partition int) string {
	if partition < 0 || partition >= len(r.Owners) || r.Owners[partition] < 0 || r.Owners[partition] >= len(r.Addresses) {
		return ""
	}
	return r.Addresses[r.Owners[partition]]
}

// follows reports whether no other instance can have owned a partition that is in both shares.
func (s *share) follows(old *share) bool {
	return old != nil && s.Member == old.Member && (s.Generation == old.Generation || s.Generation == old.Generation+1)
}

func baseURL(advertise string) string {
	if advertise != "" && !strings.Contains(advertise, "://") {
		advertise = "http://" + advertise
	}
	return strings.TrimSuffix(advertise, "/")
}

// takeSeat names this data directory as a static member of the consumer group. A process that restarts on the
// directory then takes its predecessor's place at once, and the store's lock proves that the predecessor is gone.
func (m *member) takeSeat() error {
	config := m.journal.config
	m.seat = wire.Seat{
		// With the topic in the protocol, the coordinator keeps out a service with other topics.
		ConsumerGroup: config.Group, Topic: config.Topics.Observations, Protocol: "bestbasis/" + config.Topics.Observations,
		// A rebalance may outlast a session, so that no member is dropped while its lease runs.
		SessionTimeout: config.SessionTimeout, RebalanceTimeout: 2 * config.SessionTimeout,
	}
	stored, err := m.journal.store.Setting(instanceSetting)
	if err != nil {
		return err
	}
	if stored == nil {
		return m.renameInstance()
	}
	if err := json.Unmarshal(stored, &m.seat.Instance); err != nil {
		return fmt.Errorf("the stored setting %s: %w", instanceSetting, err)
	}
	return nil
}

func (m *member) renameInstance() error {
	m.seat.Instance, m.seat.Member = "bestbasis-"+strings.ToLower(rand.Text()), ""
	encoded, _ := json.Marshal(m.seat.Instance)
	return m.journal.store.SetSetting(instanceSetting, encoded)
}

// join takes part in one rebalance. It also returns a time before the coordinator last heard from us.
func (m *member) join(ctx context.Context) (*share, time.Time, error) {
	config := m.journal.config
	hello, _ := json.Marshal(greeting{Advertise: baseURL(config.Advertise), Generation: m.seat.Generation, Accepted: config.tokens(), Nonce: rand.Text()})
	given := &share{Seat: m.seat}
	userData, asked, err := m.journal.client.Join(ctx, &given.Seat, hello, m.lead)
	m.seat.Member = given.Member
	if errors.Is(err, wire.ErrFenced) {
		config.Logger.Warn("another instance runs on a copy of this data directory; joining the group under a new name")
		err = errors.Join(err, m.renameInstance())
	}
	if err != nil {
		return nil, asked, err
	}
	if err := json.Unmarshal(userData, &given.roster); err != nil {
		return nil, asked, fmt.Errorf("the leader's assignment: %w", err)
	}
	m.seat = given.Seat
	return given, asked, nil
}

// lead shares out the partitions.
func (m *member) lead(ctx context.Context, candidates []wire.Candidate) (owners []int, userData []byte, err error) {
	found, err := m.journal.client.Describe(ctx)
	if err != nil {
		return nil, nil, err
	}
	var all roster
	claims := make([]claim, len(candidates))
	for i, other := range candidates {
		var hello greeting
		if err := json.Unmarshal(other.UserData, &hello); err != nil {
			return nil, nil, fmt.Errorf("the member %s: %w", other.Member, err)
		}
		claims[i] = claim{member: other.Member, owned: other.Owned, generation: hello.Generation}
		all.Addresses = append(all.Addresses, hello.Advertise)
		all.Accepted = append(all.Accepted, hello.Accepted...)
	}
	all.Owners = assign(claims, max(m.journal.stateTopic.Layout.Homes, len(found.Topics[m.seat.Topic].Partitions)))
	userData, err = json.Marshal(all)
	return all.Owners, userData, err
}

// outdated reports whether partitions were added since the share was made, or it has a predecessor's address or tokens.
func (m *member) outdated(s *share) bool {
	config := m.journal.config
	return len(m.journal.client.Latest().Topics[s.Topic].Partitions) > len(s.roster.Owners) ||
		len(s.Partitions) > 0 && s.roster.address(s.Partitions[0]) != baseURL(config.Advertise) ||
		slices.ContainsFunc(config.tokens(), func(token string) bool { return !slices.Contains(s.roster.Accepted, token) })
}
