package e2e

import (
	"context"
	"flag"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

var update = flag.Bool("update", false, "rewrite the output shown in the docs")

func TestDocsShowWhatTheirCommandsPrint(t *testing.T) {
	// The slow commands fill every core for minutes, which would starve the tests that have deadlines.
	if !slow {
		t.Parallel()
	}
	for _, name := range projectFiles(t, ".md") {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := parsePage(readText(t, name))
			for _, fault := range p.faults {
				t.Error(fault)
			}
			if strings.HasPrefix(name, "docs/start/") && len(p.unrun) > 0 {
				t.Errorf("a newcomer's commands must all be run, and those at lines %v are not", p.unrun)
			}
			steps := slices.DeleteFunc(p.steps, func(s step) bool { return s.slow && !slow })
			if len(steps) == 0 {
				return
			}
			printed, rewritten := runSteps(t, steps), false
			// From the end, so that a rewrite moves no step that is still to come.
			for i, s := range slices.Backward(steps) {
				shown := tidy(p.lines[s.from:s.to])
				fresh, sameWords := refresh(shown, printed[i])
				switch {
				case fresh == shown:
				case *update:
					lines := strings.Split(fresh, "\n")
					p.lines, rewritten = slices.Replace(p.lines, s.from, s.to, lines[:len(lines)-1]...), true
				case sameWords && runtime.GOARCH != "amd64":
					t.Logf("line %d: the figures are from amd64, and this processor rounds differently", s.from)
				default:
					t.Errorf("line %d: %s\nis shown with\n%s\nbut prints\n%s\nIf that is right, run this test with -update.", s.from, s.command, shown, fresh)
				}
			}
			if rewritten {
				check(t, os.WriteFile(filepath.Join("..", name), []byte(strings.Join(p.lines, "\n")), 0o644))
			}
		})
	}
}

// tidy ends each line with a newline, and drops the white space that a page cannot show.
func tidy(lines []string) (text string) {
	for _, line := range lines {
		text += strings.TrimRight(line, " ") + "\n"
	}
	if text = strings.TrimRight(text, "\n"); text == "" {
		return ""
	}
	return text + "\n"
}

var (
	omission = regexp.MustCompile(`(?m)^…\n|…`)
	token    = regexp.MustCompile(`\d([\d,.]*\d)?| +|[^\d ]+`)
)

// anyFigures is a pattern for some text with other figures in it, aligned in any way.
func anyFigures(text string) string {
	return token.ReplaceAllStringFunc(text, func(piece string) string {
		switch {
		case piece[0] == ' ':
			return ` *`
		case '0' <= piece[0] && piece[0] <= '9':
			return ` *[\d,.]+`
		}
		return regexp.QuoteMeta(piece)
	})
}

// refresh returns what a page should show for some output. If no more than figures and their alignment have
// changed, it leaves out what the page left out. Otherwise it is the whole output.
func refresh(shown, printed string) (fresh string, sameWords bool) {
	omissions := omission.FindAllString(shown, -1)
	for _, quote := range []func(string) string{regexp.QuoteMeta, anyFigures} {
		kept := omission.Split(shown, -1)
		pattern := quote(kept[0])
		for i, mark := range omissions {
			pattern += map[string]string{"…": `(.*?)`, "…\n": `((?:.*\n)*?)`}[mark] + quote(kept[i+1])
		}
		at := regexp.MustCompile("^" + pattern + "$").FindStringSubmatchIndex(printed)
		if at == nil {
			continue
		}
		for i, mark := range slices.Backward(omissions) {
			printed = printed[:at[2*i+2]] + mark + printed[at[2*i+3]:]
		}
		return printed, true
	}
	return printed, false
}

func TestAStaleFigureIsFoundAndRewritten(t *testing.T) {
	for _, c := range []struct{ shown, printed, want string }{
		{"", "", ""},
		{"", "noise\n", "noise\n"},
		{"a 1\n", "a 1\nb 2\n", "a 1\nb 2\n"},
		{"…\nb 2\n…\n", "b 1\nb 2\n", "…\nb 2\n…\n"},
		{"…\nmean  3,375,224\n…\n", "a\nmean  3,375,225\nz\n", "…\nmean  3,375,225\n…\n"},
		{"id=… n=  9\n…\n", "id=x7 n= 10\nz\n", "id=… n= 10\n…\n"},
		{"…\na\nb\n", "a\nbetween\nb\n", "a\nbetween\nb\n"},
		{"a…z\n", "a\nz\n", "a\nz\n"},
		{"…\nProved\n", "a\nUndecided\n", "a\nUndecided\n"},
	} {
		if fresh, _ := refresh(c.shown, c.printed); fresh != c.want {
			t.Errorf("%q for %q becomes %q, and should be %q", c.shown, c.printed, fresh, c.want)
		}
	}
}

// runSteps runs them in one shell, in a directory that looks like a clone, and returns what each printed.
func runSteps(t *testing.T, steps []step) []string {
	const (
		shownAddress = "127.0.0.1:8080"
		separator    = "\n-- next step --\n"
		// The go command runs in the real clone, for which its cache is warm.
		prelude = `set -eo pipefail
trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT
go() { command go -C "$CLONE" "$@"; }
`
	)
	needTools(t, "bash", "curl", "awk")
	check(t, build())
	clone, err := filepath.Abs("..")
	check(t, err)
	dir, installed := t.TempDir(), t.TempDir()
	for _, name := range []string{"api", "configs", "docs", "examples"} {
		check(t, os.Symlink(filepath.Join(clone, name), filepath.Join(dir, name)))
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	address := free.Addr().String()
	check(t, free.Close())

	script, limit := prelude, 2*patience
	for _, s := range steps {
		script += strings.ReplaceAll(s.command, shownAddress, address) + "\nprintf '" + separator + "'\n"
		if s.slow {
			limit += 2 * patience
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-c", script)
	var stderr programtest.Output
	shell.Dir, shell.Stderr, shell.WaitDelay = dir, &stderr, 10*time.Second
	shell.Cancel = func() error { return shell.Process.Signal(os.Interrupt) }
	shell.Env = append(programtest.Environment(), "CLONE="+clone, "GOBIN="+installed, "GOFLAGS="+os.Getenv("GOFLAGS")+" -buildvcs=false -ldflags=-w",
		"PATH="+installed+":"+programDir+":"+os.Getenv("PATH"), "BESTBASIS_LISTEN="+address, "BESTBASIS_URL=http://"+address)
	stdout, err := shell.Output()
	printed := strings.Split(strings.ReplaceAll(string(stdout), address, shownAddress), separator)
	if err != nil || len(printed) <= len(steps) {
		t.Fatalf("%s: %v\n%s", steps[min(len(printed), len(steps))-1].command, err, &stderr)
	}
	for i, text := range printed {
		printed[i] = tidy(strings.Split(text, "\n"))
	}
	return printed
}
