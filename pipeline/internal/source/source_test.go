package source

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/bestbasis/bestbasis/internal/strict"
)

// fixture is what testdata/serialize.py got from Confluent's serializers.
var fixture = func() (f struct {
	Schemas []sr.SubjectSchema
	Records map[string]Record
}) {
	data, err := os.ReadFile("testdata/records.json")
	if err != nil || json.Unmarshal(data, &f) != nil {
		panic("testdata/records.json cannot be read")
	}
	return f
}()

// standIn serves the fixture's schemas by the routes of a Schema Registry.
type standIn struct {
	*Registry
	// failure, unless it is 0, is the status of every reply.
	failure, calls atomic.Int32
}

// newStandIn serves a Protobuf schema as text, as Confluent's registry does, or else as it was registered.
func newStandIn(t testing.TB, protoAsText bool) *standIn {
	s, routes := new(standIn), map[string]sr.SubjectSchema{}
	for _, one := range fixture.Schemas {
		if protoAsText && one.Type == sr.TypeProtobuf {
			name := "events.proto"
			if strings.HasSuffix(one.Subject, ".proto") {
				name = one.Subject
			}
			text, err := os.ReadFile("testdata/" + name)
			if err != nil {
				t.Fatal(err)
			}
			one.Schema.Schema = string(text)
		}
		routes[fmt.Sprint("/schemas/ids/", one.ID)], routes["/schemas/guids/"+one.GUID] = one, one
		routes[fmt.Sprintf("/subjects/%s/versions/%d", one.Subject, one.Version)] = one
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.calls.Add(1)
		found, known := routes[r.URL.Path]
		switch user, password, _ := r.BasicAuth(); {
		case user != "reader" || password != "secret":
			http.Error(w, `{"error_code":401,"message":"Unauthorized"}`, http.StatusUnauthorized)
		case s.failure.Load() != 0:
			http.Error(w, "a proxy's page", int(s.failure.Load()))
		case !known:
			http.Error(w, `{"error_code":40403,"message":"Schema not found"}`, http.StatusNotFound)
		default:
			_ = json.NewEncoder(w).Encode(found)
		}
	}))
	t.Cleanup(server.Close)
	var err error
	if s.Registry, err = NewRegistry(server.URL, "reader", "secret", nil); err != nil {
		t.Fatal(err)
	}
	return s
}

func compileYAML(settings string, registry *Registry) (*Source, error) {
	var c Config
	if err := strict.Decode([]byte("{topic: events, "+settings+"}"), "", &c, nil); err != nil {
		return nil, err
	}
	all, err := CompileAll([]Config{c}, registry, nil)
	if err != nil {
		return nil, err
	}
	return all[0], nil
}

func mapperFor(t testing.TB, settings string, registry *Registry) *Mapper {
	t.Helper()
	s, err := compileYAML(settings, registry)
	if err != nil {
		t.Fatal(err)
	}
	return s.NewMapper()
}

func outcome(t testing.TB, m *Mapper, r Record) string {
	switch e, err := m.Map(t.Context(), &r); {
	case err != nil:
		return "waits: " + err.Error()
	case e.Passed != "":
		return "passed: " + e.Passed
	case e.Fault != nil:
		return fmt.Sprintf("bad for %s: %v", e.Experiment, e.Fault)
	default:
		return string(e.Message.JSON())
	}
}

const (
	avroViews = `events: exposures, format: avro, fields: {id: value.id, time: value.at | value.shown_at, unit: key,
		experiment: value.draw.experiment, split: value.draw.split, arm: value.draw.arm}`
	protoViews = `events: exposures, format: protobuf, fields: {id: value.id, time: value.at, unit: value.labels.user, covariate: value.extra.past.spend,
		experiment: "value.draws[0].experiment", split: value.draws.0.split, arm: value.draws.0.arm}`
	avroView = `{"type":"exposure","experiment":"home","id":"4611686018427387905","time":1777883400000000,"split":"s1","arm":"red","unit":"u7"}`
)

