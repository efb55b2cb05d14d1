package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
)

// patience is how long a test waits for something that must happen. It is long, because tests share busy machines.
const patience = 2 * time.Minute

var programDir string

func TestMain(m *testing.M) {
	var err error
	if programDir, err = os.MkdirTemp("", "bestbasis-e2e"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(programDir)
	m.Run()
}

var build = sync.OnceValue(func() error {
	// The test cache knows only of the files that this process looks at.
	for _, source := range []string{"cmd", "configs", "examples", "internal", "matroid", "pipeline", "solver", "state", "go.sum"} {
		if err := filepath.WalkDir("../"+source, func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return err
		}
	}
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", programDir, "../cmd/bestbasis").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
})

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func needTools(t *testing.T, tools ...string) {
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("needs %s", tool)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline, pause := time.Now().Add(patience), time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// output collects what a process writes, and can be read meanwhile.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// process is one run of the program. It ends with its test.
type process struct {
	t              *testing.T
	command        *exec.Cmd
	stdout, stderr output
	ended          chan struct{}
}

// environment leaves out the settings of whoever runs the tests.
func environment() []string {
	return slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "BESTBASIS_") })
}

func start(t *testing.T, variables []string, args ...string) *process {
	t.Helper()
	check(t, build())
	p := &process{t: t, command: exec.Command(filepath.Join(programDir, "bestbasis"), args...), ended: make(chan struct{})}
	p.command.Env, p.command.Stdout, p.command.Stderr = append(environment(), variables...), &p.stdout, &p.stderr
	check(t, p.command.Start())
	go func() {
		_ = p.command.Wait()
		close(p.ended)
	}()
	t.Cleanup(func() {
		if p.end(os.Kill); t.Failed() {
			t.Logf("%s wrote:\n%s", args[0], &p.stderr)
		}
	})
	return p
}

// wait returns the exit status, which is -1 after a fatal signal.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		p.t.Fatalf("%v did not end", p.command.Args[1:])
	}
	return p.command.ProcessState.ExitCode()
}

func (p *process) end(signal os.Signal) int {
	p.t.Helper()
	_ = p.command.Process.Signal(signal) // It may have ended already.
	return p.wait()
}

// await returns the last group of a pattern, once it appears on standard error.
func (p *process) await(pattern string) string {
	p.t.Helper()
	var match []string
	expression := regexp.MustCompile(pattern)
	eventually(p.t, pattern, func() bool {
		select {
		case <-p.ended:
			if !expression.MatchString(p.stderr.String()) {
				p.t.Fatalf("%v ended without writing %s", p.command.Args[1:], pattern)
			}
		default:
		}
		match = expression.FindStringSubmatch(p.stderr.String())
		return match != nil
	})
	return match[len(match)-1]
}

// result waits for a clean end, and reads what --json printed.
func (p *process) result() *api.Status {
	p.t.Helper()
	if code := p.wait(); code != 0 {
		p.t.Fatalf("%v ended with status %d", p.command.Args[1:], code)
	}
	st := new(api.Status)
	check(p.t, json.Unmarshal([]byte(p.stdout.String()), st))
	return st
}

func sameResult(t *testing.T, got, want *api.Status) {
	t.Helper()
	result := func(st *api.Status) []any { return []any{st.State, st.Samples, st.Basis, st.Tolerance, st.Arms} }
	if !reflect.DeepEqual(result(got), result(want)) {
		t.Errorf("the result is\n%+v\nand should be\n%+v", result(got), result(want))
	}
}

func wantProved(t *testing.T, st *api.Status, basis ...string) {
	t.Helper()
	if st.State != api.Done || !slices.Equal(st.Basis, basis) {
		t.Errorf("%s with %v, and should be done with %v", st.State, st.Basis, basis)
	}
}
