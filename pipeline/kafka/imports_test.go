package kafka

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const (
	module = "github.com/bestbasis/bestbasis/"
	tree   = module + "pipeline/kafka"
)

// imports gives what each package of this tree imports outside its tests.
func imports(t *testing.T) map[string][]string {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...").Output()
	check(t, err)
	packages := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		names := strings.Fields(line)
		packages[names[0]] = names[1:]
	}
	return packages
}

func TestProtocolCodeStandsApart(t *testing.T) {
	t.Parallel()
	const protocol = tree + "/internal/wire"
	// All that each of these may import from the module.
	allowed := map[string][]string{protocol: nil, tree + "/internal/statetopic": {protocol, module + "state"}}
	packages := imports(t)
	for path := range allowed {
		if packages[path] == nil {
			t.Errorf("go list does not know %s", path)
		}
	}
	for path, imported := range packages {
		ours, limited := allowed[path]
		for _, name := range imported {
			client := strings.HasPrefix(name, "github.com/segmentio/kafka-go") || strings.HasPrefix(name, "github.com/twmb/franz-go")
			if client && path != protocol || limited && strings.HasPrefix(name, module) && !slices.Contains(ours, name) {
				t.Errorf("%s imports %s", path, name)
			}
		}
	}
}
