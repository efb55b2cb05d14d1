package observation

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// MaxCount is the most messages in one body.
const MaxCount = 1_000_000

// ErrTooMany refuses a body with more than MaxCount messages.
var ErrTooMany = fmt.Errorf("the body holds more than %d messages; send them in several", MaxCount)

// Split cuts a body into its messages: one, an array of them, or one on each line.
// It does not parse them, so that a bad one, such as a NaN in an array, does not take the others with it.
func Split(body []byte) ([][]byte, error) {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	switch {
	case len(body) == 0:
		return nil, errors.New("the message is empty")
	case body[0] == '[':
		return splitArray(body)
	case !bytes.ContainsAny(body, "\r\n") || json.Valid(body):
		return [][]byte{body}, nil
	}
	var messages [][]byte
	for line := range bytes.FieldsFuncSeq(body, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			messages = append(messages, line)
		}
		if len(messages) > MaxCount {
			return nil, ErrTooMany
		}
	}
	return messages, nil
}

func splitArray(body []byte) ([][]byte, error) {
	var messages [][]byte
	depth, start := 0, 1
	for i := 0; i < len(body); i++ {
		switch body[i] {
		case '"':
			for i++; i < len(body) && body[i] != '"'; i++ {
				if body[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			depth++
		case ',':
			if depth == 1 {
				messages, start = append(messages, bytes.TrimSpace(body[start:i])), i+1
			}
			if len(messages) == MaxCount {
				return nil, ErrTooMany
			}
		case ']', '}':
			if depth--; depth > 0 {
				continue
			}
			if i < len(body)-1 || body[i] != ']' {
				return nil, errors.New("the body is not valid JSON: its brackets do not match, or something follows the array")
			}
			if last := bytes.TrimSpace(body[start:i]); len(last) > 0 || len(messages) > 0 {
				messages = append(messages, last)
			}
			return messages, nil
		}
	}
	return nil, errors.New("the body is not valid JSON: the array is cut short")
}
