package spec

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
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
	// children moves to each item of a list or map in turn.
	children(visit func(key string) error) error
}

// open reads a document, and returns a function that makes a cursor at its root.
func open(data []byte) (func() cursor, error) {
	trimmed := bytes.TrimSpace(data)
	if bytes.HasPrefix(trimmed, []byte("{")) && json.Valid(data) {
		return func() cursor { return newJSONCursor(data) }, nil
	}
	meantJSON := bytes.HasPrefix(trimmed, []byte("{")) && bytes.HasPrefix(bytes.TrimSpace(trimmed[1:]), []byte(`"`))
	if meantJSON && len(data) > 1<<20 {
		return nil, jsonSyntaxError(data)
	}
	root, err := readYAML(data)
	if err != nil && meantJSON {
		return nil, jsonSyntaxError(data)
	}
	return func() cursor { return &yamlCursor{node: root, lineNumber: root.Line} }, err
}

func lineAt(data []byte, offset int64) int { return 1 + bytes.Count(data[:offset], []byte("\n")) }

func jsonSyntaxError(data []byte) error {
	err := json.Unmarshal(data, &struct{}{})
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return &Error{Line: lineAt(data, max(0, syntax.Offset-1)), Reason: "not valid JSON: " + syntax.Error()}
	}
	return err
}

// jsonCursor streams valid JSON, so a large spec costs little more than its result.
type jsonCursor struct {
	data    []byte
	tokens  *json.Decoder
	token   json.Token
	offset  int64
	nesting int
}

func newJSONCursor(data []byte) *jsonCursor {
	c := &jsonCursor{data: data, tokens: json.NewDecoder(bytes.NewReader(data))}
	c.tokens.UseNumber()
	c.advance()
	c.offset = c.tokens.InputOffset()
	return c
}

func (c *jsonCursor) advance() {
	c.token, _ = c.tokens.Token() // The text is known to be valid.
	switch c.token {
	case json.Delim('{'), json.Delim('['):
		c.nesting++
	case json.Delim('}'), json.Delim(']'):
		c.nesting--
	}
}

func (c *jsonCursor) value() (shape, string) {
	switch token := c.token.(type) {
	case string:
		return scalar, token
	case json.Number:
		return scalar, string(token)
	case bool:
		return scalar, strconv.FormatBool(token)
	case json.Delim:
		if token == '{' {
			return mapping, ""
		}
		return list, ""
	}
	return null, ""
}

func (c *jsonCursor) line() int { return lineAt(c.data, c.offset) }

func (c *jsonCursor) children(visit func(key string) error) error {
	keyed, level := c.token == json.Delim('{'), c.nesting
	for c.tokens.More() {
		c.advance()
		c.offset = c.tokens.InputOffset()
		key := ""
		if keyed {
			key, _ = c.token.(string)
			c.advance()
		}
		if err := visit(key); err != nil {
			return err
		}
		for c.nesting > level {
			c.advance()
		}
	}
	c.advance()
	return nil
}

func readYAML(data []byte) (*yaml.Node, error) {
	if countYAMLValues(data) > maxYAMLValues {
		return nil, &Error{Reason: fmt.Sprintf("more than %d values, the limit for YAML; write a spec this large as JSON", maxYAMLValues)}
	}
	var root *yaml.Node
	for documents := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var document yaml.Node
		switch err := documents.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, ErrEmpty
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, yamlSyntaxError(data, err)
		case document.Content[0].Tag == "!!null":
		case root != nil:
			return nil, &Error{Line: document.Line, Reason: "a second document begins here; a file holds one"}
		default:
			root = document.Content[0]
		}
	}
}

// countYAMLValues estimates the size of the tree from its punctuation, since the parser cannot be stopped midway.
func countYAMLValues(data []byte) int {
	n := 0
	for i, b := range data {
		spaced := i+1 == len(data) || data[i+1] <= ' ' || data[i+1] >= 0x80
		switch {
		case b == ',' || b == '[' || b == '{' || b == '-' && spaced:
			n++
		case (b == ':' || b == '?') && spaced:
			n += 2
		}
	}
	return n
}

