package kafka

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// commitOffsets tells the consumer group how far each partition is flushed, for lag monitors and for Barrier.
// Reading never resumes from these offsets.
func (m *member) commitOffsets(ctx context.Context) {
	var current *share
	var committed map[int]int64
	for wire.Sleep(ctx, m.journal.timing.commit) {
		_ = m.journal.client.Retry(ctx, "commit the offsets of the group "+m.journal.config.Group, func() error {
			if !m.settled.Load() {
				return nil
			}
			if s := m.share.Load(); s != current {
				current, committed = s, map[int]int64{}
			}
			if err := m.commit(ctx, current, committed); !wire.EndsGeneration(err) {
				return err
			}
			return nil
		})
	}
}

// commit sends the offsets that differ from those in committed, and adds them to it.
func (m *member) commit(ctx context.Context, s *share, committed map[int]int64) error {
	changed := map[int]int64{}
	for _, partition := range s.Partitions {
		offset := m.owner(partition).flushed()
		if last, ok := committed[partition]; offset >= 0 && (!ok || offset != last) {
			changed[partition] = offset
		}
	}
	if len(changed) == 0 {
		return nil
	}
	if err := m.journal.client.Commit(ctx, s.Seat, changed); err != nil {
		return err
	}
	maps.Copy(committed, changed)
	return nil
}

// Barrier returns once every record that the observations topic held at the call has reached its home, whichever
// instance owns it. It waits for open transactions too, and for a halted partition.
func (j *journal) Barrier(ctx context.Context) error {
	ctx, done, err := j.enter(ctx)
	if err != nil {
		return err
	}
	defer done()
	if !j.member.running.Load() {
		return errors.New("a barrier needs a subscription")
	}
	var ends map[int]int64
	err = j.client.Retry(ctx, "find the end of "+j.config.Topics.Observations, func() (err error) {
		ends, err = j.ends(ctx)
		return err
	})
	for pause := time.Millisecond; err == nil; pause = min(2*pause, 50*time.Millisecond) {
		if err = j.member.dropPassed(ctx, ends); len(ends) == 0 {
			return nil
		}
		if !wire.Sleep(ctx, pause) {
			return fmt.Errorf("%d partitions are still behind: %w", len(ends), ctx.Err())
		}
	}
	return err
}

// ends covers partitions that were added a moment ago, and leaves out those that never had a record.
func (j *journal) ends(ctx context.Context) (map[int]int64, error) {
	found, err := j.client.Describe(ctx)
	if err != nil {
		return nil, err
	}
	topic := j.config.Topics.Observations
	if err := found.Check(topic); err != nil {
		return nil, err
	}
	ends, err := j.client.Offsets(ctx, topic, wire.End, found.Topics[topic].Partitions...)
	maps.DeleteFunc(ends, func(_ int, end int64) bool { return end == 0 })
	return ends, err
}

// dropPassed removes the partitions whose owners have reached their ends. It asks the consumer group only about others' partitions.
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
	return m.journal.client.Retry(ctx, "read the group's offsets", func() error {
		committed, err := m.journal.client.Committed(ctx, m.journal.config.Group, m.journal.config.Topics.Observations, elsewhere)
		maps.DeleteFunc(ends, func(partition int, end int64) bool { return committed[partition] >= end })
		return err
	})
}