func TestRecordsFromRealSerializers(t *testing.T) {
	const order = `{"type":"conversion","experiment":"*","id":"v1","time":1777883400,"reward":`
	for _, protoAsText := range []bool{true, false} {
		registry := newStandIn(t, protoAsText).Registry
		for settings, records := range map[string]map[string]string{
			avroViews: {
				"avro": avroView, "avro-header": avroView, "avro-organic": "passed: it names no experiment",
				"avro-evolved": strings.Replace(avroView, "1777883400000000", `"2026-05-04T08:30:00+00:00"`, 1),
			},
			`events: conversions, format: avro, fields: {id: value.tags.1, time: value.draw}`: {
				"avro": "bad for *: time: value.draw is no single value; lead the path further in", "avro-evolved": "bad for *: id: the event has no value.tags.1",
			},
			`events: conversions, format: avro, filter: [{field: value.op, is: c}], fields: {id: value.after.view, time: value.after.created, reward: value.after.amount}`: {
				"debezium-create":   `{"type":"conversion","experiment":"*","id":"41","time":1777883400000000,"reward":19.9}`,
				"debezium-snapshot": "passed: the filter on value.op", "debezium-delete": "passed: the filter on value.op",
			},
			`events: conversions, format: avro, fields: {id: value.after.view | value.view, time: value.at}`: {
				"debezium-delete": "bad for *: id: the event has no value.after.view | value.view",
				"avro-union":      `{"type":"conversion","experiment":"*","id":"v1","time":1777883400000000}`,
				"json-schema":     `{"type":"conversion","experiment":"*","id":"41","time":"2026-05-04T08:30:00+00:00"}`,
			},
			protoViews: {
				"protobuf": `{"type":"exposure","experiment":"home","id":"9223372036854775809","time":1777883400000000,"split":"s1","arm":"RED","unit":"u7","covariate":2.5}`,
			},
			`events: conversions, format: protobuf, filter: [{field: value.impression}], fields: {id: value.impression, time: value.at, reward: value.amount}`: {
				"protobuf-nested": order + "0}", "protobuf-header": order + "0}", "protobuf-mail": "passed: the filter on value.impression",
			},
			`events: conversions, format: protobuf, fields: {id: value.impression, time: value.at, reward: value.margin}`: {"protobuf-nested": order + "0.1}"},
		} {
			// One mapper takes each twice, so nothing may be left of the record before.
			m := mapperFor(t, settings, registry)
			for range 2 {
				for name, want := range records {
					if got := outcome(t, m, fixture.Records[name]); got != want {
						t.Errorf("%s became\n%s, want\n%s", name, got, want)
					}
				}
			}
		}
	}
}

