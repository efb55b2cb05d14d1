package state

import (
	"bytes"

	"github.com/cockroachdb/pebble/v2"
)

// maxChanges bounds the memory for tracking. Past it the next snapshot is whole.
const maxChanges = 2 << 20

// changes lists what has been written since a snapshot. Nil means that nobody is keeping track.
type changes struct {
	// log holds, as a snapshot's operations and in order, the deleted ranges and what SetLast wrote. That spares a lookup for each.
	log    [][]byte
	logged int
	// keys holds the others. A snapshot reads their last values, and puts them after the log.
	keys map[string]struct{}
}

func (c *changes) with(batch *pebble.Batch, dataPrefix []byte) *changes {
	skip := len(dataPrefix) - 1
	return c.visit(batch, func(kind pebble.InternalKeyKind, key, value []byte) {
		switch {
		case !bytes.HasPrefix(key, dataPrefix):
		case kind == pebble.InternalKeyKindRangeDelete:
			c.log = append(c.log, append(appendHead(nil, opDeleteRange, key[skip:], len(value)-skip), value[skip:]...))
			c.logged++
		default:
			c.keys[string(key)] = struct{}{}
		}
	})
}

// withLast leaves out the first skip bytes of each key.
func (c *changes) withLast(batch *pebble.Batch, skip int) *changes {
	if c == nil {
		return nil
	}
	operations := make([]byte, 0, batch.Len()-skip*int(batch.Count()))
	c = c.visit(batch, func(_ pebble.InternalKeyKind, key, value []byte) {
		operations = append(appendHead(operations, opSet, key[skip:], len(value)), value...)
	})
	if c != nil {
		c.log, c.logged = append(c.log, operations), c.logged+int(batch.Count())
	}
	return c
}

// visit reads a batch, or gives up keeping track.
func (c *changes) visit(batch *pebble.Batch, see func(kind pebble.InternalKeyKind, key, value []byte)) *changes {
	if c == nil || len(c.keys)+c.logged+int(batch.Count()) > maxChanges {
		return nil
	}
	for reader := batch.Reader(); ; {
		kind, key, value, ok, err := reader.Next()
		if err != nil {
			return nil
		}
		if !ok {
			return c
		}
		see(kind, key, value)
	}
}
