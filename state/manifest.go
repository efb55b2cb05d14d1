package state

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
)

// Pebble takes any damage to its manifest for a write that a crash cut short. It would open an older store in silence,
// and delete the newer tables. So sealFile has the manifest's name, and the size and checksum of what was synced.
const (
	sealFile   = "BESTBASIS-SEAL"
	sealLayout = "%s %d %d\n"
)

// Create seals a manifest after each sync.
func (d *disk) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := d.FS.Create(path, category)
	if err != nil || !strings.HasPrefix(d.PathBase(path), "MANIFEST-") {
		return file, err
	}
	return &sealedFile{File: file, files: d.FS, path: path}, nil
}

type sealedFile struct {
	vfs.File
	files    vfs.FS
	path     string
	size     int
	checksum uint32
}

func (f *sealedFile) Write(data []byte) (int, error) {
	f.size, f.checksum = f.size+len(data), crc32.Update(f.checksum, crc32.IEEETable, data)
	return f.File.Write(data)
}

func (f *sealedFile) Sync() error {
	if err := f.File.Sync(); err != nil {
		return err
	}
	seal := fmt.Sprintf(sealLayout, f.files.PathBase(f.path), f.size, f.checksum)
	return writeFile(f.files, f.files.PathJoin(f.files.PathDir(f.path), sealFile), strings.NewReader(seal))
}

func (f *sealedFile) SyncData() error { return f.Sync() }

// checkManifest passes one that has no seal, as after a crash or from an earlier release.
func checkManifest(files vfs.FS, dir string) error {
	current, err := atomicfs.ReadMarker(files, dir, "manifest")
	if err != nil {
		return err
	}
	if current == "" {
		names, err := files.List(dir)
		if slices.ContainsFunc(names, isTable) {
			return fmt.Errorf("the file marker.manifest.* is gone: %w", pebble.ErrCorruption)
		}
		return err
	}
	seal, err := readFile(files, files.PathJoin(dir, sealFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var name string
	var size, checksum uint32
	if n, _ := fmt.Sscanf(string(seal), sealLayout, &name, &size, &checksum); n < 3 || name != current || seal[len(seal)-1] != '\n' {
		return nil
	}
	manifest, err := readFile(files, files.PathJoin(dir, current))
	if err == nil && (len(manifest) < int(size) || crc32.ChecksumIEEE(manifest[:size]) != checksum) {
		return fmt.Errorf("%s is not as it was written: %w", current, pebble.ErrCorruption)
	}
	return err
}

func readFile(files vfs.FS, path string) ([]byte, error) {
	file, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}
