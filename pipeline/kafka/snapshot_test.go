package kafka

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// archive gives a partition's archive with no owner around it.
func (in *instance) archive(number int) *archive {
	return openArchive(in.log, number, in.partition(number))
}

func (b *broker) newArchive() *archive {
	in := b.newInstance()
	check(b.t, in.open(b.context()))
	return in.archive(0)
}

// apply stands in for the log.
func (a *archive) apply(t testing.TB, values ...string) []string {
	next := a.partition.Position().Next
	batch := transport.NewBatch(a.number, 0)
	for _, value := range values {
		batch = batch.Add(next, []byte(value))
		next++
	}
	check(t, appendRecords(a.partition, transport.Batch(batch.Message(next).Payload)))
	return values
}

func (b *broker) awaitSnapshot(partition int, next int64) {
	b.t.Helper()
	eventually(b.t, "the snapshot is written", func() bool {
		seen := newCatalog(topicID{}, 0)
		for _, record := range b.consume(b.config.Topics.State) {
			check(b.t, seen.add(partition, record.Offset, string(record.Key), record.Value))
		}
		return seen.position().Next == next
	})
}

func (b *broker) wantRestored(want ...[]string) {
	b.t.Helper()
	fresh := b.newArchive()
	check(b.t, fresh.restore(b.context()))
	if got, all := listOf(fresh.partition), slices.Concat(want...); !slices.Equal(got, all) {
		b.t.Fatalf("restored %d values, want %d", len(got), len(all))
	}
}

// stateBytes is the size of all that was written to the state topic, and of what compaction leaves of it.
func (b *broker) stateBytes() (written, live int) {
	sizes := map[string]int{}
	for _, record := range b.consume(b.config.Topics.State) {
		written += len(record.Value)
		live += len(record.Value) - sizes[string(record.Key)]
		sizes[string(record.Key)] = len(record.Value)
	}
	return written, live
}

func TestSnapshotsCostWhatChanged(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	a := b.newArchive()
	want := a.apply(t, numbered(strings.Repeat("x", 1000), 1500)...)
	check(t, a.save(b.context()))
	base, _ := b.stateBytes()
	for i := range 20 {
		want = append(want, a.apply(t, fmt.Sprint("small-", i))...)
		check(t, a.save(b.context()))
		check(t, a.save(b.context()))
	}
	if written, _ := b.stateBytes(); base < 2*chunkBytes || written-base > 20*300 {
		t.Errorf("20 small changes to a state of %d bytes wrote %d", base, written-base)
	}
	b.wantRestored(want)
}

func TestOldSnapshotsAreDeleted(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	a := b.newArchive()
	want := a.apply(t, numbered(strings.Repeat("x", 1000), 10)...)
	for i := range 30 {
		want = append(want, a.apply(t, fmt.Sprint("v", i))...)
		check(t, a.save(b.context()))
	}
	if written, live := b.stateBytes(); live > 15_000 || written < 4*live {
		t.Errorf("%d of %d bytes are left for a state of 10 kB", live, written)
	}
	if b.fake != nil {
		b.fake.Compact()
	}
	b.wantRestored(want)
}

func TestStaleOwnerNeitherReplacesNorDeletesTheNewest(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	stale, current := b.newArchive(), b.newArchive()
	values := numbered(strings.Repeat("x", 1000), 40)
	current.apply(t, values[:20]...)
	check(t, current.save(b.context()))
	stale.apply(t, values[:25]...)
	check(t, stale.refresh(b.context()))
	current.apply(t, values[20:30]...)
	check(t, current.save(b.context()))

	// It had decided to write before it was paused, and lands between the base and the increment.
	check(t, stale.writeSnapshot(b.context(), true))
	if keys := stale.catalog.obsolete(0); len(keys) > 0 {
		t.Fatalf("the stale owner would delete %q", keys)
	}
	b.wantRestored(values[:30])
	current.apply(t, values[30:]...)
	check(t, current.save(b.context()))
	check(t, stale.save(b.context()))
	b.wantRestored(values)
}

// Owners take the steps of save in any interleaving, each with its own stale catalog and its own late tombstones.
func TestNoInterleavingLosesAConfirmedSnapshot(t *testing.T) {
	t.Parallel()
	type writer struct {
		catalog *catalog
		last    string
		next    int64
		step    int
		doomed  []string
	}
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		var topic []record
		refresh := func(c *catalog) {
			for ; c.Next < int64(len(topic)); c.Next++ {
				check(t, c.add(0, c.Next, string(topic[c.Next].key), topic[c.Next].value))
			}
		}
		truth, confirmed := newCatalog(topicID{}, 0), int64(0)
		writers := []*writer{{catalog: newCatalog(topicID{}, 0)}, {catalog: newCatalog(topicID{}, 0)}, {catalog: newCatalog(topicID{}, 0)}}
		for serial := range int64(60) {
			w := writers[random.IntN(len(writers))]
			switch w.step++; w.step % 3 {
			case 1:
				w.next += 1 + random.Int64N(10)
				out := &chunkWriter{manifest: manifest{Format: stateFormat, Next: w.next}, pending: []byte("state")}
				if w.catalog.secure(w.last) && random.IntN(3) > 0 {
					out.manifest.Parent = w.last
				}
				w.last = snapshotID(out.manifest.position(), serial, "")
				out.prefix = snapshotPrefix(0) + w.last + "/"
				topic = append(topic, out.finalRecords()...)
			case 2:
				refresh(w.catalog)
				if w.catalog.secure(w.last) {
					confirmed = max(confirmed, w.next)
				}
				w.doomed = w.catalog.obsolete(0)
			default:
				for _, key := range w.doomed {
					topic = append(topic, record{key: []byte(key)})
				}
			}
			if refresh(truth); truth.position().Next < confirmed {
				t.Fatalf("seed %d: offset %d was confirmed, and only %d can be restored", seed, confirmed, truth.position().Next)
			}
		}
	}
}

