package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

func awaitShares(t testing.TB, partitions int, instances ...*instance) {
	t.Helper()
	eventually(t, "the partitions are shared evenly", func() bool {
		var all []int
		for _, in := range instances {
			served := in.served(partitions)
			if len(served) != partitions/len(instances) {
				return false
			}
			all = append(all, served...)
		}
		slices.Sort(all)
		return slices.Equal(all, upTo(partitions))
	})
}

func TestInstancesShareThePartitionsAndKnowTheirOwners(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 4)
	first := b.start(advertising("first:8080"))
	for partition := range 4 {
		first.awaitValues(partition, b.produce(partition, numbered("old", 5)...))
	}
	second := b.start(advertising("https://second/"))
	awaitShares(t, 4, first, second)
	for partition := range 4 {
		owner, other, address := first, second, "http://first:8080"
		if second.serves(partition) {
			owner, other, address = second, first, "https://second"
		}
		owner.awaitValues(partition, numbered("old", 5), b.produce(partition, "new"))
		if got := other.journal.Owner(t.Context(), partition); got != address {
			t.Errorf("the owner of partition %d is %q, want %q", partition, got, address)
		}
		if got := owner.journal.Owner(t.Context(), partition); got != "" {
			t.Errorf("an instance names %q as the other owner of its own partition", got)
		}
	}
}

func TestLagMonitorsSeeTheGroup(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	in := b.start()
	in.awaitValues(1, b.produce(1, numbered("v", 7)...))
	eventually(t, "the lag is zero", func() bool {
		lags, err := b.admin.Lag(b.context(), b.config.Group)
		lag, ok := lags[b.config.Group].Lag.Lookup(b.config.Topics.Observations, 1)
		return err == nil && ok && lag.Member != nil && lag.Commit.At == 7 && lag.Lag == 0
	})
}

func TestTakeoverNeedsNeitherTheDiskNorTheOldRecords(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	dying := b.start(withSession(shortSession), snapshotEvery(100*time.Millisecond))
	old := b.produce(0, numbered("old", 100)...)
	dying.awaitValues(0, old)
	b.awaitSnapshot(0, 100)
	dying.kill()
	b.expire(0, 100)
	recent := b.produce(0, numbered("recent", 10)...)
	b.start().awaitValues(0, old, recent)
}

// The session outlasts the test's patience, so waiting for it would fail.
const endlessSession = 3 * patience

func TestCleanShutdownHandsOverAtOnceWithASnapshot(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	leaving := b.start(withSession(endlessSession), snapshotEvery(time.Hour))
	values := b.produce(0, numbered("v", 20)...)
	leaving.awaitValues(0, values)
	leaving.stop()
	b.expire(0, 20)
	b.start().awaitValues(0, values)
}

func TestRestartTakesItsPredecessorsPlaceAtOnce(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	steady := b.start(withSession(endlessSession))
	store := newStore(t)
	for life := range 4 {
		address := fmt.Sprintf("http://life-%d", life/2)
		in := b.start(withSession(endlessSession), onStore(store), advertising(address))
		awaitShares(t, 2, steady, in)
		eventually(t, "the other instance knows the address", func() bool {
			return steady.journal.Owner(t.Context(), 0)+steady.journal.Owner(t.Context(), 1) == address
		})
		in.kill()
	}
}

func TestTwoCopiesOfADirectoryBothJoin(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	original := b.start()
	name, err := original.store.Setting(instanceSetting)
	check(t, err)
	copied := newStore(t)
	check(t, copied.SetSetting(instanceSetting, name))
	awaitShares(t, 2, original, b.start(onStore(copied)))
}

func TestPausedOwnerAnswersNothingStale(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	paused := b.start(withSession(shortSession), snapshotEvery(100*time.Millisecond))
	old := b.produce(0, numbered("old", 10)...)
	paused.awaitValues(0, old)
	thaw := paused.network.freeze(t)

	successor := b.start(snapshotEvery(100 * time.Millisecond))
	successor.awaitServing(0)
	if paused.journal.Holds(0) {
		t.Fatal("two instances answer for one partition")
	}
	missed := b.produce(0, numbered("missed", 10)...)
	successor.awaitValues(0, old, missed)
	successor.stop()
	b.expire(0, 20)

	thaw()
	paused.awaitServing(0)
	if got := listOf(paused.partition(0)); !slices.Equal(got, slices.Concat(old, missed)) {
		t.Fatalf("the instance woke up and answered from %q", got)
	}
	paused.stop()
	b.start().awaitValues(0, old, missed)
}

