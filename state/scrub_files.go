package state

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// rangeCost is about how many bytes Pebble rewrites to compact a range, however narrow, while writes go on.
const rangeCost = 64 << 20

// rewrite leaves nothing dead under the prefixes, in the journal or in an outbox, in any file that Pebble needs.
// Pebble removes the other files itself, each when its last reader is done.
func (s *scrubber) rewrite(prefixes [][]byte) error {
	if err := s.disk.retireLogs(s.db.Flush); err != nil {
		return err
	}
	levels, err := s.db.SSTables()
	if err != nil {
		return err
	}
	var flushed pebble.SeqNum
	var size uint64
	for _, table := range slices.Concat(levels...) {
		flushed, size = max(flushed, table.LargestSeqNum), size+table.Size
	}
	outboxes, err := s.outboxes()
	if err != nil {
		return err
	}
	if err := s.compact(slices.Concat(prefixes, outboxes, [][]byte{{spaceJournal}}), size); err != nil {
		return err
	}
	for _, prefix := range prefixes {
		if err := s.dropDeletions(prefix, flushed); err != nil {
			return err
		}
	}
	return s.renewManifest()
}

// outboxes lists the prefix of each partition's, since any of them may have forwarded what was erased.
func (s *scrubber) outboxes() (prefixes [][]byte, err error) {
	iter, err := s.db.NewIter(&pebble.IterOptions{UpperBound: []byte{spacePartition + 1}})
	if err != nil {
		return nil, err
	}
	for from := []byte{spacePartition}; iter.SeekGE(from); from = after(from) {
		from = bytes.Clone(iter.Key()[:1+4])
		prefixes = append(prefixes, slices.Concat(from, []byte{partOutbox}))
	}
	return prefixes, iter.Close()
}

// compact merges the tables under each prefix, or all of a store of that size if it is cheaper.
func (s *scrubber) compact(prefixes [][]byte, size uint64) error {
	if size < uint64(len(prefixes))*rangeCost {
		return s.db.Compact(context.Background(), []byte{spaceJournal}, []byte{spacePartition + 1}, true)
	}
	for _, prefix := range prefixes {
		if err := s.db.Compact(context.Background(), prefix, after(prefix), true); err != nil {
			return err
		}
	}
	return nil
}

// dropDeletions is for a table that Pebble has moved down unread, since nothing lay below it. Its deletions still name
// their keys. Deleting a key on either side of the prefix, which is nobody's, has the table merged with them.
func (s *scrubber) dropDeletions(prefix []byte, flushed pebble.SeqNum) error {
	tag := []byte(rand.Text())
	low, high := bytes.TrimRight(prefix, "\x00"), append(after(prefix), tag...)
	low = slices.Concat(low[:len(low)-1], []byte{low[len(low)-1] - 1, 0xff}, tag)
	// Once is enough, unless a compaction in the background parts the two keys. Later writes can keep the test true for ever.
	for range 3 {
		levels, err := s.db.SSTables(pebble.WithProperties(), pebble.WithKeyRangeFilter(prefix, after(prefix)))
		if err != nil || !slices.ContainsFunc(slices.Concat(levels...), func(table pebble.SSTableInfo) bool {
			return table.SmallestSeqNum <= flushed && table.Properties.NumDeletions > 0
		}) {
			return err
		}
		if err := errors.Join(s.db.Delete(low, pebble.NoSync), s.db.Delete(high, pebble.NoSync), s.db.Compact(context.Background(), low, high, false)); err != nil {
			return err
		}
	}
	return nil
}

// renewManifest gets rid of the manifests that name the first and last keys of old tables. Pebble keeps two, and begins
// one only once the changes in the last outnumber the tables. So this keeps replacing a table that lies apart from all others.
func (s *scrubber) renewManifest() error {
	filler := pebble.KeyRange{Start: []byte{spaceFiller}, End: []byte{spaceFiller + 1}}
	for goal := s.disk.manifests.Load() + 2; s.disk.manifests.Load() < goal; {
		path := s.disk.temporary()
		file, err := s.disk.Create(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		table := sstable.NewWriter(objstorageprovider.NewFileWritable(file), tableOptions().MakeWriterOptions(0, s.db.TableFormat()))
		if err = errors.Join(table.Set(filler.Start, nil), table.Close()); err == nil {
			_, err = s.db.IngestAndExcise(context.Background(), []string{path}, nil, nil, filler)
		}
		if err != nil {
			return errors.Join(err, s.disk.RemoveAll(path))
		}
	}
	return nil
}
