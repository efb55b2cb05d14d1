package kafka

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

func valuesOf(records []*kgo.Record) (values []string) {
	for _, record := range records {
		values = append(values, string(record.Value))
	}
	return values
}

func firstCopies(values []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(values, func(value string) bool {
		repeat := seen[value]
		seen[value] = true
		return repeat
	})
}

func TestMessagesGoWhereAJavaProducerSendsTheirKey(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 5)
	in := b.start()
	names := numbered("experiment", 20)
	for topic, name := range map[string]string{
		transport.Requests: b.config.Topics.Requests, transport.Results: b.config.Topics.Results, transport.Rejected: b.config.Topics.Rejected,
	} {
		messages := keyed(t.Context(), "", names...)
		for i, m := range messages {
			m.Metadata.Set(transport.MetaKey, names[i])
		}
		check(t, in.journal.Publish(topic, messages...))
		records := b.consume(name)
		for _, record := range records {
			if want := kgo.StickyKeyPartitioner(nil).ForTopic(name).Partition(record, 5); int(record.Partition) != want {
				t.Errorf("the key %s is on partition %d of %s, want %d", record.Key, record.Partition, name, want)
			}
		}
		if len(records) != len(names) {
			t.Errorf("%s has %d records, want %d", name, len(records), len(names))
		}
	}
	check(t, in.journal.Publish(transport.Observations, observations(t.Context(), "3", "chosen")...))
	in.awaitValues(3, []string{"chosen"})
}

func TestPublishKeepsOrderThroughFailedBatches(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	in := b.start()
	// The first of these fails before the write, and the others after it.
	for _, failure := range []*kerr.Error{kerr.NotLeaderForPartition, kerr.RequestTimedOut, kerr.NotEnoughReplicasAfterAppend} {
		b.fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Topic: b.config.Topics.Requests, Err: failure})
	}
	values := numbered(strings.Repeat("x", 300_000), 7)
	check(t, in.journal.Publish(transport.Requests, keyed(b.context(), "key", values...)...))
	got := valuesOf(b.consume(b.config.Topics.Requests))
	if len(got) == len(values) || !slices.Equal(firstCopies(got), values) {
		t.Errorf("the topic has %d records, and their first copies are not those sent, in order, with some repeats", len(got))
	}
}

func TestUnsendableMessageBlocksNoOther(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	b.createTopic(b.config.Topics.Results, 1, "max.message.bytes=2000")
	in := b.start()
	fitting := numbered(strings.Repeat("x", 900), 6)
	values := slices.Insert(slices.Clone(fitting), 2, strings.Repeat("too large", 1000))
	check(t, in.journal.Publish(transport.Results, keyed(b.context(), "key", values...)...))
	if got := valuesOf(b.consume(b.config.Topics.Results)); !slices.Equal(got, fitting) || !in.diagnostics.has("refuses a message") {
		t.Errorf("the topic has %.10q, and the diagnostics say %s", got, in.diagnostics)
	}
}

func TestUnsendableObservationIsNeverSkipped(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	in := b.start()
	err := in.journal.Publish(transport.Observations, observations(b.context(), "0", "before", strings.Repeat("x", 1_200_000), "after")...)
	wantError(t, err, "refuses a record of 1200000 bytes")
	if got := valuesOf(b.consume(b.config.Topics.Observations)); !slices.Equal(got, []string{"before"}) {
		t.Errorf("the topic has %.10q", got)
	}
}

func TestPublishEndsWithItsContextOrTheJournal(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	in := b.start()
	b.fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Err: kerr.NotEnoughReplicas, Count: -1})
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	wantError(t, in.journal.Publish(transport.Requests, keyed(ctx, "key", "value")...), "deadline exceeded")

	failed := make(chan error)
	go func() {
		failed <- in.journal.Publish(transport.Requests, keyed(context.Background(), "key", "value")...)
	}()
	in.awaitUnhealthy("cannot write to partition 0 of .*requests.*Not Enough Replicas")
	in.stop()
	wantError(t, <-failed, "canceled")
	wantError(t, in.journal.Publish(transport.Requests, keyed(t.Context(), "key", "value")...), "closed")
}
