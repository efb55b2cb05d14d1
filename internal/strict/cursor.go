package strict

import (
	"bytes"
	"encoding/json"
	"io"
	"regexp"
)

type shape string

const (
	null    shape = "nothing"
	scalar  shape = "a single value"
	list    shape = "a list"
	mapping shape = "a map"
)

// cursor stands on one value of a document. Scalars stay text, so that an arm named no or 007 keeps its name.
type cursor interface {
	value() (shape, string)
	line() int
	// size counts the items of a list.
	size() int
	// children moves to each item of a list or map in turn.
	children(visit func(key string) error) error
}

var startOfJSON = regexp.MustCompile(`^\s*(\{\s*["/]|//)`)

// open reads a document, and returns a function that makes a cursor at its root.
func open(data []byte) (func() cursor, error) {
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) && json.Valid(data) {
		return func() cursor { return newJSONCursor(data) }, nil
	}
	meantJSON := startOfJSON.Match(data)
	if meantJSON && len(data) > 1<<20 {
		return nil, jsonSyntaxError(data)
	}
	nodes, root, err := readYAML(data)
	if err != nil && meantJSON {
		return nil, jsonSyntaxError(data)
	}
	return func() cursor { return &yamlCursor{tree: nodes, node: root, written: root} }, err
}

func lineAt(data []byte, offset int64) int { return 1 + bytes.Count(data[:offset], []byte("\n")) }

// locate returns the line of the value at p, or of as much of p as is written. It is 0 if none is.
func locate(c cursor, p Path) (line int) {
	if kind, _ := c.value(); len(p) == 0 || kind != mapping && kind != list {
		return 0
	}
	position := 0
	_ = c.children(func(key string) error {
		if p[0] != key && p[0] != position {
			position++
			return nil
		}
		line = c.line()
		if deeper := locate(c, p[1:]); deeper > 0 {
			line = deeper
		}
		return io.EOF // Found.
	})
	return line
}