func (b *broker) produceState(key string, value []byte) {
	check(b.t, b.client.ProduceSync(b.context(), &kgo.Record{Topic: b.config.Topics.State, Key: []byte(key), Value: value}).FirstErr())
}

func TestIncompleteOrDamagedSnapshotsAreNotUsed(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	a := b.newArchive()
	sound := a.apply(t, numbered(strings.Repeat("x", 1000), 20)...)
	check(t, a.save(b.context()))
	for _, spoil := range []func(prefix string){
		func(prefix string) { b.produceState(prefix+manifestName, nil) },
		func(prefix string) { b.produceState(prefix+manifestName, []byte("not JSON")) },
		func(prefix string) { b.produceState(prefix+"0", nil) },
		func(prefix string) { b.produceState(prefix+"0", []byte("other bytes")) },
	} {
		a.apply(t, "more")
		check(t, a.refresh(b.context()))
		check(t, a.writeSnapshot(b.context(), true))
		spoil(snapshotPrefix(0) + a.last + "/")
		b.wantRestored(sound)
	}
}

func TestSentOutboxIsNotRestored(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	a := b.newArchive()
	batch := a.partition.Begin()
	batch.Send(state.Message{Topic: transport.Requests, Value: []byte("request")})
	check(t, batch.Commit(1))
	batch.Close()
	for _, unsent := range []int{1, 0} {
		check(t, a.partition.Sent(a.partition.Unsent()-unsent))
		check(t, a.save(b.context()))
		fresh := b.newArchive()
		check(t, fresh.restore(b.context()))
		if got := fresh.partition.Unsent(); got != unsent {
			t.Errorf("the restored outbox has %d messages, want %d", got, unsent)
		}
	}
}

func TestNewerFormatsStopLoudly(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	b.produceState(snapshotPrefix(0)+"9/"+manifestName, []byte(`{"format":2}`))
	b.start().awaitHalt(0, "format 2", "use a newer bestbasis")

	b = newBroker(t, 1)
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	b.produceState(layoutKeyPrefix+"x", []byte(`{"format":2}`))
	wantError(t, b.newInstance().open(b.context()), "format 2", "use a newer bestbasis")
}

var writeFixture = flag.Bool("write-fixture", false, "write the fixture of the current format, which must not exist yet")

type fixtureRecord struct {
	Key   string `json:"key"`
	Value []byte `json:"value"`
}

// The fixture holds a layout, a deleted snapshot, a whole one, an increment, and a loss of a later epoch.
func TestStateTopicOfFormat1(t *testing.T) {
	t.Parallel()
	const path = "testdata/state-topic-1.json"
	want := []string{"first", "second", "third"}
	if *writeFixture {
		saveFixture(t, path, want)
	}
	encoded, err := os.ReadFile(path)
	check(t, err)
	var records []fixtureRecord
	check(t, json.Unmarshal(encoded, &records))
	b := newFakeBroker(t, 1)
	b.config.Topics.Observations = "bestbasis.observations"
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	for _, record := range records {
		b.produceState(record.Key, record.Value)
	}
	b.wantRestored(want)
	a := b.newArchive()
	check(t, a.refresh(b.context()))
	if lost := a.catalog.Loss; lost == nil || lost.Epoch != 7 || lost.Token != "0@9.7" || lost.Resume != 4 || len(a.catalog.newest()) != 2 {
		t.Errorf("the catalog has the loss %+v and the chain %q", lost, a.catalog.newest())
	}
}

func saveFixture(t *testing.T, path string, values []string) {
	b := newFakeBroker(t, 1)
	b.config.Topics.Observations = "bestbasis.observations"
	a := b.newArchive()
	for i, value := range values {
		a.apply(t, value)
		check(t, a.refresh(b.context()))
		check(t, a.writeSnapshot(b.context(), i < 2))
	}
	check(t, a.prune(b.context()))
	check(t, a.recordLoss(b.context(), &loss{Format: stateFormat, Epoch: 7, What: "the log was cut back", Token: "0@9.7", Resume: 4}))
	var records []fixtureRecord
	for _, record := range b.consume(b.config.Topics.State) {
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
