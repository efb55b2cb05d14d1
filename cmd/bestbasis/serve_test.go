package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/settings"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/pipeline"
)

// listenWatcher passes on the address that serve logs.
type listenWatcher chan string

var listeningAt = regexp.MustCompile(`msg=listening url=(\S+)`)

func (w listenWatcher) Write(line []byte) (int, error) {
	if match := listeningAt.FindSubmatch(line); match != nil {
		w <- string(match[1])
	}
	return len(line), nil
}

// serveInProcess runs serve until stop is called or the test ends, and points the other commands at it.
func serveInProcess(t *testing.T, args ...string) (service *client.Client, stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	address, exited := make(listenWatcher, 1), make(chan int, 1)
	go func() {
		exited <- run(ctx, append([]string{"serve", "--listen", "127.0.0.1:0", "--data", t.TempDir()}, args...), nil, io.Discard, address)
	}()
	select {
	case url := <-address:
		t.Setenv("BESTBASIS_URL", url)
	case code := <-exited:
		t.Fatalf("serve exited with %d", code)
	}
	service, err := connect(os.Getenv("BESTBASIS_URL"), os.Getenv("BESTBASIS_CA_FILE"))
	if err != nil {
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		service.Close()
		if cancel(); <-exited != 0 {
			t.Error("serve did not end cleanly")
		}
	})
	t.Cleanup(stop)
	return service, stop
}

// expectCommand runs a command line, and checks its exit code and that it printed some text.
func expectCommand(t *testing.T, code int, text string, args ...string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	got := run(t.Context(), args, strings.NewReader(""), &stdout, &stderr)
	if printed := stdout.String() + stderr.String(); got != code || !strings.Contains(printed, text) {
		t.Fatalf("%q: want exit %d and %q, got %d:\n%s", args, code, text, got, printed)
	}
	return stdout.String()
}

// feedOverHTTP answers up to so many rounds of an experiment from its simulation.
func feedOverHTTP(t *testing.T, service *client.Client, s *api.Spec, rounds int) *simulate.World {
	t.Helper()
	world, err := simulate.NewWorld(s, 1)
	for ; err == nil && rounds > 0; rounds-- {
		var page pipeline.RequestPage
		if _, err = service.Call(t.Context(), "GET", client.Experiment(s.Name)+"/requests", nil, &page); len(page.Requests) == 0 {
			break
		}
		var lines []byte
		for _, r := range page.Requests {
			totals := world.Totals(armNumber(s, r.Arm), r.Count)
			lines = fmt.Appendf(lines, `{"experiment":%q,"request":%q,"id":"all","count":%d,"sum":%v,"sum_squares":%v}`+"\n",
				s.Name, r.Request, r.Count, totals.Sum, totals.SumSquares)
		}
		_, err = service.Call(t.Context(), "POST", "/v1/observations", lines, new(pipeline.Receipt))
	}
	if err != nil {
		t.Fatal(err)
	}
	return world
}

func armNumber(s *api.Spec, id string) int {
	return slices.IndexFunc(s.Arms, func(arm api.Arm) bool { return arm.ID == id })
}

func loadExample(t *testing.T, name string) (*api.Spec, string) {
	t.Helper()
	file := "../../configs/" + name + ".yaml"
	s, err := specfile.Load(file)
	if err != nil {
		t.Fatal(err)
	}
	return s, file
}

func TestEachConstraintsExampleEndsInAVerifiedRightAnswer(t *testing.T) {
	service, _ := serveInProcess(t)
	for _, name := range []string{api.Uniform, api.Partition, api.Laminar, api.Graphic, api.Transversal, api.Linear} {
		s, file := loadExample(t, name)
		expectCommand(t, 0, name+" constraint", "validate", file)
		s.Seed = new(uint64(1))
		seeded, _ := json.Marshal(s)
		if _, err := service.Call(t.Context(), "POST", "/v1/experiments", seeded, new(api.Status)); err != nil {
			t.Fatal(err)
		}
		world := feedOverHTTP(t, service, s, 10_000)
		var st api.Status
		if err := json.Unmarshal([]byte(expectCommand(t, 0, `"state":"done"`, "status", s.Name, "--json")), &st); err != nil {
			t.Fatal(err)
		}
		var basis []int
		for _, id := range st.Basis {
			basis = append(basis, armNumber(s, id))
		}
		if !world.Right(basis) {
			t.Errorf("%s: %q is wrong", name, st.Basis)
		}
		record := filepath.Join(t.TempDir(), "record.csv")
		expectCommand(t, 0, "", "export", s.Name, "--output", record)
		// A report from the service, and one from its export, both hold the answer and the export's checksum.
		live, verified := record+".live.html", record+".verified.html"
		_, checksum, _ := strings.Cut(expectCommand(t, 0, "Proved: ", "verify", record, "--report", verified), "Checksum: ")
		expectCommand(t, 0, "Proved: ", "status", s.Name, "--report", live)
		for _, file := range []string{live, verified} {
			page, _ := os.ReadFile(file)
			if !bytes.Contains(page, []byte("<code>"+strings.Fields(checksum)[0]+"</code>")) || !bytes.Contains(page, []byte(">Proved: ")) || bytes.Contains(page, []byte("<script")) {
				t.Errorf("%s is not the report of the export %s", file, checksum)
			}
		}
		expectCommand(t, 2, "would be overwritten", "verify", record, "--report", record)
	}
}

