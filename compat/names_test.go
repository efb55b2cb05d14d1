//go:build compat

package compat

import (
	"bytes"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/bestbasis/bestbasis"

// moved matches the package before each type that now lives elsewhere, and is still reached by its released name.
var moved = regexp.MustCompile(regexp.QuoteMeta(module) +
	`/[\w/]+\.(Status|Summary|Record|Request|RequestPage|Receipt|Rejection|Assignment|Change|Log)\b`)

// omissible matches the spec's fields that a caller who writes one in Go may leave out. The service always fills them in.
var omissible = regexp.MustCompile(`\.Spec\.(Goal|Delta|Algorithm|Reward(\.Kind|\.Direction)?|Sampling|DedupeWindow)$`)

func mayOmit(path, oldTag, tag string) bool {
	return omissible.MatchString(path) && strings.NewReplacer(",omitempty", "", ",omitzero", "").Replace(tag) == oldTag
}

// tool runs a command in the build's source, and returns what it prints.
func (b *build) tool(t *testing.T, name string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.CommandContext(t.Context(), name, args...)
	command.Dir, command.Stderr = b.source, &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s %s, on %s: %v\n%s", name, args[0], b.name, err, &stderr)
	}
	return string(output)
}

// onlyMoved says that one of apidiff's lines tells of a move, and of no other change.
func onlyMoved(line string) bool {
	_, change, _ := strings.Cut(moved.ReplaceAllString(strings.TrimSpace(line), "$1"), ": changed from ")
	from, to, found := strings.Cut(change, " to ")
	return found && from == to
}

func TestApidiffFindsNoBreak(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		old, current := filepath.Join(t.TempDir(), "release"), filepath.Join(t.TempDir(), "tree")
		release.tool(t, "apidiff", "-m", "-w", old, module)
		tree.tool(t, "apidiff", "-m", "-w", current, module)
		for line := range strings.Lines(tree.tool(t, "apidiff", "-m", "-incompatible", old, current)) {
			if !onlyMoved(line) {
				t.Error(strings.TrimSpace(line))
			}
		}
	})
}

func TestAClientOfTheFirstReleaseRunsTheSame(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		run := func(b *build) string {
			return b.tool(t, "go", "run", "-ldflags=-w", filepath.Join(tree.source, "compat/testdata/client/main.go"), t.TempDir())
		}
		want, got := run(release), run(tree)
		if tree.newestRules(t) == release.newestRules(t) && got != want {
			t.Errorf("the client prints\n%s\nand with the release\n%s", got, want)
		}
	})
}

// apidiff sees nothing inside a type that has moved, so this follows every released name to all that it leads to.
func TestAllThatAReleasedNameReachesIsKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		current := tree.publicPackages(t)
		w := &typeWalk{t: t, successors: map[*types.TypeName]types.Type{}}
		released := release.publicPackages(t)
		for _, path := range slices.Sorted(maps.Keys(released)) {
			old := released[path]
			for _, name := range old.Scope().Names() {
				if !token.IsExported(name) {
					continue
				}
				if current[path] == nil || current[path].Scope().Lookup(name) == nil {
					t.Errorf("%s.%s is gone", old.Name(), name)
					continue
				}
				w.compare(old.Name()+"."+name, old.Scope().Lookup(name).Type(), current[path].Scope().Lookup(name).Type())
			}
		}
		if len(w.successors) == 0 {
			t.Error("no type was reached")
		}
	})
}

