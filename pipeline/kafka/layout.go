package kafka

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/bestbasis/bestbasis/state"
)

// stateFormat numbers the records of the state topic.
const stateFormat = 1

const (
	layoutKeyPrefix = "layout/"
	layoutSetting   = "kafka.layout"
)

// layout is fixed when the topics are first used. Every instance that finds none proposes one on partition 0 of the
// state topic, under a key of its own so that compaction keeps it, and the first in the log wins.
type layout struct {
	Format int `json:"format"`
	Homes  int `json:"homes"`
	// StatePartitions is the number of partitions that snapshots are spread over.
	StatePartitions int     `json:"state_partitions"`
	Key             []byte  `json:"key"`
	Observations    string  `json:"observations"`
	ObservationsID  topicID `json:"observations_id"`
	// Ends is where each home ended at the time. No earlier record can belong to an experiment.
	Ends []int64 `json:"ends"`
	// Afresh says that the records before Ends are those of an earlier service whose state was lost, and are not read.
	Afresh bool `json:"afresh,omitempty"`
}

func decodeLayout(encoded []byte) (*layout, error) {
	var decoded layout
	if err := decodeNumbered(encoded, &decoded); err != nil {
		return nil, fmt.Errorf("the layout record: %w", err)
	}
	if decoded.Homes < 1 || decoded.StatePartitions < 1 || len(decoded.Key) != 32 || len(decoded.Ends) != decoded.Homes {
		return nil, errors.New("the layout record is incomplete")
	}
	return &decoded, nil
}

// newerFormat is the number of a format that this build does not read.
type newerFormat int

func (f newerFormat) Error() string {
	return fmt.Sprintf("it has format %d, and this build reads up to format %d; use a newer bestbasis", int(f), stateFormat)
}

func decodeNumbered(encoded []byte, into any) error {
	var head struct{ Format int }
	if json.Unmarshal(encoded, &head) != nil || head.Format < 1 {
		return errors.New("it is not a JSON object with a format number")
	}
	if head.Format > stateFormat {
		return newerFormat(head.Format)
	}
	return json.Unmarshal(encoded, into)
}

// openLayout agrees on the layout, and keeps a copy in the store from which a lost state topic is rebuilt.
func (l *topicLog) openLayout(ctx context.Context, found *metadata) error {
	var known *layout
	stored, err := l.store.Setting(layoutSetting)
	if err == nil && stored != nil {
		known, err = decodeLayout(stored)
	}
	if err != nil {
		return err
	}
	err = l.health.retry(ctx, "read the layout from "+l.config.Topics.State, func() error {
		if found, err = l.cluster.describe(ctx); err != nil {
			return err
		}
		l.layout, err = l.agree(ctx, found, known)
		return err
	})
	if err != nil {
		return err
	}
	stateTopic := found.topics[l.config.Topics.State].id
	l.stateTopic.Store(&stateTopic)
	if known != nil {
		return nil
	}
	return saveSetting(l.store, layoutSetting, l.layout)
}

// followStateTopic puts the layout into a state topic that was deleted and created again. The snapshots follow by themselves.
func (l *topicLog) followStateTopic(ctx context.Context, found *metadata) error {
	current := found.topics[l.config.Topics.State].id
	if !current.replaces(*l.stateTopic.Load()) {
		return nil
	}
	if _, err := l.agree(ctx, found, l.layout); err != nil {
		// Not permanent, so that it stays in the health until the operator has acted.
		return errors.New(err.Error())
	}
	l.logger.Warn("the state topic was created anew; writing the snapshots again", "topic", l.config.Topics.State)
	l.stateTopic.Store(&current)
	return nil
}

// agree returns the state topic's layout. If it has none, it proposes the known one, or else a new one.
func (l *topicLog) agree(ctx context.Context, found *metadata, known *layout) (*layout, error) {
	if err := l.allExist(found); err != nil {
		return nil, err
	}
	agreed, err := l.firstLayout(ctx, found)
	if err == nil && agreed == nil {
		if err := l.propose(ctx, found, known); err != nil {
			return nil, err
		}
		if agreed, err = l.firstLayout(ctx, found); err == nil && agreed == nil {
			err = errors.New("the layout just written is not there")
		}
	}
	if err != nil {
		return nil, err
	}
	if err := l.fits(agreed, found, known); err != nil {
		return nil, permanent{err}
	}
	return agreed, nil
}

