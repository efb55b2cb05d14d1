// Package statetopic keeps in the state topic what must outlive an instance's disk: the layout that all instances
// agree on, and each partition's snapshots. It does not know who owns a partition, and stays sound if two think they do.
package statetopic

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

const (
	// format numbers the records of the state topic.
	format = 1

	layoutKeyPrefix = "layout/"
	layoutSetting   = "kafka.layout"
)

// Settings are those to create the topic with. Compaction skips the newest segment, so small segments bound what a
// new owner reads in vain. The lag, of a week, bounds how long a deleted snapshot stays.
var Settings = map[string]string{"cleanup.policy": "compact", "segment.bytes": strconv.Itoa(64 << 20), "max.compaction.lag.ms": "604800000"}

// Topic is the state topic of one service. Fill in all but Layout, and call Open.
type Topic struct {
	Client *wire.Client
	Store  *state.Store
	// Name is this topic's, and Observations that of the topic whose state it holds, which ConsumerGroup reads.
	Name, Observations, ConsumerGroup string
	// Accepted holds the tokens of the losses that the operator accepted.
	Accepted []string
	Layout   *Layout

	id atomic.Pointer[wire.TopicID]
}

// target compresses. The other topics stay plain, so that a client with no codecs can read them.
func (t *Topic) target(partition int) wire.Target {
	return wire.Target{Topic: t.Name, Partition: partition, Compress: true}
}

// Layout is fixed when the topics are first used. Every instance that finds none proposes one on partition 0 of the
// state topic, under a key of its own so that compaction keeps it, and the first one there wins.
type Layout struct {
	Format int `json:"format"`
	Homes  int `json:"homes"`
	// StatePartitions is the number of partitions that snapshots are spread over.
	StatePartitions int          `json:"state_partitions"`
	Key             []byte       `json:"key"`
	Observations    string       `json:"observations"`
	ObservationsID  wire.TopicID `json:"observations_id"`
	// Ends is where each home ended at the time. No earlier record can belong to an experiment.
	Ends []int64 `json:"ends"`
	// Afresh says that the records before Ends are not read. Only the layouts of the first release lack it.
	Afresh bool `json:"afresh,omitempty"`
}

func decodeLayout(encoded []byte) (*Layout, error) {
	var decoded Layout
	if err := decodeNumbered(encoded, &decoded); err != nil {
		return nil, fmt.Errorf("the layout record: %w", err)
	}
	if decoded.Homes < 1 || decoded.StatePartitions < 1 || len(decoded.Key) != 32 || len(decoded.Ends) != decoded.Homes {
		return nil, errors.New("the layout record is incomplete")
	}
	return &decoded, nil
}

// errNewerFormat ends the error for a record that this build does not read.
var errNewerFormat = errors.New("use a newer bestbasis")

func decodeNumbered(encoded []byte, into any) error {
	var head struct{ Format int }
	if json.Unmarshal(encoded, &head) != nil || head.Format < 1 {
		return errors.New("it is not a JSON object with a format number")
	}
	if head.Format > format {
		return fmt.Errorf("it has format %d, and this build reads up to format %d; %w", head.Format, format, errNewerFormat)
	}
	return json.Unmarshal(encoded, into)
}

// Open agrees on the layout, and keeps a copy in the store from which a lost state topic is rebuilt.
func (t *Topic) Open(ctx context.Context) error {
	var known *Layout
	stored, err := t.Store.Setting(layoutSetting)
	if err == nil && stored != nil {
		known, err = decodeLayout(stored)
	}
	if err != nil {
		return err
	}
	err = t.Client.Retry(ctx, "read the layout from "+t.Name, func() error {
		found, err := t.Client.Describe(ctx)
		if err != nil {
			return err
		}
		t.id.Store(new(found.Topics[t.Name].ID))
		t.Layout, err = t.agree(ctx, found, known)
		return err
	})
	if err != nil || known != nil {
		return err
	}
	return saveSetting(t.Store, layoutSetting, t.Layout)
}

// Follow puts the layout into a state topic that was deleted and created again. The snapshots follow by themselves.
func (t *Topic) Follow(ctx context.Context, found *wire.Metadata) error {
	current := found.Topics[t.Name].ID
	if !current.Replaces(*t.id.Load()) {
		return nil
	}
	if _, err := t.agree(ctx, found, t.Layout); err != nil {
		// Not permanent, so that it stays in the health until the operator has acted.
		return errors.New(err.Error())
	}
	t.Client.Logger.Warn("the state topic was created anew; writing the snapshots again", "topic", t.Name)
	t.id.Store(&current)
	return nil
}

