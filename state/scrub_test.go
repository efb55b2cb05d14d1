package state

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/bestbasis/bestbasis/internal/remains"
)

const secret = "patient-"

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openOn(files vfs.FS) *Store {
	return must(Open("data", Options{FS: files, Logger: slog.New(slog.DiscardHandler)}))
}

func commit(t testing.TB, p *Partition, work func(*Batch)) {
	t.Helper()
	batch := p.Begin()
	defer batch.Close()
	work(batch)
	check(t, batch.Commit(p.Position().Next+1))
}

func erase(b *Batch) {
	b.DeletePrefix([]byte("gone"))
	b.Scrub([]byte("gone"))
}

func wantGone(t *testing.T, files vfs.FS, dir string) {
	t.Helper()
	if found := must(remains.Find(files, dir, secret)); found != nil {
		t.Fatalf("%q still hold ids", found)
	}
}

// scatter leaves ids in keys, values, deletions, the journal and two outboxes, and so in logs, tables and the manifest.
func scatter(t *testing.T, rng *rand.Rand, store *Store) {
	home, forwarder := must(store.Partition(1)), must(store.Partition(7))
	for step := range 1 + rng.IntN(14) {
		id := fmt.Append(nil, secret, rng.IntN(20))
		check(t, home.Append(id))
		commit(t, home, func(b *Batch) {
			if key := append([]byte("gone"), id...); rng.IntN(3) == 0 {
				b.Delete(key)
			} else {
				b.Set(key, bytes.Repeat(id, 50))
			}
			b.Set(fmt.Append(nil, []string{"a", "kept"}[step%2], step), []byte("stays"))
			b.Send(Message{Value: id})
		})
		commit(t, forwarder, func(b *Batch) { b.Send(Message{Value: id}) })
		switch rng.IntN(4) {
		case 0, 1:
			check(t, store.db.Flush())
		case 2:
			check(t, store.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
		}
		check(t, home.Sent(1))
		check(t, forwarder.Sent(1))
	}
}

func TestScrubLeavesNothingInTheFiles(t *testing.T) {
	for seed := range uint64(24) {
		synctest.Test(t, func(t *testing.T) {
			files, rng := vfs.NewCrashableMem(), rand.New(rand.NewPCG(seed, 0))
			store := openOn(files)
			defer func() { check(t, store.Close()) }()
			scatter(t, rng, store)
			p := must(store.Partition(1))
			snapshot := p.Snapshot(true)
			commit(t, p, erase)
			want := read(p)
			if synctest.Wait(); must(remains.Find(files, "data", secret)) == nil {
				t.Fatal("the search finds nothing even before the scrubbing")
			}
			if seed%3 == 0 {
				// The snapshot outlasts a pass.
				time.Sleep(2 * scrubDelay)
			}
			check(t, snapshot.Close())
			if seed%3 == 1 {
				files = files.CrashClone(vfs.CrashCloneCfg{})
				check(t, store.Close())
				store = openOn(files)
			}
			time.Sleep(time.Minute)
			wantGone(t, files, "data")
			if got := read(must(store.Partition(1))); fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("seed %d: scrubbing left %v of %v", seed, got, want)
			}
		})
	}
}

// Each of these leaves a table that Pebble can move down without reading it.
func TestScrubDropsDeletionsThatHideNothing(t *testing.T) {
	files := vfs.NewMem()
	store := openOn(files)
	commit(t, must(store.Partition(0)), func(b *Batch) {
		b.Delete([]byte("gone" + secret))
		b.Scrub([]byte("gone"))
	})
	check(t, store.Close())
	wantGone(t, files, "data")
}

func TestALargeStoreIsScrubbedByRanges(t *testing.T) {
	store := openOn(vfs.NewMem())
	scatter(t, rand.New(rand.NewPCG(5, 0)), store)
	p := must(store.Partition(1))
	commit(t, p, func(b *Batch) { b.DeletePrefix([]byte("gone")) })
	check(t, store.scrubber.compact(append(must(store.scrubber.outboxes()), p.key(partData, []byte("gone")), []byte{spaceJournal}), 1<<40))
	check(t, store.Close())
	if found := must(remains.Find(store.disk, "data", secret)); slices.ContainsFunc(found, func(name string) bool { return strings.HasSuffix(name, ".sst") }) {
		t.Errorf("%q still hold ids", found)
	}
}

func TestAnUnsentMessageIsScrubbedOnceItIsSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files := vfs.NewMem()
		store := openOn(files)
		defer store.Close()
		p := must(store.Partition(0))
		commit(t, p, func(b *Batch) { b.Send(Message{Value: []byte(secret)}) })
		commit(t, p, erase)
		time.Sleep(time.Minute)
		check(t, p.Sent(len(must(p.Outbox(100)))))
		time.Sleep(time.Minute)
		wantGone(t, files, "data")
	})
}

