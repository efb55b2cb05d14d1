package kafka

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/remains"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// snapshotsHold reports whether the text is in what compaction would leave of the state topic.
func (b *broker) snapshotsHold(text string) (found bool) {
	live := map[string]bool{}
	for _, record := range b.consume(b.config.Topics.State) {
		live[string(record.Key)] = bytes.Contains(record.Value, []byte(text))
	}
	for _, holds := range live {
		found = found || holds
	}
	return found
}

func TestADeletedExperimentLeavesNoIdsOnAnyInstance(t *testing.T) {
	t.Parallel()
	const id = "patient-"
	b := newBroker(t, 2)
	disks, stores := []vfs.FS{vfs.NewMem(), vfs.NewMem()}, make([]*state.Store, 2)
	for i, files := range disks {
		var err error
		stores[i], err = state.Open("data", state.Options{FS: files})
		check(t, err)
	}
	first := b.runServiceOn(stores[0])
	var names [2]string
	for i := 0; names[0] == "" || names[1] == ""; i++ {
		name := fmt.Sprint("trial", i)
		names[transport.Home([]byte(name), 2)] = name
	}
	for _, name := range names {
		first.create(name, rounds)
		call(t, func() (api.Assignment, error) { return first.Assign(t.Context(), name, id+name, "") })
		eventually(t, "a snapshot has the id", func() bool { return b.snapshotsHold(id + name) })
	}
	second := b.runServiceOn(stores[1])
	eventually(t, "one partition has moved", func() bool { return second.Stats().Owned == 1 && first.Stats().Owned == 1 })
	for _, name := range names {
		call(t, func() (any, error) { return nil, second.Delete(t.Context(), name) })
	}
	eventually(t, "the snapshots are replaced", func() bool { return !b.snapshotsHold(id) })
	eventually(t, "the old copy is dropped", func() bool {
		copied, err := stores[0].Partition(second.journal.member.share.Load().Partitions[0])
		return err == nil && copied.Position() == state.Position{}
	})
	first.stop()
	second.stop()
	for i, files := range disks {
		check(t, stores[i].Close())
		if found, err := remains.Find(files, "data", id); err != nil || found != nil {
			t.Errorf("instance %d has ids in %q: %v", i, found, err)
		}
	}
}

func TestACopyFromAnEarlierProcessIsDropped(t *testing.T) {
	t.Parallel()
	b, store := newBroker(t, 1), newStore(t)
	earlier := b.start(onStore(store))
	b.produce(0, "old")
	eventually(t, "the record is applied", func() bool { return earlier.partition(0).Position().Next == 1 })
	earlier.stop()
	current := b.start(snapshotEvery(100 * time.Millisecond))
	b.produce(0, "new")
	b.awaitSnapshot(0, 2)
	later := b.start(onStore(store), snapshotEvery(100*time.Millisecond))
	eventually(t, "the copy is dropped", func() bool { return listOf(later.partition(0)) == nil })
	if !current.journal.member.share.Load().has(0) {
		t.Error("the partition moved, so the copy was replaced")
	}
}
