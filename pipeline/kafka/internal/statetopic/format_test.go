package statetopic

import (
	"encoding/json"
	"flag"
	"os"
	"testing"
)

var writeFixture = flag.Bool("write-fixture", false, "write the fixture of the current format, which must not exist yet")

type fixtureRecord struct {
	Key   string `json:"key"`
	Value []byte `json:"value"`
}

// The fixture holds a layout, a deleted snapshot, a whole one, an increment, and a loss of a later epoch.
func TestStateTopicOfFormat1(t *testing.T) {
	t.Parallel()
	const path = "../../testdata/state-topic-1.json"
	want := []string{"first", "second", "third"}
	if *writeFixture {
		saveFixture(t, path, want)
	}
	encoded, err := os.ReadFile(path)
	check(t, err)
	var records []fixtureRecord
	check(t, json.Unmarshal(encoded, &records))
	b := newFakeBroker(t)
	for _, record := range records {
		b.produce(record.Key, record.Value)
	}
	b.wantRestored(want)
	a := b.newArchive()
	check(t, a.refresh(t.Context()))
	if lost := a.catalog.Loss; lost == nil || lost.Epoch != 7 || lost.Token != "0@9.7" || lost.Resume != 4 || len(a.catalog.newest()) != 2 {
		t.Errorf("the catalog has the loss %+v and the chain %q", lost, a.catalog.newest())
	}
}

func saveFixture(t *testing.T, path string, values []string) {
	b := newFakeBroker(t)
	a := b.newArchive()
	for i, value := range values {
		a.apply(t, value)
		check(t, a.refresh(t.Context()))
		check(t, a.writeSnapshot(t.Context(), i < 2))
	}
	check(t, a.prune(t.Context()))
	check(t, a.RecordLoss(t.Context(), Loss{Epoch: 7, What: "the log was cut back", Token: "0@9.7", Resume: 4}))
	var records []fixtureRecord
	for _, record := range b.consume() {
		records = append(records, fixtureRecord{string(record.Key), record.Value})
	}
	encoded, err := json.MarshalIndent(records, "", " ")
	check(t, err)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	check(t, err)
	defer file.Close()
	_, err = file.Write(append(encoded, '\n'))
	check(t, err)
}
