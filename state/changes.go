package state

import (
	"bytes"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// maxChanges bounds the memory for tracking. Past it the next snapshot is whole.
	maxChanges = 2 << 20
	// maxRecent keeps a map within the processor's cache. One of all the keys costs several times as much for each.
	maxRecent = 1 << 15
)

// changes lists what has been written since a snapshot. Nil means that nobody is keeping track.
type changes struct {
	// log holds, as a snapshot's operations and in order, the deleted ranges and what SetLast wrote. That spares a lookup for each.
	log    [][]byte
	logged int
	// keys holds the others. A snapshot reads their last values, and puts them after the log.
	keys []string
	// recent holds the latest keys, so that one which every batch writes is seldom listed again. A batch that would flood it passes it by.
	recent map[string]struct{}
}

func (c *changes) note(key []byte) {
	if _, listed := c.recent[string(key)]; listed {
		return
	}
	if len(c.recent) == maxRecent {
		clear(c.recent)
	}
	kept := string(key)
	c.keys, c.recent[kept] = append(c.keys, kept), struct{}{}
}

func (c *changes) with(batch *pebble.Batch, dataPrefix []byte) *changes {
	skip, large := len(dataPrefix)-1, batch.Count() > maxRecent
	return c.visit(batch, func(kind pebble.InternalKeyKind, key, value []byte) {
		switch {
		case !bytes.HasPrefix(key, dataPrefix):
		case kind == pebble.InternalKeyKindRangeDelete:
			c.log = append(c.log, append(appendHead(nil, opDeleteRange, key[skip:], len(value)-skip), value[skip:]...))
			c.logged++
		case large:
			c.keys = append(c.keys, string(key))
		default:
			c.note(key)
		}
	})
}

func (c *changes) withLast(batch *pebble.Batch, dataPrefix []byte) *changes {
	var operations []byte
	c = c.visit(batch, func(_ pebble.InternalKeyKind, key, value []byte) {
		if !bytes.HasPrefix(key, dataPrefix) {
			return
		}
		if operations == nil {
			operations = make([]byte, 0, batch.Len())
		}
		operations = append(appendHead(operations, opSet, key[len(dataPrefix)-1:], len(value)), value...)
		c.logged++
	})
	if c != nil && operations != nil {
		c.log = append(c.log, operations)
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
