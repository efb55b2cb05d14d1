package state

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// What an operator is told of each kind of fault.
const (
	unwritable = "the store cannot write; nothing acknowledged is lost, so free or repair the disk and start again"
	damaged    = "the store is damaged, and starting again will not mend it; check the disk and move the data directory aside; " +
		"then, without brokers, restore the newest backup with bestbasis restore and send again what came after it; " +
		"on Kafka, start with an empty directory, which is filled from the topics"
)

func isDamage(err error) bool {
	// Pebble does not mark the error for a table of the wrong size.
	return pebble.IsCorruptionError(err) || errors.Is(err, fs.ErrNotExist) || err != nil && strings.Contains(err.Error(), "size mismatch")
}

// faults is Pebble's logger, and ends the process when the store cannot go on.
type faults struct {
	logger *slog.Logger
	dir    string
}

func (f faults) Infof(format string, args ...any) {
	f.logger.Debug("store: " + fmt.Sprintf(format, args...))
}

func (f faults) Errorf(format string, args ...any) {
	f.logger.Error("the store reports an error", "cause", fmt.Sprintf(format, args...))
}

func (f faults) Fatalf(format string, args ...any) { f.exit(unwritable, fmt.Errorf(format, args...)) }

func (f faults) stop(cause error) {
	if isDamage(cause) {
		f.exit(damaged, cause)
	}
	f.exit(unwritable, cause)
}

func (f faults) exit(why string, cause error) {
	f.logger.Error("stopping, because "+why, "directory", f.dir, "cause", cause.Error())
	os.Exit(1)
}

func isTable(name string) bool { return strings.HasSuffix(name, ".sst") }

// checkTables reads every block of the tables in dir against its checksum.
func checkTables(files vfs.FS, dir string) error {
	names, err := files.List(dir)
	for _, name := range names {
		if isTable(name) {
			if err := checkTable(files, files.PathJoin(dir, name)); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return err
}

func checkTable(files vfs.FS, path string) error {
	file, err := files.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	table, err := sstable.NewReader(context.Background(), readable, tableOptions().MakeReaderOptions())
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	return errors.Join(table.ValidateBlockChecksums(), table.Close())
}

func tableOptions() *pebble.Options {
	options := new(pebble.Options)
	options.Levels[0].FilterPolicy = filter
	options.EnsureDefaults()
	return options
}
