package bestbasis_test

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	// outsideWorld matches the packages that reach a disk, a network or the scheduler, or that draw what cannot be repeated.
	outsideWorld = regexp.MustCompile(`^(os|net|log|syscall|context|runtime$|crypto/rand|math/rand$|hash/maphash)|/(pebble|watermill|kafka-go|franz-go|x/sync|x/net)`)
	// clockOrChance matches what is as bad in packages that are otherwise harmless. A seeded generator is fine.
	clockOrChance = regexp.MustCompile(`^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTicker|NewTimer|Local)$|^rand\.(Int|Uint|Float|Norm|Exp|Perm|Shuffle|N$)|^sync\.WaitGroup`)
)

// impurities lists what keeps a file from being a function of its inputs. The source is read from the file if it is nil.
func impurities(t *testing.T, name string, source any) (found []string) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, name, source, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	ast.Inspect(file, func(node ast.Node) bool {
		var what string
		switch n := node.(type) {
		case *ast.GoStmt:
			what = "starts a goroutine"
		case *ast.ChanType, *ast.SelectStmt:
			what = "uses a channel"
		case *ast.ImportSpec:
			// Another name would hide a package from clockOrChance.
			if outsideWorld.MatchString(strings.Trim(n.Path.Value, `"`)) || n.Name != nil && !strings.Contains(n.Path.Value, ".") {
				what = "imports " + n.Path.Value
			}
		case *ast.SelectorExpr:
			if used := fmt.Sprint(n.X, ".", n.Sel); clockOrChance.MatchString(used) {
				what = "uses " + used
			}
		}
		if what != "" {
			found = append(found, fmt.Sprint(files.Position(node.Pos()), ": ", what))
		}
		return true
	})
	return found
}

// The engine depends on matroid, solver and api, so this covers them too.
func TestTheEngineHasNoGoroutineClockOrNetwork(t *testing.T) {
	const engine = module + "pipeline/internal/engine"
	files, checked := list(t, "GoFiles"), map[string]bool{}
	for _, path := range append(list(t, "Deps")[engine], engine) {
		for _, name := range files[path] {
			checked[strings.TrimPrefix(path, module)] = true
			for _, impurity := range impurities(t, filepath.Join(strings.TrimPrefix(path, module), name), nil) {
				t.Error(impurity)
			}
		}
	}
	for _, name := range []string{"matroid", "solver", "api", "pipeline/internal/engine", "pipeline/internal/engine/join"} {
		if !checked[name] {
			t.Errorf("%s was not checked", name)
		}
	}
}

func TestEachKindOfImpurityIsFound(t *testing.T) {
	for _, source := range []string{
		`func f() { go f() }`, `var c chan int`, `var now = time.Now`, `var n = rand.IntN(2)`, `import t "time"`,
		`import "net/http"`, `import "os"`, `import "github.com/cockroachdb/pebble/v2"`,
	} {
		if found := impurities(t, "p.go", "package p\n"+source); len(found) != 1 {
			t.Errorf("in %q, found %q", source, found)
		}
	}
}