func (l *topicLog) fits(agreed *layout, found *metadata, known *layout) error {
	topics := l.config.Topics
	switch {
	case agreed.Observations != topics.Observations:
		return fmt.Errorf("the topic %s holds the state of a service that reads %s, not %s; give each service its own state topic",
			topics.State, agreed.Observations, topics.Observations)
	case known != nil && !bytes.Equal(known.Key, agreed.Key):
		return fmt.Errorf("the topic %s was started afresh after this data directory last used it; to keep the directory's experiments, "+
			"stop every instance, delete that topic and start this one first; to drop them, start with an empty directory", topics.State)
	}
	for name, needed := range map[string]int{topics.Observations: agreed.Homes, topics.State: agreed.StatePartitions} {
		if count := len(found.topics[name].leaders); count < needed {
			return fmt.Errorf("the topic %s had %d partitions and now has %d; add the missing ones", name, needed, count)
		}
	}
	return nil
}

// firstLayout returns nil if the state topic has none.
func (l *topicLog) firstLayout(ctx context.Context, found *metadata) (*layout, error) {
	topic := l.config.Topics.State
	start, err := l.cluster.offset(ctx, topic, logStart, 0)
	if err != nil {
		return nil, err
	}
	var encoded []byte
	_, err = l.cluster.cursor(topic, found.topics[topic].id, 0, start).scan(ctx, func(_ int64, key, value []byte) bool {
		if bytes.HasPrefix(key, []byte(layoutKeyPrefix)) {
			encoded = value
		}
		return encoded == nil
	})
	if err != nil || encoded == nil {
		return nil, err
	}
	first, err := decodeLayout(encoded)
	if err != nil {
		return nil, permanent{fmt.Errorf("the topic %s: %w", topic, err)}
	}
	return first, nil
}

func (l *topicLog) propose(ctx context.Context, found *metadata, proposal *layout) (err error) {
	if proposal == nil {
		if proposal, err = l.newLayout(ctx, found); err != nil {
			return err
		}
	}
	encoded, err := json.Marshal(proposal)
	if err != nil {
		return err
	}
	return l.produce(ctx, l.config.Topics.State, 0, []record{{[]byte(layoutKeyPrefix + rand.Text()), encoded}})
}

func (l *topicLog) newLayout(ctx context.Context, found *metadata) (*layout, error) {
	topics := l.config.Topics
	observations := found.topics[topics.Observations]
	homes := upTo(len(observations.leaders))
	ends, err := l.cluster.offsets(ctx, topics.Observations, logEnd, homes...)
	if err != nil {
		return nil, err
	}
	afresh, err := l.usedBefore(ctx, found, homes)
	if err != nil {
		return nil, err
	}
	fresh := &layout{
		Format: stateFormat, Homes: len(homes), StatePartitions: len(found.topics[topics.State].leaders), Key: make([]byte, 32),
		Observations: topics.Observations, ObservationsID: observations.id, Afresh: afresh,
	}
	rand.Read(fresh.Key)
	for _, home := range homes {
		fresh.Ends = append(fresh.Ends, ends[home])
	}
	return fresh, nil
}

// usedBefore tells a first start from one after the state topic was lost, by the group's committed offsets.
// It fails on the second, unless the operator accepts the loss.
func (l *topicLog) usedBefore(ctx context.Context, found *metadata, partitions []int) (bool, error) {
	committed, err := l.committed(ctx, partitions)
	if err != nil {
		return false, err
	}
	used := false
	for _, offset := range committed {
		used = used || offset > 0
	}
	token := "state@" + found.topics[l.config.Topics.State].id.String()
	if !used || slices.Contains(l.config.tokens(), token) {
		return used, nil
	}
	// Another instance may have got that far since we looked, and then its layout wins.
	if first, err := l.firstLayout(ctx, found); err != nil || first != nil {
		return false, err
	}
	return false, permanent{fmt.Errorf("the group %s has read %s before, but the topic %s is empty, so the experiments' state is lost; "+
		"start an instance that still has its data directory, or go on with no experiments with --accept-loss %s",
		l.config.Group, l.config.Topics.Observations, l.config.Topics.State, token)}
}

func saveSetting(store *state.Store, name string, value any) error {
	encoded, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return store.SetSetting(name, encoded)
}

// loadSetting leaves into as it is if the setting is absent.
func loadSetting(store *state.Store, name string, into any) error {
	encoded, err := store.Setting(name)
	if err != nil || encoded == nil {
		return err
	}
	if err := json.Unmarshal(encoded, into); err != nil {
		return fmt.Errorf("the stored setting %s: %w", name, err)
	}
	return nil
}