func TestBackupsSnapshotsAndReplacedCopiesHoldNothingErased(t *testing.T) {
	source, stale := openOn(vfs.NewMem()), openOn(vfs.NewMem())
	defer source.Close()
	for _, store := range []*Store{source, stale} {
		scatter(t, rand.New(rand.NewPCG(5, 0)), store)
	}
	p := must(source.Partition(1))
	check(t, p.Snapshot(true).Close())
	commit(t, p, erase)

	var encoded, backup bytes.Buffer
	snapshot := p.Snapshot(false)
	check(t, snapshot.Encode(&encoded))
	check(t, snapshot.Close())
	if !snapshot.Whole || strings.Contains(encoded.String(), secret) {
		t.Error("the snapshot rests on one with ids, or holds some")
	}
	replaced := must(stale.Partition(1))
	check(t, replaced.Restore(&encoded))
	if at := must(replaced.Scrubbed()); at != p.Position() {
		t.Errorf("the snapshot says that it was scrubbed at %v, not %v", at, p.Position())
	}
	check(t, stale.Close())
	wantGone(t, stale.disk, "data")

	check(t, source.Backup(&backup))
	dir := filepath.Join(t.TempDir(), "restored")
	check(t, Restore(dir, &backup))
	wantGone(t, vfs.Default, dir)
}

func TestACrashedBackupLeavesNoCopy(t *testing.T) {
	store := openOn(vfs.NewMem())
	scatter(t, rand.New(rand.NewPCG(5, 0)), store)
	check(t, store.db.Checkpoint(store.disk.temporary()))
	commit(t, must(store.Partition(1)), erase)
	check(t, store.Close())
	check(t, openOn(store.disk.FS).Close())
	wantGone(t, store.disk, "data")
}

func hashedKey(unit int) []byte {
	hash := sha256.Sum256(fmt.Append(nil, unit))
	return append([]byte("unit"), hash[:16]...)
}

func TestErasuresInARowShareFewPasses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files := vfs.NewMem()
		var log bytes.Buffer
		store := must(Open("data", Options{FS: files, Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))}))
		p := must(store.Partition(0))
		commit(t, p, func(b *Batch) {
			for unit := range 300 {
				b.Set(hashedKey(unit), fmt.Append(nil, secret, unit))
			}
		})
		for unit := range 300 {
			commit(t, p, func(b *Batch) {
				b.Set(hashedKey(unit), []byte("erased"))
				b.Scrub(hashedKey(unit))
			})
			time.Sleep(100 * time.Millisecond)
		}
		time.Sleep(time.Minute)
		wantGone(t, files, "data")
		check(t, store.Close())
		if passes := strings.Count(log.String(), "scrubbed"); passes != 4 {
			t.Errorf("30 s of erasures took %d passes", passes)
		}
	})
}

func TestCoverIncludesEveryPrefix(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	for range 200 {
		prefixes := make([][]byte, 1+rng.IntN(60))
		for i := range prefixes {
			prefixes[i] = fmt.Append(nil, "p", rng.IntN(1<<rng.IntN(20)))
		}
		covering := cover(slices.Clone(prefixes))
		for _, prefix := range prefixes {
			if len(covering) > maxPrefixes || !slices.ContainsFunc(covering, func(c []byte) bool { return bytes.HasPrefix(prefix, c) }) {
				t.Fatalf("%q is not among the few under %q", prefix, covering)
			}
		}
	}
}

// BenchmarkScrub times one pass for so many erasures among a million units, while another partition is written to.
func BenchmarkScrub(b *testing.B) {
	const units = 1_000_000
	store := must(Open(b.TempDir(), Options{}))
	defer store.Close()
	p, other := must(store.Partition(0)), must(store.Partition(1))
	noise := rand.NewChaCha8([32]byte{})
	value := make([]byte, 150)
	for from := 0; from < units; from += 10_000 {
		commit(b, p, func(batch *Batch) {
			for unit := from; unit < from+10_000; unit++ {
				must(io.ReadFull(noise, value))
				batch.Set(hashedKey(unit), value)
			}
		})
	}
	var writer sync.WaitGroup
	defer writer.Wait()
	stop := make(chan struct{})
	defer close(stop)
	writer.Go(func() {
		for unit := 0; ; unit++ {
			select {
			case <-stop:
				return
			case <-time.After(time.Millisecond):
				commit(b, other, func(batch *Batch) { batch.Set(hashedKey(unit), value) })
			}
		}
	})
	for _, erasures := range []int{1, 10_000} {
		b.Run(fmt.Sprint(erasures), func(b *testing.B) {
			for b.Loop() {
				commit(b, p, func(batch *Batch) {
					for range erasures {
						key := hashedKey(int(noise.Uint64() % units))
						batch.Set(key, nil)
						batch.Scrub(key)
					}
				})
				check(b, store.scrubber.scrub())
			}
		})
	}
}
