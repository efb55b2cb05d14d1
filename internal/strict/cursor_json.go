package strict

import (
	"bytes"
	"encoding/json"
	"errors"
)

func jsonSyntaxError(data []byte) error {
	err := json.Unmarshal(data, &struct{}{})
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return &Error{Line: lineAt(data, max(0, syntax.Offset-1)), Reason: "not valid JSON: " + syntax.Error()}
	}
	return err
}

// jsonCursor steps through JSON that is known to be valid, so a large spec costs little more than its result.
// It finds the tokens itself because json.Decoder.Token takes several times as long as all the rest.
type jsonCursor struct {
	data []byte
	// The token is data[start:end]. The current item, with its key, began at offset.
	start, end, offset int
	nesting            int
}

func newJSONCursor(data []byte) *jsonCursor {
	c := &jsonCursor{data: data}
	c.advance()
	c.offset = c.start
	return c
}

func (c *jsonCursor) advance() {
	for c.start = c.end; c.data[c.start] <= ' ' || c.data[c.start] == ',' || c.data[c.start] == ':'; {
		c.start++
	}
	switch c.end = c.start + 1; c.data[c.start] {
	case '{', '[':
		c.nesting++
	case '}', ']':
		c.nesting--
	case '"':
		for ; c.data[c.end] != '"'; c.end++ {
			if c.data[c.end] == '\\' {
				c.end++
			}
		}
		c.end++
	default:
		c.end += bytes.IndexAny(c.data[c.end:], ",]} \t\r\n")
	}
}

func (c *jsonCursor) value() (shape, string) {
	token := c.data[c.start:c.end]
	switch {
	case token[0] == '{':
		return mapping, ""
	case token[0] == '[':
		return list, ""
	case token[0] == 'n':
		return null, ""
	case token[0] != '"':
		return scalar, string(token)
	case bytes.IndexByte(token, '\\') < 0:
		return scalar, string(token[1 : len(token)-1])
	}
	var text string
	_ = json.Unmarshal(token, &text) // It is valid.
	return scalar, text
}

func (c *jsonCursor) line() int { return lineAt(c.data, int64(c.offset)) }

func (c *jsonCursor) size() (count int) {
	ahead := *c
	_ = ahead.children(func(string) error {
		count++
		return nil
	})
	return count
}

func (c *jsonCursor) children(visit func(key string) error) error {
	keyed, level := c.data[c.start] == '{', c.nesting
	for c.advance(); c.nesting >= level; c.advance() {
		c.offset = c.start
		key := ""
		if keyed {
			_, key = c.value()
			c.advance()
		}
		if err := visit(key); err != nil {
			return err
		}
		for c.nesting > level {
			c.advance()
		}
	}
	return nil
}
