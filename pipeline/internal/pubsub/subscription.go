package pubsub

import (
	"context"
	"errors"

	"github.com/ThreeDotsLabs/watermill/message"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// The messages in the journal that are not yet acknowledged are bounded in number and in bytes.
const (
	maxUnacked      = 8192
	maxUnackedBytes = maxPayload
)

// delivery is a message whose records are in the journal.
type delivery struct {
	message *message.Message
	size    int64
	places  []place
}

type place struct {
	partition int
	offset    int64
}

// take moves messages into the journal until it cannot go on, and says why. One goroutine appends, so the order is
// the Subscriber's. It does not wait for the acks, so all that comes during one sync shares the next.
func (b *Bridge) take(ctx context.Context, messages <-chan *message.Message) error {
	deliveries, room := make(chan delivery, maxUnacked), semaphore.NewWeighted(maxUnackedBytes)
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error {
		b.acknowledge(ctx, deliveries, room)
		return nil
	})
	tasks.Go(func() error {
		defer close(deliveries)
		var parser observation.Parser
		for {
			select {
			case msg, open := <-messages:
				if !open {
					return errors.New("the Subscriber closed it")
				}
				b.clock.arrived()
				d, err := b.append(ctx, &parser, msg, room)
				if err != nil {
					msg.Nack()
					return err
				}
				b.clock.busy(0)
				deliveries <- d
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	})
	return tasks.Wait()
}

func (b *Bridge) append(ctx context.Context, parser *observation.Parser, msg *message.Message, room *semaphore.Weighted) (delivery, error) {
	payload := msg.Payload
	if len(payload) > maxPayload {
		b.config.Logger.Warn("a payload is rejected for its size", "uuid", msg.UUID, "bytes", len(payload), "limit", maxPayload)
		payload = describeHuge(payload)
	}
	d := delivery{message: msg, size: int64(len(payload))}
	if err := room.Acquire(ctx, d.size); err != nil {
		return d, err
	}
	for home, record := range divide(parser, payload, b.homes) {
		offset, err := b.Produce(home, record)
		if err != nil {
			return d, err
		}
		d.places = append(d.places, place{home, offset})
	}
	return d, nil
}

// acknowledge answers in the order of arrival, since some Pub/Subs take an ack to cover all that came before.
func (b *Bridge) acknowledge(ctx context.Context, deliveries <-chan delivery, room *semaphore.Weighted) {
	durable := true
	for d := range deliveries {
		for _, p := range d.places {
			durable = durable && b.Await(ctx, p.partition, p.offset) == nil
		}
		if !durable {
			d.message.Nack()
			continue
		}
		b.clock.busy(1)
		d.message.Ack()
		room.Release(d.size)
	}
}