func TestRebalanceInTheMiddleOfABatch(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	entered, proceed := make(chan int, 100), make(chan struct{})
	finish := sync.OnceFunc(func() { close(proceed) })
	defer finish()
	slow := b.start(func(in *instance) {
		in.beforeApply = func(partition int) bool {
			entered <- partition
			<-proceed
			return true
		}
	})
	slow.awaitServing(0, 1)
	values := numbered("v", 50)
	for partition := range 2 {
		b.produce(partition, values...)
		<-entered
	}
	joiner := b.start()
	eventually(t, "a partition moves", func() bool { return len(joiner.served(2)) == 1 })
	moved := joiner.served(2)[0]
	joiner.awaitValues(moved, values, b.produce(moved, "during"))
	finish()
	slow.awaitValues(1-moved, values)
	joiner.stop()
	slow.awaitValues(moved, values, []string{"during"})
}

func TestRefusedPartitionGetsNoMoreAndBlocksNoOther(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	refusals := make(chan int, 100)
	in := b.start(func(in *instance) {
		in.beforeApply = func(partition int) bool {
			if partition == 0 {
				refusals <- partition
			}
			return partition != 0
		}
	})
	b.produce(0, "refused")
	<-refusals
	b.produce(0, "never offered")
	in.awaitValues(1, b.produce(1, "applied"))
	in.stop()
	if len(refusals) > 0 {
		t.Error("a batch was delivered after a nack")
	}
}

func TestAddedPartitionsAreReadAndTheHomesStay(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	in := b.start()
	added, err := b.admin.UpdatePartitions(b.context(), 3, b.config.Topics.Observations, b.config.Topics.State)
	check(t, errors.Join(err, added.Error()))
	b.awaitPartitions(b.config.Topics.Observations, 3)
	values := b.produce(2, numbered("v", 5)...)
	check(t, in.journal.Barrier(b.context()))
	if got := listOf(in.partition(2)); !slices.Equal(got, values) {
		t.Fatalf("after a barrier the new partition has %q", got)
	}
	in.stop()
	b.expire(2, 5)
	later := b.start()
	later.awaitValues(2, values)
	if later.layout.Homes != 2 {
		t.Errorf("there are now %d homes", later.layout.Homes)
	}
}

// wantBarrierBlocked may pass by luck on a slow machine, and never fails by it.
func wantBarrierBlocked(t *testing.T, in *instance) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 400*time.Millisecond)
	defer cancel()
	if in.journal.Barrier(ctx) == nil {
		t.Fatal("the barrier passed records that were not applied")
	}
}

func TestBarrierWaitsForEveryInstance(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	proceed := make(chan struct{})
	finish := sync.OnceFunc(func() { close(proceed) })
	defer finish()
	slow := b.start(func(in *instance) {
		in.beforeApply = func(int) bool {
			<-proceed
			return true
		}
	})
	quick := b.start()
	awaitShares(t, 2, slow, quick)
	check(t, quick.journal.Barrier(b.context()))
	b.produce(slow.served(2)[0], "backlog")
	wantBarrierBlocked(t, quick)
	wantBarrierBlocked(t, slow)
	finish()
	check(t, quick.journal.Barrier(b.context()))
	check(t, slow.journal.Barrier(b.context()))
}

func TestBarrierWaitsForAnOpenTransaction(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	in := b.start(func(in *instance) { in.journal.timing.transaction = 0 })
	producer := b.newClient(kgo.TransactionalID(b.config.Group), kgo.TransactionTimeout(endlessSession))
	check(t, producer.BeginTransaction())
	b.produceWith(producer, 0, "pending")
	wantBarrierBlocked(t, in)
	eventually(t, "the wait is explained", func() bool { return in.diagnostics.has("open transaction holds up") })
	check(t, producer.EndTransaction(b.context(), kgo.TryCommit))
	check(t, in.journal.Barrier(b.context()))
	if got := listOf(in.partition(0)); !slices.Equal(got, []string{"pending"}) {
		t.Fatalf("after the barrier the partition has %q", got)
	}
}

func TestServiceWithOtherTopicsStaysOutOfTheGroup(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	b.start().awaitServing(0)
	other := brokerAt(t, 1, b.config.Brokers)
	other.config.Group = b.config.Group
	intruder := other.newInstance()
	check(t, intruder.open(b.context()))
	_, err := intruder.journal.Subscribe(t.Context(), "observations")
	check(t, err)
	intruder.awaitUnhealthy("a service with other topics")
}
