//go:build slow

package kafka

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// awaitNote returns the message of the warning source_behind, once it has some text in it. No window may have closed.
func (s *service) awaitNote(experiment, text string) (message string) {
	s.t.Helper()
	eventually(s.t, "the status says "+text, func() bool {
		st := s.status(experiment)
		if st.Samples > 0 {
			s.t.Fatalf("%d windows have closed", st.Samples)
		}
		message = warning(st, "source_behind").Message
		return strings.Contains(message, text)
	})
	return message
}

func tokenIn(message string) []string {
	return regexp.MustCompile(`--accept-loss (\S+)$`).FindStringSubmatch(message)[1:]
}

func TestAFormerOwnerDeliversNothingTwice(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	owner, other := e.runService(), e.runService()
	home := transport.Home([]byte("ads"), 2)
	eventually(t, "each instance has a partition", func() bool {
		return owner.journal.Holds(0) && other.journal.Holds(1) || owner.journal.Holds(1) && other.journal.Holds(0)
	})
	if other.journal.Holds(home) {
		owner, other = other, owner
	}
	other.create("ads", joining)
	now := time.Now()
	e.view("ads", 0, 30, now)
	e.click(0, 9, now)
	thaw := owner.network.freeze(t)
	e.view("ads", 30, 45, now)
	eventually(t, "the other instance takes over", func() bool { return other.journal.Holds(home) })
	e.view("ads", 45, 60, now)
	e.click(40, 50, now)
	thaw()
	e.settle(other, "ads", 60, 19)

	// A backlog waits for an instance with an empty directory, in a topic that has grown.
	owner.stop()
	other.stop()
	added, err := e.admin.UpdatePartitions(e.context(), estatePartitions+1, e.views)
	check(t, errors.Join(err, added.Error()))
	e.awaitPartitions(e.views, estatePartitions+1)
	now = time.Now()
	e.click(60, 70, now)
	e.view("ads", 61, 120, now)
	view := fmt.Appendf(nil, `{"view":60,"at":%d,"test":"ads","ad":"good"}`, now.UnixMilli())
	check(t, e.client.ProduceSync(e.context(), &kgo.Record{Topic: e.views, Partition: estatePartitions, Value: view}).FirstErr())
	e.settle(e.runService(), "ads", 120, 29)
}

func TestASourceThatHasLostRecordsHalts(t *testing.T) {
	t.Parallel()
	for lost, lose := range map[string]func(*estate){
		"were deleted before they were read": func(e *estate) {
			var offsets kadm.Offsets
			for partition := range int32(estatePartitions) {
				offsets.AddOffset(e.clicks, partition, 2, -1)
			}
			deleted, err := e.admin.DeleteRecords(e.context(), offsets)
			check(e.t, errors.Join(err, deleted.Error()))
		},
		"is not the one that was read before": func(e *estate) {
			e.deleteTopic(e.clicks)
			e.createTopic(e.clicks, estatePartitions)
			e.click(6, 9, time.Now().Add(-time.Hour))
		},
	} {
		t.Run(lost, func(t *testing.T) {
			t.Parallel()
			e, store := newEstate(t), newStore(t)
			s := e.runServiceOn(store)
			s.create("ads", joining)
			s.create("own", rounds)
			s.stop()
			now := time.Now().Add(-time.Hour - 50*time.Millisecond)
			e.view("ads", 0, 60, now)
			e.click(0, 9, now)
			lose(e)

			s = e.runServiceOn(store)
			message := s.awaitNote("ads", lost)
			s.awaitHold("clicks")
			if own := s.status("own"); len(own.Warnings) > 0 || s.Ready() != nil || !s.Stats().Sources["clicks"].Failing {
				t.Errorf("an experiment with no clicks has %v, and the service %v and %+v", own.Warnings, s.Ready(), s.Stats())
			}
			s.stop()
			e.config.AcceptLoss = []string{fmt.Sprint("skip@clicks@", time.Now().Add(-time.Hour).Unix())}
			s = e.runServiceOn(store)
			time.Sleep(time.Second) // This may pass by luck on a slow machine, and never fails by it.
			s.awaitNote("ads", lost)
			s.stop()

			e.config.AcceptLoss = tokenIn(message)
			s = e.runServiceOn(store)
			eventually(t, "the windows close", func() bool {
				e.click(900, 903, time.Now())
				return s.status("ads").Samples == 60
			})
			if st := s.status("ads"); st.Messages.Conversions+st.Messages.OutsideConversions != 3 || !warning(st, "source_lost").Doubt {
				t.Errorf("the status has %+v and %v", st.Messages, st.Warnings)
			}
		})
	}
}