func TestJSONAndItsEnvelopes(t *testing.T) {
	const click = `{"type":"conversion","experiment":"*","id":"41","time":1777883400000}`
	for _, c := range []struct{ settings, key, value, want string }{
		{`fields: {id: value.id, time: timestamp}`, "", `{"id":41}`, click},
		{`fields: {id: value.id, time: value.at}`, "", `{"id":"41","at":"1777883400000"}`, click},
		{`fields: {id: value.id, time: value.at}`, "", "\ufeff" + `{"id":4.1e1,"at":1777883400000.0}`, click},
		{`fields: {id: key, time: timestamp}`, "41", `not read`, click},
		{`fields: {id: key, time: timestamp}`, `"41"`, `{}`, click},
		{`fields: {id: key, time: timestamp}`, "\xff\x41", `{}`, strings.Replace(click, "41", "ff41", 1)},
		{`fields: {id: key, time: timestamp}`, "a\"\n", `{}`, strings.Replace(click, "41", `a\"\n`, 1)},
		{`fields: {id: 'value["a.b"][1]', time: timestamp}`, "", `{"a.b":[40,41]}`, click},
		// Kafka Connect, Debezium's outbox, and CloudEvents in their two modes.
		{`fields: {id: key.payload.id, time: value.payload.at}`, `{"schema":{},"payload":{"id":41}}`, `{"schema":{},"payload":{"at":1777883400000}}`, click},
		{`fields: {id: value.after.payload.view, time: timestamp}`, "", `{"after":{"payload":"{\"view\":41}"}}`, click},
		{`filter: [{field: value.type, is: [ad.tap, ad.click]}], fields: {id: value.data.view, time: timestamp}`, "", `{"type":"ad.click","data":{"view":41}}`, click},
		{`filter: [{field: header.ce_type, is: ad.click}], fields: {id: value.view, time: timestamp}`, "", `{"view":41}`, click},
		{`filter: [{field: header.ce_type, is_not: ad.click}], fields: {id: value.view, time: timestamp}`, "", `not read`, "passed: the filter on header.ce_type"},
		{`filter: [{field: value.bot, is_not: True}], fields: {id: value.id, time: timestamp}`, "", `{"id":41,"bot":true}`, "passed: the filter on value.bot"},
		{`filter: [{field: value.bot, is: [FALSE, null]}], fields: {id: value.id, time: timestamp}`, "", `{"id":41}`, click},
		{`filter: [{field: value.bot, is: null}], fields: {id: value.id, time: timestamp}`, "", `{"id":41,"bot":1}`, "passed: the filter on value.bot"},
		{`filter: [{field: value.bot, is: null}], fields: {id: value.id, time: timestamp}`, "", `{"id":41,"bot":null}`, click},
		{`filter: [{field: value.bot, is_not: true}], fields: {id: value.id, time: timestamp}`, "", `{"id":41}`, click},
		{`fields: {id: value.id, time: timestamp, reward: value.paid}`, "", `{"id":41,"paid":false}`, strings.Replace(click, "}", `,"reward":0}`, 1)},
		{`fields: {id: value.id, time: timestamp, reward: value.paid | =2.50}`, "", `{"id":41}`, strings.Replace(click, "}", `,"reward":2.5}`, 1)},
		{`fields: {id: value.id, time: timestamp, reward: value.paid, experiment: =home}`, "", `{"id":41,"paid":null}`, "bad for home: reward: the event has no value.paid"},
		{`fields: {id: value.id, time: timestamp, reward: value.paid}`, "", `{"id":41,"paid":NaN}`, `bad for *: "reward" must be a finite number, and is "NaN"`},
		{`fields: {id: value.id, time: value.at}`, "", `{"id":41,"at":"2026-05-04 08:30:00"}`, `bad for *: "time" must be an RFC 3339 time with its zone`},
		{`fields: {id: value.id, time: timestamp}`, "", `{"id":41`, "bad for *: the value is not valid JSON"},
		{`fields: {id: value.id, time: timestamp}`, "", "\x00\x00\x00\x00\x01a", "bad for *: the value is not JSON, and looks like a Schema Registry's"},
		{`fields: {id: value.id, time: timestamp}`, "u7", "", "passed: a tombstone"},
	} {
		r := Record{Key: []byte(c.key), Timestamp: time.UnixMilli(1777883400000), Headers: []Header{{"ce_type", []byte("old")}, {"ce_type", []byte("ad.click")}}}
		if c.value != "" {
			r.Value = []byte(c.value)
		}
		if got := outcome(t, mapperFor(t, "events: conversions, "+c.settings, nil), r); !strings.HasPrefix(got, c.want) {
			t.Errorf("under %s, %q became\n%s, want\n%s", c.settings, c.value, got, c.want)
		}
	}
}

func TestARegistryThatFailsMakesUsWait(t *testing.T) {
	registry := newStandIn(t, true)
	m := mapperFor(t, avroViews, registry.Registry)
	for _, status := range []int32{401, 403, 404, 429, 500, 503} {
		registry.failure.Store(status)
		if got := outcome(t, m, fixture.Records["avro"]); !strings.HasPrefix(got, "waits: ") {
			t.Errorf("with the status %d the record became %s", status, got)
		}
	}
	registry.failure.Store(0)
	first := outcome(t, m, fixture.Records["avro"])
	registry.failure.Store(503)
	if kept := outcome(t, mapperFor(t, avroViews, registry.Registry), fixture.Records["avro"]); first != avroView || kept != avroView {
		t.Errorf("got %s, and then %s", first, kept)
	}
}

