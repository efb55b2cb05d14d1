package kafka

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

// leadFrom makes one node the leader of partition 0 of every topic, in a new epoch.
func (b *broker) leadFrom(node int32) {
	for _, topic := range b.config.Topics.all() {
		check(b.t, b.fake.MoveTopicPartition(topic, 0, node))
	}
}

// cutOff makes a node that leads everything behave as if it had lost the controller now, with a log that ends here.
// It keeps its metadata, refuses later offsets and takes no writes. The next node takes over.
func (b *broker) cutOff(node int32, end int64) {
	known, err := kmsg.NewPtrMetadataRequest().RequestWith(b.context(), b.client)
	check(b.t, err)
	b.fake.Control(func(request kmsg.Request) (kmsg.Response, error, bool) {
		b.fake.KeepControl()
		if b.fake.CurrentNode() != node {
			return nil, nil, false
		}
		switch request := request.(type) {
		case *kmsg.MetadataRequest:
			reply := *known
			reply.Version = request.Version
			return &reply, nil, true
		case *kmsg.ListOffsetsRequest:
			offset := kmsg.ListOffsetsResponseTopicPartition{Offset: end}
			if request.Topics[0].Partitions[0].Timestamp == -2 {
				offset.Offset = 0
			}
			topic := kmsg.ListOffsetsResponseTopic{Topic: request.Topics[0].Topic, Partitions: []kmsg.ListOffsetsResponseTopicPartition{offset}}
			return &kmsg.ListOffsetsResponse{Version: request.Version, Topics: []kmsg.ListOffsetsResponseTopic{topic}}, nil, true
		case *kmsg.FetchRequest:
			fetched := kmsg.NewFetchResponseTopicPartition()
			if request.Topics[0].Partitions[0].FetchOffset > end {
				fetched.ErrorCode = kerr.OffsetOutOfRange.Code
			}
			b.fake.SleepControl(func() { time.Sleep(20 * time.Millisecond) })
			topic := kmsg.FetchResponseTopic{TopicID: request.Topics[0].TopicID, Partitions: []kmsg.FetchResponseTopicPartition{fetched}}
			return &kmsg.FetchResponse{Version: request.Version, Topics: []kmsg.FetchResponseTopic{topic}}, nil, true
		}
		return nil, nil, false
	})
	b.leadFrom(node + 1)
}

func TestBrokerWithOldMetadataCausesNoHalt(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1, kfake.NumBrokers(3))
	addresses := b.config.Brokers
	b.config.Brokers = addresses[:1]
	check(t, b.newInstance().open(b.context()))
	b.leadFrom(0)
	in := b.start()
	first := b.produce(0, numbered("first", 3)...)
	in.awaitValues(0, first)

	// A running instance has no failure to go by.
	b.cutOff(0, 3)
	second := []string{"second"}
	check(t, in.journal.Publish(transport.Observations, observations(b.context(), "0", second...)...))
	in.awaitValues(0, first, second)
	in.stop()

	// One that starts, and reaches only that broker, waits for the others.
	j, _ := b.newJournal()
	defer j.client.Close()
	var link network
	link.attach(j)
	link.down.Store(new(addresses[1:]))
	_, err := j.client.Reach(b.context())
	check(t, err)
	c := j.client.Cursor(b.config.Topics.Observations, in.journal.stateTopic.Layout.ObservationsID, 0, 4)
	read := func() error {
		_, err := c.Fetch(b.context(), 0, 1)
		return c.Diagnose(b.context(), err)
	}
	stored, err := transport.LeaderEpoch(in.partition(0))
	check(t, err)
	for _, c.LeaderEpoch = range []int32{wire.NoEpoch, stored} {
		wantError(t, read(), "may be cut off")
	}
	link.down.Store(nil)
	wantError(t, read(), "leader has changed")
	check(t, read())

	// One that reaches the others goes straight on.
	b.start(onStore(in.store)).awaitValues(0, first, second)
}

