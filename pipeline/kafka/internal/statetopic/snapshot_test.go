package statetopic

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/state"
)

// stateBytes is the size of all that was written to the state topic, and of what compaction leaves of it.
func (b *broker) stateBytes() (written, live int) {
	sizes := map[string]int{}
	for _, record := range b.consume() {
		written += len(record.Value)
		live += len(record.Value) - sizes[string(record.Key)]
		sizes[string(record.Key)] = len(record.Value)
	}
	return written, live
}

func TestSnapshotsCostWhatChanged(t *testing.T) {
	t.Parallel()
	b := newBroker(t)
	a := b.newArchive()
	want := a.apply(t, numbered(strings.Repeat("x", 1000), 1500)...)
	check(t, a.Save(t.Context()))
	base, _ := b.stateBytes()
	for i := range 20 {
		want = append(want, a.apply(t, fmt.Sprint("small-", i))...)
		check(t, a.Save(t.Context()))
		check(t, a.Save(t.Context()))
	}
	if written, _ := b.stateBytes(); base < 2*chunkBytes || written-base > 20*300 {
		t.Errorf("20 small changes to a state of %d bytes wrote %d", base, written-base)
	}
	b.wantRestored(want)
}

func TestOldSnapshotsAreDeleted(t *testing.T) {
	t.Parallel()
	b := newBroker(t)
	a := b.newArchive()
	want := a.apply(t, numbered(strings.Repeat("x", 1000), 10)...)
	for i := range 30 {
		want = append(want, a.apply(t, fmt.Sprint("v", i))...)
		check(t, a.Save(t.Context()))
	}
	if written, live := b.stateBytes(); live > 15_000 || written < 4*live {
		t.Errorf("%d of %d bytes are left for a state of 10 kB", live, written)
	}
	b.compact()
	b.wantRestored(want)
}

func TestStaleOwnerNeitherReplacesNorDeletesTheNewest(t *testing.T) {
	t.Parallel()
	b := newBroker(t)
	stale, current := b.newArchive(), b.newArchive()
	values := numbered(strings.Repeat("x", 1000), 40)
	current.apply(t, values[:20]...)
	check(t, current.Save(t.Context()))
	stale.apply(t, values[:25]...)
	check(t, stale.refresh(t.Context()))
	current.apply(t, values[20:30]...)
	check(t, current.Save(t.Context()))

	// It had decided to write before it was paused, and lands between the base and the increment.
	check(t, stale.writeSnapshot(t.Context(), true))
	if keys := stale.catalog.obsolete(0); len(keys) > 0 {
		t.Fatalf("the stale owner would delete %q", keys)
	}
	b.wantRestored(values[:30])
	current.apply(t, values[30:]...)
	check(t, current.Save(t.Context()))
	check(t, stale.Save(t.Context()))
	b.wantRestored(values)
}

func TestIncompleteOrDamagedSnapshotsAreNotUsed(t *testing.T) {
	t.Parallel()
	b := newBroker(t)
	a := b.newArchive()
	sound := a.apply(t, numbered(strings.Repeat("x", 1000), 20)...)
	check(t, a.Save(t.Context()))
	for _, spoil := range []func(prefix string){
		func(prefix string) { b.produce(prefix+manifestName, nil) },
		func(prefix string) { b.produce(prefix+manifestName, []byte("not JSON")) },
		func(prefix string) { b.produce(prefix+"0", nil) },
		func(prefix string) { b.produce(prefix+"0", []byte("other bytes")) },
	} {
		a.apply(t, "more")
		check(t, a.refresh(t.Context()))
		check(t, a.writeSnapshot(t.Context(), true))
		spoil(snapshotPrefix(0) + a.last + "/")
		b.wantRestored(sound)
	}
}

func TestSentOutboxIsNotRestored(t *testing.T) {
	t.Parallel()
	b := newBroker(t)
	a := b.newArchive()
	batch := a.Partition.Begin()
	batch.Send(state.Message{Topic: "requests", Value: []byte("request")})
	check(t, batch.Commit(1))
	batch.Close()
	for _, unsent := range []int{1, 0} {
		check(t, a.Partition.Sent(a.Partition.Unsent()-unsent))
		check(t, a.Save(t.Context()))
		fresh := b.newArchive()
		check(t, fresh.Restore(t.Context()))
		if got := fresh.Partition.Unsent(); got != unsent {
			t.Errorf("the restored outbox has %d messages, want %d", got, unsent)
		}
	}
}
