package logfile

import (
	"encoding/csv"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func FuzzOpen(f *testing.F) {
	for name, text := range savings() {
		if name != "xlsx" && name != "Parquet" { // Those parsers are their libraries'.
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := readAll(strings.NewReader(text), armAndReward, Options{}); err != nil && strings.ContainsAny(err.Error(), "\x1b\n\r") {
			t.Fatalf("the message holds a raw control character: %q", err)
		}
	})
}

// Whatever encoding/csv accepts, the splitter must read alike, wherever the window ends.
func FuzzSplitterAgreesWithEncodingCSV(f *testing.F) {
	f.Add("a,\"b\"\"\nc\",\n\n\"\",d \n\"e\"", uint8(3))
	f.Add(strings.Repeat("a,1\n,\n\"b\",2\n", 5), uint8(50))
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		twin := csv.NewReader(strings.NewReader(text))
		twin.FieldsPerRecord = -1
		want, err := twin.ReadAll()
		if err != nil || strings.Contains(text, "\r") {
			return
		}
		var got [][]string
		s := splitter{window: &window{r: strings.NewReader(text), buffer: make([]byte, int(size)+1)}, separator: ','}
		for {
			if _, err := s.row(); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				t.Fatal(err)
			}
			got = append(got, s.texts())
		}
		blank := func(row []string) bool { return len(row) == 1 && row[0] == "" }
		if got, want = slices.DeleteFunc(got, blank), slices.DeleteFunc(want, blank); len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
