package logfile

import (
	"fmt"
	"io"
	"os"
	"regexp"

	"github.com/zeebo/xxh3"
)

var formatEnding = regexp.MustCompile(`(?i)(\.(gz|csv|tsv|txt|jsonl?|ndjson|xlsx|parquet|pq))+$`)

// Copy names two files that seem to hold the same rows, or gives none, once every row has been read. They have the
// same bytes, or they have as many rows and names that differ only in the format.
func (r *Reader) Copy() (original, repeat string) {
	type key struct {
		rows int
		size int64
		name string
	}
	first, alike := map[key]*part{}, map[key]int{}
	bySize := func(p *part) key { return key{p.count, p.file.info.Size(), fmt.Sprint(p.file.keys)} }
	var files []*part
	for _, p := range r.begun {
		if p.count > 0 && p.file.info != nil && p.file.info.Mode().IsRegular() {
			files = append(files, p)
			alike[bySize(p)]++
		}
	}
	for _, p := range files {
		keys := []key{{rows: p.count, name: formatEnding.ReplaceAllString(p.file.path, "")}}
		if k := bySize(p); alike[k] > 1 {
			k.name += digest(p.file.path)
			keys = append(keys, k)
		}
		for _, k := range keys {
			if earlier := first[k]; earlier != nil {
				return earlier.file.name(), p.file.name()
			}
			first[k] = p
		}
	}
	return "", ""
}

// digest stands for a file's bytes. One that can no longer be read is like no other.
func digest(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return path
	}
	defer file.Close()
	hash := xxh3.New()
	if _, err := io.Copy(hash, file); err != nil {
		return path
	}
	return fmt.Sprint(hash.Sum128())
}