func TestClicksWaitForTheRegistry(t *testing.T) {
	t.Parallel()
	e, registry := newEstate(t), srfake.New()
	t.Cleanup(registry.Close)
	registry.SeedSchema("clicks-value", 1, 7, sr.Schema{Type: sr.TypeJSON, Schema: `{"type":"object"}`})
	registry.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
		w.WriteHeader(http.StatusServiceUnavailable)
		return true
	})
	e.config.SchemaRegistry.URL = registry.URL()
	e.config.Sources[1].Format, e.config.Sources[1].MaxSilence = "json-schema", api.Duration(time.Second)
	s := e.runService()
	s.create("ads", joining)
	now := time.Now()
	e.spread(e.clicks, 0, 9, func(n int) string {
		return fmt.Sprintf("\x00\x00\x00\x00\x07"+`{"view":%d,"at":%d}`, n, now.UnixMilli())
	})
	e.view("ads", 0, 60, now)
	s.awaitNote("ads", "the Schema Registry did not give the schema 7")
	registry.ClearInterceptors()
	// No later click comes, so it is max_silence that lets the windows close.
	eventually(t, "the windows close", func() bool { return s.status("ads").Samples == 60 })
	if st := s.status("ads"); st.Messages.Conversions != 9 || len(st.Warnings) > 0 || s.Stats().Sources["clicks"].Bad > 0 {
		t.Errorf("the status has %+v and %v", st.Messages, st.Warnings)
	}
}

func TestAnOpenTransactionHoldsTheWindows(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	e.config.Sources[1].MaxSilence = api.Duration(100 * time.Millisecond)
	s := e.runService()
	s.create("ads", joining)
	plain, now := e.client, time.Now()
	producer := e.newClient(kgo.TransactionalID(e.clicks), kgo.TransactionTimeout(patience))
	e.client = producer
	check(t, producer.BeginTransaction())
	e.click(30, 40, now)
	check(t, producer.EndTransaction(e.context(), kgo.TryAbort))
	check(t, producer.BeginTransaction())
	e.click(0, 9, now)
	e.client = plain
	e.view("ads", 0, 60, now)
	s.awaitNote("ads", "wait for an open transaction")
	check(t, producer.EndTransaction(e.context(), kgo.TryCommit))
	e.settle(s, "ads", 60, 9)
}

func TestAnInstanceWithoutTheSourceHoldsItsWindows(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	first := e.runService()
	check(t, first.WaitReady(e.context()))
	first.stop()
	e.config.Sources = e.config.Sources[:1]
	s := e.runService()
	s.create("ads", joining)
	e.view("ads", 0, 60, time.Now())
	s.awaitHold("clicks")
	e.config.AcceptLoss = tokenIn(s.awaitNote("ads", "lacks it in its settings"))
	s.stop()
	e.settle(e.runService(), "ads", 60, 0)
}

func TestClicksWaitForExposuresOnceTheirHomeIsFull(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	s := e.runService()
	s.create("ads", joining)
	now := time.Now()
	const flood = engine.MaxStrays + 50_000
	e.click(0, 9, now)
	for from := 1000; from < 1000+flood; from += 10_000 {
		e.click(from, from+10_000, now)
	}
	e.click(9, 12, now)
	eventually(t, "the home is full", func() bool { return s.read("ads", "clicks") > engine.MaxStrays })
	time.Sleep(time.Second) // This may pass by luck on a slow machine, and never fails by it.
	if read := s.read("ads", "clicks"); read >= flood {
		t.Fatalf("all %d clicks were read", read)
	}
	e.view("ads", 0, 60, now)
	eventually(t, "the clicks are read on", func() bool {
		e.view("nobody's", 0, estatePartitions, time.Now())
		return s.read("ads", "clicks") >= flood
	})
	e.settle(s, "ads", 60, 12)
	if stats := s.Stats().Sources["clicks"]; stats.Unmatched == 0 {
		t.Errorf("the counters are %+v", stats)
	}
}

