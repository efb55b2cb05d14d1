package engine

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/klauspost/compress/s2"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

const (
	// bundleSize leaves room for one more message, so that a bundle is never cut into parts.
	bundleSize = control.MaxPart - 2*observation.MaxSize
	// maxEcho is how much of a rejected message is sent back.
	maxEcho = 4 << 10
	// maxUnreadable keeps one record of stray text from flooding the rejected topic.
	maxUnreadable = 100
)

// intake reads observations, and brings each to its experiment: here, or by a forward to its home.
type intake struct {
	turn    *turn
	catalog *catalog
	parser  observation.Parser
	// taken is the head's Forwarded, and forwards holds what the batch in hand has for each other home.
	taken    map[int]control.Position
	forwards map[int]control.Bundle
}

// takeProduced takes a record that a platform wrote to this partition.
func (in *intake) takeProduced(at control.Position, record []byte) {
	o, err := in.parser.Parse(record)
	if err == nil {
		in.route(at, record, o, nil)
		return
	}
	messages, err := observation.Split(record)
	if err != nil {
		in.route(at, record, &observation.Observation{}, err)
	}
	unreadable := 0
	for i, message := range messages {
		at[2] = int64(i)
		o, err := in.parser.Parse(message)
		if len(o.Experiment) == 0 {
			if unreadable++; unreadable > maxUnreadable {
				in.turn.effects.Verdicts[rejected]++
				continue
			}
		}
		in.route(at, message, o, err)
	}
	if unreadable > maxUnreadable {
		at[2] = 0
		in.publishRejection(in.turn.Partition, at, nil, record, fmt.Errorf("%d more lines of this record name no experiment", unreadable-maxUnreadable))
	}
}

// Forwards reports whether applying a record might send some of it to another partition.
func (c Config) Forwards(record []byte) bool {
	if control.Is(record) {
		return false
	}
	var parser observation.Parser
	elsewhere := func(message []byte) bool {
		o, _ := parser.Parse(message) // A faulty one is rejected at its home.
		return len(o.Experiment) > 0 && c.Home(o.Experiment) != c.Partition
	}
	if o, err := parser.Parse(record); err == nil {
		return c.Home(o.Experiment) != c.Partition
	}
	messages, _ := observation.Split(record)
	return slices.ContainsFunc(messages, elsewhere)
}

func (in *intake) route(at control.Position, message []byte, o *observation.Observation, malformed error) {
	if len(o.Experiment) > 0 && in.catalog.loaded[string(o.Experiment)] == nil {
		if home := in.turn.Home(o.Experiment); home != in.turn.Partition {
			if in.forwards[home] = in.forwards[home].Add(at, message); len(in.forwards[home]) > bundleSize {
				in.sendForward(home)
			}
			return
		}
	}
	if _, err := in.observe(o, malformed); err != nil {
		in.publishRejection(in.turn.Partition, at, o.Experiment, message, err)
	}
}

func (in *intake) sendForward(home int) {
	t := in.turn
	c := &control.Command{Kind: control.Forward, Source: t.Partition, Messages: in.forwards[home]}
	// Rewards repeat most of their text, and each byte is signed, stored, sent and fetched.
	if packed := s2.EncodeSnappy(nil, c.Messages); len(packed) < len(c.Messages)/2 {
		c.Messages, c.Packed = nil, packed
	}
	for _, record := range t.Key.Seal(home, c) {
		t.effects.Messages = append(t.effects.Messages, Message{Topic: Observations, Partition: home, Value: record})
	}
	delete(in.forwards, home)
}

func (in *intake) sendForwards() {
	for _, home := range slices.Sorted(maps.Keys(in.forwards)) {
		in.sendForward(home)
	}
}

// takeForwarded drops repeats by their position. That is enough, because every owner of the source sends in order.
func (in *intake) takeForwarded(c *control.Command) {
	if c.Packed != nil {
		var err error
		if c.Messages, err = s2.Decode(nil, c.Packed); err != nil {
			in.turn.Fail(fmt.Errorf("the messages forwarded from partition %d: %w", c.Source, err))
			return
		}
	}
	last, started := in.taken[c.Source]
	for at, message := range c.Messages.All() {
		if started && slices.Compare(at[:], last[:]) <= 0 {
			continue
		}
		last, started = at, true
		o, err := in.parser.Parse(message)
		if _, err := in.observe(o, err); err != nil {
			in.publishRejection(c.Source, at, o.Experiment, message, err)
		}
	}
	in.taken[c.Source] = last
}

// takePosted applies observations whose sender waits for the receipt.
func (in *intake) takePosted(messages control.Bundle) (receipt api.Receipt) {
	for at, message := range messages.All() {
		switch v, err := in.observe(in.parser.Parse(message)); v {
		case accepted:
			receipt.Accepted++
		case duplicate:
			receipt.Duplicate++
		case late:
			receipt.Late++
		default:
			receipt.Rejected = append(receipt.Rejected, api.Rejection{Index: int(at[2]), Reason: err.Error()})
		}
	}
	return receipt
}

// observe applies an observation at its home. The error is the reason for a rejection.
func (in *intake) observe(o *observation.Observation, err error) (verdict, error) {
	v := rejected
	if e := in.catalog.find(o.Experiment); e != nil {
		v, err = e.observe(o, err)
	} else if err == nil {
		err = fmt.Errorf("there is no experiment %.120q", o.Experiment)
	}
	in.turn.effects.Verdicts[v]++
	return v, err
}

// rejection is a message of the rejected topic.
type rejection struct {
	Type       string `json:"type"`
	Experiment string `json:"experiment,omitempty"`
	Reason     string `json:"reason"`
	Source     string `json:"source,omitempty"`
	Partition  int    `json:"partition"`
	Offset     int64  `json:"offset"`
	Index      int64  `json:"index,omitempty"`
	Payload    string `json:"payload"`
	Truncated  bool   `json:"truncated,omitempty"`
}

func (in *intake) publishRejection(partition int, at control.Position, name, message []byte, reason error) {
	r := newRejection(partition, at, name, message, reason)
	in.turn.publish(Rejected, r.Experiment, in.turn.json(r))
}

func newRejection(partition int, at control.Position, name, message []byte, reason error) rejection {
	const maxName = 200
	return rejection{
		Type: "rejected", Experiment: strings.ToValidUTF8(string(name[:min(len(name), maxName)]), "\ufffd"), Reason: reason.Error(),
		Partition: partition, Offset: at[1], Index: at[2],
		Payload: string(bytes.ToValidUTF8(message[:min(len(message), maxEcho)], []byte("\ufffd"))), Truncated: len(message) > maxEcho,
	}
}
