//go:build compat

package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

// releases has a line for each release.
var releases = []*build{
	{name: "4c73db7", sameFormats: true},
}

// build is a release, named by its commit, or this tree.
type build struct {
	name string
	// sameFormats promises that the release can read all that this tree writes. Unset it when a format's number rises.
	sameFormats bool

	programtest.Program
	source string
	once   sync.Once
	err    error
}

var tree = &build{name: "this tree"}

var (
	check      = programtest.Check
	eventually = programtest.Eventually
)

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "bestbasis-compat")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	if tree.source, err = filepath.Abs(".."); err != nil {
		panic(err)
	}
	tree.Program = programtest.Program(filepath.Join(dir, "bestbasis"))
	m.Run()
}

func forEachRelease(t *testing.T, test func(t *testing.T, release *build)) {
	t.Parallel()
	for _, release := range releases {
		t.Run(release.name, func(t *testing.T) {
			t.Parallel()
			release.compile(t)
			tree.compile(t)
			test(t, release)
		})
	}
}

func (b *build) compile(t *testing.T) {
	b.once.Do(func() {
		if b != tree {
			b.err = b.unpack()
		}
		if b.err == nil {
			b.err = b.Build(b.source)
		}
	})
	if b.err != nil {
		t.Fatalf("cannot build %s: %v", b.name, b.err)
	}
}

// unpack keeps a release's source at one path, since Go's cache of what it has compiled depends on the path.
func (b *build) unpack() error {
	if output, err := exec.Command("git", "cat-file", "-e", b.name+"^{commit}").CombinedOutput(); err != nil {
		return fmt.Errorf("this clone lacks the commit; if it is shallow, run git fetch --unshallow: %w: %s", err, output)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return err
	}
	home := filepath.Join(cache, "bestbasis", "releases", b.name)
	b.source, b.Program = filepath.Join(home, "source"), programtest.Program(filepath.Join(home, "bestbasis"))
	if _, err := os.Stat(b.source); err == nil {
		return nil
	}
	// The rename comes last, so that an interrupted run leaves no half-filled source.
	script := exec.Command("bash", "-c", `set -eo pipefail; mkdir -p "$2"; work=$(mktemp -d "$2/work.XXXXXX")
		git -C .. archive "$1" | tar -x -C "$work"; mv "$work" "$2/source"`, "unpack", b.name, home)
	if output, err := script.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
}
