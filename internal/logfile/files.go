package logfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// Files are the files of one log, each once.
type Files struct {
	list []file
	// named says that messages must name the file, since the user gave more than one, or a folder.
	named bool
	notes []string

	seen                      map[identity][]fs.FileInfo
	twice, unfinished, hidden []string
	// plain has the folders that are known to lie in no table with a log of versions.
	plain map[string]bool
}

// file is a file's path, or none for the input given to Open.
type file struct {
	path  string
	index int
	info  fs.FileInfo
	keys  []pathColumn
}

// pathColumn is a folder named KEY=VALUE, which stands for a column in Hive's layout.
type pathColumn struct{ name, value string }

func (k pathColumn) named(name string) bool { return columnKey(k.name) == columnKey(name) }

// identity is what two paths to one file have in common.
type identity struct{ size, modified int64 }

// Find lists the files at the paths, and in the folders among them. The path "-" is the input given to Open.
func Find(paths []string) (*Files, error) {
	f := &Files{named: len(paths) > 1, seen: map[identity][]fs.FileInfo{}, plain: map[string]bool{}}
	for i, path := range paths {
		if path == "-" && slices.Contains(paths[:i], path) {
			f.twice = append(f.twice, path)
		} else if path == "-" {
			f.list = append(f.list, file{index: len(f.list)})
		} else if len(paths) > 1 && isMarker(filepath.Base(path)) { // As a shell lists them for folder/*.
			f.leaveOut(path)
		} else if err := f.add(path, true); err != nil {
			return nil, err
		}
	}
	f.hidden = slices.DeleteFunc(f.hidden, func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && f.Has(info)
	})
	if f.list == nil {
		return nil, fmt.Errorf("there is no log among %s", listPaths(paths))
	}
	if len(f.hidden) > 0 {
		f.notes = append(f.notes, fmt.Sprintf("These were left out, since their names start with an underscore: %s. Name them to have them read.", listPaths(f.hidden)))
	}
	if f.twice != nil {
		f.notes = append(f.notes, fmt.Sprintf("These were given more than once, and were read once: %s.", listPaths(f.twice)))
	}
	if f.unfinished != nil {
		f.notes = append(f.notes, fmt.Sprintf("The job that writes this log has failed or is still running, so rows may be lacking. Its unfinished files were left out: %s.", listPaths(f.unfinished)))
	}
	return f, nil
}

// Size is the sum of the files' sizes, or 0 if that is not known.
func (f *Files) Size() (size int64) {
	for _, file := range f.list {
		if file.info == nil || !file.info.Mode().IsRegular() {
			return 0
		}
		size += file.info.Size()
	}
	return size
}

// Has reports whether a file is one of them.
func (f *Files) Has(info fs.FileInfo) bool {
	return slices.ContainsFunc(f.seen[identity{info.Size(), info.ModTime().UnixNano()}], func(seen fs.FileInfo) bool { return os.SameFile(seen, info) })
}

func (f *Files) add(path string, given bool) error {
	info, err := os.Stat(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		failure.Op = "open"
	}
	if err != nil || !given && !info.IsDir() && !info.Mode().IsRegular() {
		return err
	}
	if f.Has(info) {
		f.twice = append(f.twice, path)
		return nil
	}
	id := identity{info.Size(), info.ModTime().UnixNano()}
	f.seen[id] = append(f.seen[id], info)
	if info.IsDir() {
		return f.addFolder(path, given)
	}
	found := file{path: path, index: len(f.list), info: info}
	if info.Mode().IsRegular() {
		found.keys = pathColumns(path)
	}
	if f.list = append(f.list, found); f.named {
		return f.refuseVersions(filepath.Dir(path))
	}
	return nil
}

func (f *Files) addFolder(path string, given bool) error {
	f.named = true
	entries, err := os.ReadDir(path)
	if err = cmp.Or(err, f.refuseVersions(path)); err != nil {
		return err
	}
	// Files come in the order of their numbers: day=2 before day=10.
	order := map[string]string{}
	for _, entry := range entries {
		order[entry.Name()] = digits.ReplaceAllStringFunc(entry.Name(), func(number string) string { return fmt.Sprintf("%020s", number) })
	}
	slices.SortStableFunc(entries, func(a, b fs.DirEntry) int { return cmp.Compare(order[a.Name()], order[b.Name()]) })
	before := len(f.list) + len(f.twice)
	for _, entry := range entries {
		inner := filepath.Join(path, entry.Name())
		if bookkeeping.MatchString(entry.Name()) {
			f.leaveOut(inner)
		} else if err := f.add(inner, false); err != nil {
			return err
		}
	}
	if given && len(f.list)+len(f.twice) == before {
		return fmt.Errorf("the folder %s holds no log", quotePath(path))
	}
	return nil
}

