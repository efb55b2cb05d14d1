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
	"os"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// format numbers the layout of the keys, and of the values that the pipeline keeps under them.
const format = 1

// The first byte of each key.
const (
	spaceSetting   = 'm'
	spacePartition = 'p'
	spaceJournal   = 'j'
	spaceScrub     = 's'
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
type Store struct {
	db *pebble.DB
	fs vfs.FS
	// dir is where Backup puts its checkpoint, which must share a file system with the store.
	dir string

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
	db, err := pebble.Open(dir, pebbleOptions(options.FS, pebbleLogger{options.Logger, dir}))
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("data directory %s is in use by another process; stop it, or give this one a directory of its own", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", dir, err)
	}
	return &Store{db: db, fs: options.FS, dir: dir, partitions: map[int]*Partition{}}, nil
}

func pebbleOptions(files vfs.FS, logger pebble.Logger) *pebble.Options {
	settings := &pebble.Options{
		FS:                 files,
		FormatMajorVersion: pebble.FormatTableFormatV6,
		Logger:             logger,
		CacheSize:          64 << 20,
		MemTableSize:       16 << 20,
	}
	// Ids are spread evenly, so each compaction rewrites all those of the level below. These two make it wait for more.
	settings.L0CompactionThreshold, settings.L0StopWritesThreshold = 16, 48
	settings.Experimental.TombstoneDenseCompactionThreshold = -1
	settings.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	return settings
}

// Close releases the directory. Nothing may be using the store.
func (s *Store) Close() error { return s.db.Close() }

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

// after returns the first key that follows all those with the prefix, which must not be all 0xff.
func after(prefix []byte) []byte {
	end := bytes.Clone(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return end
}

type pebbleLogger struct {
	*slog.Logger
	dir string
}

func (l pebbleLogger) Infof(format string, args ...any) {
	l.Debug("store: " + fmt.Sprintf(format, args...))
}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.Error("the store reports an error", "cause", fmt.Sprintf(format, args...))
}

func (l pebbleLogger) Fatalf(format string, args ...any) {
	l.Error("stopping, because the store cannot write; nothing acknowledged is lost, so free or repair the disk and start again",
		"directory", l.dir, "cause", fmt.Sprintf(format, args...))
	os.Exit(1)
}