func yamlSyntaxError(data []byte, err error) error {
	e := &Error{Reason: strings.TrimPrefix(err.Error(), "yaml: ")}
	if _, scanErr := fmt.Sscanf(e.Reason, "line %d:", &e.Line); scanErr == nil {
		_, e.Reason, _ = strings.Cut(e.Reason, ": ")
	}
	e.Reason = fmt.Sprintf("not valid YAML: %.200s", e.Reason)
	for _, indent := range []struct{ mark, name string }{{"\t", "a tab"}, {"\u00a0", "a no-break space"}} {
		if i := bytes.Index(data, []byte("\n"+indent.mark)); i >= 0 {
			e.Reason += fmt.Sprintf("; line %d is indented with %s, and YAML needs spaces", lineAt(data, int64(i+1)), indent.name)
		}
	}
	return e
}

type yamlCursor struct {
	node       *yaml.Node
	lineNumber int
	depth      int
	// aliased is set beneath an alias, where each value adds to expanded.
	aliased  bool
	expanded int
}

func (c *yamlCursor) value() (shape, string) {
	switch {
	case c.node.Kind == yaml.MappingNode:
		return mapping, ""
	case c.node.Kind == yaml.SequenceNode:
		return list, ""
	case c.node.Tag == "!!null":
		return null, c.node.Value
	}
	return scalar, c.node.Value
}

func (c *yamlCursor) line() int { return c.lineNumber }

// enter runs visit with the cursor on a node, or on what it is an alias of.
func (c *yamlCursor) enter(node *yaml.Node, line int, visit func() error) error {
	outer, outerLine, outerAliased := c.node, c.lineNumber, c.aliased
	if node.Kind == yaml.AliasNode {
		node, c.aliased = node.Alias, true
	}
	if c.aliased {
		if c.expanded += 32 + len(node.Value); c.expanded > maxAliasBytes {
			return &Error{Line: line, Reason: fmt.Sprintf("aliases expand to more than %d MiB, the limit", maxAliasBytes>>20)}
		}
	}
	if c.depth == maxDepth {
		return &Error{Line: line, Reason: fmt.Sprintf("nested more than %d deep, the limit", maxDepth)}
	}
	c.node, c.lineNumber = node, line
	c.depth++
	err := visit()
	c.depth--
	c.node, c.lineNumber, c.aliased = outer, outerLine, outerAliased
	return err
}

func (c *yamlCursor) children(visit func(key string) error) error {
	items := c.node.Content
	if c.node.Kind == yaml.SequenceNode {
		for _, item := range items {
			if err := c.enter(item, item.Line, func() error { return visit("") }); err != nil {
				return err
			}
		}
		return nil
	}
	var merge *yaml.Node
	for i := 0; i < len(items); i += 2 {
		key := items[i]
		if key.Tag == "!!merge" && merge == nil {
			merge = items[i+1]
			continue
		}
		if err := c.enter(items[i+1], key.Line, func() error { return visit(keyText(key)) }); err != nil {
			return err
		}
	}
	if merge == nil {
		return nil
	}
	seen := map[string]bool{}
	for i := 0; i < len(items); i += 2 {
		seen[keyText(items[i])] = true
	}
	return c.enter(merge, merge.Line, func() error {
		return c.merged(func(key string) error {
			if seen[key] {
				return nil
			}
			seen[key] = true
			return visit(key)
		})
	})
}

// merged visits the keys that the value of a << key brings.
func (c *yamlCursor) merged(visit func(key string) error) error {
	switch c.node.Kind {
	case yaml.MappingNode:
		return c.children(visit)
	case yaml.SequenceNode:
		return c.children(func(string) error { return c.merged(visit) })
	}
	return &Error{Line: c.lineNumber, Reason: "<< needs a map to merge"}
}

func keyText(key *yaml.Node) string {
	if key.Kind == yaml.AliasNode {
		return key.Alias.Value
	}
	return key.Value
}

// locate returns the line of the value at p, or of as much of p as is written. It is 0 if none is.
func locate(c cursor, p path) (line int) {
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
