package state

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func open(t *testing.T, dir string) *Store {
	store := must(Open(dir, Options{Logger: slog.New(slog.DiscardHandler)}))
	t.Cleanup(func() { _ = store.Close() })
	return store
}

// contents is a partition as a plain value, and the naive twin of one.
type contents struct {
	data     map[string]string
	outbox   []Message
	position Position
}

func read(p *Partition) contents {
	c := contents{data: map[string]string{}, outbox: append([]Message{}, must(p.Outbox(1<<30))...), position: p.Position()}
	batch := p.Begin()
	defer batch.Close()
	batch.Scan(nil, nil, func(key, value []byte) bool {
		c.data[string(key)] = string(value)
		return true
	})
	return c
}

func mutate(t *testing.T, rng *rand.Rand, p *Partition, twin *contents) {
	batch := p.Begin()
	defer batch.Close()
	last := map[string]string{}
	for range rng.IntN(12) {
		key := string([]byte{"a\x00\xff"[rng.IntN(3)], byte(rng.IntN(6))})
		switch value := strings.Repeat("v", rng.IntN(4)); rng.IntN(8) {
		case 0:
			batch.DeletePrefix([]byte(key[:1]))
			maps.DeleteFunc(twin.data, func(k, _ string) bool { return k[0] == key[0] })
		case 1, 2:
			batch.Delete([]byte(key))
			delete(twin.data, key)
		case 3:
			message := Message{Topic: "t", Key: key, Partition: rng.IntN(3) - 1, Value: []byte(value)}
			batch.Send(message)
			twin.outbox = append(twin.outbox, message)
		case 4:
			batch.SetLast([]byte(key), []byte(value))
			last[key] = value
		default:
			batch.Set([]byte(key), []byte(value))
			twin.data[key] = value
		}
		if want, present := twin.data[key]; string(batch.Get([]byte(key))) != want || (batch.Get([]byte(key)) != nil) != present {
			t.Fatalf("the batch does not read its own write of %q", key)
		}
	}
	maps.Copy(twin.data, last)
	twin.position.Next += int64(rng.IntN(5))
	sent := rng.IntN(len(twin.outbox) + 1)
	twin.outbox = twin.outbox[sent:]
	if err := batch.Commit(twin.position.Next); err != nil || p.Sent(sent) != nil {
		t.Fatal(err)
	}
}

func TestSnapshotsRebuildThePartition(t *testing.T) {
	source, target := must(open(t, "").Partition(255)), must(open(t, "").Partition(3))
	rng := rand.New(rand.NewPCG(1, 1))
	twin := contents{data: map[string]string{}, outbox: []Message{}}
	var chain [][]byte
	for step := range 150 {
		mutate(t, rng, source, &twin)
		mutate(t, rng, source, &twin)
		snapshot := source.Snapshot(step%20 == 19)
		want := read(source)
		if !reflect.DeepEqual(want, twin) || snapshot.Whole != (step == 0 || step%20 == 19) {
			t.Fatalf("step %d: the partition is %+v, its twin %+v", step, want, twin)
		}
		// What comes after the snapshot is no part of it.
		mutate(t, rng, source, &twin)
		var encoded bytes.Buffer
		if err := snapshot.Encode(&encoded); err != nil || snapshot.Close() != nil {
			t.Fatal(err)
		}
		if snapshot.Whole {
			chain = nil
		}
		chain = append(chain, encoded.Bytes())
		var readers []io.Reader
		for _, link := range chain {
			readers = append(readers, bytes.NewReader(link))
		}
		if err := target.Restore(readers...); err != nil || !reflect.DeepEqual(read(target), want) {
			t.Fatalf("step %d: restored %+v, %v; want %+v", step, read(target), err, want)
		}
	}

	before := read(target)
	if err := target.Restore(strings.NewReader("\x02")); err == nil || !reflect.DeepEqual(read(target), before) {
		t.Errorf("a newer snapshot gave %v, or changed the partition", err)
	}
	if err := target.Restore(bytes.NewReader(chain[0][:len(chain[0])-3])); err == nil || len(read(target).data) > 0 || target.Position().Next != 0 {
		t.Errorf("a snapshot cut short gave %v and left %+v", err, read(target))
	}
}

func TestJournalKeepsWhatIsNotApplied(t *testing.T) {
	dir := t.TempDir()
	store := must(Open(dir, Options{}))
	p := must(store.Partition(0))
	for _, record := range []string{"a", "b", "c"} {
		_ = p.Append([]byte(record))
	}
	batch := p.Begin()
	if err := batch.Commit(2); err != nil {
		t.Fatal(err)
	}
	batch.Close()
	_ = store.Close()

	p = must(open(t, dir).Partition(0))
	_ = p.Append([]byte("d"))
	got := ""
	_ = p.Journal(func(offset int64, record []byte) bool {
		got += fmt.Sprint(offset, string(record))
		return true
	})
	if got != "2c3d" {
		t.Errorf("the journal holds %q", got)
	}
}

func files(dir string) map[string]string {
	found := map[string]string{}
	for _, entry := range must(os.ReadDir(dir)) {
		found[entry.Name()] = string(must(os.ReadFile(filepath.Join(dir, entry.Name()))))
	}
	return found
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	dir := t.TempDir()
	_ = must(Open(dir, Options{})).Close()
	_ = os.WriteFile(filepath.Join(dir, formatFile), []byte("2\n"), 0o600)
	before := files(dir)
	if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), "format 2") || !maps.Equal(files(dir), before) {
		t.Errorf("got %v, or the directory changed", err)
	}
}

