package statetopic

import (
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

// The records of a partition P in the state topic have these keys:
//
//	snapshot/P/ID/N         the Nth chunk of a snapshot
//	snapshot/P/ID/manifest  its manifest, written last
//	loss/P                  a loss that the journal itself would stop showing
//	erasure                 a notice, for all partitions, that one of them has erased something
//
// An ID is unique and sorts by position, so a stale owner can neither overwrite a snapshot nor outrank a later one.
const manifestName = "manifest"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func snapshotPrefix(partition int) string { return fmt.Sprintf("snapshot/%d/", partition) }

func lossKey(partition int) string { return fmt.Sprintf("loss/%d", partition) }

func snapshotID(position state.Position, serial int64, nonce string) string {
	return fmt.Sprintf("%019d-%019d-%019d-%s", position.Epoch, position.Next, serial, nonce)
}

type manifest struct {
	Format int   `json:"format"`
	Epoch  int64 `json:"epoch"`
	Next   int64 `json:"next"`
	// Topic is the observations topic that Next is an offset of.
	Topic wire.TopicID `json:"topic"`
	// Parent is the snapshot that this one holds the changes since, or "" if it is whole.
	Parent string `json:"parent,omitempty"`
	Bytes  int64  `json:"bytes"`
	// Checksums has the CRC-32C of each chunk.
	Checksums []uint32 `json:"checksums"`
}

func (m *manifest) position() state.Position { return state.Position{Epoch: m.Epoch, Next: m.Next} }

func before(a, b state.Position) bool {
	return a.Epoch < b.Epoch || a.Epoch == b.Epoch && a.Next < b.Next
}

// catalog lists what the state topic holds for one partition. The store keeps it, so a restart reads only what is new.
type catalog struct {
	Format int          `json:"format"`
	Topic  wire.TopicID `json:"topic"`
	// Next is the first offset of the state topic that is not reflected here.
	Next int64 `json:"next"`
	// LeaderEpoch is that of the batch before Next.
	LeaderEpoch int32               `json:"leader_epoch"`
	Snapshots   map[string]*listing `json:"snapshots"`
	Loss        *Loss               `json:"loss,omitempty"`
	// Erasure says that a notice has come and has not been heeded.
	Erasure bool `json:"erasure,omitempty"`
}

// listing is as much of a snapshot as has been seen.
type listing struct {
	Manifest *manifest     `json:"manifest,omitempty"`
	Chunks   map[int]chunk `json:"chunks"`
}

type chunk struct {
	Offset   int64  `json:"offset"`
	Checksum uint32 `json:"checksum"`
}

func newCatalog(topic wire.TopicID, next int64) *catalog {
	return &catalog{Format: format, Topic: topic, Next: next, LeaderEpoch: wire.NoEpoch, Snapshots: map[string]*listing{}}
}

// add takes in a record. It fails only on one of a newer format: others that it cannot use leave a snapshot incomplete.
func (c *catalog) add(partition int, offset int64, key string, value []byte) (err error) {
	if key == lossKey(partition) {
		c.Loss, err = decodeOptional[Loss](value)
		return err
	}
	c.Erasure = c.Erasure || key == erasureKey
	rest, ours := strings.CutPrefix(key, snapshotPrefix(partition))
	id, name, named := strings.Cut(rest, "/")
	if !ours || !named {
		return nil
	}
	entry := c.Snapshots[id]
	if entry == nil {
		entry = &listing{Chunks: map[int]chunk{}}
	}
	switch number, notNumber := strconv.Atoi(name); {
	case name == manifestName:
		entry.Manifest, err = decodeOptional[manifest](value)
	case notNumber != nil:
	case value == nil:
		delete(entry.Chunks, number)
	default:
		entry.Chunks[number] = chunk{Offset: offset, Checksum: crc32.Checksum(value, castagnoli)}
	}
	c.Snapshots[id] = entry
	if entry.Manifest == nil && len(entry.Chunks) == 0 {
		delete(c.Snapshots, id)
	}
	return err
}

// decodeOptional returns nil for a tombstone or for garbage.
func decodeOptional[T any](value []byte) (*T, error) {
	decoded := new(T)
	switch err := decodeNumbered(value, decoded); {
	case err == nil:
		return decoded, nil
	case errors.Is(err, errNewerFormat):
		return nil, err
	}
	return nil, nil
}

// dropBelow forgets the chunks that lie before the start of the state topic.
func (c *catalog) dropBelow(start int64) {
	for _, entry := range c.Snapshots {
		maps.DeleteFunc(entry.Chunks, func(_ int, seen chunk) bool { return seen.Offset < start })
	}
}

func (l *listing) complete() bool {
	if l == nil || l.Manifest == nil || len(l.Manifest.Checksums) == 0 {
		return false
	}
	for number, checksum := range l.Manifest.Checksums {
		if seen, ok := l.Chunks[number]; !ok || seen.Checksum != checksum {
			return false
		}
	}
	return true
}

// chain lists a snapshot after those that it builds on, or nothing if any of them is incomplete.
func (c *catalog) chain(id string) []string {
	var ids []string
	for {
		entry := c.Snapshots[id]
		if !entry.complete() || entry.Manifest.Parent >= id {
			return nil
		}
		ids = append(ids, id)
		if id = entry.Manifest.Parent; id == "" {
			slices.Reverse(ids)
			return ids
		}
	}
}

// newest is the chain of the highest snapshot that can be restored.
func (c *catalog) newest() []string {
	for _, id := range slices.Backward(slices.Sorted(maps.Keys(c.Snapshots))) {
		if ids := c.chain(id); ids != nil {
			return ids
		}
	}
	return nil
}

// position is where the newest snapshot stands, or zero.
func (c *catalog) position() state.Position {
	ids := c.newest()
	if ids == nil {
		return state.Position{}
	}
	return c.Snapshots[ids[len(ids)-1]].Manifest.position()
}

// base is the highest complete snapshot that is whole, or "".
func (c *catalog) base() string {
	highest := ""
	for id, entry := range c.Snapshots {
		if id > highest && entry.complete() && entry.Manifest.Parent == "" {
			highest = id
		}
	}
	return highest
}

// secure reports whether a snapshot is complete and builds on the base. No instance, however stale its catalog,
// then deletes it before a higher one exists: one that knows a lower base deletes only below that, and one that
// knows a higher base has read past this snapshot's manifest, and spares the newest chain.
func (c *catalog) secure(id string) bool {
	ids := c.chain(id)
	return ids != nil && ids[0] == c.base()
}

// obsolete lists the keys of the snapshots below the base that the newest does not need, manifests first.
func (c *catalog) obsolete(partition int) []string {
	base, needed := c.base(), c.newest()
	var keys []string
	for _, id := range slices.Sorted(maps.Keys(c.Snapshots)) {
		if id >= base || slices.Contains(needed, id) {
			continue
		}
		prefix := snapshotPrefix(partition) + id + "/"
		if c.Snapshots[id].Manifest != nil {
			keys = append(keys, prefix+manifestName)
		}
		for _, number := range slices.Sorted(maps.Keys(c.Snapshots[id].Chunks)) {
			keys = append(keys, prefix+strconv.Itoa(number))
		}
	}
	return keys
}
