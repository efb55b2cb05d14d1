package strict

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"
)

// FuzzJSONCursor checks the cursor against encoding/json.
func FuzzJSONCursor(f *testing.F) {
	f.Add(`{"a\\":[1,-2e3 ,{"":null},[],"\"\u00e9\ud83d"],` + "\n\t" + `"b":{"c":true}}`)
	var read func(c cursor) any
	read = func(c cursor) any {
		kind, text := c.value()
		items, keyed := []any{}, map[string]any{}
		if kind == list || kind == mapping {
			_ = c.children(func(key string) error {
				keyed[key] = read(c)
				items = append(items, keyed[key])
				return nil
			})
		}
		return map[shape]any{scalar: text, list: items, mapping: keyed}[kind]
	}
	f.Fuzz(func(t *testing.T, text string) {
		if !json.Valid([]byte(text)) || !utf8.ValidString(text) {
			return
		}
		var want any
		twin := json.NewDecoder(strings.NewReader("[" + text + "]"))
		twin.UseNumber()
		if twin.Decode(&want) != nil {
			return
		}
		if got := read(newJSONCursor([]byte("[" + text + "]"))); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
