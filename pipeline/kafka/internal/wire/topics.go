package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/segmentio/kafka-go"
)

// ErrDenied says that the ACLs do not allow a request about a topic.
var ErrDenied error = kafka.TopicAuthorizationFailed

// EnsureTopics creates the client's topics that are missing, or retries until someone with the right to has.
// Zero replication leaves it to the broker. The settings are by topic.
func (c *Client) EnsureTopics(ctx context.Context, partitions, replication int, settings map[string]map[string]string) error {
	return c.Retry(ctx, "find the topics", func() error {
		found, err := c.Describe(ctx)
		if err != nil {
			return err
		}
		var missing []kafka.TopicConfig
		for _, name := range c.Topics {
			if errors.Is(found.Topics[name].err, kafka.UnknownTopicOrPartition) {
				topic := kafka.TopicConfig{Topic: name, NumPartitions: partitions, ReplicationFactor: cmp.Or(replication, -1)}
				for setting, value := range settings[name] {
					topic.ConfigEntries = append(topic.ConfigEntries, kafka.ConfigEntry{ConfigName: setting, ConfigValue: value})
				}
				missing = append(missing, topic)
			}
		}
		if len(missing) > 0 {
			if found, err = c.createTopics(ctx, missing); err != nil {
				return err
			}
		}
		return found.Check(c.Topics...)
	})
}

func (c *Client) createTopics(ctx context.Context, topics []kafka.TopicConfig) (*Metadata, error) {
	reply, err := c.calls.CreateTopics(ctx, &kafka.CreateTopicsRequest{Topics: topics})
	if err != nil {
		return nil, err
	}
	for _, topic := range topics {
		switch err := reply.Errors[topic.Topic]; {
		case err == nil:
			c.Logger.Info("created a topic", "topic", topic.Topic, "partitions", topic.NumPartitions)
		case len(topic.ConfigEntries) > 1 && (errors.Is(err, kafka.PolicyViolation) || errors.Is(err, kafka.InvalidConfiguration)):
			// Hosted clusters, such as MSK Serverless, fix the settings that only hasten compaction.
			c.Logger.Warn("the cluster refuses a topic's settings, so only its cleanup policy is set", "topic", topic.Topic, "error", err)
			topic.ConfigEntries = slices.DeleteFunc(topic.ConfigEntries, func(e kafka.ConfigEntry) bool { return e.ConfigName != "cleanup.policy" })
			if _, err := c.createTopics(ctx, []kafka.TopicConfig{topic}); err != nil {
				return nil, err
			}
		case !errors.Is(err, kafka.TopicAlreadyExists):
			return nil, fmt.Errorf("the topic %s does not exist, and creating it failed: %w", topic.Topic, err)
		}
	}
	return c.Describe(ctx)
}

// TopicSettings reads some of a topic's settings. It retries on every failure but ErrDenied.
func (c *Client) TopicSettings(ctx context.Context, topic string, names ...string) (map[string]string, error) {
	settings := map[string]string{}
	err := c.Retry(ctx, "read the settings of "+topic, func() error {
		reply, err := c.calls.DescribeConfigs(ctx, &kafka.DescribeConfigsRequest{Resources: []kafka.DescribeConfigRequestResource{
			{ResourceType: kafka.ResourceTypeTopic, ResourceName: topic, ConfigNames: names},
		}})
		if err != nil {
			return err
		}
		for _, resource := range reply.Resources {
			if errors.Is(resource.Error, ErrDenied) {
				return Permanent(resource.Error)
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