func TestCutBackWhileNobodyReadHalts(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		takeover bool
		// end is where the new leader's log of the older epoch ends.
		end  int64
		says string
	}{
		"restart":               {false, 3, "cut back to offset 3"},
		"takeover":              {true, 3, "cut back to offset 3"},
		"an epoch that is gone": {false, 7, "grown again with other records"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newFakeBroker(t, 1)
			in := b.start()
			b.leadFrom(0)
			applied := b.produce(0, numbered("applied", 5)...)
			in.awaitValues(0, applied)
			in.stop()
			b.leadFrom(0)
			later := b.produce(0, numbered("later", 5)...)
			b.tamperWithFetches(func(asked kmsg.FetchRequestTopicPartition, reply *kmsg.FetchResponseTopicPartition) bool {
				reply.DivergingEpoch.Epoch, reply.DivergingEpoch.EndOffset = 0, test.end
				return asked.LastFetchedEpoch == 1
			})
			store := in.store
			if test.takeover {
				store = newStore(t)
			}
			in = b.start(onStore(store))
			token := in.awaitHalt(0, test.says)
			in.stop()
			b.start(onStore(store), accepting(token)).awaitValues(0, applied, applied[min(test.end, 5):], later)
		})
	}
}

// The first release moves a position on and leaves the epoch as it was, which would then look like a cut.
func TestLeaderEpochCountsOnlyAtItsPosition(t *testing.T) {
	t.Parallel()
	partition, err := newStore(t).Partition(0)
	check(t, err)
	want := func(epoch int32) {
		t.Helper()
		if got, err := transport.LeaderEpoch(partition); got != epoch || err != nil {
			t.Fatalf("the leader epoch is %d with the error %v, want %d", got, err, epoch)
		}
	}
	apply := func(next int64, epoch int32) {
		batch := transport.NewBatch(0, 0)
		batch.SetLeaderEpoch(epoch)
		check(t, appendRecords(partition, transport.Batch(batch.Message(next).Payload)))
	}
	want(wire.NoEpoch)
	apply(1, 0)
	want(0)
	apply(2, wire.NoEpoch)
	want(wire.NoEpoch)
	apply(3, 7)
	want(7)
	// Later builds must read it as it is stored.
	reader := partition.Begin()
	stored := fmt.Sprintf("%x", reader.Get([]byte("\x00leader")))
	if reader.Close(); stored != "0000000000000000"+"0000000000000003"+"00000007" {
		t.Errorf("it is stored as %s", stored)
	}
	check(t, partition.Reposition(state.Position{Epoch: 1, Next: 3}))
	want(wire.NoEpoch)
}

func TestOnlyBrokerThatWasNamedGoesDown(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1, kfake.NumBrokers(3))
	b.config.Brokers = b.config.Brokers[:1]
	in := b.start()
	b.leadFrom(0)
	in.awaitServing(0)
	in.network.down.Store(new(b.config.Brokers))
	check(t, b.fake.RemoveNode(0))

	check(t, in.journal.Publish(transport.Requests, keyed(b.context(), "key", "request")...))
	check(t, in.journal.Publish(transport.Observations, observations(b.context(), "0", "value")...))
	in.awaitValues(0, []string{"value"})
	// A second member makes it join again.
	b.config.Brokers = b.fake.ListenAddrs()
	other := b.start()
	eventually(t, "both are in the group", func() bool { return len(in.journal.member.share.Load().roster.Addresses) == 2 })
	check(t, other.journal.Barrier(b.context()))
	in.awaitHealthy()
}

func impatient(in *instance) { in.journal.client.Silence = 200 * time.Millisecond }

func TestBatchesThatOutlastATimeoutGetThrough(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	in := b.start(impatient)
	in.awaitServing(0)
	in.network.rate.Store(2_000_000)
	large := strings.Repeat("x", 600_000)
	b.produceWith(b.uncompressed(), 0, large)
	check(t, in.journal.Publish(transport.Requests, keyed(b.context(), "key", large)...))
	in.awaitValues(0, []string{large})
}

func TestFetchThatIsNeverAnsweredIsMadeAgain(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	in := b.start(impatient)
	in.awaitServing(0)
	swallowed := make(chan struct{})
	b.fake.ControlKey(int16(kmsg.Fetch), func(kmsg.Request) (kmsg.Response, error, bool) {
		close(swallowed)
		return nil, nil, true
	})
	<-swallowed
	in.awaitValues(0, b.produce(0, "value"))
}

