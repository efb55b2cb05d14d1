//go:build compat

package compat

import (
	"cmp"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// finishCopy has a build finish the run on a copy of a store.
func (r *run) finishCopy(t *testing.T, b *build, store string) *run {
	data := filepath.Join(t.TempDir(), "data")
	check(t, os.CopyFS(data, os.DirFS(store)))
	s := b.serve(t, data, nil)
	// A restored store enrols nobody until it is told that it has forgotten no unit.
	for _, p := range r.platforms {
		if store != r.instances[0].data {
			s.command(t, b, "reconcile", p.name, "--none")
		}
	}
	return r.continuedOn(s).finish(t)
}

// finishCopies has both builds finish an interrupted run.
func (r *run) finishCopies(t *testing.T, release *build, treeStore string) (byTree, byRelease *run) {
	together(t, map[string]func(*testing.T){
		"tree":    func(t *testing.T) { byTree = r.finishCopy(t, tree, treeStore) },
		"release": func(t *testing.T) { byRelease = r.finishCopy(t, release, r.instances[0].data) },
	})
	return byTree, byRelease
}

func TestAStoreLeftInMidRunFinishesAsTheReleaseWould(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		leftBy := func(signal os.Signal, backUp bool) func(*testing.T) {
			return func(t *testing.T) {
				got, want := inTime(t, func(wait time.Duration) (got, want *run) {
					s := release.serve(t, t.TempDir(), nil)
					r := startRun(t, release, s, wait)
					r.reachMidRun(t)
					store, backup := s.data, filepath.Join(t.TempDir(), "backup.tar.gz")
					if backUp {
						s.command(t, release, "backup", backup)
					}
					if r.interrupt(t, signal); backUp {
						store = t.TempDir()
						tree.Start(t, nil, "restore", backup, "--data", store).Printed()
					}
					return r.finishCopies(t, release, store)
				})
				want.wantCoverage(t)
				sameTranscripts(t, got, want)
			}
		}
		together(t, map[string]func(*testing.T){
			"kill": leftBy(os.Kill, false), "stop": leftBy(syscall.SIGTERM, false), "backup": leftBy(os.Kill, true),
		})
	})
}

// newestRules is the number of the planning rules that a build gives to a new experiment.
func (b *build) newestRules(t *testing.T) json.Number {
	s := b.serve(t, t.TempDir(), nil)
	defer s.end(t, os.Kill)
	reply := s.call(t, operatorToken, http.MethodPost, "/v1/experiments", "name: rules"+threeArms)
	// The first release had no need to say.
	return cmp.Or(decode[struct{ Rules json.Number }](t, reply).Rules, "1")
}

func TestAFreshRunGivesTheReleasesResult(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		if ours, theirs := tree.newestRules(t), release.newestRules(t); ours != theirs {
			t.Skipf("new experiments get planning rules %s, and the release has %s", ours, theirs)
		}
		got, want := inTime(t, func(wait time.Duration) (got, want *run) {
			together(t, map[string]func(*testing.T){
				"tree":    func(t *testing.T) { got = playThrough(t, release, tree, wait) },
				"release": func(t *testing.T) { want = playThrough(t, release, release, wait) },
			})
			return got, want
		})
		sameResults(t, got, want)
	})
}

func TestTheReleaseFinishesWhatThisTreeLeft(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		if !release.sameFormats {
			t.Skip("this tree writes newer formats")
		}
		got, want := inTime(t, func(wait time.Duration) (got, want *run) {
			s := tree.serve(t, t.TempDir(), nil)
			r := startRun(t, release, s, wait)
			r.reachMidRun(t)
			r.interrupt(t, os.Kill)
			return r.finishCopies(t, release, s.data)
		})
		sameTranscripts(t, got, want)
	})
}

func TestExportsVerify(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		exported := func(writer, reader *build) func(*testing.T) {
			return func(t *testing.T) {
				// An export must verify however the deadlines fell, so one run will do.
				s := writer.serve(t, t.TempDir(), nil)
				r := startRun(t, release, s, shortestWait)
				r.reachMidRun(t)
				r.verifyExports(t, reader)
				r.finish(t).verifyExports(t, reader)
			}
		}
		tests := map[string]func(*testing.T){"the release's": exported(release, tree)}
		if release.sameFormats {
			tests["this tree's"] = exported(tree, release)
		}
		together(t, tests)
	})
}

func (r *run) verifyExports(t *testing.T, reader *build) {
	for _, p := range r.platforms {
		for _, format := range []string{"json", "csv"} {
			file := filepath.Join(t.TempDir(), p.name+"."+format)
			check(t, os.WriteFile(file, r.next().get(t, "/v1/experiments/"+p.name+"/export?format="+format), 0o600))
			if printed := reader.Start(t, nil, "verify", file).Printed(); !strings.HasPrefix(printed, "Verified") {
				t.Errorf("%s: %s", file, printed)
			}
		}
	}
}
