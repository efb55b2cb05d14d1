package state

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Backup writes the store as it is at one moment, as a gzipped tar file, while work goes on.
// It first finishes any scrubbing, and writes nothing if the store is damaged.
func (s *Store) Backup(w io.Writer) error {
	if err := s.scrubber.scrub(); err != nil {
		return err
	}
	checkpoint := s.disk.temporary()
	defer func() { _ = s.disk.RemoveAll(checkpoint) }()
	// A write-ahead log can change while it is copied, so the backup has none. After a flush the tables hold all that came before.
	if err := s.db.Flush(); err != nil {
		return err
	}
	if err := s.db.Checkpoint(checkpoint); err != nil {
		return err
	}
	names, err := s.disk.List(checkpoint)
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, logFile.MatchString)
	if err := checkTables(s.disk, checkpoint); isDamage(err) {
		return fmt.Errorf("%s: %w", damaged, err)
	} else if err != nil {
		return err
	}
	compressed, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // The level is valid.
	archive := tar.NewWriter(compressed)
	// The format comes first, so that Restore can refuse before it unpacks.
	if err := s.archiveFile(archive, s.disk.dir, formatFile); err != nil {
		return err
	}
	for _, name := range names {
		if err := s.archiveFile(archive, checkpoint, name); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), compressed.Close())
}

func (s *Store) archiveFile(archive *tar.Writer, dir, name string) error {
	file, err := s.disk.Open(s.disk.PathJoin(dir, name))
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if err := archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: info.Size()}); err != nil {
		return err
	}
	_, err = io.CopyN(archive, file, info.Size())
	return err
}

// Restore unpacks a backup into dir, which must be absent or empty. If it fails it leaves no store there.
// It proves that the store opens, and sets the setting "restored" to the time, which tells one restore from another.
func Restore(dir string, backup io.Reader) (err error) {
	present, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if len(present) > 0 {
		return fmt.Errorf("%s is not empty; restore into a new directory", dir)
	}
	compressed, err := gzip.NewReader(backup)
	if err != nil {
		return fmt.Errorf("this is not a bestbasis backup: %w", err)
	}
	archive := tar.NewReader(compressed)
	if first, err := archive.Next(); err != nil || first.Name != formatFile {
		return fmt.Errorf("this is not a bestbasis backup: it does not begin with %s", formatFile)
	}
	text, err := io.ReadAll(io.LimitReader(archive, 64))
	if err == nil {
		err = checkFormatText(text)
	}
	if err != nil {
		return fmt.Errorf("the backup: %w", err)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			written, _ := os.ReadDir(dir)
			for _, entry := range written {
				_ = os.Remove(filepath.Join(dir, entry.Name()))
			}
		}
	}()
	if err = unpack(dir, archive); err == nil {
		// Reading to the end checks gzip's checksum.
		_, err = io.Copy(io.Discard, compressed)
	}
	if err != nil {
		return fmt.Errorf("the backup could not be unpacked whole: %w", err)
	}
	if err := proveAndMark(dir); err != nil {
		return fmt.Errorf("the backup holds a store that does not open whole; use another backup: %w", err)
	}
	// The format comes last, so that Open refuses what a crash leaves here.
	if err := writeFile(vfs.Default, filepath.Join(dir, formatFile), strings.NewReader(string(text))); err != nil {
		return err
	}
	return syncDir(vfs.Default, dir)
}

func unpack(dir string, archive *tar.Reader) error {
	for {
		entry, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if entry.Typeflag != tar.TypeReg || !filepath.IsLocal(entry.Name) || filepath.Base(entry.Name) != entry.Name || entry.Name == formatFile {
			return fmt.Errorf("it holds %q, which no store does", entry.Name)
		}
		if err := writeFile(vfs.Default, filepath.Join(dir, entry.Name), archive); err != nil {
			return err
		}
	}
}

// proveAndMark reads all that was unpacked, opens it, and notes that it is restored.
func proveAndMark(dir string) error {
	if err := checkTables(vfs.Default, dir); err != nil {
		return err
	}
	d := &disk{FS: vfs.Default, dir: dir}
	settings := d.pebbleOptions(slog.Default())
	settings.ErrorIfNotExists, settings.DisableAutomaticCompactions = true, true
	db, err := d.open(settings)
	if err != nil {
		return err
	}
	return errors.Join((&Store{db: db}).SetSetting("restored", []byte(time.Now().UTC().Format(time.RFC3339Nano))), db.Close())
}
