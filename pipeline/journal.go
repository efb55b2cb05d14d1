package pipeline

import (
	"context"
	"crypto/rand"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

const (
	journalIdentity = "a service without brokers"
	keySetting      = "key"
	journalBatch    = 4 << 20
)

// storedJournal is kept in the store, for a service without Kafka. It publishes only to itself: platforms poll for
// requests, unless a pubsub.Bridge is put around it.
type storedJournal struct {
	host       transport.Host
	partitions []*journalPartition
	readers    sync.WaitGroup
}

type journalPartition struct {
	store *state.Partition
	// end is the offset of the next record to be appended, and next of the first that is not durable and applied.
	mu                sync.Mutex
	end               int64
	next              atomic.Int64
	appended, applied chan struct{}
}

func openJournalPartition(store *state.Store, number int) (*journalPartition, error) {
	stored, err := store.Partition(number)
	if err != nil {
		return nil, err
	}
	p := &journalPartition{store: stored, end: stored.Position().Next, appended: make(chan struct{}, 1), applied: make(chan struct{}, 1)}
	return p, stored.Journal(func(offset int64, _ []byte) bool {
		p.end = offset + 1
		return true
	})
}

func (j *storedJournal) Open(_ context.Context, store *state.Store, host transport.Host) (transport.Layout, error) {
	layout := transport.Layout{Homes: transport.DefaultHomes, Polled: true}
	err := transport.Adopt(store, journalIdentity)
	if err == nil {
		layout.Key, err = store.Setting(keySetting)
	}
	if err == nil && layout.Key == nil {
		layout.Key = make([]byte, 32)
		_, _ = rand.Read(layout.Key) // It never fails.
		err = store.SetSetting(keySetting, layout.Key)
	}
	if err != nil {
		return layout, err
	}
	j.host = host
	for number := range layout.Homes {
		p, err := openJournalPartition(store, number)
		if err != nil {
			return layout, err
		}
		j.partitions = append(j.partitions, p)
	}
	return layout, nil
}

func (j *storedJournal) Subscribe(ctx context.Context, _ string) (<-chan *message.Message, error) {
	batches := make(chan *message.Message)
	j.readers.Go(func() {
		defer close(batches)
		var partitions sync.WaitGroup
		for number := range j.partitions {
			partitions.Go(func() {
				defer j.host.Release(number)
				if j.host.Claim(number) == nil {
					j.deliver(ctx, number, batches)
				}
				// A halted partition stays so until the service ends.
				<-ctx.Done()
			})
		}
		partitions.Wait()
	})
	return batches, nil
}

func (j *storedJournal) deliver(ctx context.Context, number int, batches chan<- *message.Message) {
	p := j.partitions[number]
	for {
		batch, next := transport.NewBatch(number, 0), int64(0)
		err := p.store.Journal(func(offset int64, record []byte) bool {
			batch, next = batch.Add(offset, record), offset+1
			return len(batch) < journalBatch
		})
		if err != nil {
			j.host.Halt(number, err)
			return
		}
		if next == 0 {
			j.host.CaughtUp(number)
			select {
			case <-p.appended:
				continue
			case <-ctx.Done():
				return
			}
		}
		msg := batch.Message(next)
		select {
		case batches <- msg:
		case <-ctx.Done():
			return
		}
		select {
		case <-msg.Acked():
			p.next.Store(next)
			signal(p.applied)
		case <-msg.Nacked():
			return
		case <-ctx.Done():
			return
		}
	}
}

func (j *storedJournal) Publish(topic string, messages ...*message.Message) error {
	if topic != transport.Observations {
		return nil
	}
	for _, msg := range messages {
		number, err := strconv.Atoi(msg.Metadata.Get(transport.MetaPartition))
		if err == nil {
			_, err = j.Produce(number, msg.Payload)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j *storedJournal) Produce(number int, record []byte) (offset int64, err error) {
	p := j.partitions[number]
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.store.Append(record); err != nil {
		return 0, err
	}
	p.end++
	signal(p.appended)
	return p.end - 1, nil
}

func (j *storedJournal) Await(ctx context.Context, number int, offset int64) error {
	for p := j.partitions[number]; p.next.Load() <= offset; {
		select {
		case <-p.applied:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Barrier has nothing to wait for, since every write goes straight to its home.
func (j *storedJournal) Barrier(context.Context) error { return nil }

func (j *storedJournal) Holds(int) bool { return true }

func (j *storedJournal) Owner(context.Context, int) string { return "" }

func (j *storedJournal) Health() error { return nil }

func (j *storedJournal) Close() error {
	j.readers.Wait()
	return nil
}