var (
	digits = regexp.MustCompile(`\d+`)
	// bookkeeping matches what writers and desktops leave beside the data. A column's name may start with _.
	bookkeeping = regexp.MustCompile(`(?i)^(\.|~\$|_[^=]*$|(thumbs\.db|desktop\.ini)$)|(\.crc|\._COPYING_|_\$folder\$)$`)
)

// isMarker recognises the files and folders in which Hadoop's and Spark's writers keep track of their work.
var isMarker = regexp.MustCompile(`^_(SUCCESS|temporary|(common_)?metadata|(started|committed)_\w+)$|(\.crc|\._COPYING_|_\$folder\$)$`).MatchString

// leaveOut remembers the bookkeeping that may hold rows.
func (f *Files) leaveOut(path string) {
	name := filepath.Base(path)
	if left, _ := os.ReadDir(path); name == "_temporary" && len(left) > 0 || strings.HasSuffix(name, "._COPYING_") {
		f.unfinished = append(f.unfinished, path)
	} else if name[0] == '_' && !isMarker(name) {
		f.hidden = append(f.hidden, path)
	}
}

// refuseVersions refuses a folder in a table that keeps the files which its log of versions has replaced.
func (f *Files) refuseVersions(folder string) error {
	folder, err := filepath.Abs(folder)
	if err == nil {
		folder, err = filepath.EvalSymlinks(folder)
	}
	for ; err == nil && !f.plain[folder]; folder = filepath.Dir(folder) {
		if kind := tableKind(folder); kind != "" {
			return fmt.Errorf("%s is %s, which may keep replaced and deleted rows among its files; export its current rows to Parquet or CSV, and give that", quotePath(folder), kind)
		}
		f.plain[folder] = true
	}
	return err
}

func tableKind(folder string) string {
	for _, mark := range [][2]string{{"_delta_log", "a Delta table"}, {".hoodie", "a Hudi table"}, {"_spark_metadata", "the output of a Spark stream"}} {
		if _, err := os.Stat(filepath.Join(folder, mark[0])); err == nil {
			return mark[1]
		}
	}
	entries, _ := os.ReadDir(filepath.Join(folder, "metadata"))
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return strings.Contains(e.Name(), ".metadata.json") }) {
		return "an Iceberg table"
	}
	return ""
}

// pathColumns reads the folders on a file's path. Of two with one name, the inner one counts.
func pathColumns(path string) (keys []pathColumn) {
	for folder := range strings.SplitSeq(filepath.ToSlash(filepath.Dir(path)), "/") {
		name, value, isColumn := strings.Cut(folder, "=")
		if value == "__HIVE_DEFAULT_PARTITION__" {
			value = ""
		}
		if key := (pathColumn{unescape(name), unescape(value)}); isColumn && name != "" {
			keys = append(slices.DeleteFunc(keys, func(outer pathColumn) bool { return outer.named(key.name) }), key)
		}
	}
	return keys
}

func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

func (f file) name() string {
	if f.path == "" {
		return "standard input"
	}
	return quotePath(f.path)
}

// quotePath is Quote without the cut, since files differ at the end.
func quotePath(path string) string { return fmt.Sprintf("%q", path) }

// withKeys completes an error that lists the file's columns.
func (f file) withKeys(err error) error {
	if _, lists := errors.AsType[noColumn](err); !lists || f.keys == nil {
		return err
	}
	var names []string
	for _, key := range f.keys {
		names = append(names, key.name)
	}
	return fmt.Errorf("%w; the path adds %s", err, List(names, 20))
}

func listPaths(paths []string) string {
	if len(paths) == 1 {
		return quotePath(paths[0])
	}
	return fmt.Sprintf("%s and %d more", quotePath(paths[0]), len(paths)-1)
}