func TestCommandsForARunningService(t *testing.T) {
	t.Setenv("BESTBASIS_TOKEN", "operator")
	_, stop := serveInProcess(t)
	_, file := loadExample(t, api.Partition)
	expectCommand(t, 0, "There are no experiments", "list")
	expectCommand(t, 0, "Created spring-ads", "create", file)
	expectCommand(t, 0, "already exists", "create", file)
	expectCommand(t, 0, "spring-ads  running", "list")
	expectCommand(t, 0, "8,000,000", "raise", "spring-ads", "--budget", "8000000")
	expectCommand(t, 2, "budget", "raise", "spring-ads", "--budget", "10")
	expectCommand(t, 0, `"spec"`, "export", "spring-ads")
	expectCommand(t, 2, "standard input: is empty", "create", "-")
	expectCommand(t, 2, "no experiment", "status", "..")
	expectCommand(t, 2, "--epsilon needs a finite number", "raise", "spring-ads", "--epsilon", "NaN")

	lines, watched := io.Pipe()
	go func() {
		code := run(t.Context(), []string{"status", "spring-ads", "--watch", "--interval", "5ms"}, nil, watched, io.Discard)
		watched.CloseWithError(fmt.Errorf("exit %d", code))
	}()
	if first, err := bufio.NewReader(lines).ReadString('\n'); !strings.Contains(first, "Still running") {
		t.Fatal(first, err)
	}
	expectCommand(t, 0, "Stopped early", "stop", "spring-ads")
	if rest, err := io.ReadAll(lines); !bytes.Contains(rest, []byte("Stopped early")) || err.Error() != "exit 0" {
		t.Errorf("%s%v", rest, err)
	}

	expectCommand(t, 0, "Still running", "resume", "spring-ads")
	expectCommand(t, 0, "hero/new", "add", "spring-ads", "hero/new", "--group", "hero")
	expectCommand(t, 0, "paused", "pause", "spring-ads", "hero/new", "hero/garden")
	expectCommand(t, 0, `"retire":["hero/new"],"reason":"why"`, "retire", "spring-ads", "hero/new", "--reason", "why", "--json")
	expectCommand(t, 0, "retired", "resume", "spring-ads", "hero/garden")
	expectCommand(t, 2, "is not paused", "resume", "spring-ads", "hero/garden")

	expectCommand(t, 0, "Deleted", "delete", "spring-ads")
	kept := filepath.Join(t.TempDir(), "kept.json")
	_ = os.WriteFile(kept, []byte("earlier"), 0o600)
	expectCommand(t, 2, "no experiment", "export", "spring-ads", "-o", kept)
	if text, _ := os.ReadFile(kept); string(text) != "earlier" {
		t.Errorf("a failed export left %q", text)
	}
	t.Setenv("BESTBASIS_TOKEN", "wrong")
	expectCommand(t, 2, "BESTBASIS_TOKEN", "list")
	stop()
	expectCommand(t, 1, "no answer from", "list")
}

func TestBadUsageSaysWhatIsWanted(t *testing.T) {
	for _, command := range []string{"status", "stop", "delete", "export", "raise"} {
		expectCommand(t, 2, "usage: bestbasis "+command+" NAME", command)
		expectCommand(t, 2, "usage: bestbasis "+command+" NAME", command, "a", "b")
		expectCommand(t, 2, "an argument is empty", command, "")
	}
	expectCommand(t, 2, `open \x1b[2J`, "validate", "\x1b[2J")
	if flag, command := expectCommand(t, 0, "bestbasis ", "--version"), expectCommand(t, 0, "", "version"); flag != command {
		t.Errorf("--version prints %q, and version %q", flag, command)
	}
}

