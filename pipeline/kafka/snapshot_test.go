package kafka

import (
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/statetopic"
)

// archive is a partition's snapshots with no owner around them.
type archive struct {
	*statetopic.Archive
	number int
}

func (in *instance) archive(number int) *archive {
	opened, err := in.journal.stateTopic.Archive(number)
	check(in.t, err)
	return &archive{opened, number}
}

func (b *broker) newArchive() *archive {
	in := b.newInstance()
	check(b.t, in.open(b.context()))
	return in.archive(0)
}

// apply stands in for the journal.
func (a *archive) apply(t testing.TB, values ...string) []string {
	next := a.Partition.Position().Next
	batch := transport.NewBatch(a.number, 0)
	for _, value := range values {
		batch = batch.Add(next, []byte(value))
		next++
	}
	check(t, appendRecords(a.Partition, transport.Batch(batch.Message(next).Payload)))
	return values
}

func (b *broker) awaitSnapshot(partition int, next int64) {
	b.t.Helper()
	in := b.newInstance()
	defer in.kill()
	// Opening an empty state topic would propose a layout.
	eventually(b.t, "the layout is written", func() bool { return len(b.consume(b.config.Topics.State)) > 0 })
	check(b.t, in.open(b.context()))
	seen := in.archive(partition)
	eventually(b.t, "the snapshot is written", func() bool {
		check(b.t, seen.Restore(b.context()))
		return seen.Partition.Position().Next == next
	})
}

func (b *broker) wantRestored(want ...[]string) {
	b.t.Helper()
	fresh := b.newArchive()
	check(b.t, fresh.Restore(b.context()))
	if got, all := listOf(fresh.Partition), slices.Concat(want...); !slices.Equal(got, all) {
		b.t.Fatalf("restored %d values, want %d", len(got), len(all))
	}
}

func (b *broker) produceState(key string, value []byte) {
	check(b.t, b.client.ProduceSync(b.context(), &kgo.Record{Topic: b.config.Topics.State, Key: []byte(key), Value: value}).FirstErr())
}

func TestNewerFormatsStopLoudly(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	b.produceState("snapshot/0/9/manifest", []byte(`{"format":2}`))
	b.start().awaitHalt(0, "format 2", "use a newer bestbasis")

	b = newBroker(t, 1)
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	b.produceState("layout/x", []byte(`{"format":2}`))
	wantError(t, b.newInstance().open(b.context()), "format 2", "use a newer bestbasis")
}
