package e2e

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/programtest"
)

const patience = programtest.Patience

var (
	check      = programtest.Check
	eventually = programtest.Eventually
)

var programDir string

func program() programtest.Program {
	return programtest.Program(filepath.Join(programDir, "bestbasis"))
}

func TestMain(m *testing.M) {
	var err error
	if programDir, err = os.MkdirTemp("", "bestbasis-e2e"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(programDir)
	m.Run()
}

var build = sync.OnceValue(func() error {
	// The test cache knows only of the files that this process looks at.
	for _, source := range []string{"api", "cmd", "configs", "examples", "internal", "matroid", "pipeline", "solver", "state", "go.sum"} {
		if err := filepath.WalkDir("../"+source, func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return err
		}
	}
	return program().Build("..")
})

func needTools(t *testing.T, tools ...string) {
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("needs %s", tool)
		}
	}
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

type process struct{ *programtest.Process }

func start(t *testing.T, variables []string, args ...string) process {
	t.Helper()
	check(t, build())
	return process{program().Start(t, variables, args...)}
}

// result waits for a clean end, and reads what --json printed.
func (p process) result() *api.Status {
	p.T.Helper()
	st := new(api.Status)
	check(p.T, json.Unmarshal([]byte(p.Printed()), st))
	return st
}

func sameResult(t *testing.T, got, want *api.Status) {
	t.Helper()
	result := func(st *api.Status) []any { return []any{st.State, st.Samples, st.Basis, st.Tolerance, st.Arms} }
	if !reflect.DeepEqual(result(got), result(want)) {
		t.Errorf("the result is\n%+v\nand should be\n%+v", result(got), result(want))
	}
}

func wantProved(t *testing.T, st *api.Status, basis ...string) {
	t.Helper()
	if st.State != api.Done || !slices.Equal(st.Basis, basis) {
		t.Errorf("%s with %v, and should be done with %v", st.State, st.Basis, basis)
	}
}
