package kafka

import (
	"context"
	"encoding/binary"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// instance is a Journal with a Host that appends every record to a list in the store, so that a record that is lost,
// repeated or out of order shows. It fails the test if the Journal breaks its contract.
type instance struct {
	t           testing.TB
	journal     *journal
	store       *state.Store
	layout      transport.Layout
	network     network
	diagnostics *diagnostics
	// beforeApply may hold a batch up, or refuse it by returning false.
	beforeApply func(partition int) bool

	handlers sync.WaitGroup
	applying sync.RWMutex
	mu       sync.Mutex
	claims   map[int]*claimed
	halts    map[int]error
}

type claimed struct{ caughtUp, busy bool }

type option func(*instance)

func onStore(store *state.Store) option { return func(in *instance) { in.store = store } }

func accepting(tokens string) option {
	return func(in *instance) { in.journal.config.AcceptLoss = []string{tokens} }
}

func advertising(address string) option {
	return func(in *instance) { in.journal.config.Advertise = address }
}

func withSession(timeout time.Duration) option {
	return func(in *instance) { in.journal.config.SessionTimeout = timeout }
}

// shortSession is for the tests that wait one out.
const shortSession = 2 * time.Second

func snapshotEvery(interval time.Duration) option {
	return func(in *instance) { in.journal.timing.snapshot = interval }
}

func newStore(t testing.TB) *state.Store {
	store, err := state.Open("", state.Options{})
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store
}

func mustJournal(t testing.TB, config Config) *journal {
	made, err := New(config)
	check(t, err)
	return made.(*journal)
}

func (b *broker) newJournal() (*journal, *diagnostics) {
	config := b.config
	var logged *diagnostics
	logged, config.Logger = newDiagnostics(b.t)
	j := mustJournal(b.t, config)
	j.timing.watch, j.timing.heartbeat, j.timing.commit = 200*time.Millisecond, 100*time.Millisecond, 50*time.Millisecond
	return j, logged
}

func (b *broker) newInstance(options ...option) *instance {
	in := &instance{t: b.t, claims: map[int]*claimed{}, halts: map[int]error{}}
	in.journal, in.diagnostics = b.newJournal()
	in.network.attach(in.journal)
	for _, option := range options {
		option(in)
	}
	if in.store == nil {
		in.store = newStore(b.t)
	}
	b.t.Cleanup(in.kill)
	return in
}

// start returns an instance that has joined the consumer group.
func (b *broker) start(options ...option) *instance {
	b.t.Helper()
	in := b.newInstance(options...)
	check(b.t, in.open(b.context()))
	in.subscribe()
	return in
}

func (in *instance) open(ctx context.Context) (err error) {
	in.layout, err = in.journal.Open(ctx, in.store, in)
	return err
}

func (in *instance) subscribe() {
	in.t.Helper()
	batches, err := in.journal.Subscribe(context.Background(), transport.Observations)
	check(in.t, err)
	in.handlers.Go(func() {
		for batch := range batches {
			in.handlers.Go(func() { in.handle(batch) })
		}
	})
	eventually(in.t, "the instance is in the group", func() bool { return in.journal.member.share.Load() != nil })
}

// stop is a clean shutdown.
func (in *instance) stop() {
	check(in.t, in.journal.Close())
	in.handlers.Wait()
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.claims)+len(in.halts) > 0 {
		in.t.Errorf("after Close, %d partitions are claimed and %d halted", len(in.claims), len(in.halts))
	}
}

// kill ends the instance without another word to the brokers.
func (in *instance) kill() {
	in.journal.client.Close()
	in.journal.end()
	in.stop()
}

func (in *instance) handle(delivered *message.Message) {
	batch := transport.Batch(delivered.Payload)
	if in.beforeApply != nil && !in.beforeApply(batch.Partition()) {
		delivered.Nack()
		return
	}
	in.applying.RLock()
	defer in.applying.RUnlock()
	in.mu.Lock()
	claim := in.claims[batch.Partition()]
	if claim == nil || claim.busy {
		in.mu.Unlock()
		if in.journal.member.subscription.Err() == nil {
			in.t.Errorf("a batch came for partition %d, which is not claimed or has one open", batch.Partition())
		}
		return
	}
	claim.busy = true
	in.mu.Unlock()

	if err := appendRecords(in.partition(batch.Partition()), batch); err != nil {
		in.t.Error(err)
	}
	in.mu.Lock()
	claim.busy = false
	in.mu.Unlock()
	delivered.Ack()
}

