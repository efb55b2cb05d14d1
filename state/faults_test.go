package state

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func write(t testing.TB, p *Partition, batches int) {
	for range batches {
		commit(t, p, func(b *Batch) { b.Set(hashedKey(int(p.Position().Next)), bytes.Repeat(hashedKey(0), 100)) })
	}
}

func TestADiskThatFillsInTheBackgroundStopsLoudly(t *testing.T) {
	if dir := os.Getenv(childDir); dir != "" {
		disk := errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if strings.HasSuffix(op.Path, ".sst") && op.Kind == errorfs.OpFileWrite {
				return syscall.ENOSPC
			}
			return nil
		}))
		store := must(Open(dir, Options{FS: disk}))
		write(t, must(store.Partition(0)), 3)
		fmt.Println("flushed", store.db.Flush())
		return
	}
	dir := t.TempDir()
	// The second start meets it while it opens.
	for range 2 {
		output, status := runChild(t, dir)
		if status != 1 || strings.Count(output, "no space left") != 1 || !strings.Contains(output, unwritable) {
			t.Errorf("status %d and output %q", status, output)
		}
	}
	if next := must(open(t, dir).Partition(0)).Position().Next; next != 3 {
		t.Errorf("the position is %d", next)
	}
}

func TestABackupUnderLoadRestores(t *testing.T) {
	var p *Partition
	var armed atomic.Bool
	files := vfs.NewMem()
	// The writer overtakes the copy of a log that has been used before.
	store := openOn(errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite && strings.Contains(op.Path, "backup-") && strings.HasSuffix(op.Path, ".log") && armed.Swap(false) {
			write(t, p, 60)
		}
		return nil
	})))
	defer store.Close()
	p = must(store.Partition(0))
	for range 3 {
		write(t, p, 100)
		check(t, store.db.Flush())
	}
	write(t, p, 5)
	armed.Store(true)
	var backup bytes.Buffer
	check(t, store.Backup(&backup))
	dir := t.TempDir()
	check(t, Restore(dir, &backup))
	if got := read(must(open(t, dir).Partition(0))); armed.Load() || got.position.Next < 305 || len(got.data) != int(got.position.Next) {
		t.Errorf("%d keys at %v, or nothing was written meanwhile", len(got.data), got.position)
	}
}

// harms are done to the largest file whose name has the text. They return nil to remove it.
var harms = map[string]func([]byte) []byte{
	"flipped": func(content []byte) []byte { content[len(content)/3] ^= 0xff; return content },
	"cut":     func(content []byte) []byte { return content[:len(content)/3] },
	"removed": func([]byte) []byte { return nil },
}

func TestRestoreRefusesAStoreThatDoesNotOpenWhole(t *testing.T) {
	store := openOn(vfs.NewMem())
	defer store.Close()
	write(t, must(store.Partition(0)), 50)
	var backup bytes.Buffer
	check(t, store.Backup(&backup))
	for _, victim := range []string{".sst", "MANIFEST-0", "marker.manifest"} {
		for how, harm := range harms {
			if victim == "marker.manifest" && how != "removed" {
				continue
			}
			var repacked bytes.Buffer
			compressed := gzip.NewWriter(&repacked)
			in, out := tar.NewReader(must(gzip.NewReader(bytes.NewReader(backup.Bytes())))), tar.NewWriter(compressed)
			for header, err := in.Next(); err == nil; header, err = in.Next() {
				content := must(io.ReadAll(in))
				if strings.Contains(header.Name, victim) && (victim == "marker.manifest" || !strings.HasPrefix(header.Name, "marker")) {
					content = harm(content)
				}
				if header.Size = int64(len(content)); content != nil {
					check(t, out.WriteHeader(header))
					must(out.Write(content))
				}
			}
			check(t, out.Close())
			check(t, compressed.Close())
			dir := t.TempDir()
			if err := Restore(dir, &repacked); err == nil || !strings.Contains(err.Error(), "use another backup") || len(files(dir)) > 0 {
				t.Errorf("%s %s: got %v, and %d files are left", victim, how, err, len(files(dir)))
			}
		}
	}
}

func TestADamagedStoreSaysSo(t *testing.T) {
	if dir := os.Getenv(childDir); dir != "" {
		store, err := Open(dir, Options{})
		if err != nil {
			fmt.Println(err)
			os.Exit(1)
		}
		fmt.Println("read", len(read(must(store.Partition(0))).data))
		return
	}
	sound := t.TempDir()
	store := must(Open(sound, Options{}))
	p := must(store.Partition(0))
	write(t, p, 50)
	check(t, store.db.Flush())
	write(t, p, 50)
	check(t, store.Close())
	for _, victim := range []string{"*.sst", "MANIFEST-*", "*.log", "marker.manifest*"} {
		for how, harm := range harms {
			// A log that ends early is what a power cut leaves.
			if victim == "marker.manifest*" && how != "removed" || victim == "*.log" && how != "flipped" {
				continue
			}
			dir := t.TempDir()
			check(t, os.CopyFS(dir, os.DirFS(sound)))
			matches := must(filepath.Glob(filepath.Join(dir, victim)))
			path := matches[len(matches)-1]
			if content := harm(must(os.ReadFile(path))); content == nil {
				check(t, os.Remove(path))
			} else {
				check(t, os.WriteFile(path, content, 0o600))
			}
			if output, status := runChild(t, dir); status != 1 || !strings.Contains(output, damaged) || strings.Contains(output, "nothing acknowledged is lost") {
				t.Errorf("%s %s: status %d and output %.500q", victim, how, status, output)
			}
		}
	}
}

func TestADamagedStoreGivesNoBackup(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	write(t, must(store.Partition(0)), 50)
	check(t, store.db.Flush())
	path := must(filepath.Glob(filepath.Join(dir, "*.sst")))[0]
	check(t, os.WriteFile(path+".new", harms["flipped"](must(os.ReadFile(path))), 0o600))
	check(t, os.Rename(path+".new", path))
	var backup bytes.Buffer
	if err := store.Backup(&backup); err == nil || !strings.Contains(err.Error(), damaged) || backup.Len() > 0 {
		t.Errorf("got %v and %d bytes", err, backup.Len())
	}
}
