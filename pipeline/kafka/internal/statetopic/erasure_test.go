package statetopic

import (
	"bytes"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/bestbasis/bestbasis/internal/remains"
	"github.com/bestbasis/bestbasis/state"
)

// holds reports whether the text is in what compaction would leave.
func (b *broker) holds(text string) (found bool) {
	live := map[string][]byte{}
	for _, record := range b.consume() {
		live[string(record.Key)] = record.Value
	}
	for _, value := range live {
		found = found || bytes.Contains(value, []byte(text))
	}
	return found
}

func TestAnErasureReachesThePartitionsThatForwarded(t *testing.T) {
	t.Parallel()
	const id = "patient-7"
	b, files := newBroker(t), vfs.NewMem()
	store, err := state.Open("data", state.Options{FS: files})
	check(t, err)
	elsewhere := b.open()
	elsewhere.Store = store
	forwarder, err := elsewhere.Archive(1)
	check(t, err)
	batch := forwarder.Partition.Begin()
	batch.Set([]byte("large"), make([]byte, 1<<16))
	batch.Send(state.Message{Value: []byte(id)})
	check(t, batch.Commit(1))
	batch.Close()
	check(t, forwarder.Save(t.Context()))
	check(t, forwarder.Partition.Sent(1))
	check(t, forwarder.Save(t.Context()))

	home := b.newArchive()
	kept := home.apply(t, numbered("kept", 1000)...)
	home.apply(t, id)
	check(t, home.Save(t.Context()))
	batch = home.Partition.Begin()
	batch.Scan([]byte("value"), nil, func(key, value []byte) bool {
		if string(value) == id {
			batch.Delete(key)
			batch.Scrub(key)
		}
		return true
	})
	check(t, batch.Commit(home.Partition.Position().Next+1))
	batch.Close()
	check(t, home.Save(t.Context()))
	b.wantRestored(kept)
	if !b.holds(id) {
		t.Fatal("the forwarder's snapshot never held the id")
	}

	check(t, forwarder.Save(t.Context()))
	check(t, store.Close())
	if found, err := remains.Find(files, "data", id); err != nil || found != nil || b.holds(id) {
		t.Errorf("the id is in the state topic, or in %q: %v", found, err)
	}
}