func TestAnUnknownSchemaIsWaitedForOnlyWhileItMayBeNew(t *testing.T) {
	registry := newStandIn(t, true)
	m, r := mapperFor(t, avroViews, registry.Registry), Record{Value: []byte("\x00\x00\x00\x03\xe7a"), Timestamp: time.Now().Add(time.Hour)}
	if got := outcome(t, m, r); got != "waits: the Schema Registry has no schema 999" {
		t.Error(got)
	}
	r.Timestamp = time.Now().Add(-time.Hour)
	for range 1000 {
		if got := outcome(t, m, r); got != "bad for *: the Schema Registry has no schema 999" {
			t.Fatal(got)
		}
	}
	if calls := registry.calls.Load(); calls > 100 {
		t.Errorf("the registry was asked %d times", calls)
	}
}

func TestDamagedRecordsNeitherPanicNorBlock(t *testing.T) {
	registry, random := newStandIn(t, true).Registry, rand.New(rand.NewPCG(1, 2))
	for name, settings := range map[string]string{"avro": avroViews, "protobuf": protoViews} {
		m, whole := mapperFor(t, settings, registry), fixture.Records[name]
		for range 2000 {
			r := whole
			r.Value = slices.Clone(r.Value[:6+random.IntN(len(r.Value)-5)])
			r.Value[5+random.IntN(len(r.Value)-5)] = byte(random.Uint32())
			if got := outcome(t, m, r); strings.HasPrefix(got, "waits") || got[0] == '{' && !json.Valid([]byte(got)) {
				t.Fatalf("%q became %s", r.Value, got)
			}
		}
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	const clicks = "events: conversions, fields: {id: key, time: timestamp"
	for settings, want := range map[string]string{
		`events: clicks`:                                   `sources[0].events: "clicks" is not exposures, conversions or rewards`,
		clicks + `}, format: avro`:                         "format: avro needs schema_registry.url",
		clicks + `}, format: xml`:                          `format: "xml" is not json`,
		clicks + `}, experiments: "["`:                     `experiments: "[" is not a name`,
		clicks + `}, filter: [{field: op, is: c}]`:         `filter[0].field: "op" is not a path`,
		clicks + `}, filter: [{field: key, is: []}]`:       "filter[0].is: needs a value",
		clicks + `, arm: value.arm}`:                       "fields.arm: conversions have none",
		clicks + `, reward: values.paid}`:                  `fields.reward: "values.paid" is not a path`,
		`events: conversions, fields: {id: key}`:           "fields.time: is needed",
		`events: rewards, fields: {id: key, reward: "=1"}`: "fields.experiment: is needed",
	} {
		if _, err := compileYAML(settings, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %s", settings, err, want)
		}
	}
}

func BenchmarkMap(b *testing.B) {
	registry := newStandIn(b, true).Registry
	const jsonViews = `events: exposures, fields: {id: value.id, time: value.at, experiment: value.test, split: value.split, arm: value.arm}`
	records := maps.Clone(fixture.Records)
	records["json"] = Record{Value: []byte(`{"kind":"view","test":"home","split":"r5Xc0mJq8a2kADAMAkANf0Zr7Q1w","arm":"red","id":"5f0c1b7e9a2d4c68b3e1f7a90d2c4e6b","at":1777883400000}`)}
	for name, settings := range map[string]string{"json": jsonViews, "avro": avroViews, "protobuf": protoViews} {
		b.Run(name, func(b *testing.B) {
			m, r := mapperFor(b, settings, registry), records[name]
			b.ReportAllocs()
			for b.Loop() {
				if e, err := m.Map(b.Context(), &r); err != nil || e.Fault != nil {
					b.Fatal(e, err)
				}
			}
		})
	}
}
