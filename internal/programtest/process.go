// Package programtest runs a built bestbasis for tests, and calls it as its users do.
package programtest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience is how long a test waits for something that must happen. It is long, because tests share busy machines.
const Patience = 2 * time.Minute

// Program is the path of a built bestbasis.
type Program string

// Build compiles the program from the module at source.
func (p Program) Build(source string) error {
	build := exec.Command("go", "build", "-C", source, "-buildvcs=false", "-ldflags=-w", "-o", string(p), "./cmd/bestbasis")
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
}

// Check ends the test on an error.
func Check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition.
func Eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline, pause := time.Now().Add(Patience), time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// Output collects what a process writes, and can be read meanwhile.
type Output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// Process is one run of the program. It ends with its test.
type Process struct {
	T              *testing.T
	Command        *exec.Cmd
	Stdout, Stderr Output
	ended          chan struct{}
}

// Environment leaves out the settings of whoever runs the tests.
func Environment() []string {
	return slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "BESTBASIS_") })
}

// Start runs the program with more variables.
func (p Program) Start(t *testing.T, variables []string, args ...string) *Process {
	t.Helper()
	run := &Process{T: t, Command: exec.Command(string(p), args...), ended: make(chan struct{})}
	run.Command.Env, run.Command.Stdout, run.Command.Stderr = append(Environment(), variables...), &run.Stdout, &run.Stderr
	Check(t, run.Command.Start())
	go func() {
		_ = run.Command.Wait()
		close(run.ended)
	}()
	t.Cleanup(func() {
		if run.End(os.Kill); t.Failed() && run.Stderr.String() != "" {
			t.Logf("%s %s wrote:\n%s", p, args[0], &run.Stderr)
		}
	})
	return run
}

// Wait returns the exit status, which is -1 after a fatal signal.
func (p *Process) Wait() int {
	p.T.Helper()
	select {
	case <-p.ended:
	case <-time.After(Patience):
		p.T.Fatalf("%v did not end", p.Command.Args[1:])
	}
	return p.Command.ProcessState.ExitCode()
}

// Printed waits for a clean end, and returns the standard output.
func (p *Process) Printed() string {
	p.T.Helper()
	if code := p.Wait(); code != 0 {
		p.T.Fatalf("%v ended with status %d", p.Command.Args[1:], code)
	}
	return p.Stdout.String()
}

// End sends a signal, and waits.
func (p *Process) End(signal os.Signal) int {
	p.T.Helper()
	_ = p.Command.Process.Signal(signal) // It may have ended already.
	return p.Wait()
}

// Await returns the last group of a pattern, once it appears on standard error.
func (p *Process) Await(pattern string) string {
	p.T.Helper()
	var match []string
	expression := regexp.MustCompile(pattern)
	Eventually(p.T, pattern, func() bool {
		select {
		case <-p.ended:
			if !expression.MatchString(p.Stderr.String()) {
				p.T.Fatalf("%v ended without writing %s", p.Command.Args[1:], pattern)
			}
		default:
		}
		match = expression.FindStringSubmatch(p.Stderr.String())
		return match != nil
	})
	return match[len(match)-1]
}

// AwaitURL returns the address at which serve listens.
func (p *Process) AwaitURL() string {
	p.T.Helper()
	return p.Await(`msg=listening url=(\S+)`)
}
