package kafka

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

const (
	benchRewards    = 2_400_000
	benchPartitions = 12
)

// BenchmarkIngest times the service on a backlog of single rewards with random ids, from its start until all are
// deduplicated, synced to disk and folded. The ratio compares it with kafka-go's Reader on the same records.
func BenchmarkIngest(b *testing.B) {
	for _, load := range []struct {
		name        string
		experiments int
		keyed       bool
	}{{"one-experiment", 1, true}, {"24-experiments", 24, true}, {"no-keys", 1, false}} {
		b.Run(load.name, func(b *testing.B) {
			var bare, ours time.Duration
			for range b.N {
				cluster := newBroker(b, benchPartitions)
				store := diskStore(b)
				ends := fillBacklog(cluster, store, load.experiments, load.keyed)
				bare += timeBareReaders(cluster, ends)
				ours += timeService(cluster, store)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(b.N*benchRewards)/bare.Seconds(), "bare/s")
			b.ReportMetric(float64(b.N*benchRewards)/ours.Seconds(), "rewards/s")
			b.ReportMetric(bare.Seconds()/ours.Seconds(), "ratio")
		})
	}
}

func diskStore(b *testing.B) *state.Store {
	store, err := state.Open(b.TempDir(), state.Options{})
	check(b, err)
	b.Cleanup(func() { check(b, store.Close()) })
	return store
}

// runAsShipped keeps the intervals that tests shorten.
func (b *broker) runAsShipped(store *state.Store) *service {
	config := b.config
	_, config.Logger = newDiagnostics(b.t)
	return runService(b.t, mustJournal(b.t, config), store)
}

// fillBacklog answers the first round of each experiment while the service is down, and returns the partitions' ends.
func fillBacklog(b *broker, store *state.Store, experiments int, keyed bool) map[int]int64 {
	s := b.runAsShipped(store)
	requests := map[string][]string{}
	for _, name := range numbered("experiment", experiments) {
		s.create(name, fmt.Sprintf("rounds: {min_size: %d}", benchRewards/experiments))
		for _, request := range s.requests(name) {
			requests[name] = append(requests[name], request.Request)
		}
	}
	s.stop()

	producer := b.newClient(kgo.ProducerLinger(5*time.Millisecond), kgo.ProducerBatchCompression(kgo.NoCompression()))
	random := rand.New(rand.NewPCG(1, 2))
	for name, open := range requests {
		// A round is a multiple of its arms, so it may ask for a few more.
		for i := range (benchRewards/experiments + len(open) - 1) / len(open) * len(open) {
			record := &kgo.Record{Topic: b.config.Topics.Observations, Partition: int32(i / 100 % benchPartitions)}
			if keyed {
				record.Key, record.Partition = []byte(name), int32(transport.Home([]byte(name), benchPartitions))
			}
			record.Value = fmt.Appendf(nil, `{"experiment":%q,"request":%q,"id":"%016x","reward":%d}`, name, open[i%len(open)], random.Uint64(), random.IntN(2))
			producer.Produce(context.Background(), record, nil)
		}
	}
	check(b.t, producer.Flush(b.context()))
	listed, err := b.admin.ListEndOffsets(b.context(), b.config.Topics.Observations)
	check(b.t, err)
	ends := map[int]int64{}
	for partition, end := range listed[b.config.Topics.Observations] {
		if end.Offset > 0 {
			ends[int(partition)] = end.Offset
		}
	}
	return ends
}

// timeBareReaders fetches every record and does nothing with it, on all partitions at once.
func timeBareReaders(b *broker, ends map[int]int64) time.Duration {
	var readers sync.WaitGroup
	began := time.Now()
	for partition, end := range ends {
		reader := kafka.NewReader(kafka.ReaderConfig{
			Brokers: b.config.Brokers, Topic: b.config.Topics.Observations, Partition: partition,
			MaxBytes: 10 << 20, QueueCapacity: 10_000, MaxWait: 5 * time.Second,
		})
		b.t.Cleanup(func() { _ = reader.Close() })
		readers.Go(func() {
			for {
				fetched, err := reader.FetchMessage(context.Background())
				if err != nil {
					b.t.Error(err)
				}
				if err != nil || fetched.Offset == end-1 {
					return
				}
			}
		})
	}
	readers.Wait()
	return time.Since(began)
}

func timeService(b *broker, store *state.Store) time.Duration {
	began := time.Now()
	s := b.runAsShipped(store)
	defer s.stop()
	for stats := s.Stats(); stats.Accepted < benchRewards; stats = s.Stats() {
		if stats.Rejected+stats.Duplicate+stats.Late > 0 || time.Since(began) > 5*time.Minute {
			b.t.Fatalf("the service is at %+v", stats)
		}
		time.Sleep(2 * time.Millisecond)
	}
	return time.Since(began)
}

// BenchmarkRoundTrip times one write: into the journal, back out, applied, synced and answered.
func BenchmarkRoundTrip(b *testing.B) {
	s := newBroker(b, benchPartitions).runAsShipped(diskStore(b))
	s.create("ads", "rounds: {min_size: 100000000}")
	request := s.requests("ads")[0].Request
	for i := 0; b.Loop(); i++ {
		s.post([]string{fmt.Sprintf(`{"experiment":"ads","request":%q,"id":"%d","reward":1}`, request, i)})
	}
}

// BenchmarkTakeover times a whole snapshot of 256 MB that does not compress, and its restoring on an empty disk.
func BenchmarkTakeover(b *testing.B) {
	const megabytes = 256
	var saving, restoring time.Duration
	for range b.N {
		cluster := newBroker(b, 1)
		onDisk := func() *archive {
			in := cluster.newInstance(onStore(diskStore(b)))
			check(b, in.open(cluster.context()))
			return in.archive(0)
		}
		old, random, value := onDisk(), rand.NewChaCha8([32]byte{}), make([]byte, 10_000)
		for range megabytes {
			values := make([]string, 100)
			for i := range values {
				_, _ = random.Read(value)
				values[i] = string(value)
			}
			old.apply(b, values...)
		}
		began := time.Now()
		check(b, old.Save(b.Context()))
		saving += time.Since(began)

		next := onDisk()
		began = time.Now()
		check(b, next.Restore(b.Context()))
		restoring += time.Since(began)
		if next.Partition.Position() != old.Partition.Position() {
			b.Fatal("the snapshot was not restored")
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(b.N*megabytes)/saving.Seconds(), "saved-MB/s")
	b.ReportMetric(float64(b.N*megabytes)/restoring.Seconds(), "restored-MB/s")
}
