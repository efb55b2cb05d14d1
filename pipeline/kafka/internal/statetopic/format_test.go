package statetopic

import (
	"encoding/json"
	"flag"
	"os"
	"testing"

	"github.com/bestbasis/bestbasis/state"
)

var writeFixture = flag.Bool("write-fixture", false, "write the fixtures that do not exist yet")

type fixtureRecord struct {
	Key   string `json:"key"`
	Value []byte `json:"value"`
}

// The fixture holds a layout, a deleted snapshot, a whole one, an increment, and a loss of a later epoch.
func TestStateTopicOfFormat1(t *testing.T) {
	t.Parallel()
	want := []string{"first", "second", "third"}
	b := fromFixture(t, "state-topic-1.json", func(a *Archive) {
		for i, value := range want {
			a.apply(t, value)
			check(t, a.refresh(t.Context()))
			check(t, a.writeSnapshot(t.Context(), i < 2))
		}
		check(t, a.prune(t.Context()))
		check(t, a.RecordLoss(t.Context(), Loss{Epoch: 7, What: "the log was cut back", Token: "0@9.7", Resume: 4}))
	})
	b.wantRestored(want)
	a := b.newArchive()
	check(t, a.refresh(t.Context()))
	if lost := a.catalog.Loss; lost == nil || lost.Epoch != 7 || lost.Token != "0@9.7" || lost.Resume != 4 || len(a.catalog.newest()) != 2 {
		t.Errorf("the catalog has the loss %+v and the chain %q", lost, a.catalog.newest())
	}
	if a.catalog.Erasure {
		t.Error("the catalog has a notice of an erasure")
	}
}

// The fixture holds the notice of an erasure, and the snapshot that follows it, which says where the erasure was.
func TestAnErasureInAStateTopicOfFormat1(t *testing.T) {
	t.Parallel()
	b := fromFixture(t, "state-topic-1-erasure.json", func(a *Archive) {
		a.apply(t, "kept")
		batch := a.Partition.Begin()
		defer batch.Close()
		batch.Scrub([]byte("erased"))
		check(t, batch.Commit(2))
		check(t, a.Save(t.Context()))
	})
	b.wantRestored([]string{"kept"})
	home := b.newArchive()
	check(t, home.Restore(t.Context()))
	if at, err := home.Partition.Scrubbed(); err != nil || at != (state.Position{Next: 2}) {
		t.Errorf("the erasure was at %+v: %v", at, err)
	}
	other, err := b.open().Archive(1)
	check(t, err)
	check(t, other.refresh(t.Context()))
	if !other.catalog.Erasure {
		t.Error("another partition missed the notice")
	}
}

// fromFixture gives a broker whose state topic holds a fixture. With -write-fixture, fill first makes one that is missing.
func fromFixture(t *testing.T, name string, fill func(*Archive)) *broker {
	path := "../../testdata/" + name
	encoded, err := os.ReadFile(path)
	var records []fixtureRecord
	if *writeFixture && os.IsNotExist(err) {
		b := newFakeBroker(t)
		fill(b.newArchive())
		for _, record := range b.consume() {
			records = append(records, fixtureRecord{string(record.Key), record.Value})
		}
		encoded, err = json.MarshalIndent(records, "", " ")
		check(t, err)
		err = os.WriteFile(path, append(encoded, '\n'), 0o644)
	}
	check(t, err)
	check(t, json.Unmarshal(encoded, &records))
	b := newFakeBroker(t)
	for _, record := range records {
		b.produce(record.Key, record.Value)
	}
	return b
}
