package statetopic

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

// Archive keeps one partition's snapshots in the state topic. One goroutine at a time uses it.
type Archive struct {
	// Partition is the one in the store that is saved and restored.
	Partition *state.Partition

	topic  *Topic
	number int
	// shelf is the partition of the state topic that holds them.
	shelf   int
	catalog *catalog

	// last is the snapshot that the partition's changes are counted from, or "".
	last   string
	serial int64
	// lastHadOutbox says that restoring it would send messages again.
	lastHadOutbox bool
	// chainHadOutbox says the same of any that it builds on, and mustReplace that an erasure may concern those messages.
	chainHadOutbox, mustReplace bool
}

// Archive opens a partition of the store, with what is known of its snapshots.
func (t *Topic) Archive(number int) (*Archive, error) {
	partition, err := t.Store.Partition(number)
	if err != nil {
		return nil, err
	}
	a := &Archive{Partition: partition, topic: t, number: number, shelf: number % t.Layout.StatePartitions, catalog: newCatalog(wire.TopicID{}, 0)}
	if err := loadSetting(t.Store, a.catalogSetting(), a.catalog); err != nil || a.catalog.Format != format {
		// It is only a cache of the state topic.
		a.catalog = newCatalog(wire.TopicID{}, 0)
	}
	return a, nil
}

func (a *Archive) catalogSetting() string { return fmt.Sprintf("kafka.catalog.%d", a.number) }

func (a *Archive) sourceSetting(epoch int64) string {
	return fmt.Sprintf("kafka.topic.%d.%d", a.number, epoch)
}

// SourceTopic is the observations topic that a position's offset belongs to.
func (a *Archive) SourceTopic(position state.Position) (wire.TopicID, error) {
	if position == (state.Position{}) && a.number >= a.topic.Layout.Homes {
		// A partition that was added has no past in an earlier topic.
		current := a.topic.Client.Latest().Topics[a.topic.Observations].ID
		return current, a.setSourceTopic(0, current)
	}
	topic := a.topic.Layout.ObservationsID
	err := loadSetting(a.topic.Store, a.sourceSetting(position.Epoch), &topic)
	return topic, err
}

// setSourceTopic must come before the partition enters the epoch.
func (a *Archive) setSourceTopic(epoch int64, topic wire.TopicID) error {
	return saveSetting(a.topic.Store, a.sourceSetting(epoch), topic)
}

func (a *Archive) cursor(next int64) *wire.Cursor {
	return a.topic.Client.Cursor(a.topic.Name, a.catalog.Topic, a.shelf, next)
}

// refresh brings the catalog up to the end of the state topic.
func (a *Archive) refresh(ctx context.Context) error {
	topic := a.topic.Name
	return a.topic.Client.Retry(ctx, fmt.Sprintf("read partition %d of %s", a.shelf, topic), func() error {
		if current := *a.topic.id.Load(); current != a.catalog.Topic {
			a.catalog = newCatalog(current, 0)
		}
		c := a.cursor(a.catalog.Next)
		c.LeaderEpoch = a.catalog.LeaderEpoch
		var unusable error
		start, err := c.Scan(ctx, func(offset int64, key, value []byte) bool {
			unusable = a.catalog.add(a.number, offset, string(key), value)
			return unusable == nil
		})
		if unusable != nil {
			return wire.Permanent(fmt.Errorf("its snapshot in %s: %w", topic, unusable))
		}
		a.catalog.Next, a.catalog.LeaderEpoch = c.Next, c.LeaderEpoch
		switch broken := wire.BreakIn(err); {
		case broken.Kind == wire.Damaged:
			// A snapshot that lacks a record is incomplete, and never used.
			a.topic.Client.Logger.Warn("skipping a damaged batch of the state topic", "partition", a.shelf, "offset", c.Next, "cause", err)
			a.catalog.Next, a.catalog.LeaderEpoch = broken.Resume, wire.NoEpoch
		case errors.Is(err, wire.ErrOutOfRange) || broken.Kind == wire.Truncated:
			if start, err := c.Offset(ctx, wire.Start); err == nil {
				a.catalog = newCatalog(a.catalog.Topic, start)
			}
		case err == nil:
			a.catalog.dropBelow(start)
		}
		return err
	})
}

// HasNewer reports whether the state topic has a snapshot that is ahead of the partition.
func (a *Archive) HasNewer(ctx context.Context) (bool, error) {
	if err := a.refresh(ctx); err != nil {
		return false, err
	}
	return before(a.Partition.Position(), a.catalog.position()), nil
}

// errChunkGone says that a chunk is not where the catalog has it.
var errChunkGone = errors.New("a chunk of the snapshot is gone")

