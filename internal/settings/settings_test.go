package settings

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/bestbasis/bestbasis/pipeline/kafka"
)

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, file, environment, arguments string) (*Settings, error) {
	t.Helper()
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	AddFlags(flags)
	if err := flags.Parse(append(strings.Fields(arguments), "--config", writeFile(t, file))); err != nil {
		return nil, err
	}
	return Load(flags, strings.Fields(environment))
}

func TestFlagsBeatVariablesBeatTheFile(t *testing.T) {
	s, err := load(t, "\ufeffdata: file\r\nlisten: 'localhost:1'\r\ntoken: 007\r\nkafka:\r\n  group: file\r\n  brokers: a:1, b:2\r\n  accept_loss: [x]\r\n",
		"BESTBASIS_DATA=variable BESTBASIS_KAFKA_GROUP=variable BESTBASIS_LISTEN= BESTBASIS_KAFKA_ADVERTISE=me:1 BESTBASIS_FEED_TOKEN_FILE="+writeFile(t, "feed\r\n"),
		"--data flag --accept-loss y --accept-loss z")
	if err != nil {
		t.Fatal(err)
	}
	got := []string{s.Data, s.Kafka.Group, s.Listen, string(s.Token), string(s.FeedToken), s.Kafka.Advertise, s.Log.Level}
	got = slices.Concat(got, s.Kafka.Brokers, s.Kafka.AcceptLoss)
	if want := strings.Fields("flag variable localhost:1 007 feed me:1 info a:1 b:2 y z"); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestEveryKafkaFieldHasASetting(t *testing.T) {
	s := defaults()
	for _, leaf := range s.leaves() {
		text := "1"
		if leaf.key == "kafka.session_timeout" {
			text = "1s"
		}
		if err := leaf.override(nil, map[string]string{variable(leaf.flag): text}); err != nil {
			t.Fatal(err)
		}
	}
	var check func(v reflect.Value)
	check = func(v reflect.Value) {
		for field, value := range v.Fields() {
			if value.Kind() == reflect.Struct {
				check(value)
			} else if value.IsZero() && value.Kind() != reflect.Pointer {
				t.Errorf("nothing sets %s", field.Name)
			}
		}
	}
	s.Sources, s.SchemaRegistry.CAFile = make([]kafka.Source, 1), ""
	config, err := s.Cluster()
	if err != nil {
		t.Fatal(err)
	}
	check(reflect.ValueOf(config))
}

const clicks = "kafka: {brokers: 'a:1'}\nsources:\n- topic: a\n  events: conversions\n  fields:\n    id: key\n    time: timestamp\n"

func TestAFileIsReadHoweverItWasSaved(t *testing.T) {
	text := clicks + "  filter: [{field: value.city, is: Zürich}]\n"
	for _, saved := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), charmap.Windows1252} {
		file, _ := saved.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		if s, err := load(t, file, "", ""); err != nil || s.Sources[0].Filter[0].Is[0] != "Zürich" {
			t.Errorf("%v: got %+v and %v", saved, s, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ file, environment, arguments, want string }{
		{file: clicks + "  topic: b", want: "s.yaml: line 8: sources[0].topic: is given twice"},
		{file: clicks + "  format: xml", want: `s.yaml: line 8: sources[0].format: "xml" is not`},
		{file: clicks + "    arm: value.ad", want: "s.yaml: line 8: sources[0].fields.arm: "},
		{file: clicks + "- topic: b", want: "s.yaml: line 8: sources[1].events: "},
		{file: clicks + "  filter:\n  - {field: value.kind, is: “click”}", want: `line 9: sources[0].filter[0]: "\u201cclick\u201d" has curly quotes`},
		{file: clicks + "  filter:\n  - {field: value.bot, is_not: \u00a0true}", want: `"\u00a0true" has curly quotes, or an unseen space`},
		{file: "log:\n  level:\u00a0info", want: "line 2 has a no-break space"},
		{file: "sources: [{topic: a}]", want: "sources: have no effect without --brokers"},
		{file: "sources:\n- topic: a\n  field: {}", arguments: "--brokers a:1", want: `unknown key "field"`},
		{file: "sources: [{topic: bestbasis.state, events: conversions, fields: {id: key, time: timestamp}}]", arguments: "--brokers a:1", want: "sources[0].topic: "},
		{arguments: "--brokers a:1 --schema-registry-url registry:8081", want: "schema_registry.url: must be like"},
		{arguments: "--listen :8080", want: "--allow-anonymous"},
		{arguments: "--listen 0.0.0.0:8080", want: "BESTBASIS_TOKEN"},
		{arguments: "--listen 8080", want: "not HOST:PORT"},
		{arguments: "--token x", want: "unknown flag"},
		{arguments: "--brokers kafka", want: `kafka.brokers: "kafka" is not HOST:PORT`},
		{arguments: "--kafka-group g", want: "without --brokers"},
		{arguments: "--tls-cert-file c", want: "both cert_file and key_file"},
		{environment: "BESTBASIS_KAFKA_PARTITIONS=many", want: "BESTBASIS_KAFKA_PARTITIONS: needs a whole number"},
		{environment: "BESTBASIS_FEED_TOKEN=hunter2", want: "operator's token too"},
		{environment: "BESTBASIS_FEED_TOKEN=hunter2 BESTBASIS_TOKEN=hunter2", want: "must differ"},
		{environment: "BESTBASIS_TOKEN_FILE=" + writeFile(t, "\n"), want: "is empty"},
		{file: "data: d\nlisen: x", want: `line 2: unknown key "lisen"; did you mean "listen"?`},
		{file: "token: !hunter2", want: "line 1: a value that starts with ! needs quotes"},
		{file: "token: #hunter2", want: "token: has no value"},
		{file: "token: &hunter2", want: "token: has no value"},
		{file: "token: t\nfeed_token:", want: "feed_token: has no value"},
		{file: "token: ${hunter2}", want: "token: is the name of a variable"},
		{environment: "BESTBASIS_TOKEN=t BESTBASIS_FEED_TOKEN=$(hunter2)", want: "feed_token: is the name of a variable"},
		{file: `token: "hunter2 "`, want: "starts or ends with a space"},
		{file: "data: ~/store", want: "data: only a shell expands ~"},
		{arguments: "--kafka-tls-enabled", want: "without --brokers"},
		{file: `log: a\"; hunter2`, want: "log: needs a map"},
		{file: "token:hunter2", want: "line 1: needs a map"},
		{file: "token: *hunter2", want: "unknown anchor"},
		{file: "kafka: {sasl: {password: a,hunter2}}", want: "line 1: kafka.sasl: unknown key; use one of"},
	} {
		_, err := load(t, c.file, c.environment, c.arguments)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v: got %v", c, err)
		}
	}
	if _, err := load(t, "token:\nfeed_token: ''", "BESTBASIS_TOKEN=$2a$t", ""); err != nil {
		t.Errorf("a blank that a variable fills: %v", err)
	}
	for _, arguments := range []string{"--listen [::1]:0", "--listen :0 --allow-anonymous"} {
		if _, err := load(t, "# Nothing yet.", "", arguments); err != nil {
			t.Errorf("%s: %v", arguments, err)
		}
	}
}

