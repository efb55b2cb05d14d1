package observation

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/valyala/fastjson"
)

func TestTimes(t *testing.T) {
	want := time.Date(2026, 3, 1, 10, 0, 0, 250e6, time.UTC).UnixMicro()
	var p Parser
	parse := func(written string) (*Observation, error) {
		return p.Parse([]byte(`{"type":"exposure","experiment":"e","id":7,"time":` + written + `}`))
	}
	for _, written := range []string{
		`"2026-03-01T10:00:00.25Z"`, `"2026-03-01T11:30:00.250+01:30"`, `"2026-03-01 10:00:00.25z"`,
		`1772359200.25`, `1772359200250`, `1772359200250000`, `1772359200250000000`, `"1772359200250"`,
	} {
		if o, err := parse(written); err != nil || o.Time != want || string(o.ID) != "7" {
			t.Errorf("%s: got %+v, %v", written, o, err)
		}
	}
	for _, written := range []string{`"2026-03-01T10:00:00"`, `"NaN"`, `null`, `true`} {
		if _, err := parse(written); err == nil || !strings.Contains(err.Error(), `"time"`) {
			t.Errorf("%s: got %v", written, err)
		}
	}
}

func TestSplit(t *testing.T) {
	for body, want := range map[string][]string{
		`{"a":1}`:                           {`{"a":1}`},
		"\ufeff{\r\n  \"a\": 1\r\n}\r\n":    {"{\r\n  \"a\": 1\r\n}"},
		"{\"a\":1}\r\n\r\nbroken\n{}":       {`{"a":1}`, "broken", "{}"},
		` [ {"a":"],\"}"}, {"a":[NaN,2]} ]`: {`{"a":"],\"}"}`, `{"a":[NaN,2]}`},
		`[]`:                                nil,
	} {
		messages, err := Split([]byte(body))
		if err != nil || !slices.EqualFunc(messages, want, func(m []byte, w string) bool { return string(m) == w }) {
			t.Errorf("%q: got %q, %v", body, messages, err)
		}
	}
	for _, body := range []string{"", " \n", `[{"a":1}`, `[{}] []`, `[{}}`} {
		if _, err := Split([]byte(body)); err == nil {
			t.Errorf("%q was split", body)
		}
	}
	for _, body := range []string{strings.Repeat("1\n", MaxCount+1), "[" + strings.Repeat("1,", MaxCount) + "1]"} {
		if _, err := Split([]byte(body)); !errors.Is(err, ErrTooMany) {
			t.Errorf("got %v", err)
		}
	}
}

// The standard library is the naive twin.
func FuzzAgainstEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		`{"experiment":"e","request":"r","id":"\u00e9\n","reward":0.1e-7}`,
		`{"experiment":"e","id":"b","count":250.0,"sum":6,"sum_squares":6,"more":{"id":1}}`,
		`{"type":"conversion","experiment":"e","id":"i","time":1e300}`,
		`[{"a":"]"},[1,2],3]`,
		`{"experiment": "e", "id": 10, "reward": -0.25, "": 0}`,
		`{"experiment":"e","id":"i","reward":01}`,
		`{"experiment":"e","id":"i","reward":1.}`,
		`{"experiment":"e","id":"i","reward":1,}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var elements []json.RawMessage
		messages, err := Split(data)
		if json.Unmarshal(data, &elements) == nil && elements != nil && (err != nil || fmt.Sprintf("%s", messages) != fmt.Sprintf("%s", elements)) {
			t.Fatalf("split into %q, %v", messages, err)
		}
		var flat, general fields
		if flat.readFlat(data) && (general.readAny(new(fastjson.Parser), data) != nil || fmt.Sprint(flat) != fmt.Sprint(general)) {
			t.Fatalf("read as flat %v, in general %v", flat, general)
		}
		o, err := new(Parser).Parse(data)
		if err != nil {
			return
		}
		var fields map[string]json.RawMessage
		if err := json.Unmarshal(data, &fields); err != nil {
			t.Fatalf("took what is not JSON: %v", err)
		}
		var name string
		var reward float64
		_ = json.Unmarshal(fields["experiment"], &name)
		_ = json.Unmarshal(fields["reward"], &reward)
		plain := utf8.Valid(data) && !strings.ContainsRune(name, utf8.RuneError) && bytes.Count(data, []byte("null")) == 0
		if plain && (name != string(o.Experiment) || o.Kind == Reward && reward != o.Reward) {
			t.Fatalf("got %+v, want %q and %g", o, name, reward)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	message := []byte(`{"experiment":"spring-ads","request":"r5Xc0mJq8a2kADAMAkANf0Zr7Q1w","id":"imp-81723","reward":1}`)
	var p Parser
	for b.Loop() {
		if _, err := p.Parse(message); err != nil {
			b.Fatal(err)
		}
	}
}
