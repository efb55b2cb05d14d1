package kafka

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/segmentio/kafka-go"

	"github.com/bestbasis/bestbasis/state"
)

// archive keeps one partition's snapshots in the state topic. One goroutine at a time uses it.
type archive struct {
	log       *topicLog
	number    int
	partition *state.Partition
	// shelf is the partition of the state topic that holds them.
	shelf   int
	catalog *catalog

	// last is the snapshot that the partition's changes are counted from, or "".
	last   string
	serial int64
	// lastHadOutbox says that restoring it would send messages again.
	lastHadOutbox bool
}

func openArchive(l *topicLog, number int, partition *state.Partition) *archive {
	a := &archive{log: l, number: number, partition: partition, shelf: number % l.layout.StatePartitions, catalog: newCatalog(topicID{}, 0)}
	if err := loadSetting(l.store, a.catalogSetting(), a.catalog); err != nil || a.catalog.Format != stateFormat {
		// It is only a cache of the state topic.
		a.catalog = newCatalog(topicID{}, 0)
	}
	return a
}

func (a *archive) catalogSetting() string { return fmt.Sprintf("kafka.catalog.%d", a.number) }

func (a *archive) sourceSetting(epoch int64) string {
	return fmt.Sprintf("kafka.topic.%d.%d", a.number, epoch)
}

// sourceTopic is the observations topic that a position's offset belongs to.
func (a *archive) sourceTopic(position state.Position) (topicID, error) {
	if position == (state.Position{}) && a.number >= a.log.layout.Homes {
		// A partition that was added has no past in an earlier topic.
		current := a.log.cluster.latest.Load().topics[a.log.config.Topics.Observations].id
		return current, a.setSourceTopic(0, current)
	}
	topic := a.log.layout.ObservationsID
	err := loadSetting(a.log.store, a.sourceSetting(position.Epoch), &topic)
	return topic, err
}

// setSourceTopic must come before the partition enters the epoch.
func (a *archive) setSourceTopic(epoch int64, topic topicID) error {
	return saveSetting(a.log.store, a.sourceSetting(epoch), topic)
}

func (a *archive) cursor(next int64) *cursor {
	return a.log.cluster.cursor(a.log.config.Topics.State, a.catalog.Topic, a.shelf, next)
}

// refresh brings the catalog up to the end of the state topic.
func (a *archive) refresh(ctx context.Context) error {
	topic := a.log.config.Topics.State
	return a.log.health.retry(ctx, fmt.Sprintf("read partition %d of %s", a.shelf, topic), func() error {
		if current := *a.log.stateTopic.Load(); current != a.catalog.Topic {
			a.catalog = newCatalog(current, 0)
		}
		c := a.cursor(a.catalog.Next)
		var unusable error
		start, err := c.scan(ctx, func(offset int64, key, value []byte) bool {
			unusable = a.catalog.add(a.number, offset, string(key), value)
			return unusable == nil
		})
		if unusable != nil {
			return permanent{fmt.Errorf("its snapshot in %s: %w", topic, unusable)}
		}
		a.catalog.Next = c.next
		var broken damage
		switch {
		case errors.As(err, &broken):
			// A snapshot that lacks a record is incomplete, and never used.
			a.log.logger.Warn("skipping a damaged batch of the state topic", "partition", a.shelf, "offset", c.next, "cause", err)
			a.catalog.Next = broken.resume
		case errors.Is(err, kafka.OffsetOutOfRange) || errors.As(err, new(truncation)):
			if start, err := a.log.cluster.offset(ctx, topic, logStart, a.shelf); err == nil {
				a.catalog = newCatalog(a.catalog.Topic, start)
			}
		case err == nil:
			a.catalog.dropBelow(start)
		}
		return err
	})
}

// hasNewer reports whether the state topic has a snapshot that is ahead of the partition.
func (a *archive) hasNewer(ctx context.Context) (bool, error) {
	if err := a.refresh(ctx); err != nil {
		return false, err
	}
	return before(a.partition.Position(), a.catalog.position()), nil
}

// errChunkGone says that a chunk is not where the catalog has it.
var errChunkGone = errors.New("a chunk of the snapshot is gone")

// restore replaces the partition by the newest snapshot, if that is ahead of it. No batch may be open.
func (a *archive) restore(ctx context.Context) error {
	return a.log.health.retry(ctx, fmt.Sprintf("restore partition %d", a.number), func() error {
		newer, err := a.hasNewer(ctx)
		if err == nil && newer {
			err = a.restoreChain(ctx, a.catalog.newest())
		}
		switch {
		case errors.Is(err, errChunkGone):
			a.catalog = newCatalog(topicID{}, 0)
		case err != nil:
			return permanent{err}
		}
		return err
	})
}

func (a *archive) restoreChain(ctx context.Context, ids []string) error {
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
	if err := a.partition.Restore(readers...); err != nil {
		return err
	}
	a.log.logger.Info("restored a snapshot", "partition", a.number, "offset", newest.Next, "bytes", size)
	return saveSetting(a.log.store, a.catalogSetting(), a.catalog)
}

// chunkReader fetches a snapshot's chunks as they are needed, so that a large one is never in memory whole.
type chunkReader struct {
	ctx     context.Context
	archive *archive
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

func (a *archive) readChunk(ctx context.Context, wanted chunk) (found []byte, err error) {
	err = a.log.health.retry(ctx, fmt.Sprintf("read a snapshot of partition %d", a.number), func() error {
		c := a.cursor(wanted.Offset)
		reply, err := c.fetch(ctx, 0, 1)
		if errors.Is(err, kafka.OffsetOutOfRange) || *a.log.stateTopic.Load() != a.catalog.Topic {
			return permanent{errChunkGone}
		}
		if err != nil {
			return err
		}
		if len(reply.RecordBatches) == 0 {
			return errors.New("the broker sent nothing")
		}
		err = c.read(reply, func(_ int64, _, value []byte) bool {
			found = value
			return false
		})
		if err != nil || crc32.Checksum(found, castagnoli) != wanted.Checksum {
			return permanent{errChunkGone}
		}
		return nil
	})
	return found, err
}

// recordLoss makes every later owner halt too, until the operator accepts the loss.
func (a *archive) recordLoss(ctx context.Context, lost *loss) error {
	encoded, err := json.Marshal(lost)
	if err != nil {
		return err
	}
	return a.write(ctx, record{[]byte(lossKey(a.number)), encoded})
}

// recordedLoss returns nil if there is none, or the partition has moved past it.
func (a *archive) recordedLoss() *loss {
	lost := a.catalog.Loss
	if lost == nil || lost.Epoch != a.partition.Position().Epoch {
		return nil
	}
	lost.rewinds = true
	return lost
}

func (a *archive) write(ctx context.Context, records ...record) error {
	return a.log.write(ctx, a.log.config.Topics.State, a.shelf, records)
}
