//go:build compat

package compat

import (
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// wantKept reports each fact about the release that does not hold of this tree.
func wantKept(t *testing.T, got, want []string) {
	t.Helper()
	if len(want) == 0 {
		t.Fatal("nothing was found in the release")
	}
	for _, fact := range slices.Compact(slices.Sorted(slices.Values(want))) {
		if !slices.Contains(got, fact) {
			t.Errorf("only the release has %s", fact)
		}
	}
}

// probe lists the build's commands, flags and settings, from within, since the help does not give a flag's type.
func (b *build) probe(t *testing.T) []string {
	dir := t.TempDir()
	overlay, err := json.Marshal(object{"Replace": object{
		filepath.Join(b.source, "cmd/bestbasis/zz_probe.go"): filepath.Join(tree.source, "compat/testdata/probe/probe.go"),
	}})
	check(t, err)
	file := filepath.Join(dir, "overlay.json")
	check(t, os.WriteFile(file, overlay, 0o600))
	return strings.Split(strings.TrimSpace(b.tool(t, "go", "run", "-ldflags=-w", "-overlay", file, "./cmd/bestbasis", dir)), "\n")
}

// find returns the matches of a pattern in the source of the build, apart from its tests.
func (b *build) find(t *testing.T, pattern string) (matches []string) {
	expression := regexp.MustCompile(pattern)
	for _, dir := range []string{"cmd", "internal", "pipeline"} {
		check(t, filepath.WalkDir(filepath.Join(b.source, dir), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || filepath.Ext(path) != ".go" || strings.HasSuffix(filepath.Dir(path), "test") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			text, err := os.ReadFile(path)
			matches = append(matches, expression.FindAllString(string(text), -1)...)
			return err
		}))
	}
	return matches
}

func TestFlagsAndSettingsAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		wantKept(t, tree.probe(t), release.probe(t))
		// The commands other than serve read their variables one by one.
		const variable = `"BESTBASIS_\w+"`
		wantKept(t, tree.find(t, variable), release.find(t, variable))
	})
}

func TestTheReleasesSpecsAreValid(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		specs, err := filepath.Glob(filepath.Join(release.source, "configs", "*.yaml"))
		check(t, err)
		tree.Start(t, nil, append([]string{"validate"}, specs...)...).Printed()
	})
}