func TestSecretsAreNeverPrinted(t *testing.T) {
	s, err := load(t, "token: hunter2\nfeed_token: hunter22\nkafka: {brokers: [a:1], sasl: {mechanism: plain, username: u, password: hunter2}}", "", "")
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v", s, s, s)
	for _, s.Log.Format = range []string{"text", "json"} {
		s.Logger(&out).Info("settings", "all", s, "token", s.Token)
	}
	if strings.Contains(out.String(), "hunter2") || !strings.Contains(out.String(), `"token":"[hidden]"`) {
		t.Error(out.String())
	}
}

func TestMisspeltVariables(t *testing.T) {
	got := Misspelt([]string{"BESTBASIS_TOKN=x", "BESTBASIS_TOKEN=x", "BESTBASIS_SERVICE_PORT=80", "BESTBASIS_TEST_BROKERS=x", "TOKN=x"})
	if want := []string{`BESTBASIS_TOKN is not a setting; did you mean "BESTBASIS_TOKEN"?`}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestExampleFiles(t *testing.T) {
	for name, environment := range map[string]string{"embedded": "", "kafka": "BESTBASIS_TOKEN=t BESTBASIS_KAFKA_SASL_PASSWORD=p"} {
		text, err := os.ReadFile("../../configs/service/" + name + ".yaml")
		if err == nil {
			_, err = load(t, string(text), environment, "")
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
