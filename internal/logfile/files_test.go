package logfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// readFolder writes files into an empty working folder, and reads some paths. It gives the rows, and then the notes or the error.
func readFolder(t *testing.T, files map[string]string, paths ...string) (rows, said string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for path, text := range files {
		must(0, os.MkdirAll(filepath.Dir(path), 0o700))
		must(0, os.WriteFile(path, []byte(text), 0o600))
	}
	found, err := Find(paths)
	if err != nil {
		return "", err.Error()
	}
	r, err := Open(nil, armAndReward, Options{Files: found})
	if err != nil {
		return "", err.Error()
	}
	defer r.Close()
	for {
		cells, err := r.Next()
		if errors.Is(err, io.EOF) {
			if original, repeat := r.Copy(); original != "" {
				said = repeat + " copies " + original
			}
			return rows, said + strings.Join(r.Notes(nil), " ")
		} else if err != nil {
			return "", err.Error()
		}
		rows += fmt.Sprintf("%s=%s|", cells[0], cells[1])
	}
}

func TestSeveralFilesAreOneLog(t *testing.T) {
	type files = map[string]string
	type rewardRow struct {
		Reward int32 `parquet:"reward"`
	}
	const a, b = "arm,reward\na,1\n", "reward,x,arm\n0,0,b\n"
	for name, c := range map[string]struct {
		files             files
		paths, rows, says string
	}{
		"formats and columns differ": {files{"1": a, "2": zipped(b), "3": `{"arm":"c","reward":1}`}, "1 2 3", "a=1|b=0|c=1|", ""},
		"in the order of numbers":    {files{"d/day=10/p": a, "d/day=2/p": b}, "d", "b=0|a=1|", ""},
		"columns in the path": {files{"d/arm=caf%C3%A9/p": parquetFile(rewardRow{1}), "d/arm=x%2Fy/p": "reward,z\n0,0\n", "d/_SUCCESS": "", "d/arm=x%2Fy/.p.crc": "\x00"},
			"d", "café=1|x/y=0|", ""},
		"equal parts of different arms": {files{"d/arm=a/p": parquetFile(rewardRow{1}), "d/arm=b/p": parquetFile(rewardRow{1})}, "d", "a=1|b=1|", ""},
		"as a shell lists a folder":     {files{"d/p": a, "d/_SUCCESS": "{}"}, "d/_SUCCESS d/p", "a=1|", ""},
		"a file and its folder":         {files{"d/p": a}, "d d/p", "a=1|", "were read once"},
		"a copy":                        {files{"d/p": a, "d/q": a}, "d", "a=1|a=1|", `"d/q" copies "d/p"`},
		"one log in two formats":        {files{"d/p.csv": a, "d/p.jsonl": `{"arm":"a","reward":1}`}, "d", "a=1|a=1|", "copies"},
		"an unfinished job":             {files{"d/p": a, "d/_temporary/0/p": b}, "d", "a=1|", "has failed or is still running"},
		"an underscore":                 {files{"d/p": a, "d/_old.csv": b}, "d", "a=1|", `start with an underscore: "d/_old.csv"`},
		"an underscore, also named":     {files{"d/p": a, "d/_old.csv": b}, "d d/_old.csv", "a=1|b=0|", ""},
		"an empty Parquet file":         {files{"d/p": a, "d/q.parquet": ""}, "d", "a=1|", "are empty"},
		"a Delta table":                 {files{"d/x=1/p": a, "d/_delta_log/0.json": "{}"}, "d/x=1", "", "a Delta table"},
		"a file without the column":     {files{"d/p": a, "d/q": "arm,cost\na,1\n"}, "d", "", `"d/q": --reward`},
	} {
		t.Run(name, func(t *testing.T) {
			rows, said := readFolder(t, c.files, strings.Fields(c.paths)...)
			if rows != c.rows || !strings.Contains(said, c.says) || c.says == "" && said != "" {
				t.Errorf("got %q, and %q", rows, said)
			}
		})
	}
}