func TestASourceThatWasCutBackHalts(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	if e.fake == nil {
		t.Skip("it tampers with the broker")
	}
	s := e.runService()
	s.create("ads", joining)
	e.click(0, 9, time.Now())
	eventually(t, "the clicks are read", func() bool { return s.read("ads", "clicks") == 9 })
	e.config.Topics.Observations = e.clicks
	e.tamperWithFetches(func(asked kmsg.FetchRequestTopicPartition, reply *kmsg.FetchResponseTopicPartition) bool {
		reply.DivergingEpoch.Epoch, reply.DivergingEpoch.EndOffset = 0, 1
		return asked.Partition == 1 && asked.FetchOffset == 3
	})
	s.awaitNote("ads", "partition 1 was read up to offset 3, and then the log was cut back to offset 1")
}

func TestADamagedBatchHaltsItsSource(t *testing.T) {
	t.Parallel()
	e, store := newEstate(t), newStore(t)
	if e.fake == nil {
		t.Skip("it tampers with the broker")
	}
	s := e.runServiceOn(store)
	s.create("ads", joining)
	s.stop()
	own := e.config.Topics.Observations
	e.config.Topics.Observations = e.clicks
	var garbledOnce atomic.Bool
	e.tamperWithFetches(func(asked kmsg.FetchRequestTopicPartition, reply *kmsg.FetchResponseTopicPartition) bool {
		reply.RecordBatches = failingChecksum(0, 1)
		// Partition 1 is damaged in the log, and partition 2 only on the way.
		return asked.FetchOffset == 0 && (asked.Partition == 1 || asked.Partition == 2 && !garbledOnce.Swap(true))
	})
	e.config.Topics.Observations = own
	now := time.Now()
	e.click(0, 6, now)
	e.click(6, 12, now)
	e.view("ads", 0, 60, now)

	s = e.runServiceOn(store)
	message := s.awaitNote("ads", "the records at offsets 0 to 1 of partition 1 are damaged")
	s.awaitHold("clicks")
	s.stop()

	e.config.AcceptLoss = tokenIn(message)
	if st := e.settle(e.runServiceOn(store), "ads", 60, 10); !warning(st, "source_lost").Doubt {
		t.Errorf("the warnings are %v", st.Warnings)
	}
}

func TestCompactedClicksCountAsBadEvents(t *testing.T) {
	t.Parallel()
	e, store := newEstate(t), newStore(t)
	if e.fake == nil {
		t.Skip("it tells the broker when to compact")
	}
	e.deleteTopic(e.clicks)
	e.createTopic(e.clicks, estatePartitions, "cleanup.policy=compact")
	s := e.runServiceOn(store)
	s.create("ads", joining)
	s.stop()
	now := time.Now()
	// A user's later click replaces the earlier: here a whole batch, and the first and last records of another.
	for _, users := range []string{"b", "cdefghijkl", "yaz", "cdefghijklyz"} {
		var batch []*kgo.Record
		for _, user := range users {
			value := fmt.Appendf(nil, `{"view":%d,"at":%d}`, user-'a', now.UnixMilli())
			batch = append(batch, &kgo.Record{Topic: e.clicks, Key: []byte{byte(user)}, Value: value})
		}
		check(t, e.client.ProduceSync(e.context(), batch...).FirstErr())
	}
	// The newest batch is left out of a compaction.
	e.click(900, 903, now)
	e.fake.Compact()
	e.view("ads", 0, 60, now)

	s = e.runServiceOn(store)
	st := e.settle(s, "ads", 60, 14)
	if bad := s.Stats().Sources["clicks"].Bad; bad != 12 || !warning(st, "source_unreadable").Doubt {
		t.Errorf("%d clicks count as bad, want 12 and a doubt; the warnings are %v", bad, st.Warnings)
	}
	eventually(t, "the gaps are published", func() bool {
		return strings.Contains(strings.Join(valuesOf(e.consume(e.config.Topics.Rejected)), ""), "compaction removed")
	})
}

func TestATopicThatComesLaterIsReadFromItsBeginning(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	e.deleteTopic(e.clicks)
	s := e.runService()
	s.create("ads", joining)
	now := time.Now()
	e.view("ads", 0, 60, now)
	s.awaitNote("ads", "does not exist")
	// One of its partitions never gets a record.
	e.createTopic(e.clicks, estatePartitions+1)
	e.click(0, 9, now)
	e.settle(s, "ads", 60, 9)
}
