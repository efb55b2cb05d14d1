package statetopic

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

const (
	chunkBytes = 512 << 10
	// minIncrementBytes is what fetching an increment costs at least, in bytes of a whole snapshot.
	minIncrementBytes = 4 << 10
	maxChain          = 1000
)

// KeepSaving writes a snapshot whenever the partition has changed. The first comes early, for a process that keeps dying.
func (a *Archive) KeepSaving(ctx context.Context, every time.Duration) {
	for pause := every / 4; wire.Sleep(ctx, pause); pause = every {
		_ = a.topic.Client.Retry(ctx, fmt.Sprintf("write a snapshot of partition %d", a.number), func() error { return a.Save(ctx) })
	}
}

// Refill saves each partition of the store that this state topic has never had from it. After the topic was lost,
// a partition's newest state may lie with an instance that will not be its next owner.
func (t *Topic) Refill(ctx context.Context) error {
	for number := range t.Layout.Homes {
		a, err := t.Archive(number)
		if err != nil {
			return err
		}
		if a.Partition.Position() == (state.Position{}) || a.catalog.Topic == *t.id.Load() {
			continue
		}
		if err := a.Save(ctx); err != nil {
			return fmt.Errorf("save partition %d: %w", number, err)
		}
		if err := saveSetting(t.Store, a.catalogSetting(), a.catalog); err != nil {
			return err
		}
	}
	return nil
}

// HasNews reports whether a snapshot would add to those in the catalog.
func (a *Archive) HasNews() bool {
	position, saved := a.Partition.Position(), a.catalog.position()
	return before(saved, position) || saved == position && a.lastHadOutbox && a.Partition.Unsent() == 0
}

// Save writes a snapshot if there is news, reads it back, and deletes those that it makes obsolete.
func (a *Archive) Save(ctx context.Context) error {
	if err := a.refresh(ctx); err != nil {
		return err
	}
	noticed, err := a.heedErasure()
	if err != nil {
		return err
	}
	if !a.mustReplace && !a.HasNews() {
		if noticed || a.catalog.obsolete(a.number) != nil {
			return a.prune(ctx)
		}
		return nil
	}
	if err := a.writeSnapshot(ctx, a.mustReplace || !a.canExtend()); err != nil {
		return err
	}
	if !a.catalog.secure(a.last) && a.last > a.catalog.base() {
		// Another instance wrote a whole snapshot meanwhile, and may be deleting what this one builds on.
		if err := a.writeSnapshot(ctx, true); err != nil {
			return err
		}
	}
	return a.prune(ctx)
}

func (a *Archive) prune(ctx context.Context) error {
	var tombstones []wire.Record
	for _, key := range a.catalog.obsolete(a.number) {
		tombstones = append(tombstones, wire.Record{Key: []byte(key)})
	}
	if err := a.write(ctx, tombstones...); err != nil {
		return err
	}
	return saveSetting(a.topic.Store, a.catalogSetting(), a.catalog)
}

// canExtend allows increments until they add up to the whole snapshot under them. Writing then costs at most about
// twice the changes, and restoring twice the state.
func (a *Archive) canExtend() bool {
	if !a.catalog.secure(a.last) {
		return false
	}
	ids := a.catalog.chain(a.last)
	var increments int64
	for _, id := range ids[1:] {
		increments += max(a.catalog.Snapshots[id].Manifest.Bytes, minIncrementBytes)
	}
	return len(ids) < maxChain && increments < a.catalog.Snapshots[ids[0]].Manifest.Bytes
}

func (a *Archive) writeSnapshot(ctx context.Context, whole bool) (err error) {
	snapshot := a.Partition.Snapshot(whole)
	defer func() { err = errors.Join(err, snapshot.Close()) }()
	// A commit between these two lines changes the position, which is news by itself.
	hadOutbox := a.Partition.Unsent() > 0
	out := &chunkWriter{ctx: ctx, archive: a, manifest: manifest{Format: format, Epoch: snapshot.Position.Epoch, Next: snapshot.Position.Next}}
	if !snapshot.Whole {
		out.manifest.Parent = a.last
	}
	// The partition now counts its changes from this snapshot, so if it is not written the next must be whole.
	a.last = ""
	if out.manifest.Topic, err = a.SourceTopic(snapshot.Position); err != nil {
		return err
	}
	if err := a.announceErasure(ctx); err != nil {
		return err
	}
	a.serial = max(a.serial+1, time.Now().UnixMicro())
	id := snapshotID(snapshot.Position, a.serial, rand.Text()[:8])
	out.prefix = snapshotPrefix(a.number) + id + "/"
	if err := snapshot.Encode(out); err != nil {
		return err
	}
	if err := a.write(ctx, out.finalRecords()...); err != nil {
		return err
	}
	a.last, a.lastHadOutbox = id, hadOutbox
	a.chainHadOutbox, a.mustReplace = hadOutbox || a.chainHadOutbox && !snapshot.Whole, false
	return a.refresh(ctx)
}

// chunkWriter sends a snapshot to the state topic as it is encoded.
type chunkWriter struct {
	ctx      context.Context
	archive  *Archive
	prefix   string
	manifest manifest
	pending  []byte
}

func (w *chunkWriter) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		if len(w.pending) == chunkBytes {
			if err := w.archive.write(w.ctx, w.cut()); err != nil {
				return 0, err
			}
			w.pending = make([]byte, 0, chunkBytes)
		}
		count := min(len(rest), chunkBytes-len(w.pending))
		w.pending, rest = append(w.pending, rest[:count]...), rest[count:]
	}
	return len(data), nil
}

// cut gives the pending bytes away: the client may still be reading them after a request has timed out.
func (w *chunkWriter) cut() wire.Record {
	next := wire.Record{Key: []byte(w.prefix + strconv.Itoa(len(w.manifest.Checksums))), Value: w.pending}
	w.manifest.Checksums = append(w.manifest.Checksums, crc32.Checksum(w.pending, castagnoli))
	w.manifest.Bytes += int64(len(w.pending))
	w.pending = nil
	return next
}

// finalRecords are the last chunk and the manifest.
func (w *chunkWriter) finalRecords() []wire.Record {
	last := w.cut()
	encoded, _ := json.Marshal(w.manifest)
	return []wire.Record{last, {Key: []byte(w.prefix + manifestName), Value: encoded}}
}