func TestQuotaIsNoOutage(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	in := b.newInstance()
	check(t, in.open(b.context()))
	values := b.produce(0, "value")
	// Both the state topic and the journal are held up for longer than a failure is tolerated.
	var fetches atomic.Int64
	b.fake.ControlKey(int16(kmsg.Fetch), func(request kmsg.Request) (kmsg.Response, error, bool) {
		b.fake.KeepControl()
		count := fetches.Add(1)
		return &kmsg.FetchResponse{Version: request.GetVersion(), ThrottleMillis: 100}, nil, count == 1 || 3 <= count && count < 15
	})
	in.subscribe()
	in.awaitValues(0, values)
	if fetches.Load() < 15 || in.diagnostics.has("failing") {
		t.Errorf("after %d fetches it logged %s", fetches.Load(), in.diagnostics)
	}
}

func TestCreatedTopicsDoNotTakeTheBrokersCleanupPolicy(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	check(t, b.newInstance().open(b.context()))
	for _, topic := range b.config.Topics.all() {
		want := "delete"
		if topic == b.config.Topics.State {
			want = "compact"
		}
		if got := b.fake.TopicInfo(topic).Configs["cleanup.policy"]; got == nil || *got != want {
			t.Errorf("%s was not created with cleanup.policy=%s", topic, want)
		}
	}
}

func TestTokenOfferedAfterAWipeWorks(t *testing.T) {
	t.Parallel()
	fake, b := newRestartableFake(t)
	fake.start()
	in := b.start()
	old := b.produce(0, numbered("old", 5)...)
	in.awaitValues(0, old)
	fake.stop()
	fake.dir, fake.options = t.TempDir(), []kfake.Opt{kfake.ClusterID("wiped")}
	fake.start()
	b.client = b.newClient()
	b.admin = kadm.NewClient(b.client)
	for _, topic := range b.config.Topics.all()[:4] {
		b.createTopic(topic, 1)
	}
	b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact")
	token := in.awaitHalt(0, "deleted and created again")
	in.stop()

	fresh := b.produce(0, "new")
	in = b.start(onStore(in.store), accepting(token))
	in.awaitValues(0, old, fresh)
	in.stop()
	b.start(onStore(in.store)).awaitValues(0, old, fresh)
}

func TestEveryDirectoryMovesToANewCluster(t *testing.T) {
	t.Parallel()
	lost := newFakeBroker(t, 2)
	// Each directory has the newest state of one partition, and no snapshot survives.
	var stores []*state.Store
	for partition := range 2 {
		in := lost.newInstance()
		check(t, in.open(lost.context()))
		in.archive(partition).apply(t, numbered("old", 3+partition)...)
		stores = append(stores, in.store)
	}
	b := newFakeBroker(t, 2, kfake.ClusterID("new"))
	b.config.Topics = lost.config.Topics
	wantError(t, b.newInstance(onStore(stores[0]), accepting("cluster@other")).open(b.context()), "belongs to", "--accept-loss cluster@new")
	first := b.start(onStore(stores[0]), accepting("cluster@new"))
	token := first.awaitHalt(1, "deleted and created again")
	check(t, b.newInstance(onStore(stores[1]), accepting("cluster@new")).open(b.context()))
	first.stop()

	heir := b.start(onStore(stores[0]), accepting(token))
	heir.awaitValues(0, numbered("old", 3), b.produce(0, "new"))
	heir.awaitValues(1, numbered("old", 4))
}

func TestNoMoveWithoutTopicIDs(t *testing.T) {
	t.Parallel()
	lost := newFakeBroker(t, 1, kfake.MaxVersions(kversion.V2_7_0()))
	in := lost.newInstance()
	check(t, in.open(lost.context()))
	b := newFakeBroker(t, 1, kfake.ClusterID("new"))
	b.config.Topics = lost.config.Topics
	wantError(t, b.newInstance(onStore(in.store), accepting("cluster@new")).open(b.context()), "topics have no ids")
}
