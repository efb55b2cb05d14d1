package state

import (
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// Message waits in an outbox until it has been sent.
type Message struct {
	Topic string
	Key   string
	// Partition is where the message must go, or -1 to leave that to its key.
	Partition int
	Value     []byte
}

func (m Message) append(encoded []byte) []byte {
	encoded = binary.AppendVarint(encoded, int64(m.Partition))
	for _, text := range []string{m.Topic, m.Key} {
		encoded = append(binary.AppendUvarint(encoded, uint64(len(text))), text...)
	}
	return append(encoded, m.Value...)
}

var errBadMessage = errors.New("a message in the outbox is damaged")

func decodeMessage(encoded []byte) (Message, error) {
	partition, n := binary.Varint(encoded)
	if n <= 0 {
		return Message{}, errBadMessage
	}
	encoded = encoded[n:]
	m := Message{Partition: int(partition)}
	for _, text := range []*string{&m.Topic, &m.Key} {
		size, n := binary.Uvarint(encoded)
		if n <= 0 || size > uint64(len(encoded)-n) {
			return Message{}, errBadMessage
		}
		*text, encoded = string(encoded[n:n+int(size)]), encoded[n+int(size):]
	}
	m.Value = append([]byte{}, encoded...)
	return m, nil
}

func (p *Partition) outboxKey(number uint64) []byte { return p.appendOutboxKey(nil, number) }

func (p *Partition) appendOutboxKey(out []byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64(append(append(out, p.prefix...), partOutbox), number)
}

// Unsent counts the messages in the outbox.
func (p *Partition) Unsent() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return int(p.queued - p.sent)
}

// Outbox returns the oldest unsent messages, stopping with the one that passes maxBytes.
func (p *Partition) Outbox(maxBytes int) ([]Message, error) {
	p.mu.Lock()
	low, high := p.outboxKey(p.sent), p.outboxKey(p.queued)
	p.mu.Unlock()
	var messages []Message
	var damage error
	err := scan(p.db, low, high, func(_, value []byte) bool {
		var m Message
		m, damage = decodeMessage(value)
		messages = append(messages, m)
		maxBytes -= len(value)
		return damage == nil && maxBytes > 0
	})
	return messages, errors.Join(err, damage)
}

// Sent removes the count oldest messages. A crash may bring them back, so receivers must bear repeats.
func (p *Partition) Sent(count int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	batch := p.db.NewBatch()
	defer batch.Close()
	for i := range uint64(count) {
		if err := batch.Delete(p.outboxKey(p.sent+i), nil); err != nil {
			return err
		}
	}
	if err := batch.Commit(pebble.NoSync); err != nil {
		return err
	}
	p.sent += uint64(count)
	return nil
}
