package state

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// formatFile holds the format's number. It lies outside Pebble, because opening Pebble already writes.
const formatFile = "BESTBASIS-FORMAT"

// checkFormat accepts a directory in a format that this build reads, and marks a new one.
func checkFormat(files vfs.FS, dir string) error {
	file, err := files.Open(files.PathJoin(dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return markFormat(files, dir)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, 64))
	if err != nil {
		return err
	}
	return checkFormatText(text)
}

func checkFormatText(text []byte) error {
	found, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || found < 1 {
		return fmt.Errorf("%s holds %q, which is no format number", formatFile, text)
	}
	if found > format {
		return fmt.Errorf("it has format %d, and this build reads up to format %d; use a newer bestbasis", found, format)
	}
	return nil
}

func markFormat(files vfs.FS, dir string) error {
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	names, err := files.List(dir)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(names, databaseFile.MatchString); i >= 0 {
		return fmt.Errorf("it holds %q and no %s file, so it is another program's, or a restore that did not finish; use an empty directory", names[i], formatFile)
	}
	path := files.PathJoin(dir, formatFile)
	if err := writeFile(files, path+".new", strings.NewReader(strconv.Itoa(format)+"\n")); err != nil {
		return err
	}
	if err := files.Rename(path+".new", path); err != nil {
		return err
	}
	return errors.Join(syncDir(files, dir), syncDir(files, files.PathDir(dir)))
}

// databaseFile matches the names that Pebble takes for its own, and so may read, overwrite or delete.
var databaseFile = regexp.MustCompile(`^(\d+(-\d+)?\.log|(MANIFEST-|OPTIONS-|marker\.).*|.*\.(sst|blob|dbtmp)|CURRENT|LOCK)$`)

func writeFile(files vfs.FS, path string, content io.Reader) error {
	file, err := files.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	return errors.Join(err, file.Sync(), file.Close())
}

func syncDir(files vfs.FS, dir string) error {
	file, err := files.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