func TestJSONCannotDriveATerminal(t *testing.T) {
	var out strings.Builder
	if err := printJSON(&out, "é\x1b\u009b2J\u202e"); err != nil || out.String() != `"é\u001b\u009b2J\u202e"`+"\n" {
		t.Errorf("%q, %v", out.String(), err)
	}
}

func TestEveryHelpHasAnExample(t *testing.T) {
	for _, build := range commands {
		name := build().Name()
		if _, example, _ := strings.Cut(expectCommand(t, 0, "", name, "--help"), "Examples:"); !strings.Contains(example, "bestbasis "+name) {
			t.Errorf("%s has no example", name)
		}
	}
}

func TestARestoredBackupCarriesOn(t *testing.T) {
	s, file := loadExample(t, api.Uniform)
	backup, restored := filepath.Join(t.TempDir(), "backup"), t.TempDir()
	finish := func(service *client.Client) string {
		feedOverHTTP(t, service, s, 3)
		return expectCommand(t, 0, "rounds", "export", s.Name, "--format", "csv")
	}
	service, stop := serveInProcess(t, file)
	feedOverHTTP(t, service, s, 3)
	expectCommand(t, 0, "Saved", "backup", backup)
	want := finish(service)
	stop()

	expectCommand(t, 2, "not a bestbasis backup", "restore", file, "--data", restored)
	expectCommand(t, 0, "Restored", "restore", backup, "--data", restored)
	expectCommand(t, 2, "not empty", "restore", backup, "--data", restored)
	service, _ = serveInProcess(t, file, "--data", restored)
	if got := finish(service); got != want {
		t.Errorf("restored:\n%s\nundisturbed:\n%s", got, want)
	}
}

func TestServeRefusesBadInput(t *testing.T) {
	serve := []string{"serve", "--listen", "127.0.0.1:0", "--data", t.TempDir()}
	_, file := loadExample(t, api.Uniform)
	namesake := filepath.Join(t.TempDir(), "namesake.yaml")
	_ = os.WriteFile(namesake, []byte("name: newsletter-stories\nconstraint: {type: uniform, k: 1}\narms: [{id: a}, {id: b}]"), 0o600)
	expectCommand(t, 2, "newsletter-stories", append(serve, file, namesake)...)
	expectCommand(t, 2, "absent.yaml", append(serve, "absent.yaml")...)
	expectCommand(t, 2, "--allow-anonymous", append(serve, "--listen", "0.0.0.0:0")...)
	expectCommand(t, 2, "tls.cert_file", append(serve, "--tls-cert-file", "absent", "--tls-key-file", "absent")...)
}

func TestServeSpeaksTLS(t *testing.T) {
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	key, _ := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	both := filepath.Join(t.TempDir(), "both.pem")
	_ = os.WriteFile(both, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600)
	serveInProcess(t, "--tls-cert-file", both, "--tls-key-file", both)
	_, file := loadExample(t, api.Uniform)
	expectCommand(t, 1, "--ca-file", "list")
	expectCommand(t, 0, "https://", "create", file, "--ca-file", both)
}

func TestServeIsHealthyButNotReadyWhileTheBrokerIsDown(t *testing.T) {
	broker := httptest.NewUnstartedServer(nil) // It takes connections and says nothing.
	defer broker.Close()
	_, file := loadExample(t, api.Uniform)
	service, _ := serveInProcess(t, file, "--brokers", broker.Listener.Addr().String())
	service.Patience = 0
	if _, err := service.Call(t.Context(), http.MethodGet, "/healthz", nil, &struct{}{}); err != nil {
		t.Error(err)
	}
	if _, err := service.Call(t.Context(), http.MethodGet, "/readyz", nil, &struct{}{}); err == nil || !strings.Contains(err.Error(), "not ready") {
		t.Errorf("readyz: %v", err)
	}
}

func TestAdvertisedAddress(t *testing.T) {
	for given, want := range map[string]string{
		"": "http://127.0.0.2:81", "a": "http://a:81", "a:82": "http://a:82", "::1": "http://[::1]:81", "https://a/": "https://a",
	} {
		i := instance{Settings: &settings.Settings{Kafka: settings.Kafka{Advertise: given}}}
		if got := i.advertised(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 2), Port: 81}); got != want {
			t.Errorf("%q: got %s", given, got)
		}
	}
}
