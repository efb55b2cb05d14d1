package bestbasis_test

import (
	"os/exec"
	"strings"
	"testing"
)

const module = "github.com/bestbasis/bestbasis/"

// layers runs from the bottom up. A package may depend, however indirectly, only on its own tree and on lower layers.
var layers = map[string]int{"matroid": 0, "matroidtest": 1, "solver": 1, "state": 1, "api": 2, "pipeline": 3, "cmd": 4}

func list(t *testing.T, field string) map[string][]string {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, "./...").Output()
	if err != nil {
		t.Fatal(err)
	}
	packages := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		names := strings.Fields(line)
		packages[names[0]] = names[1:]
	}
	return packages
}

func tree(path string) string {
	top, _, _ := strings.Cut(strings.TrimPrefix(path, module), "/")
	return top
}

func TestImportsRunOneWay(t *testing.T) {
	for path, dependencies := range list(t, "Deps") {
		layer, layered := layers[tree(path)]
		for _, dependency := range dependencies {
			if other, found := layers[tree(dependency)]; layered && found && other >= layer && tree(dependency) != tree(path) {
				t.Errorf("%s depends on %s", path, dependency)
			}
		}
	}
}