func appendRecords(partition *state.Partition, batch transport.Batch) error {
	changes := partition.Begin()
	defer changes.Close()
	var count uint64
	if stored := changes.Get([]byte("count")); stored != nil {
		count = binary.BigEndian.Uint64(stored)
	}
	for _, value := range batch.Records() {
		changes.Set(binary.BigEndian.AppendUint64([]byte("value"), count), value)
		count++
	}
	changes.Set([]byte("count"), binary.BigEndian.AppendUint64(nil, count))
	return batch.Commit(partition, changes)
}

func listOf(partition *state.Partition) (values []string) {
	reader := partition.Begin()
	defer reader.Close()
	reader.Scan([]byte("value"), nil, func(_, value []byte) bool {
		values = append(values, string(value))
		return true
	})
	return values
}

func (in *instance) partition(number int) *state.Partition {
	partition, err := in.store.Partition(number)
	if err != nil {
		panic(err)
	}
	return partition
}

func (in *instance) Claim(partition int) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.claims[partition] != nil || in.halts[partition] != nil {
		in.t.Errorf("partition %d was claimed without a release", partition)
	}
	in.claims[partition] = &claimed{}
	return nil
}

func (in *instance) CaughtUp(partition int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.claims[partition].caughtUp = true
}

func (in *instance) Halt(partition int, cause error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.halts[partition] = cause
}

func (in *instance) Release(partition int) {
	in.applying.Lock()
	defer in.applying.Unlock()
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.claims, partition)
	delete(in.halts, partition)
}

func (in *instance) Flushed(partition int) int64 { return in.partition(partition).Position().Next }

// serves reports whether the pipeline would answer a call for the partition.
func (in *instance) serves(partition int) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.claims[partition] != nil && in.claims[partition].caughtUp && in.journal.Holds(partition)
}

func (in *instance) served(partitions int) []int {
	return slices.DeleteFunc(upTo(partitions), func(partition int) bool { return !in.serves(partition) })
}

func (in *instance) awaitServing(partitions ...int) {
	in.t.Helper()
	for _, partition := range partitions {
		eventually(in.t, "the partition is served", func() bool { return in.serves(partition) })
	}
}

// awaitValues waits until the instance serves a partition with as many values as wanted, and compares them.
func (in *instance) awaitValues(partition int, want ...[]string) {
	in.t.Helper()
	all := slices.Concat(want...)
	var got []string
	eventually(in.t, "the records are applied", func() bool {
		if !in.serves(partition) {
			return false
		}
		got = listOf(in.partition(partition))
		return len(got) >= len(all)
	})
	if !slices.Equal(got, all) {
		in.t.Fatalf("partition %d has %d values, want %d:\n got %.40q\nwant %.40q",
			partition, len(got), len(all), got[:min(len(got), 30)], all[:min(len(all), 30)])
	}
}

var tokenInMessage = regexp.MustCompile(`--accept-loss (\S+)`)

// awaitHalt checks what the halt says, and returns the tokens that it offers.
func (in *instance) awaitHalt(partition int, says ...string) (tokens string) {
	in.t.Helper()
	var cause error
	eventually(in.t, "the partition halts", func() bool {
		in.mu.Lock()
		defer in.mu.Unlock()
		cause = in.halts[partition]
		return cause != nil
	})
	wantError(in.t, cause, says...)
	if match := tokenInMessage.FindStringSubmatch(cause.Error()); match != nil {
		return match[1]
	}
	return ""
}

func (in *instance) awaitUnhealthy(says string) {
	in.t.Helper()
	eventually(in.t, "the health says "+says, func() bool {
		err := in.journal.Health()
		return err != nil && regexp.MustCompile(says).MatchString(err.Error())
	})
}

func (in *instance) awaitHealthy() {
	in.t.Helper()
	eventually(in.t, "the instance is healthy", func() bool { return in.journal.Health() == nil })
}

func observations(ctx context.Context, partition string, values ...string) []*message.Message {
	messages := keyed(ctx, "experiment", values...)
	for _, m := range messages {
		m.Metadata.Set(transport.MetaPartition, partition)
	}
	return messages
}

func keyed(ctx context.Context, key string, values ...string) (messages []*message.Message) {
	for _, value := range values {
		m := message.NewMessageWithContext(ctx, "", []byte(value))
		m.Metadata.Set(transport.MetaKey, key)
		messages = append(messages, m)
	}
	return messages
}