func (b *build) publicPackages(t *testing.T) map[string]*types.Package {
	files := map[string]string{}
	for line := range strings.Lines(b.tool(t, "go", "list", "-export", "-deps", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`, "./...")) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		files[path] = file
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	packages := map[string]*types.Package{}
	for path, file := range files {
		if strings.HasPrefix(path, module) && file != "" && !slices.Contains(strings.Split(path, "/"), "internal") {
			var err error
			packages[path], err = compiled.Import(path)
			check(t, err)
		}
	}
	return packages
}

// typeWalk compares a release's types with this tree's by their shape, whatever they are called and wherever they live.
type typeWalk struct {
	t *testing.T
	// successors holds what each of the release's types has become. It must be the same wherever the type is used.
	successors map[*types.TypeName]types.Type
}

// outline is what must be equal at the top of two types, and the types below, which must correspond.
func outline(of types.Type) (top string, below []types.Type) {
	switch of := of.(type) {
	case *types.Named:
		if of.Obj().Pkg() != nil && strings.HasPrefix(of.Obj().Pkg().Path(), module) {
			return "a type of this module", nil
		}
		return fmt.Sprint(of.Obj().Pkg(), of.Obj().Name()), slices.Collect(of.TypeArgs().Types())
	case *types.Signature:
		for _, v := range slices.AppendSeq(slices.Collect(of.Params().Variables()), of.Results().Variables()) {
			below = append(below, v.Type())
		}
		return fmt.Sprint("func", of.Params().Len(), of.Results().Len(), of.Variadic()), below
	case *types.Map:
		return "map", []types.Type{of.Key(), of.Elem()}
	case *types.Array:
		return fmt.Sprint("array", of.Len()), []types.Type{of.Elem()}
	case *types.Chan:
		return fmt.Sprint("chan", of.Dir()), []types.Type{of.Elem()}
	case interface{ Elem() types.Type }:
		return fmt.Sprintf("%T", of), []types.Type{of.Elem()}
	case *types.Basic:
		return fmt.Sprint("basic", of.Kind()), nil
	}
	return fmt.Sprintf("%T", of), nil
}

func (w *typeWalk) compare(path string, old, current types.Type) {
	old, current = types.Unalias(old), types.Unalias(current)
	oldTop, oldBelow := outline(old)
	top, below := outline(current)
	if top != oldTop {
		w.t.Errorf("%s has %v where the release has %v", path, current, old)
		return
	}
	for i := range below {
		w.compare(path, oldBelow[i], below[i])
	}
	switch old := old.(type) {
	case *types.Named:
		if top == "a type of this module" {
			w.compareNamed(path, old, current)
		}
	case *types.Struct:
		w.compareFields(path, old, current.(*types.Struct))
	case *types.Interface:
		// Callers implement interfaces, so a new method breaks them too.
		if have := current.(*types.Interface).NumMethods(); have > old.NumMethods() {
			w.t.Errorf("%s has %d methods, and the release has %d", path, have, old.NumMethods())
		}
		w.compareMethods(path, old, current)
	}
}

func (w *typeWalk) compareNamed(path string, old *types.Named, current types.Type) {
	if successor, seen := w.successors[old.Obj()]; seen {
		if !types.Identical(successor, current) {
			w.t.Errorf("%s has %v, but %v has elsewhere become %v", path, current, old, successor)
		}
		return
	}
	w.successors[old.Obj()] = current
	if types.Comparable(old) && !types.Comparable(current) {
		w.t.Errorf("%s: %v cannot be compared with ==", path, current)
	}
	w.compare(path, old.Underlying(), current.Underlying())
	if !types.IsInterface(old) {
		w.compareMethods(path, old, current)
		w.compareMethods(path, types.NewPointer(old), types.NewPointer(current))
	}
}

func (w *typeWalk) compareFields(path string, old, current *types.Struct) {
	fields := slices.Collect(current.Fields())
	for i, field := range slices.Collect(old.Fields()) {
		at := slices.IndexFunc(fields, func(f *types.Var) bool { return f.Name() == field.Name() && f.Embedded() == field.Embedded() })
		switch path := path + "." + field.Name(); {
		case !field.Exported():
		case at < 0:
			w.t.Errorf("the field %s is gone", path)
		case current.Tag(at) != old.Tag(i) && !mayOmit(path, old.Tag(i), current.Tag(at)):
			w.t.Errorf("%s has the tag `%s`, and the release has `%s`", path, current.Tag(at), old.Tag(i))
		default:
			w.compare(path, field.Type(), fields[at].Type())
		}
	}
}

func (w *typeWalk) compareMethods(path string, old, current types.Type) {
	methods := types.NewMethodSet(current)
	for method := range types.NewMethodSet(old).Methods() {
		name := method.Obj().Name()
		switch kept := methods.Lookup(nil, name); {
		case !token.IsExported(name):
		case kept == nil:
			w.t.Errorf("the method %s.%s is gone from %v", path, name, current)
		default:
			w.compare(path+"."+name+"()", method.Type(), kept.Type())
		}
	}
}