// Restore replaces the partition by the newest snapshot, if that is ahead of it. No batch may be open.
func (a *Archive) Restore(ctx context.Context) error {
	return a.topic.Client.Retry(ctx, fmt.Sprintf("restore partition %d", a.number), func() error {
		newer, err := a.HasNewer(ctx)
		if err == nil && newer {
			err = a.restoreChain(ctx, a.catalog.newest())
		}
		switch {
		case errors.Is(err, errChunkGone):
			a.catalog = newCatalog(wire.TopicID{}, 0)
		case err != nil:
			return wire.Permanent(err)
		}
		return err
	})
}

func (a *Archive) restoreChain(ctx context.Context, ids []string) error {
	var readers []io.Reader
	var size int64
	for _, id := range ids {
		readers = append(readers, &chunkReader{ctx: ctx, archive: a, listing: a.catalog.Snapshots[id]})
		size += a.catalog.Snapshots[id].Manifest.Bytes
	}
	newest := a.catalog.Snapshots[ids[len(ids)-1]].Manifest
	if err := a.setSourceTopic(newest.Epoch, newest.Topic); err != nil {
		return err
	}
	a.last = ""
	if err := a.Partition.Restore(readers...); err != nil {
		return err
	}
	a.topic.Client.Logger.Info("restored a snapshot", "partition", a.number, "offset", newest.Next, "bytes", size)
	return saveSetting(a.topic.Store, a.catalogSetting(), a.catalog)
}

// chunkReader fetches a snapshot's chunks as they are needed, so that a large one is never in memory whole.
type chunkReader struct {
	ctx     context.Context
	archive *Archive
	listing *listing
	number  int
	unread  []byte
}

func (r *chunkReader) Read(into []byte) (count int, err error) {
	for len(r.unread) == 0 {
		if r.number == len(r.listing.Manifest.Checksums) {
			r.unread = nil
			return 0, io.EOF
		}
		if r.unread, err = r.archive.readChunk(r.ctx, r.listing.Chunks[r.number]); err != nil {
			return 0, err
		}
		r.number++
	}
	count = copy(into, r.unread)
	r.unread = r.unread[count:]
	return count, nil
}

func (a *Archive) readChunk(ctx context.Context, wanted chunk) (found []byte, err error) {
	err = a.topic.Client.Retry(ctx, fmt.Sprintf("read a snapshot of partition %d", a.number), func() error {
		c := a.cursor(wanted.Offset)
		reply, err := c.Fetch(ctx, 0, 1)
		if errors.Is(err, wire.ErrOutOfRange) || *a.topic.id.Load() != a.catalog.Topic {
			return wire.Permanent(errChunkGone)
		}
		if err != nil {
			return err
		}
		if reply.Bytes == 0 {
			return errors.New("the broker sent nothing")
		}
		err = c.Read(reply, func(entry *wire.Entry) bool {
			found = entry.Value
			return false
		})
		if err != nil || crc32.Checksum(found, castagnoli) != wanted.Checksum {
			return wire.Permanent(errChunkGone)
		}
		return nil
	})
	return found, err
}

// Loss says which records of a partition are gone, and where to go on without them.
type Loss struct {
	Format int `json:"format"`
	// Epoch is that of the position at which it was found.
	Epoch int64 `json:"epoch"`
	// What says what was lost.
	What string `json:"what"`
	// Token names this loss to the operator.
	Token string `json:"token"`
	// Resume is where to go on once it is accepted.
	Resume int64 `json:"resume"`
}

// Skip moves the partition to an offset in a new epoch, and in another observations topic unless that is zero.
func (a *Archive) Skip(next int64, topic wire.TopicID) (err error) {
	old := a.Partition.Position()
	if topic == (wire.TopicID{}) {
		if topic, err = a.SourceTopic(old); err != nil {
			return err
		}
	}
	// The clock keeps the epoch apart from one that another instance began and did not get to publish.
	epoch := max(old.Epoch+1, time.Now().UnixMilli())
	if err := a.setSourceTopic(epoch, topic); err != nil {
		return err
	}
	return a.Partition.Reposition(state.Position{Epoch: epoch, Next: next})
}

// RecordLoss shows a loss to everyone who opens the partition later, until it enters a new epoch.
func (a *Archive) RecordLoss(ctx context.Context, lost Loss) error {
	lost.Format = format
	encoded, _ := json.Marshal(lost)
	return a.write(ctx, wire.Record{Key: []byte(lossKey(a.number)), Value: encoded})
}

// RecordedLoss returns nil if there is none, or the partition has moved past it.
func (a *Archive) RecordedLoss() *Loss {
	if lost := a.catalog.Loss; lost != nil && lost.Epoch == a.Partition.Position().Epoch {
		return lost
	}
	return nil
}

func (a *Archive) write(ctx context.Context, records ...wire.Record) error {
	return a.topic.Client.Write(ctx, a.topic.target(a.shelf), records)
}