// agree returns the state topic's layout. If it has none, it proposes the known one, or else a new one.
func (t *Topic) agree(ctx context.Context, found *wire.Metadata, known *Layout) (*Layout, error) {
	if err := found.Check(t.Client.Topics...); err != nil {
		return nil, err
	}
	agreed, err := t.firstLayout(ctx, found)
	if err == nil && agreed == nil {
		if err := t.propose(ctx, found, known); err != nil {
			return nil, err
		}
		if agreed, err = t.firstLayout(ctx, found); err == nil && agreed == nil {
			err = errors.New("the layout just written is not there")
		}
	}
	if err != nil {
		return nil, err
	}
	if err := t.fits(agreed, found, known); err != nil {
		return nil, wire.Permanent(err)
	}
	return agreed, nil
}

func (t *Topic) fits(agreed *Layout, found *wire.Metadata, known *Layout) error {
	switch {
	case agreed.Observations != t.Observations:
		return fmt.Errorf("the topic %s holds the state of a service that reads %s, not %s; give each service its own state topic",
			t.Name, agreed.Observations, t.Observations)
	case known != nil && !bytes.Equal(known.Key, agreed.Key):
		return fmt.Errorf("the topic %s was started afresh after this data directory last used it; to keep the directory's experiments, "+
			"stop every instance, delete that topic and start this one first; to drop them, start with an empty directory", t.Name)
	}
	for name, needed := range map[string]int{t.Observations: agreed.Homes, t.Name: agreed.StatePartitions} {
		if count := len(found.Topics[name].Partitions); count < needed {
			return fmt.Errorf("the topic %s had %d partitions and now has %d; add the missing ones", name, needed, count)
		}
	}
	return nil
}

// firstLayout returns nil if the state topic has none.
func (t *Topic) firstLayout(ctx context.Context, found *wire.Metadata) (*Layout, error) {
	c := t.Client.Cursor(t.Name, found.Topics[t.Name].ID, 0, 0)
	start, err := c.Offset(ctx, wire.Start)
	if err != nil {
		return nil, err
	}
	c.MoveTo(start)
	var encoded []byte
	_, err = c.Scan(ctx, func(_ int64, key, value []byte) bool {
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
		return nil, wire.Permanent(fmt.Errorf("the topic %s: %w", t.Name, err))
	}
	return first, nil
}

func (t *Topic) propose(ctx context.Context, found *wire.Metadata, proposal *Layout) (err error) {
	if proposal == nil {
		if proposal, err = t.newLayout(ctx, found); err != nil {
			return err
		}
	}
	encoded, _ := json.Marshal(proposal)
	return t.Client.Produce(ctx, t.target(0), []wire.Record{{Key: []byte(layoutKeyPrefix + rand.Text()), Value: encoded}})
}

func (t *Topic) newLayout(ctx context.Context, found *wire.Metadata) (*Layout, error) {
	observations := found.Topics[t.Observations]
	homes := observations.Partitions
	ends, err := t.Client.Offsets(ctx, t.Observations, wire.End, homes...)
	if err != nil {
		return nil, err
	}
	if err := t.checkFirstStart(ctx, found, homes); err != nil {
		return nil, err
	}
	fresh := &Layout{
		Format: format, Homes: len(homes), StatePartitions: len(found.Topics[t.Name].Partitions), Key: make([]byte, 32),
		Observations: t.Observations, ObservationsID: observations.ID, Afresh: true,
	}
	rand.Read(fresh.Key)
	for _, home := range homes {
		fresh.Ends = append(fresh.Ends, ends[home])
	}
	return fresh, nil
}

// checkFirstStart tells a first start from one after the state topic was lost, by the consumer group's committed offsets.
// It fails on the second, unless the operator accepts the loss.
func (t *Topic) checkFirstStart(ctx context.Context, found *wire.Metadata, partitions []int) error {
	committed, err := t.Client.Committed(ctx, t.ConsumerGroup, t.Observations, partitions)
	if err != nil {
		return err
	}
	used := slices.ContainsFunc(partitions, func(partition int) bool { return committed[partition] > 0 })
	token := "state@" + found.Topics[t.Name].ID.String()
	if !used || slices.Contains(t.Accepted, token) {
		return nil
	}
	// Another instance may have got that far since we looked, and then its layout wins.
	if first, err := t.firstLayout(ctx, found); err != nil || first != nil {
		return err
	}
	return wire.Permanent(fmt.Errorf("the group %s has read %s before, but the topic %s is empty, so the experiments' state is lost; "+
		"start an instance that still has its data directory, or go on with no experiments with --accept-loss %s",
		t.ConsumerGroup, t.Observations, t.Name, token))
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
