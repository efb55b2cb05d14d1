package pipeline

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

const (
	sendBytes = 4 << 20
	// A failed send is tried again after a wait that doubles from firstRetry to lastRetry.
	firstRetry = 50 * time.Millisecond
	lastRetry  = 2 * time.Second
)

func outgoing(ctx context.Context, key string, partition int, value []byte) *message.Message {
	msg := message.NewMessage("", value)
	msg.SetContext(ctx)
	msg.Metadata.Set(transport.MetaKey, key)
	if partition >= 0 {
		msg.Metadata.Set(transport.MetaPartition, strconv.Itoa(partition))
	}
	return msg
}

// mustDrain says that a partition has to send some of its outbox before it applies more. It never waits for the
// caller's Publisher, which may itself be waiting for a platform's reply to be applied.
func (s *Service) mustDrain(p *partition) bool {
	return !s.publishes && p.unsent.Load() > maxUnsent+p.burst.Load()
}

// sendOutbox publishes what a partition has committed, in order, until the partition is released.
func (s *Service) sendOutbox(p *partition) {
	for {
		// In this order, the count covers all that the position's records caused.
		next := p.store.Position().Next
		for left := p.store.Unsent(); left > 0; {
			count, err := s.sendSome(p)
			if p.ctx.Err() != nil {
				return
			}
			if err != nil {
				host{s}.Halt(p.number, err)
				return
			}
			left -= count
			p.unsent.Store(int64(p.store.Unsent()))
			signal(p.sent)
		}
		p.flushed.Store(next)
		p.unsent.Store(int64(p.store.Unsent()))
		signal(p.sent)
		select {
		case <-p.committed:
		case <-p.ctx.Done():
			return
		}
	}
}

func (s *Service) sendSome(p *partition) (int, error) {
	messages, err := p.store.Outbox(sendBytes)
	if err != nil {
		return 0, err
	}
	byTopic := map[string][]state.Message{}
	for _, m := range messages {
		byTopic[m.Topic] = append(byTopic[m.Topic], m)
	}
	// Cancels go before the result that caused them.
	for _, topic := range []string{transport.Observations, transport.Requests, transport.Results, transport.Rejected} {
		size := len(messages)
		if s.publishes {
			// Nobody knows how many the caller's Publisher takes at once, or how far a failed call got.
			size = 1
		}
		for some := range slices.Chunk(byTopic[topic], max(size, 1)) {
			if err := s.publishUntilSent(p, topic, some); err != nil {
				return 0, err
			}
		}
	}
	return len(messages), p.store.Sent(len(messages))
}

func (s *Service) publishUntilSent(p *partition, topic string, messages []state.Message) error {
	for wait := firstRetry; ; wait = min(2*wait, lastRetry) {
		err := s.publishAsOwner(p, topic, messages)
		if err == nil || p.ctx.Err() != nil {
			return err
		}
		if errors.Is(err, errNotHeld) {
			wait = firstRetry / 2
		} else {
			s.logger.Warn("messages could not be published, and will be tried again", "topic", topic, "partition", p.number, "cause", err)
		}
		select {
		case <-time.After(wait):
		case <-p.ctx.Done():
			return p.ctx.Err()
		}
	}
}

var errNotHeld = errors.New("another instance may own the partition")

// publishAsOwner gives up while the partition may be another's. An owner that was paused or cut off would otherwise
// publish old requests and results after its successor's newer ones.
func (s *Service) publishAsOwner(p *partition, topic string, messages []state.Message) error {
	if !s.journal.Holds(p.number) {
		return errNotHeld
	}
	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, cancel := context.WithCancelCause(p.ctx)
	defer cancel(nil)
	watcher.Go(func() {
		every(ctx, tickPeriod, func() {
			if !s.journal.Holds(p.number) {
				cancel(errNotHeld)
			}
		})
	})
	batch := make([]*message.Message, len(messages))
	for i, m := range messages {
		batch[i] = outgoing(ctx, m.Key, m.Partition, m.Value)
	}
	if err := s.journal.Publish(topic, batch...); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}
