package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"

	"github.com/segmentio/kafka-go"
)

// minMessageBytes is the max.message.bytes that the service's own records need.
const minMessageBytes = 1_000_000

// reach waits until a broker answers. It gives up if the broker and we do not accept each other's credentials.
func (l *topicLog) reach(ctx context.Context) (found *metadata, err error) {
	brokers := strings.Join(l.config.Brokers, ",")
	err = l.health.retry(ctx, "reach Kafka at "+brokers, func() error {
		found, err = l.cluster.describe(ctx)
		if isDenial(err) {
			return permanent{fmt.Errorf("cannot sign in to Kafka at %s; check the tls and sasl settings: %w", brokers, err)}
		}
		if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
			// A broker that is starting does the same, so this is no reason to give up.
			return fmt.Errorf("the broker hangs up; check the tls and sasl settings: %w", err)
		}
		return err
	})
	return found, err
}

func isDenial(err error) bool {
	var certificate *tls.CertificateVerificationError
	var notTLS tls.RecordHeaderError
	var alert *net.OpError
	return errors.As(err, &certificate) || errors.As(err, &notTLS) || errors.As(err, &alert) && alert.Op == "remote error" ||
		errors.Is(err, kafka.SASLAuthenticationFailed) || errors.Is(err, kafka.UnsupportedSASLMechanism) ||
		errors.Is(err, kafka.IllegalSASLState)
}

// ensureTopics creates the topics that are missing, or waits for someone with the right to.
func (l *topicLog) ensureTopics(ctx context.Context) (found *metadata, err error) {
	err = l.health.retry(ctx, "find the topics", func() error {
		if found, err = l.cluster.describe(ctx); err != nil {
			return err
		}
		var missing []string
		for _, name := range l.config.Topics.all() {
			if errors.Is(found.topics[name].err, kafka.UnknownTopicOrPartition) {
				missing = append(missing, name)
			}
		}
		if len(missing) > 0 {
			if err := l.createTopics(ctx, missing); err != nil {
				return err
			}
			if found, err = l.cluster.describe(ctx); err != nil {
				return err
			}
		}
		return l.allExist(found)
	})
	return found, err
}

func (l *topicLog) allExist(found *metadata) error {
	for _, name := range l.config.Topics.all() {
		if _, err := found.topic(name); err != nil {
			return err
		}
	}
	return nil
}

func (l *topicLog) createTopics(ctx context.Context, names []string) error {
	request := &kafka.CreateTopicsRequest{}
	for _, name := range names {
		topic := kafka.TopicConfig{Topic: name, NumPartitions: l.config.Partitions, ReplicationFactor: l.config.Replication}
		if topic.ReplicationFactor == 0 {
			topic.ReplicationFactor = -1
		}
		if name == l.config.Topics.State {
			// Compaction skips the newest segment, so small segments bound what a new owner reads in vain.
			topic.ConfigEntries = []kafka.ConfigEntry{
				{ConfigName: "cleanup.policy", ConfigValue: "compact"},
				{ConfigName: "segment.bytes", ConfigValue: strconv.Itoa(64 << 20)},
			}
		}
		request.Topics = append(request.Topics, topic)
	}
	reply, err := l.cluster.client.CreateTopics(ctx, request)
	if err != nil {
		return err
	}
	for _, name := range names {
		switch err := reply.Errors[name]; {
		case err == nil:
			l.logger.Info("created a topic", "topic", name, "partitions", l.config.Partitions)
		case !errors.Is(err, kafka.TopicAlreadyExists):
			return fmt.Errorf("the topic %s does not exist, and creating it failed: %w", name, err)
		}
	}
	return nil
}

// checkTopicSettings refuses settings of the observations and state topics under which the service would lose its state.
func (l *topicLog) checkTopicSettings(ctx context.Context) error {
	for _, topic := range []string{l.config.Topics.Observations, l.config.Topics.State} {
		settings, err := l.topicSettings(ctx, topic)
		if errors.Is(err, kafka.TopicAuthorizationFailed) {
			l.logger.Warn("the topic's settings are not checked, for lack of the DescribeConfigs right", "topic", topic)
			continue
		}
		if err != nil {
			return err
		}
		if limit, err := strconv.Atoi(settings["max.message.bytes"]); err == nil && limit < minMessageBytes {
			return fmt.Errorf("the topic %s has max.message.bytes=%d; raise it to %d or more", topic, limit, minMessageBytes)
		}
		policy := settings["cleanup.policy"]
		if topic == l.config.Topics.State && strings.Contains(policy, "delete") {
			return fmt.Errorf("the topic %s has cleanup.policy=%s, so retention would delete the snapshots; set cleanup.policy=compact", topic, policy)
		}
		if topic == l.config.Topics.Observations && strings.Contains(policy, "compact") {
			l.compacted = true
			l.logger.Warn("the observations topic is compacted, so Kafka may drop unread rewards that share a key; "+
				"set cleanup.policy=delete, or give each record its own key", "topic", topic)
		}
	}
	return nil
}

func (l *topicLog) topicSettings(ctx context.Context, topic string) (map[string]string, error) {
	settings := map[string]string{}
	err := l.health.retry(ctx, "read the settings of "+topic, func() error {
		reply, err := l.cluster.client.DescribeConfigs(ctx, &kafka.DescribeConfigsRequest{Resources: []kafka.DescribeConfigRequestResource{
			{ResourceType: kafka.ResourceTypeTopic, ResourceName: topic, ConfigNames: []string{"cleanup.policy", "max.message.bytes"}},
		}})
		if err != nil {
			return err
		}
		for _, resource := range reply.Resources {
			if errors.Is(resource.Error, kafka.TopicAuthorizationFailed) {
				return permanent{resource.Error}
			}
			if resource.Error != nil {
				return resource.Error
			}
			for _, entry := range resource.ConfigEntries {
				settings[entry.ConfigName] = entry.ConfigValue
			}
		}
		return nil
	})
	return settings, err
}

// watch keeps the metadata fresh and the health true while nothing else is going on. It does not create topics:
// one that vanishes was deleted on purpose.
func (l *topicLog) watch(ctx context.Context) {
	for sleep(ctx, l.timing.watch) {
		_ = l.health.retry(ctx, "use Kafka at "+strings.Join(l.config.Brokers, ","), func() error {
			found, err := l.cluster.describe(ctx)
			l.unreachable.Store(err != nil)
			if err != nil {
				return err
			}
			if err := l.allExist(found); err != nil {
				return fmt.Errorf("%w; a missing topic is created only at start", err)
			}
			return l.followStateTopic(ctx, found)
		})
	}
}
