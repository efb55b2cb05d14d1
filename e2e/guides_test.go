package e2e

import (
	"context"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// step is a command of a guide, and the lines shown under it. In those, "…" stands for any text.
type step struct {
	command string
	shown   []string
}

// simulates says that the figures are means of simulated runs, which rounding on another processor may move a little.
func (s step) simulates() bool {
	return strings.HasPrefix(s.command, "bestbasis plan") || strings.HasPrefix(s.command, "bestbasis simulate")
}

func blocks(guide, language string) (texts []string) {
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)\n```").FindAllStringSubmatch(guide, -1) {
		texts = append(texts, block[1])
	}
	return texts
}

func readSteps(guide string) (steps []step) {
	for line := range strings.SplitSeq(strings.Join(blocks(guide, "console"), "\n"), "\n") {
		if command, found := strings.CutPrefix(line, "$ "); found {
			steps = append(steps, step{command: command})
		} else if last := &steps[len(steps)-1]; strings.Count(last.command, "'")%2 == 1 {
			last.command += "\n" + line
		} else if line != "…" && line != "" {
			last.shown = append(last.shown, line)
		}
	}
	return steps
}

var figure = regexp.MustCompile(`\d[\d,]*(\.\d+)?`)

func (s step) matches(shown, printed string) bool {
	shown, printed = strings.Join(strings.Fields(shown), " "), strings.Join(strings.Fields(printed), " ")
	if !s.simulates() {
		return regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(shown), "…", ".*") + "$").MatchString(printed)
	}
	return figure.ReplaceAllString(shown, "0") == figure.ReplaceAllString(printed, "0") &&
		slices.EqualFunc(figure.FindAllString(shown, -1), figure.FindAllString(printed, -1), func(a, b string) bool {
			x, _ := strconv.ParseFloat(strings.ReplaceAll(a, ",", ""), 64)
			y, _ := strconv.ParseFloat(strings.ReplaceAll(b, ",", ""), 64)
			return math.Abs(x-y) <= max(1, 0.1*x)
		})
}

// runSteps runs them in one shell, in a directory that has the clone's examples, and returns what each printed.
func runSteps(t *testing.T, steps []step) []string {
	check(t, build())
	dir := t.TempDir()
	for _, name := range []string{"configs", "docs"} {
		source, err := filepath.Abs("../" + name)
		check(t, err)
		check(t, os.Symlink(source, filepath.Join(dir, name)))
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	address := free.Addr().String()
	check(t, free.Close())

	const separator = "\n-- next step --\n"
	script := "set -eo pipefail\ntrap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n"
	for _, s := range steps {
		script += strings.ReplaceAll(s.command, "127.0.0.1:8080", address) + "\nprintf '" + separator + "'\n"
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-c", script)
	var stderr output
	shell.Dir, shell.Stderr, shell.WaitDelay = dir, &stderr, 10*time.Second
	shell.Cancel = func() error { return shell.Process.Signal(os.Interrupt) }
	shell.Env = append(environment(), "PATH="+programDir+":"+os.Getenv("PATH"), "BESTBASIS_LISTEN="+address, "BESTBASIS_URL=http://"+address)
	stdout, err := shell.Output()
	printed := strings.Split(string(stdout), separator)
	if err != nil {
		t.Fatalf("%s: %v\n%s", steps[min(len(printed), len(steps))-1].command, err, &stderr)
	}
	return printed
}

func TestTheGuidesRunAsWritten(t *testing.T) {
	t.Parallel()
	needTools(t, "bash", "curl")
	for page, config := range map[string]string{"ads.md": "clickstream.yaml", "trials.md": "trial.yaml"} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			guide, err := os.ReadFile("../docs/guides/" + page)
			check(t, err)
			document, err := os.ReadFile("../configs/" + config)
			check(t, err)
			for line := range strings.SplitSeq(strings.Join(blocks(string(guide), "yaml"), "\n"), "\n") {
				if !strings.Contains(string(document), line) {
					t.Errorf("%s lacks %q", config, line)
				}
			}
			steps := slices.DeleteFunc(readSteps(string(guide)), func(s step) bool { return s.simulates() && !slow })
			printed := runSteps(t, steps)
			for i, s := range steps {
				lines := strings.Split(printed[i], "\n")
				for _, shown := range s.shown {
					at := slices.IndexFunc(lines, func(line string) bool { return s.matches(shown, line) })
					if at < 0 {
						t.Errorf("%s\nshould print\n%s\nand printed\n%s", s.command, shown, printed[i])
						break
					}
					lines = lines[at+1:]
				}
			}
		})
	}
}
