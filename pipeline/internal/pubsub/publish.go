package pubsub

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// Publish gives the service's own records to the journal, and all else to the Publisher.
func (b *Bridge) Publish(topic string, messages ...*message.Message) error {
	if topic == transport.Observations || b.config.Publisher == nil {
		return b.Journal.Publish(topic, messages...)
	}
	for _, msg := range messages {
		if err := b.publish(topic, msg); err != nil {
			return err
		}
	}
	return nil
}

func (b *Bridge) publish(topic string, msg *message.Message) error {
	name, id := b.config.Prefix+topic, uuidOf(msg.Payload)
	// The context outlasts the call, for a Publisher that hands it on.
	out := message.NewMessageWithContext(b.running, id, msg.Payload)
	// A rejection's key is a sender's text, which a Pub/Sub might refuse for ever as a header.
	if topic != transport.Rejected {
		out.Metadata.Set(transport.MetaKey, msg.Metadata.Get(transport.MetaKey))
	}
	// Many Publishers ignore contexts, so at shutdown the call is left behind. Its message stays in the outbox.
	published := make(chan error, 1)
	go func() { published <- b.config.Publisher.Publish(name, out) }()
	for impatient := time.After(publishPatience); ; {
		select {
		case <-impatient:
			b.config.Logger.Warn("the Publisher has not taken a message; is a consumer not acknowledging?", "topic", name, "waited", publishPatience)
			b.note(id, fmt.Errorf("the Publisher has held a message for %q for over %v", name, publishPatience))
		case err := <-published:
			if err != nil {
				err = fmt.Errorf("the Publisher refuses a message for %q: %w", name, err)
			}
			b.note(id, err)
			return err
		case <-msg.Context().Done():
			return msg.Context().Err()
		}
	}
}

// note sets or clears what Health says of a message.
func (b *Bridge) note(id string, fault error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if delete(b.unpublished, id); fault != nil {
		b.unpublished[id] = fault
	}
}

// uuidOf is the same for every repeat of a message. It has the form of version 8, which is left to applications.
func uuidOf(payload []byte) string {
	sum := sha256.Sum256(payload)
	sum[6], sum[8] = sum[6]&0x0f|0x80, sum[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
}
