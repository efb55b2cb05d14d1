package kafka

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

func TestRetentionOfUnreadRecordsHaltsUntilAccepted(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	in := b.start()
	read := b.produce(0, numbered("read", 3)...)
	in.awaitValues(0, read)
	in.stop()
	b.produce(0, numbered("lost", 4)...)
	kept := b.produce(0, "kept")
	b.expire(0, 7)

	in = b.start(onStore(in.store), accepting("0@2,1@3"))
	token := in.awaitHalt(0, "offsets 3 to 6 were deleted")
	in.awaitValues(1, b.produce(1, "the other partition goes on"))
	wantBarrierBlocked(t, in)
	in.stop()

	// The token fits an instance with another directory too.
	accepted := b.start(accepting(token))
	accepted.awaitValues(0, read, kept)
	accepted.stop()

	// The first directory follows with no token, and the old token excuses no new loss.
	in = b.start(onStore(in.store))
	in.awaitValues(0, read, kept)
	in.stop()
	b.produce(0, "lost too")
	b.expire(0, 9)
	b.start(onStore(in.store), accepting(token)).awaitHalt(0, "offsets 8 to 8 were deleted")
}

func TestLatestHaltListsEveryToken(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	check(t, b.newInstance().open(b.context()))
	for partition := range 2 {
		b.produce(partition, "lost")
		b.expire(partition, 1)
	}
	in := b.start()
	if tokens := []string{in.awaitHalt(0), in.awaitHalt(1)}; !slices.Contains(tokens, "0@0,1@0") {
		t.Errorf("the halts offer %q", tokens)
	}
}

// A rolling restart stops at the first instance that does not become ready, which need not own the halted partition.
func TestTokenGivenToOneInstanceReachesTheOwner(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	check(t, b.newInstance().open(b.context()))
	values := b.produce(0, numbered("v", 5)...)
	b.expire(0, 3)
	halted := b.start(snapshotEvery(time.Second))
	token := halted.awaitHalt(0, "offsets 0 to 2")
	other := b.start()
	other.kill()
	b.start(onStore(other.store), accepting(token))
	halted.awaitValues(0, values[3:])
}

func TestRetentionOvertakesARunningInstance(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	in := b.start()
	in.awaitValues(0, b.produce(0, "read"))
	thaw := in.network.freeze(t)
	// The fetch that is waiting at the broker takes the first of these, and cannot take them all.
	b.produce(0, "perhaps read")
	b.produceWith(b.uncompressed(), 0, numbered(strings.Repeat("x", 600_000), 3)...)
	b.expire(0, 5)
	thaw()
	in.awaitHalt(0, "to 4 were deleted")
}

func TestRecordsFromBeforeTheFirstStartAreNotRead(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	b.createTopic(b.config.Topics.Observations, 1)
	b.produce(0, numbered("history", 5)...)
	b.expire(0, 3)
	in := b.start()
	check(t, in.journal.Barrier(b.context()))
	in.awaitValues(0, b.produce(0, "new"))
}

// An instance of the first release may share the topics, and reads the history.
func TestLayoutOfTheFirstReleaseKeepsItsHistory(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	b.createTopic(b.config.Topics.Observations, 1)
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	values := b.produce(0, numbered("v", 5)...)
	b.expire(0, 3)
	b.produceState("layout/x", fmt.Appendf(nil, `{"format":1,"homes":1,"state_partitions":1,"key":"%s=","observations":%q,"ends":[5]}`,
		strings.Repeat("A", 43), b.config.Topics.Observations))
	b.start().awaitValues(0, values[3:])
}

func TestHaltEndsWhenALaterSnapshotArrives(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	previous := b.newInstance()
	check(t, previous.open(b.context()))
	values := b.produce(0, numbered("v", 5)...)
	b.expire(0, 5)
	in := b.start(snapshotEvery(time.Second))
	in.awaitHalt(0, "offsets 0 to 4")

	late := previous.archive(0)
	late.apply(t, values...)
	check(t, late.Save(b.context()))
	in.awaitValues(0, values)
}

func TestRecreatedTopicHalts(t *testing.T) {
	t.Parallel()
	for name, refill := range map[string]int{"offset past the end": 2, "offset inside the new topic": 9} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBroker(t, 2)
			in := b.start()
			old := b.produce(0, numbered("old", 5)...)
			in.awaitValues(0, old)
			b.deleteTopic(b.config.Topics.Observations)
			in.awaitUnhealthy("does not exist")
			b.createTopic(b.config.Topics.Observations, 2)
			fresh := b.produce(0, numbered("new", refill)...)
			token := in.awaitHalt(0, "deleted and created again", "offset 5")
			in.stop()

			for _, store := range []option{onStore(in.store), onStore(newStore(t))} {
				restarted := b.start(store)
				restarted.awaitHalt(0, "deleted and created again")
				restarted.stop()
			}
			accepted := b.start(accepting(token))
			accepted.awaitValues(0, old, fresh)
			accepted.awaitServing(1)
			accepted.stop()
			b.start(onStore(in.store)).awaitValues(0, old, fresh, b.produce(0, "later"))
		})
	}
}

