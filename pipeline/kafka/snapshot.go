package kafka

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"time"
)

const (
	chunkBytes = 512 << 10
	// minIncrementBytes is what fetching an increment costs at least, in bytes of a whole snapshot.
	minIncrementBytes = 4 << 10
	maxChain          = 1000
)

// keepSaving writes a snapshot whenever the partition has changed. The first comes early, for a process that keeps dying.
func (a *archive) keepSaving(ctx context.Context) {
	every := a.log.timing.snapshot
	for pause := every / 4; sleep(ctx, pause); pause = every {
		_ = a.log.health.retry(ctx, fmt.Sprintf("write a snapshot of partition %d", a.number), func() error { return a.save(ctx) })
	}
}

// hasNews reports whether a snapshot would add to those in the catalog.
func (a *archive) hasNews() bool {
	position, saved := a.partition.Position(), a.catalog.position()
	return before(saved, position) || saved == position && a.lastHadOutbox && a.partition.Unsent() == 0
}

// save writes a snapshot if there is news, reads it back, and deletes those that it makes obsolete.
func (a *archive) save(ctx context.Context) error {
	if err := a.refresh(ctx); err != nil || !a.hasNews() {
		return err
	}
	if err := a.writeSnapshot(ctx, !a.canExtend()); err != nil {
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

func (a *archive) prune(ctx context.Context) error {
	var tombstones []record
	for _, key := range a.catalog.obsolete(a.number) {
		tombstones = append(tombstones, record{key: []byte(key)})
	}
	if err := a.write(ctx, tombstones...); err != nil {
		return err
	}
	return saveSetting(a.log.store, a.catalogSetting(), a.catalog)
}

// canExtend allows increments until they add up to the whole snapshot under them. Writing then costs at most about
// twice the changes, and restoring twice the state.
func (a *archive) canExtend() bool {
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

func (a *archive) writeSnapshot(ctx context.Context, whole bool) (err error) {
	snapshot := a.partition.Snapshot(whole)
	defer func() { err = errors.Join(err, snapshot.Close()) }()
	// A commit between these two lines changes the position, which is news by itself.
	hadOutbox := a.partition.Unsent() > 0
	out := &chunkWriter{ctx: ctx, archive: a, manifest: manifest{Format: stateFormat, Epoch: snapshot.Position.Epoch, Next: snapshot.Position.Next}}
	if !snapshot.Whole {
		out.manifest.Parent = a.last
	}
	// The partition now counts its changes from this snapshot, so if it is not written the next must be whole.
	a.last = ""
	if out.manifest.Topic, err = a.sourceTopic(snapshot.Position); err != nil {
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
	return a.refresh(ctx)
}

// chunkWriter sends a snapshot to the state topic as it is encoded.
type chunkWriter struct {
	ctx      context.Context
	archive  *archive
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
		}
		count := min(len(rest), chunkBytes-len(w.pending))
		w.pending, rest = append(w.pending, rest[:count]...), rest[count:]
	}
	return len(data), nil
}

// cut gives the pending bytes away: kafka-go may still be reading them after a request has timed out.
func (w *chunkWriter) cut() record {
	next := record{[]byte(w.prefix + strconv.Itoa(len(w.manifest.Checksums))), w.pending}
	w.manifest.Checksums = append(w.manifest.Checksums, crc32.Checksum(w.pending, castagnoli))
	w.manifest.Bytes += int64(len(w.pending))
	w.pending = nil
	return next
}

// finalRecords are the last chunk and the manifest.
func (w *chunkWriter) finalRecords() []record {
	last := w.cut()
	encoded, _ := json.Marshal(w.manifest)
	return []record{last, {[]byte(w.prefix + manifestName), encoded}}
}
