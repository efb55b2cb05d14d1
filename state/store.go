// Package state keeps the effects of an ordered journal in Pebble.
//
// The store is divided as the journal is, into partitions. One synced [Batch] holds all that a slice of a partition did:
// the keys it changed, the messages it wants sent, and the position after it. So a crash leaves whole slices only,
// and reading on from [Partition.Position] neither skips nor repeats a record.
package state

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// format numbers the layout of the keys, and of the values that the pipeline keeps under them.
const format = 1

// filter spares a read the tables that lack its key.
const filter = bloom.FilterPolicy(10)

// The first byte of each key.
const (
	spaceSetting   = 'm'
	spacePartition = 'p'
	spaceJournal   = 'j'
	spaceScrub     = 's'
	spaceFiller    = '~'
)

// Options adjusts Open. The zero value is ready to use.
type Options struct {
	// FS defaults to the disk.
	FS vfs.FS
	// Logger defaults to slog's.
	Logger *slog.Logger
}

// Store is one data directory. It is safe for concurrent use.
//
// A write that fails, as on a full disk, ends the process with status 1: Pebble cannot go on from one.
// So does a read that meets a damaged file.
type Store struct {
	db       *pebble.DB
	disk     *disk
	scrubber *scrubber

	mu         sync.Mutex
	partitions map[int]*Partition
}

// Open opens the store in dir, creating it if need be. An empty dir gives a store in memory.
// A store in a newer format is refused untouched.
func Open(dir string, options Options) (*Store, error) {
	if options.Logger == nil {
		options.Logger = slog.Default()
	}
	if options.FS == nil {
		options.FS = vfs.Default
		if dir == "" {
			options.FS = vfs.NewMem()
		}
	}
	if dir == "" {
		dir = "data"
	}
	if err := checkFormat(options.FS, dir); err != nil {
		return nil, fmt.Errorf("data directory %s: %w", dir, err)
	}
	d := &disk{FS: options.FS, dir: dir}
	db, err := d.open(d.pebbleOptions(options.Logger))
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("data directory %s is in use by another process; stop it, or give this one a directory of its own", dir)
	}
	if isDamage(err) {
		return nil, fmt.Errorf("data directory %s: %s: %w", dir, damaged, err)
	}
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", dir, err)
	}
	s := &Store{db: db, disk: d, scrubber: &scrubber{db: db, disk: d, logger: options.Logger}, partitions: map[int]*Partition{}}
	if err := errors.Join(d.removeTemporary(), s.scrubber.resume()); err != nil {
		return nil, errors.Join(fmt.Errorf("data directory %s: %w", dir, err), s.Close())
	}
	return s, nil
}

func (d *disk) open(settings *pebble.Options) (*pebble.DB, error) {
	if err := checkManifest(d, d.dir); err != nil {
		return nil, err
	}
	return pebble.Open(d.dir, settings)
}

func (d *disk) pebbleOptions(logger *slog.Logger) *pebble.Options {
	faults := faults{logger, d.dir}
	settings := &pebble.Options{
		FS:                 d,
		FormatMajorVersion: pebble.FormatTableFormatV6,
		Logger:             faults,
		CacheSize:          64 << 20,
		MemTableSize:       16 << 20,
		// See renewManifest.
		MaxManifestFileSize: 1,
		EventListener: &pebble.EventListener{
			ManifestCreated: func(pebble.ManifestCreateInfo) { d.manifests.Add(1) },
			// Pebble would try again for ever, while writes hang.
			BackgroundError: faults.stop,
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				faults.exit(damaged, fmt.Errorf("%s: %w", info.Path, info.Details))
			},
		},
	}
	// Ids are spread evenly, so each compaction rewrites all those of the level below. These two make it wait for more.
	settings.L0CompactionThreshold, settings.L0StopWritesThreshold = 16, 48
	settings.Experimental.TombstoneDenseCompactionThreshold = -1
	settings.Levels[0].FilterPolicy = filter
	return settings
}

// Close finishes any scrubbing, and releases the directory. Nothing may be using the store.
func (s *Store) Close() error { return errors.Join(s.scrubber.close(), s.db.Close()) }

// Setting returns a value that belongs to the whole store, or nil.
func (s *Store) Setting(name string) ([]byte, error) {
	return get(s.db, append([]byte{spaceSetting}, name...))
}

// SetSetting stores a value that belongs to the whole store, durably.
func (s *Store) SetSetting(name string, value []byte) error {
	return s.db.Set(append([]byte{spaceSetting}, name...), value, pebble.Sync)
}

func get(reader pebble.Reader, key []byte) ([]byte, error) {
	value, closer, err := reader.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	value = append([]byte{}, value...)
	return value, closer.Close()
}

// scan visits the keys from low up to high, until visit returns false.
func scan(reader pebble.Reader, low, high []byte, visit func(key, value []byte) bool) error {
	iter, err := reader.NewIter(&pebble.IterOptions{LowerBound: low, UpperBound: high})
	if err != nil {
		return err
	}
	for ok := iter.First(); ok && visit(iter.Key(), iter.Value()); ok = iter.Next() {
	}
	return iter.Close()
}

func holdsAny(reader pebble.Reader, low, high []byte) (found bool, err error) {
	err = scan(reader, low, high, func(_, _ []byte) bool {
		found = true
		return false
	})
	return found, err
}

// after returns the first key that follows all those with the prefix, which must not be all 0xff.
func after(prefix []byte) []byte {
	end := bytes.Clone(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return end
}