func TestJournalCutBackStaysHaltedWhenItGrowsAgain(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	in := b.newInstance()
	check(t, in.open(b.context()))
	// The directory has applied five records, of which the broker kept two.
	applied := numbered("applied", 5)
	in.archive(0).apply(t, applied...)
	b.produce(0, applied[:2]...)
	in.subscribe()
	token := in.awaitHalt(0, "cut back to offset 2", "up to offset 5")
	b.awaitSnapshot(0, 5)
	in.stop()

	fresh := b.produce(0, numbered("new", 10)...)
	other := b.start()
	other.awaitHalt(0, "cut back to offset 2")
	other.stop()
	b.start(accepting(token)).awaitValues(0, applied, fresh)
}

// tamperWithFetches lets answer replace the replies to fetches of the observations topic.
func (b *broker) tamperWithFetches(answer func(asked kmsg.FetchRequestTopicPartition, reply *kmsg.FetchResponseTopicPartition) bool) {
	id := b.fake.TopicInfo(b.config.Topics.Observations).TopicID
	b.fake.ControlKey(int16(kmsg.Fetch), func(request kmsg.Request) (kmsg.Response, error, bool) {
		b.fake.KeepControl()
		asked := request.(*kmsg.FetchRequest).Topics[0]
		fetched := kmsg.NewFetchResponseTopicPartition()
		if asked.TopicID != id || !answer(asked.Partitions[0], &fetched) {
			return nil, nil, false
		}
		reply := request.ResponseKind().(*kmsg.FetchResponse)
		reply.Topics = []kmsg.FetchResponseTopic{{TopicID: id, Partitions: []kmsg.FetchResponseTopicPartition{fetched}}}
		return reply, nil, true
	})
}

func TestUncleanLeaderElectionHalts(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	in := b.start()
	in.awaitServing(0)
	b.tamperWithFetches(func(asked kmsg.FetchRequestTopicPartition, reply *kmsg.FetchResponseTopicPartition) bool {
		reply.DivergingEpoch.Epoch, reply.DivergingEpoch.EndOffset = asked.LastFetchedEpoch, 3
		return asked.FetchOffset == 5 && asked.LastFetchedEpoch >= 0
	})
	b.produce(0, numbered("v", 5)...)
	in.awaitHalt(0, "cut back to offset 3")
}

// failingChecksum is a batch that spans first to last, and whose checksum is wrong.
func failingChecksum(first, last int64) []byte {
	batch := kmsg.RecordBatch{FirstOffset: first, Magic: 2, LastOffsetDelta: int32(last - first), NumRecords: int32(last - first + 1)}
	// The length leaves out the first offset and itself.
	batch.Length = int32(len(batch.AppendTo(nil)) - 12)
	return batch.AppendTo(nil)
}

func TestDamagedBatch(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	in := b.newInstance()
	check(t, in.open(b.context()))
	var garbledOnce atomic.Bool
	b.tamperWithFetches(func(asked kmsg.FetchRequestTopicPartition, reply *kmsg.FetchResponseTopicPartition) bool {
		if 1 <= asked.FetchOffset && asked.FetchOffset <= 3 {
			reply.RecordBatches = failingChecksum(1, 3)
			return true
		}
		reply.RecordBatches = failingChecksum(0, 0)
		return !garbledOnce.Swap(true)
	})
	b.produce(0, "garbled on the way")
	in.subscribe()
	token := in.awaitHalt(0, "offsets 1 to 3 cannot be read", "checksum")
	in.stop()
	b.produce(0, "garbled", "in the", "log", "after")
	b.start(accepting(token)).awaitValues(0, []string{"garbled on the way", "after"})
}

func TestDirectoryOfAnotherJournalIsRefused(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	in := b.start()
	in.stop()
	elsewhere := newFakeBroker(t, 1, kfake.ClusterID("elsewhere"))
	elsewhere.config.Topics = b.config.Topics
	wantError(t, elsewhere.newInstance(onStore(in.store)).open(b.context()), "belongs to", "not to", "cluster elsewhere")
	if elsewhere.fake.TopicInfo(b.config.Topics.State) != nil {
		t.Error("topics were created in the wrong cluster")
	}

	embedded := newStore(t)
	check(t, transport.Adopt(embedded, "the embedded log"))
	wantError(t, b.newInstance(onStore(embedded)).open(b.context()), "belongs to the embedded log")
}

func TestLostStateTopic(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	in := b.start(snapshotEvery(100 * time.Millisecond))
	values := b.produce(0, numbered("v", 5)...)
	in.awaitValues(0, values)
	b.awaitSnapshot(0, 5)
	b.expire(0, 5)

	// A running instance fills it again.
	b.deleteTopic(b.config.Topics.State)
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	b.awaitSnapshot(0, 5)
	in.stop()

	// An empty directory does not start afresh by itself.
	b.deleteTopic(b.config.Topics.State)
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	wantError(t, b.newInstance().open(b.context()), "state is lost", "--accept-loss state@")

	// A directory that survived restores it.
	survivor := b.start(onStore(in.store))
	survivor.awaitValues(0, values)
	survivor.stop()
	fresh := b.start()
	fresh.awaitValues(0, values)
	if !slices.Equal(fresh.layout.Key, in.layout.Key) {
		t.Error("the key changed")
	}
	fresh.stop()

	// Once the loss is accepted, the old directory is refused.
	b.deleteTopic(b.config.Topics.State)
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	b.produce(0, "for the lost experiments")
	refusal := b.newInstance().open(b.context())
	wantError(t, refusal, "--accept-loss")
	b.start(accepting(tokenInMessage.FindStringSubmatch(refusal.Error())[1])).awaitValues(0, b.produce(0, "new"))
	wantError(t, b.newInstance(onStore(in.store)).open(b.context()), "started afresh")
}
