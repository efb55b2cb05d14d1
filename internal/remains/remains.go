// Package remains searches a store's files for text that a test wants gone.
package remains

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Find names the files under dir that hold the text, in their bytes or, for a table, in any live or dead key or value.
func Find(files vfs.FS, dir, text string) (found []string, err error) {
	names, err := files.List(dir)
	for _, name := range names {
		path := files.PathJoin(dir, name)
		info, err := files.Stat(path)
		var more []string
		switch {
		case err != nil:
		case info.IsDir():
			more, err = Find(files, path, text)
		default:
			var content []byte
			if content, err = read(files, path); bytes.Contains(content, []byte(text)) {
				more = []string{path}
			}
		}
		// An open store removes files meanwhile.
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		found = append(found, more...)
	}
	return found, err
}

func read(files vfs.FS, path string) ([]byte, error) {
	file, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	if err != nil || !strings.HasSuffix(path, ".sst") {
		return content, err
	}
	options := new(pebble.Options)
	options.EnsureDefaults()
	table, err := sstable.NewMemReader(content, options.MakeReaderOptions())
	if err != nil {
		return nil, err
	}
	defer table.Close()
	plain, err := entries(table)
	return append(plain, content...), err
}

func entries(table *sstable.Reader) (plain []byte, err error) {
	points, err := table.NewIter(sstable.NoTransforms, nil, nil, sstable.AssertNoBlobHandles)
	if err != nil {
		return nil, err
	}
	defer points.Close()
	for entry := points.First(); entry != nil; entry = points.Next() {
		value, _, err := entry.Value(nil)
		if err != nil {
			return nil, err
		}
		plain = append(append(plain, entry.K.UserKey...), value...)
	}
	ranges, err := table.NewRawRangeDelIter(context.Background(), block.NoFragmentTransforms, sstable.NoReadEnv)
	if ranges == nil {
		return plain, errors.Join(err, points.Error())
	}
	defer ranges.Close()
	span, err := ranges.First()
	for ; span != nil; span, err = ranges.Next() {
		plain = append(append(plain, span.Start...), span.End...)
	}
	return plain, errors.Join(err, points.Error())
}
