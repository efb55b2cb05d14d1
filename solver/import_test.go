package solver_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// The program is the one in docs/guides/library.md, so that page cannot go stale.
func TestAnotherModuleCanBringItsOwnMatroid(t *testing.T) {
	const module = "github.com/bestbasis/bestbasis"
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip("needs the go command")
	}
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(root, name))
		if err != nil {
			t.Fatal(err)
		}
		return strings.ReplaceAll(string(text), "\r\n", "\n")
	}
	_, program, _ := strings.Cut(read("docs/guides/library.md"), "```go\n")
	program, _, _ = strings.Cut(program, "```")

	// With this module's requirements and sums, the build needs no network.
	requirements := strings.Replace(read("go.mod"), "module "+module, "module example.com/jobs", 1) +
		"\nrequire " + module + " v0.0.0\nreplace " + module + " => " + strconv.Quote(root) + "\n"
	dir := t.TempDir()
	for name, text := range map[string]string{"main.go": program, "go.mod": requirements, "go.sum": read("go.sum")} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	run := exec.CommandContext(t.Context(), "go", "run", "-mod=readonly", ".")
	run.Dir, run.Env = dir, append(os.Environ(), "GOWORK=off", "GOPROXY=off")
	if output, err := run.CombinedOutput(); err != nil || string(output) != "done [1 2 3]\n" {
		t.Errorf("go run: %v\n%s", err, output)
	}
}
