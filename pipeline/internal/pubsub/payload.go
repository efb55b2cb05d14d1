package pubsub

import (
	"bytes"
	"fmt"

	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// maxPayload is also the limit of a body over HTTP.
const maxPayload = 64 << 20

// describeHuge stands in for a payload that is too large to store. It is not JSON, so it is rejected and echoed.
func describeHuge(payload []byte) []byte {
	return fmt.Appendf(nil, "a payload of %d bytes, over the limit of %d, which began %q", len(payload), maxPayload, payload[:512])
}

// divide makes a record for each home of a payload's experiments. Left to be forwarded, a message could be overtaken
// by a later one that went straight home. What names no experiment stays with the first that does, to be rejected.
func divide(parser *observation.Parser, payload []byte, homes int) map[int][]byte {
	if o, err := parser.Parse(payload); err == nil {
		return map[int][]byte{transport.Home(o.Experiment, homes): payload}
	}
	messages, _ := observation.Split(payload) // The journal's reader meets the same error, and rejects the record.
	first, mixed := -1, false
	homeOf := make([]int, len(messages))
	for i, message := range messages {
		homeOf[i] = -1
		if o, _ := parser.Parse(message); len(o.Experiment) > 0 {
			if homeOf[i] = transport.Home(o.Experiment, homes); first < 0 {
				first = homeOf[i]
			}
			mixed = mixed || homeOf[i] != first
		}
	}
	if !mixed {
		return map[int][]byte{max(first, 0): payload}
	}

	// Each record keeps the payload's form, and so splits into the same messages again.
	opening, separator, closing := "\n", "\n", ""
	if bytes.TrimSpace(bytes.TrimPrefix(payload, []byte("\ufeff")))[0] == '[' {
		opening, separator, closing = "[", ",", "]"
	}
	records := map[int][]byte{}
	for i, home := range homeOf {
		if home < 0 {
			home = first
		}
		before := separator
		if records[home] == nil {
			before = opening
		}
		records[home] = append(append(records[home], before...), messages[i]...)
	}
	for home, record := range records {
		records[home] = append(record, closing...)
	}
	return records
}
