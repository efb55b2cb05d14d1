package kafka

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/segmentio/kafka-go"
)

// commitOffsets tells the group how far each partition is applied and forwarded, for lag monitors and for Barrier.
// Reading never resumes from these offsets.
func (m *member) commitOffsets(ctx context.Context) {
	var current *share
	var committed map[int]int64
	for sleep(ctx, m.log.timing.commit) {
		_ = m.log.health.retry(ctx, "commit the offsets of the group "+m.log.config.Group, func() error {
			if !m.settled.Load() {
				return nil
			}
			if s := m.share.Load(); s != current {
				current, committed = s, map[int]int64{}
			}
			if err := m.commit(ctx, current, committed); !endsGeneration(err) {
				return err
			}
			return nil
		})
	}
}

// commit sends the offsets that differ from those in committed, and adds them to it.
func (m *member) commit(ctx context.Context, s *share, committed map[int]int64) error {
	var changed []kafka.OffsetCommit
	for _, partition := range s.partitions {
		offset := m.owner(partition).flushed()
		if last, ok := committed[partition]; offset >= 0 && (!ok || offset != last) {
			changed = append(changed, kafka.OffsetCommit{Partition: partition, Offset: offset})
		}
	}
	if len(changed) == 0 {
		return nil
	}
	topic := m.log.config.Topics.Observations
	reply, err := m.log.cluster.client.OffsetCommit(ctx, &kafka.OffsetCommitRequest{
		GroupID: m.log.config.Group, GenerationID: s.generation, MemberID: s.member, InstanceID: s.instance,
		Topics: map[string][]kafka.OffsetCommit{topic: changed},
	})
	if err != nil {
		return err
	}
	for _, partition := range reply.Topics[topic] {
		if partition.Error != nil {
			return partition.Error
		}
	}
	for _, sent := range changed {
		committed[sent.Partition] = sent.Offset
	}
	return nil
}

// committed reads the group's offsets. A partition that has none gets -1 or is left out.
func (l *topicLog) committed(ctx context.Context, partitions []int) (map[int]int64, error) {
	topic := l.config.Topics.Observations
	reply, err := l.cluster.client.OffsetFetch(ctx, &kafka.OffsetFetchRequest{GroupID: l.config.Group, Topics: map[string][]int{topic: partitions}})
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
		if failure == nil {
			failure = partition.Error
		}
	}
	if failure != nil {
		return nil, fmt.Errorf("the group %s: %w", l.config.Group, failure)
	}
	return offsets, nil
}

// Barrier returns once every record that the observations topic held at the call is applied or forwarded, by whichever
// instance owns it. It waits for open transactions too, and for a halted partition.
func (l *topicLog) Barrier(ctx context.Context) error {
	ctx, done, err := l.enter(ctx)
	if err != nil {
		return err
	}
	defer done()
	m := l.member.Load()
	if m == nil {
		return errors.New("a barrier needs a subscription")
	}
	var ends map[int]int64
	err = l.health.retry(ctx, "find the end of "+l.config.Topics.Observations, func() (err error) {
		ends, err = l.ends(ctx)
		return err
	})
	for pause := time.Millisecond; err == nil; pause = min(2*pause, 50*time.Millisecond) {
		if err = m.dropPassed(ctx, ends); len(ends) == 0 {
			return nil
		}
		if !sleep(ctx, pause) {
			return fmt.Errorf("%d partitions are still behind: %w", len(ends), ctx.Err())
		}
	}
	return err
}

// ends covers partitions that were added a moment ago, and leaves out those that never had a record.
func (l *topicLog) ends(ctx context.Context) (map[int]int64, error) {
	found, err := l.cluster.describe(ctx)
	if err != nil {
		return nil, err
	}
	topic, err := found.topic(l.config.Topics.Observations)
	if err != nil {
		return nil, err
	}
	ends, err := l.cluster.offsets(ctx, l.config.Topics.Observations, logEnd, upTo(len(topic.leaders))...)
	maps.DeleteFunc(ends, func(_ int, end int64) bool { return end == 0 })
	return ends, err
}

// dropPassed removes the partitions whose owners have reached their ends. It asks the group only about others' partitions.
func (m *member) dropPassed(ctx context.Context, ends map[int]int64) error {
	var elsewhere []int
	for partition, end := range ends {
		switch o := m.owner(partition); {
		case o == nil || o.stopped():
			elsewhere = append(elsewhere, partition)
		case o.flushed() >= end:
			delete(ends, partition)
		}
	}
	if len(elsewhere) == 0 {
		return nil
	}
	return m.log.health.retry(ctx, "read the group's offsets", func() error {
		committed, err := m.log.committed(ctx, elsewhere)
		maps.DeleteFunc(ends, func(partition int, end int64) bool { return committed[partition] >= end })
		return err
	})
}
