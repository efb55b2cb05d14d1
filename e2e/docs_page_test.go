package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// page is a Markdown file, read by the rules in this package's comment.
type page struct {
	lines  []string
	prose  []string // The lines outside fences and marks.
	steps  []step
	unrun  []int // The first line of each block of commands that no test runs.
	faults []string
}

// step is a command. The output shown for it is lines[from:to].
type step struct {
	command  string
	slow     bool
	from, to int
}

// inputLanguages are those of the blocks that a reader types.
var inputLanguages = []string{"sh", "yaml", "go"}

func parsePage(text string) *page {
	p := &page{lines: strings.Split(text, "\n")}
	slow, excused := false, false
	for i := 0; i < len(p.lines); i++ {
		line := p.lines[i]
		language, fenced := fence(line)
		switch {
		case line == "<!-- slow -->":
			slow = true
			continue
		case strings.HasPrefix(line, "<!-- unchecked: ") && len(strings.Fields(line)) > 3:
			excused = true
			continue
		case strings.HasPrefix(line, "<!-- $ "):
			i = p.readHiddenStep(i, slow)
		case fenced:
			end := p.find(i+1, isFence)
			switch {
			case language == "console" && !excused:
				p.readConsole(i+1, end, slow)
			case language == "console" || language == "sh":
				p.unrun = append(p.unrun, i+1)
			case !excused && !slices.Contains(inputLanguages, language):
				p.fault(i, "nothing checks this block: give its command, or put <!-- unchecked: REASON --> above it")
			}
			i = end
		default:
			p.prose = append(p.prose, line)
		}
		slow, excused = false, false
	}
	return p
}

func fence(line string) (language string, found bool) {
	return strings.CutPrefix(strings.TrimSpace(line), "```")
}

func isFence(line string) bool {
	_, found := fence(line)
	return found
}

// find returns the first such line from an index on, or the page's length.
func (p *page) find(from int, wanted func(string) bool) int {
	for from < len(p.lines) && !wanted(p.lines[from]) {
		from++
	}
	return min(from, len(p.lines))
}

func (p *page) fault(index int, text string) {
	p.faults = append(p.faults, fmt.Sprintf("line %d: %s", index+1, text))
}

func (p *page) readConsole(from, end int, slow bool) {
	for from < end {
		command, found := strings.CutPrefix(p.lines[from], "$ ")
		if !found {
			p.fault(from, "this output has no command")
			return
		}
		for from++; from < end && (strings.HasSuffix(command, `\`) || strings.Count(command, "'")%2 == 1); from++ {
			command += "\n" + p.lines[from]
		}
		to := min(end, p.find(from, func(line string) bool { return strings.HasPrefix(line, "$ ") }))
		p.steps = append(p.steps, step{command, slow, from, to})
		from = to
	}
}

// readHiddenStep reads a command in a comment, and the block or paragraph under it. It returns the last line used.
func (p *page) readHiddenStep(at int, slow bool) int {
	last := p.find(at, func(line string) bool { return strings.HasSuffix(line, "-->") })
	if last+1 >= len(p.lines) {
		p.fault(at, "this command has no output")
		return last
	}
	command := strings.TrimSuffix(strings.TrimPrefix(strings.Join(p.lines[at:last+1], "\n"), "<!-- $ "), "-->")
	if isFence(p.lines[last+1]) {
		end := p.find(last+2, isFence)
		p.steps = append(p.steps, step{command, slow, last + 2, end})
		return end
	}
	p.steps = append(p.steps, step{command, slow, last + 1, p.find(last+1, func(line string) bool { return line == "" })})
	return last
}

func readText(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join("..", name))
	check(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// projectFiles lists the files with these extensions, by their paths from the root of the clone.
func projectFiles(t *testing.T, extensions ...string) (names []string) {
	check(t, fs.WalkDir(os.DirFS(".."), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == "testdata" || name != "." && strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		case slices.Contains(extensions, filepath.Ext(name)):
			names = append(names, name)
		}
		return nil
	}))
	return names
}

func TestAPageAccountsForEveryBlock(t *testing.T) {
	for _, c := range []struct {
		text                 string
		steps, unrun, faults int
	}{
		{"```console\n$ a\nout\n$ b '\n$ c'\n$ d \\\n$ e\n```", 3, 0, 0},
		{"```console\nout\n```", 0, 0, 1},
		{"```text\nout\n```", 0, 0, 1},
		{"1. Item\n   ```\n   out\n   ```", 0, 0, 1},
		{"<!-- $ a -->\n```text\nout\n```", 1, 0, 0},
		{"<!-- $ a\n  b -->\n| out |\n\n```json\n{}\n```", 1, 0, 1},
		{"<!-- $ a", 0, 0, 1},
		{"<!-- unchecked: -->\n```text\nout\n```", 0, 0, 1},
		{"<!-- unchecked: needs Kafka -->\n```console\n$ a\n```\n```text\nout\n```", 0, 1, 1},
		{"```sh\na\n```\n```yaml\nb: 1\n```", 0, 1, 0},
	} {
		if p := parsePage(c.text); len(p.steps) != c.steps || len(p.unrun) != c.unrun || len(p.faults) != c.faults {
			t.Errorf("%q has the steps %v, the unrun blocks %v and the faults %q", c.text, p.steps, p.unrun, p.faults)
		}
	}
}