func TestOtherProgramsFilesAreLeftAlone(t *testing.T) {
	for name, refused := range map[string]bool{"2025.log": true, "MANIFEST-000001": true, "7.sst": true, "LOCK": true, "serve.log": false, "spec.yaml": false} {
		dir := t.TempDir()
		_ = os.WriteFile(filepath.Join(dir, name), []byte("theirs"), 0o600)
		store, err := Open(dir, Options{})
		if err == nil {
			_ = store.Close()
		}
		if named := err != nil && strings.Contains(err.Error(), name); named != refused || string(must(os.ReadFile(filepath.Join(dir, name)))) != "theirs" {
			t.Errorf("%s: got %v, or the file changed", name, err)
		}
	}
}

func TestBackupRestores(t *testing.T) {
	store := open(t, t.TempDir())
	p, rng := must(store.Partition(0)), rand.New(rand.NewPCG(2, 2))
	twin := contents{data: map[string]string{}}
	for range 20 {
		mutate(t, rng, p, &twin)
	}
	want := read(p)
	var backup bytes.Buffer
	if err := store.Backup(&backup); err != nil {
		t.Fatal(err)
	}
	mutate(t, rng, p, &twin)

	dir := filepath.Join(t.TempDir(), "restored")
	for _, damaged := range [][]byte{[]byte("text"), backup.Bytes()[:backup.Len()/2], backup.Bytes()[:backup.Len()-2]} {
		if err := Restore(dir, bytes.NewReader(damaged)); err == nil {
			t.Error("a damaged backup was restored")
		}
	}
	if err := Restore(dir, bytes.NewReader(backup.Bytes())); err != nil {
		t.Fatal(err)
	}
	if err := Restore(dir, bytes.NewReader(backup.Bytes())); err == nil {
		t.Error("a backup was restored over a store")
	}
	restored := open(t, dir)
	if got := read(must(restored.Partition(0))); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if mark := must(restored.Setting("restored")); len(mark) == 0 || must(store.Setting("restored")) != nil {
		t.Errorf("the restored store is marked %q, or the original is marked too", mark)
	}
}

const childDir = "STATE_TEST_DIR"

func runChild(t *testing.T, dir string) (output string, status int) {
	command := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	command.Env = append(os.Environ(), childDir+"="+dir)
	combined, _ := command.CombinedOutput()
	return string(combined), command.ProcessState.ExitCode()
}

func TestSecondProcessIsRefused(t *testing.T) {
	if dir := os.Getenv(childDir); dir != "" {
		_, err := Open(dir, Options{})
		fmt.Println(err)
		return
	}
	dir := t.TempDir()
	open(t, dir)
	if output, _ := runChild(t, dir); !strings.Contains(output, "in use by another process") {
		t.Errorf("the second process said %q", output)
	}
}

func TestFullDiskStopsLoudlyAndLosesNothing(t *testing.T) {
	if dir := os.Getenv(childDir); dir != "" {
		var full atomic.Bool
		disk := errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if full.Load() && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
				return syscall.ENOSPC
			}
			return nil
		}))
		p := must(must(Open(dir, Options{FS: disk})).Partition(0))
		for next := int64(1); next < 10; next++ {
			full.Store(next == 4)
			fmt.Println("commit", next, p.Begin().Commit(next))
		}
		return
	}
	dir := t.TempDir()
	output, status := runChild(t, dir)
	if status != 1 || !strings.Contains(output, "no space left") || !strings.Contains(output, "start again") || strings.Contains(output, "commit 4") {
		t.Errorf("status %d and output %q", status, output)
	}
	if next := must(open(t, dir).Partition(0)).Position().Next; next != 3 {
		t.Errorf("the position is %d", next)
	}
}

func TestLargeBatchesAreKeptWholeAndInSnapshots(t *testing.T) {
	source, target := must(open(t, "").Partition(0)), must(open(t, "").Partition(0))
	twin := contents{data: map[string]string{}, outbox: []Message{}}
	var chain []io.Reader
	snapshot := func() {
		s, encoded := source.Snapshot(false), new(bytes.Buffer)
		if err := s.Encode(encoded); err != nil || s.Close() != nil || s.Whole != (chain == nil) {
			t.Fatal(err, s.Whole)
		}
		chain = append(chain, encoded)
	}
	snapshot()
	// The first passes the recent keys by, and the others fill them. All write some keys again.
	for round, size := range []int{maxRecent + 1, maxRecent / 2, maxRecent/2 + 1} {
		batch, long := source.Begin(), strings.Repeat(fmt.Sprint(round), pieceBytes/fewMessages)
		for i := range size {
			key := fmt.Sprintf("%06d", round*maxRecent/2+i)
			batch.Set([]byte(key), []byte(long[:1]))
			if twin.data[key] = long[:1]; i < fewMessages+50 {
				message := Message{Topic: "t", Key: key, Value: []byte(long)}
				batch.Send(message)
				batch.SetLast([]byte(key), []byte(long))
				twin.outbox, twin.data[key] = append(twin.outbox, message), long
			}
		}
		if twin.position.Next++; batch.Commit(twin.position.Next) != nil {
			t.Fatal("the batch failed")
		}
		batch.Close()
	}
	snapshot()
	if err := target.Restore(chain...); err != nil || !reflect.DeepEqual(read(source), twin) || !reflect.DeepEqual(read(target), twin) {
		t.Errorf("the partition or its copy differs from its twin: %v", err)
	}
}
