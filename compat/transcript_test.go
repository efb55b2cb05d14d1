//go:build compat

package compat

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// entry is a reply that a platform got.
type entry struct {
	what  string
	wave  int
	reply []byte
	// drawn says that the reply depends on which places some units happened to get.
	drawn bool
}

func (e entry) String() string { return fmt.Sprintf("%s in wave %d", e.what, e.wave) }

var (
	// incidental fields differ between any two runs. An export's checksum also covers the fields that were added.
	incidental = []string{"status.waiting.since", "status.outlook.samples_per_hour", "status.outlook.ends", "export.checksum"}
	// ofCreation fields differ unless an experiment was created once, and its store copied.
	ofCreation = []string{"status.created", "export.result.created", "requests.requests[].request", "feeder's requests.requests[].request"}
)

// leaves lists a JSON value's numbers, strings and so on, by path. An array also has its length.
func leaves(path string, value any, into map[string]string) map[string]string {
	switch value := value.(type) {
	case object:
		for key, field := range value {
			leaves(path+"."+key, field, into)
		}
	case []any:
		into[path] = fmt.Sprint("a list of ", len(value))
		for i, item := range value {
			leaves(fmt.Sprintf("%s[%d]", path, i), item, into)
		}
	default:
		into[path] = fmt.Sprintf("%#v", value)
	}
	return into
}

func (e entry) leaves(t *testing.T, codes []string) map[string]string {
	return leaves(e.what, promised(decode[any](t, e.reply), codes), map[string]string{})
}

// worded fields are meant for people. They must be there, in any words.
var worded = []string{"message", "reason", "last_rejection"}

// promised takes out of a reply what may change: the wording, and warnings whose codes the release does not have.
func promised(value any, codes []string) any {
	switch value := value.(type) {
	case object:
		if all, found := value["warnings"].([]any); found {
			value["warnings"] = slices.DeleteFunc(all, func(w any) bool { return !slices.Contains(codes, fmt.Sprintf("%q", w.(object)["code"])) })
		}
		for key, field := range value {
			if value[key] = promised(field, codes); slices.Contains(worded, key) {
				value[key] = field != ""
			}
		}
	case []any:
		for i, item := range value {
			value[i] = promised(item, codes)
		}
	}
	return value
}

// field is a path without its indices.
func field(path string) string {
	before, after, found := strings.Cut(path, "[")
	if !found {
		return path
	}
	_, after, _ = strings.Cut(after, "]")
	return before + "[]" + field(after)
}

// sameResults compares two runs whose experiments were created apart, and so have other secrets.
func sameResults(t *testing.T, got, release *run) {
	t.Helper()
	for _, p := range slices.Concat(got.platforms, release.platforms) {
		p.transcript = slices.DeleteFunc(p.transcript, func(e entry) bool { return e.drawn })
	}
	sameTranscripts(t, got, release, ofCreation...)
}

// sameTranscripts reports the first difference in each experiment. The run that a release played is the one to match.
// The other may add fields, but none that the release ever wrote, since it leaves those out to say that they are zero.
func sameTranscripts(t *testing.T, got, release *run, ignored ...string) {
	t.Helper()
	// Any word that the release's source quotes may be one of its codes.
	known, codes := map[string]bool{}, release.release.find(t, `"[a-z_]+"`)
	for _, p := range release.platforms {
		for _, e := range p.transcript {
			for path := range e.leaves(t, codes) {
				known[field(path)] = true
			}
		}
	}
	for _, name := range slices.Concat(incidental, ignored) {
		delete(known, name)
	}
	for i, p := range release.platforms {
		if difference := firstDifference(t, got.platforms[i].transcript, p.transcript, known, codes); difference != "" {
			t.Errorf("%s: %s", p.name, difference)
		}
	}
}

func firstDifference(t *testing.T, got, want []entry, compared map[string]bool, codes []string) string {
	for i, e := range want[:min(len(want), len(got))] {
		if got[i].String() != e.String() {
			return fmt.Sprintf("the %v came where the release had the %v", got[i], e)
		}
		have, should := got[i].leaves(t, codes), e.leaves(t, codes)
		for _, path := range append(slices.Sorted(maps.Keys(should)), slices.Sorted(maps.Keys(have))...) {
			if have[path] != should[path] && compared[field(path)] {
				return fmt.Sprintf("in wave %d, %s is %s, and the release has %s", e.wave, path, shown(have[path]), shown(should[path]))
			}
		}
	}
	if len(got) != len(want) {
		return fmt.Sprintf("there were %d replies, and the release gave %d", len(got), len(want))
	}
	return ""
}

func shown(leaf string) string {
	if leaf == "" {
		return "absent"
	}
	return leaf
}

func TestOnlyWhatIsPromisedIsCompared(t *testing.T) {
	const released = `{"samples":5,"warnings":[{"code":"surplus","message":"Too many."}]}`
	codes := []string{`"surplus"`, `"late"`}
	compared := map[string]bool{}
	for path := range (entry{what: "status", reply: []byte(released)}).leaves(t, codes) {
		compared[field(path)] = true
	}
	for reply, same := range map[string]bool{
		`{"samples":5,"lifts":[{"arm":"a"}],"warnings":[{"code":"new"},{"code":"surplus","message":"Others."}]}`: true,
		`{"samples":6,"warnings":[{"code":"surplus","message":"Too many."}]}`:                                    false,
		`{"samples":5,"warnings":[{"code":"surplus","message":"Too many."},{"code":"late"}]}`:                    false,
		`{"samples":5,"warnings":[{"code":"surplus","message":""}]}`:                                             false,
		`{"samples":5,"warnings":[{"code":"new","message":"Too many."}]}`:                                        false,
	} {
		got, want := []entry{{what: "status", reply: []byte(reply)}}, []entry{{what: "status", reply: []byte(released)}}
		if difference := firstDifference(t, got, want, compared, codes); (difference == "") != same {
			t.Errorf("%s: got the difference %q", reply, difference)
		}
	}
}
