package kafka

import (
	"context"
	"crypto/rand"
	"fmt"
	"strconv"

	"github.com/ThreeDotsLabs/watermill/message"
	"golang.org/x/sync/errgroup"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// produceWidth is how many partitions one call writes at a time.
const produceWidth = 8

// Publish writes the messages and waits for all in-sync replicas. It retries until the first message's context ends.
// A message may be written twice, but the first copies on a partition keep their order.
func (j *journal) Publish(topic string, messages ...*message.Message) error {
	if len(messages) == 0 {
		return nil
	}
	topics := j.config.Topics
	name, known := map[string]string{
		transport.Observations: topics.Observations, transport.Requests: topics.Requests,
		transport.Results: topics.Results, transport.Rejected: topics.Rejected,
	}[topic]
	if !known {
		return fmt.Errorf("there is no topic %q", topic)
	}
	ctx, done, err := j.enter(messages[0].Context())
	if err != nil {
		return err
	}
	defer done()
	byPartition, err := j.route(ctx, name, messages)
	if err != nil {
		return err
	}
	var writers errgroup.Group
	writers.SetLimit(produceWidth)
	for partition, records := range byPartition {
		to := wire.Target{Topic: name, Partition: partition, SkipRefused: topic != transport.Observations}
		writers.Go(func() error { return j.client.Write(ctx, to, records) })
	}
	return writers.Wait()
}

func (j *journal) route(ctx context.Context, topic string, messages []*message.Message) (map[int][]wire.Record, error) {
	observations := topic == j.config.Topics.Observations
	var found *wire.Metadata
	err := j.client.Retry(ctx, "write to "+topic, func() error {
		found = j.client.Latest()
		return found.Check(topic)
	})
	if err != nil {
		return nil, err
	}
	byPartition := map[int][]wire.Record{}
	for _, m := range messages {
		key := []byte(m.Metadata.Get(transport.MetaKey))
		partition := transport.Home(key, len(found.Topics[topic].Partitions))
		if observations {
			if partition, err = strconv.Atoi(m.Metadata.Get(transport.MetaPartition)); err != nil || partition < 0 {
				return nil, fmt.Errorf("%q is not a partition", m.Metadata.Get(transport.MetaPartition))
			}
		}
		if observations && j.compacted {
			// Under one key, compaction would leave only an experiment's last record.
			key = append(append(key, '/'), rand.Text()...)
		}
		byPartition[partition] = append(byPartition[partition], wire.Record{Key: key, Value: m.Payload})
	}
	return byPartition, nil
}
