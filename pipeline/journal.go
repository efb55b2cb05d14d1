package pipeline

import (
	"context"
	"crypto/rand"
	"strconv"
	"sync"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

const (
	journalIdentity = "a service without brokers"
	keySetting      = "key"
	journalBatch    = 4 << 20
)

// journal is the log of a service that has no broker. Platforms poll it for requests, so it publishes nothing else.
type journal struct {
	host       transport.Host
	partitions []*state.Partition
	appended   []chan struct{}
	readers    sync.WaitGroup
}

func (j *journal) Open(_ context.Context, store *state.Store, host transport.Host) (transport.Layout, error) {
	layout := transport.Layout{Homes: transport.DefaultHomes}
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
		p, err := store.Partition(number)
		if err != nil {
			return layout, err
		}
		j.partitions, j.appended = append(j.partitions, p), append(j.appended, make(chan struct{}, 1))
	}
	return layout, nil
}

func (j *journal) Subscribe(ctx context.Context, _ string) (<-chan *message.Message, error) {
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

func (j *journal) deliver(ctx context.Context, number int, batches chan<- *message.Message) {
	for {
		batch, next := transport.NewBatch(number, 0), int64(0)
		err := j.partitions[number].Journal(func(offset int64, record []byte) bool {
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
			case <-j.appended[number]:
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
		case <-msg.Nacked():
			return
		case <-ctx.Done():
			return
		}
	}
}

func (j *journal) Publish(topic string, messages ...*message.Message) error {
	if topic != transport.Observations {
		return nil
	}
	for _, msg := range messages {
		number, err := strconv.Atoi(msg.Metadata.Get(transport.MetaPartition))
		if err == nil {
			err = j.partitions[number].Append(msg.Payload)
		}
		if err != nil {
			return err
		}
		signal(j.appended[number])
	}
	return nil
}

// Barrier has nothing to wait for, since every write goes straight to its home.
func (j *journal) Barrier(context.Context) error { return nil }

func (j *journal) Holds(int) bool { return true }

func (j *journal) Owner(context.Context, int) string { return "" }

func (j *journal) Health() error { return nil }

func (j *journal) Close() error {
	j.readers.Wait()
	return nil
}
