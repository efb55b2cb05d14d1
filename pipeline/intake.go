package pipeline

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/klauspost/compress/s2"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// verdict is what became of an observation.
type verdict int

const (
	accepted verdict = iota
	duplicate
	late
	rejected
	verdictCount
)

const (
	// bundleSize leaves room for one more message, so that a bundle is never cut into parts.
	bundleSize = control.MaxPart - 2*observation.MaxSize
	// maxEcho is how much of a rejected message is sent back.
	maxEcho = 4 << 10
	// maxUnreadable keeps one record of stray text from flooding the rejected topic.
	maxUnreadable = 100
)

// applyProduced takes a record that a platform wrote to this partition, which may not be its home.
func (m *machine) applyProduced(place control.Place, value []byte) {
	o, err := m.parser.Parse(value)
	if err == nil {
		m.route(place, value, o, nil)
		return
	}
	messages, err := observation.Split(value)
	if err != nil {
		m.route(place, value, &observation.Observation{}, err)
	}
	unreadable := 0
	for i, message := range messages {
		place[2] = int64(i)
		o, err := m.parser.Parse(message)
		if len(o.Experiment) == 0 {
			if unreadable++; unreadable > maxUnreadable {
				m.outcome.verdicts[rejected]++
				continue
			}
		}
		m.route(place, message, o, err)
	}
	if unreadable > maxUnreadable {
		place[2] = 0
		m.publishRejection(m.number, place, nil, value, fmt.Errorf("%d more lines of this record name no experiment", unreadable-maxUnreadable))
	}
}

func (m *machine) route(place control.Place, message []byte, o *observation.Observation, malformed error) {
	if len(o.Experiment) > 0 && m.loaded[string(o.Experiment)] == nil {
		if home := transport.Home(o.Experiment, m.homes); home != m.number {
			m.forward(home, place, message)
			return
		}
	}
	if _, err := m.observe(o, malformed); err != nil {
		m.publishRejection(m.number, place, o.Experiment, message, err)
	}
}

func (m *machine) forward(home int, place control.Place, message []byte) {
	bundle := m.forwards[home].Add(place, message)
	if m.forwards[home] = bundle; len(bundle) > bundleSize {
		m.sendForward(home)
	}
}

func (m *machine) sendForward(home int) {
	c := &control.Command{Kind: control.Forward, Source: m.number, Messages: m.forwards[home]}
	// Rewards repeat most of their text, and each byte is signed, stored, sent and fetched.
	if packed := s2.EncodeSnappy(nil, c.Messages); len(packed) < len(c.Messages)/2 {
		c.Messages, c.Packed = nil, packed
	}
	for _, record := range m.key.Seal(home, c) {
		m.batch.Send(state.Message{Topic: transport.Observations, Partition: home, Value: record})
	}
	delete(m.forwards, home)
}

func (m *machine) sendForwards() {
	for _, home := range slices.Sorted(maps.Keys(m.forwards)) {
		m.sendForward(home)
	}
}

// takeForwarded drops repeats by their place. That is enough, because every owner of the source sends in order.
func (m *machine) takeForwarded(c *control.Command) {
	if c.Packed != nil {
		var err error
		if c.Messages, err = s2.Decode(nil, c.Packed); err != nil {
			m.batch.Fail(fmt.Errorf("the messages forwarded from partition %d: %w", c.Source, err))
			return
		}
	}
	last, started := m.head.Forwarded[c.Source]
	for place, message := range c.Messages.All() {
		if started && slices.Compare(place[:], last[:]) <= 0 {
			continue
		}
		last, started = place, true
		o, err := m.parser.Parse(message)
		if _, err := m.observe(o, err); err != nil {
			m.publishRejection(c.Source, place, o.Experiment, message, err)
		}
	}
	m.head.Forwarded[c.Source] = last
}

// takePosted applies observations whose sender waits for the receipt.
func (m *machine) takePosted(messages control.Bundle) (receipt Receipt) {
	for place, message := range messages.All() {
		switch v, err := m.observe(m.parser.Parse(message)); v {
		case accepted:
			receipt.Accepted++
		case duplicate:
			receipt.Duplicate++
		case late:
			receipt.Late++
		default:
			receipt.Rejected = append(receipt.Rejected, Rejection{Index: int(place[2]), Reason: err.Error()})
		}
	}
	return receipt
}

// observe applies an observation at its home, and counts the verdict. The error is the reason for a rejection.
func (m *machine) observe(o *observation.Observation, err error) (verdict, error) {
	v := rejected
	if e := m.experiment(o.Experiment); e != nil {
		e.touch()
		if err == nil {
			v, err = e.observe(o)
		}
		e.count(v, err)
	} else if err == nil {
		err = fmt.Errorf("there is no experiment %.120q", o.Experiment)
	}
	m.outcome.verdicts[v]++
	return v, err
}

// rejection is a message of the rejected topic.
type rejection struct {
	Type       string `json:"type"`
	Experiment string `json:"experiment,omitempty"`
	Reason     string `json:"reason"`
	Partition  int    `json:"partition"`
	Offset     int64  `json:"offset"`
	Index      int64  `json:"index,omitempty"`
	Payload    string `json:"payload"`
	Truncated  bool   `json:"truncated,omitempty"`
}

func (m *machine) publishRejection(partition int, place control.Place, name, message []byte, reason error) {
	const maxName = 200
	r := rejection{
		Type: "rejected", Experiment: strings.ToValidUTF8(string(name[:min(len(name), maxName)]), "\ufffd"), Reason: reason.Error(),
		Partition: partition, Offset: place[1], Index: place[2],
		Payload: string(bytes.ToValidUTF8(message[:min(len(message), maxEcho)], []byte("\ufffd"))), Truncated: len(message) > maxEcho,
	}
	m.publish(transport.Rejected, r.Experiment, m.json(r))
}
