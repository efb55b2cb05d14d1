package pipeline

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/klauspost/compress/s2"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

var newFixture = flag.String("write-fixture", "", "write the fixture of a new format into this directory of testdata")

// atHome gives a name whose home in an embedded service is the rig's partition.
func atHome(name string) string {
	for n := 0; ; n++ {
		if numbered := fmt.Sprint(name, n); transport.Home([]byte(numbered), transport.DefaultHomes) == 0 {
			return numbered
		}
	}
}

// finish answers requests until there are none.
func finish(r *rig) {
	for requests := r.Requests(); len(requests) > 0; requests = r.Requests() {
		equal(r.T, "rejections", len(r.Post(enginetest.Totals(requests)...).Rejected), 0)
	}
}

// stories each leave an experiment in mid-air, and return what then depends on all that was stored.
var stories = []struct {
	name, spec string
	begin      func(r *rig) (resume func())
}{
	{"bounded", "reward: {kind: bounded, min: -1, max: 3, direction: minimize}\nbudget: 60\nrounds: {min_size: 20, in_flight: 2}", func(r *rig) func() {
		total := func(q Request) object {
			return object{"request": q.Request, "id": "t", "count": q.Remaining, "sum": q.Remaining * int64(q.Arm[0]-'a'), "sum_squares": 2 * q.Remaining}
		}
		q := r.Requests()
		first := []object{total(q[0]), total(q[1]), {"request": q[2].Request, "id": 1, "reward": 0.25}}
		r.Post(first...)
		return func() {
			equal(r.T, "repeats", r.Post(first...).Duplicate, 3)
			r.Do(control.Command{Kind: control.Change, Budget: 500, Epsilon: 0.01})
			var bundle control.Bundle
			for i, q := range r.Requests() {
				bundle = bundle.Add(control.Position{0, int64(i)}, r.Encode(total(q))[0])
			}
			r.Do(control.Command{Kind: control.Forward, Source: 3, Messages: bundle})
		}
	}},
	{"clicks", "attribution: {window: 1h, grace: 5m}\nrounds: {min_size: 8, in_flight: 2}", func(r *rig) func() {
		q := r.Requests()
		r.Post(exposure(q[0], "settled", 0))
		r.Wait(2 * time.Hour)
		for i, request := range q {
			for place := range request.Count {
				r.Post(exposure(request, fmt.Sprint(i, "/", place), 0))
			}
		}
		r.Post(conversion("0/1", time.Minute), conversion("unmatched", 0))
		return func() {
			equal(r.T, "duplicate", r.Post(conversion("0/1", time.Minute)).Duplicate, 1)
			equal(r.T, "late", r.Post(conversion("settled", time.Minute)).Late, 1)
			equal(r.T, "accepted", r.Post(conversion("1/2", time.Minute)).Accepted, 1)
		}
	}},
	{"trial", "assignment: {conceal: true}\nmissing: {after: 3h, then: reissue}", func(r *rig) func() {
		folded := r.Enrol()
		r.Report(folded["a"][:3], 1, 0)
		r.Report(folded["a"][3:], 0, 0)
		r.Report(folded["b"], 0, 0)
		waiting := r.Enrol()
		return func() {
			r.Report(folded["b"][:1], 1, 1)
			r.Report(waiting["a"][1:], 1, 0)
			r.Report(waiting["b"], 0, 0)
		}
	}},
	{"passive", "sampling: passive\nreward: {immediate: true}\nrounds: {min_size: 10}", func(r *rig) func() {
		send := func(from, to int) {
			for i := from; i < to; i++ {
				r.Produce(r.Encode(object{"arm": string(rune('a' + i%2)), "id": i, "reward": min(1, i%3)})...)
			}
		}
		send(0, 15)
		return func() { send(10, 32) }
	}},
	{"paper", "algorithm: exact-expgap", func(r *rig) func() {
		return func() { finish(r) }
	}},
	{"done", "rounds: {growth: 1}", func(r *rig) func() {
		finish(r)
		return func() {}
	}},
	{"stopped", "", func(r *rig) func() {
		return func() { r.Do(control.Command{Kind: control.Stop}) }
	}},
	{"sites", "missing: {after: 3h, then: impute}\nrounds: {min_size: 24, in_flight: 2}", func(r *rig) func() {
		var ids []string
		for i := range 30 {
			ids = append(ids, fmt.Sprint("s", i))
			r.Do(control.Command{Kind: control.Assign, Unit: ids[i], Stratum: fmt.Sprint("site-", i%3)})
		}
		r.Report(ids[2:20], 1, 0)
		r.Post(object{"type": "withdrawal", "id": ids[0], "reason": "moved"})
		r.Do(control.Command{Kind: control.Erase, Unit: ids[2]})
		r.Do(control.Command{Kind: control.Close})
		return func() {
			equal(r.T, "the erased unit", r.Post(object{"id": ids[2], "reward": 0}).Late, 1)
			r.Report(ids[19:28], 0, 1)
		}
	}},
	{"split", "sampling: split\nattribution: {window: 1h, grace: 5m}\nper_unit: true\nopen: true\ncontrol: a\ncovariate: {min: 0, max: 1}", func(r *rig) func() {
		serve := func(from, to int) {
			name := r.Ask(engine.QuerySplit, "").Split.Pools[0].Split
			for i := from; i < to; i++ {
				id := fmt.Sprint(i)
				r.Post(object{"type": "exposure", "split": name, "arm": string(rune('a' + i%2)), "id": id, "unit": i % 50, "covariate": i % 3 / 2, "time": enginetest.Epoch})
				if i%3 == 2 {
					r.Post(conversion(id, time.Minute))
				}
			}
		}
		serve(0, 40)
		r.Do(control.Command{Kind: control.Change, Arms: []byte(`{"add":[{"id":"c"}]}`)})
		return func() {
			serve(35, 56)
			r.Wait(10 * time.Minute)
		}
	}},
	{"sourced", "sampling: passive\nattribution: {window: 1h, grace: 5m}\nrounds: {min_size: 4}", func(r *rig) func() {
		deliver := func(watermark time.Duration, ids ...string) {
			d := &control.Delivery{Source: control.Source{Name: "clicks", Kind: observation.Conversion, Patterns: []string{r.Name}, Nameless: true}, Adds: true}
			if view := r.Engine.View().Sources; view != nil {
				d.Adds, d.After, d.Audience = false, view.Known[0].Taken, view.Audience
			}
			mark := enginetest.Epoch.Add(watermark).UnixMilli()
			d.Progress = control.Progress{Watermark: mark, Bookmarks: map[int]control.Bookmark{0: {Next: mark, Dated: mark}}}
			var events control.Bundle
			for i, id := range ids {
				click := conversion(id, time.Minute)
				click["experiment"] = control.Nameless
				events = events.Add(control.Position{0, int64(i)}, enginetest.Pack(r.Encode(click)[0]))
			}
			r.Do(control.Command{Kind: control.Deliver, Delivery: d, Packed: s2.EncodeSnappy(nil, events)})
		}
		show := func(id, arm string) {
			r.Post(object{"type": "exposure", "arm": arm, "id": id, "time": enginetest.Epoch})
		}
		deliver(0)
		show("v1", "a")
		show("v2", "b")
		deliver(time.Minute, "v1", "v3")
		return func() {
			show("v3", "a")
			show("v4", "b")
			deliver(24*time.Hour, "v4")
		}
	}},
	{"deleted", "", func(r *rig) func() {
		whole := control.Encode(&control.Command{Kind: control.Delete, ID: commandID(1e6), Name: r.Name})
		part := func(index int, data []byte) {
			r.Produce(testKey.Seal(0, &control.Command{Kind: control.Part, ID: commandID(1e6), Index: index, Parts: 2, Data: data})...)
		}
		part(0, whole[:5])
		return func() { part(1, whole[5:]) }
	}},
}

func TestWriteFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("needs -write-fixture")
	}
	f := fixture(*newFixture)
	equal(t, "making a new directory", os.MkdirAll("testdata", 0o777) == nil && os.Mkdir(f.path(""), 0o777) == nil, true)
	write := func(name string, data []byte) { equal(t, name, os.WriteFile(f.path(name), data, 0o666), nil) }

	r := enginetest.NewRig(t)
	r.Journal = [][]byte{}
	var resumes []func()
	for _, story := range stories {
		r.Create("name: " + atHome(story.name) + twoArms[len("\nname: pair"):] + story.spec)
		resumes = append(resumes, story.begin(r))
	}
	r.Tick(0)
	half := len(r.Journal)
	for i, resume := range resumes {
		r.Name = atHome(stories[i].name)
		resume()
	}
	r.Wait(4 * time.Hour)
	write("log.jsonl", append(bytes.Join(r.Journal, []byte("\n")), '\n'))
	write("want.json", append(check(json.MarshalIndent(standings(r), "", " ")), '\n'))

	store := check(state.Open(t.TempDir(), state.Options{Logger: quiet}))
	defer store.Close()
	equal(t, "the identity", transport.Adopt(store, journalIdentity), nil)
	equal(t, "the key", store.SetSetting(keySetting, testKey), nil)
	stored := enginetest.OpenRig(t, store, 0)
	for _, record := range r.Journal {
		equal(t, "appending", stored.Store.Append(record), nil)
	}
	for i, name := range []string{"snapshot-whole.bin", "snapshot-changes.bin"} {
		stored.Produce(r.Journal[i*half/2 : (i+1)*half/2]...)
		var data bytes.Buffer
		snapshot := stored.Store.Snapshot(false)
		equal(t, name, []error{snapshot.Encode(&data), snapshot.Close()}, []error{nil, nil})
		write(name, data.Bytes())
	}
	var backup bytes.Buffer
	equal(t, "the backup", store.Backup(&backup), nil)
	write("store.tar.gz", backup.Bytes())
}
