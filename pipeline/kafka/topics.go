package kafka

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/statetopic"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// open readies the topics, unless the store belongs to another journal.
func (j *journal) open(ctx context.Context) error {
	found, err := j.client.Reach(ctx)
	if err != nil {
		return err
	}
	topics := j.config.Topics
	moving, err := j.claimStore(found)
	if err != nil {
		return err
	}
	// The broker's default may be compaction, which would drop all but the last of an experiment's messages.
	settings := map[string]map[string]string{}
	for _, name := range topics.all() {
		settings[name] = map[string]string{"cleanup.policy": "delete"}
	}
	settings[topics.State] = statetopic.Settings
	if err := j.client.EnsureTopics(ctx, j.config.Partitions, j.config.Replication, settings); err != nil {
		return err
	}
	if err := j.checkTopicSettings(ctx); err != nil {
		return err
	}
	j.stateTopic = &statetopic.Topic{
		Client: j.client, Store: j.store,
		Name: topics.State, Observations: topics.Observations, ConsumerGroup: j.config.Group, Accepted: j.config.tokens(),
	}
	if err := j.stateTopic.Open(ctx); err != nil {
		return err
	}
	if moving {
		if err := j.finishMove(); err != nil {
			return err
		}
	}
	return j.stateTopic.Refill(ctx)
}

// checkTopicSettings refuses settings of the observations and state topics under which the service would lose its state.
func (j *journal) checkTopicSettings(ctx context.Context) error {
	for _, topic := range []string{j.config.Topics.Observations, j.config.Topics.State} {
		settings, err := j.client.TopicSettings(ctx, topic, "cleanup.policy", "max.message.bytes")
		if errors.Is(err, wire.ErrDenied) {
			j.config.Logger.Warn("the topic's settings are not checked, for lack of the DescribeConfigs right", "topic", topic)
			continue
		}
		if err != nil {
			return err
		}
		if limit, err := strconv.Atoi(settings["max.message.bytes"]); err == nil && limit < wire.MinMessageBytes {
			return fmt.Errorf("the topic %s has max.message.bytes=%d; raise it to %d or more", topic, limit, wire.MinMessageBytes)
		}
		policy := settings["cleanup.policy"]
		if topic == j.config.Topics.State && strings.Contains(policy, "delete") {
			return fmt.Errorf("the topic %s has cleanup.policy=%s, so retention would delete the snapshots; set cleanup.policy=compact", topic, policy)
		}
		if topic == j.config.Topics.Observations && strings.Contains(policy, "compact") {
			j.compacted = true
			j.config.Logger.Warn("the observations topic is compacted, so Kafka may drop unread rewards that share a key; "+
				"set cleanup.policy=delete, or give each record its own key", "topic", topic)
		}
	}
	return nil
}

// watch keeps the metadata fresh and the health true while nothing else is going on. It does not create topics:
// one that vanishes was deleted on purpose.
func (j *journal) watch(ctx context.Context) {
	for wire.Sleep(ctx, j.timing.watch) {
		_ = j.client.Retry(ctx, "use Kafka at "+strings.Join(j.config.Brokers, ","), func() error {
			j.client.CrossCheck(ctx)
			found, err := j.client.Describe(ctx)
			j.unreachable.Store(err != nil)
			if err != nil {
				return err
			}
			if err := found.Check(j.config.Topics.all()...); err != nil {
				return fmt.Errorf("%w; a missing topic is created only at start", err)
			}
			return j.stateTopic.Follow(ctx, found)
		})
	}
}
