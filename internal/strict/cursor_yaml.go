package strict

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// tree is how the nodes of a document hang together.
type tree interface {
	content(*yaml.Node) iter.Seq[*yaml.Node]
	size(*yaml.Node) int
	line(*yaml.Node) int
}

// wholeTree is the library's.
type wholeTree struct{}

func (wholeTree) content(n *yaml.Node) iter.Seq[*yaml.Node] { return slices.Values(n.Content) }
func (wholeTree) size(n *yaml.Node) int                     { return len(n.Content) }
func (wholeTree) line(n *yaml.Node) int                     { return n.Line }

func readYAML(data []byte) (tree, *yaml.Node, error) {
	values := countYAMLValues(data)
	if values > maxYAMLValues {
		return nil, nil, &Error{Reason: fmt.Sprintf("more than %d values, the limit for YAML; write a spec this large as JSON", maxYAMLValues)}
	}
	if values > maxWholeValues {
		if o, err := readOutline(data); err == nil {
			return o, o.node(0), nil
		} else if !errors.Is(err, errRareForm) {
			return nil, nil, err
		}
	}
	root, err := readWhole(data, bytes.NewReader(data))
	return wholeTree{}, root, err
}

// readWhole has the library read data, through the reader.
func readWhole(data []byte, reader io.Reader) (*yaml.Node, error) {
	var root *yaml.Node
	for documents := yaml.NewDecoder(reader); ; {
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

func libraryError(err error) *Error {
	e := &Error{Reason: strings.TrimPrefix(err.Error(), "yaml: ")}
	if _, scanErr := fmt.Sscanf(e.Reason, "line %d:", &e.Line); scanErr == nil {
		_, e.Reason, _ = strings.Cut(e.Reason, ": ")
	}
	e.Reason = fmt.Sprintf("%.200s", e.Reason)
	return e
}

func yamlSyntaxError(data []byte, err error) *Error {
	e := libraryError(err)
	e.Reason = "not valid YAML: " + e.Reason
	if i := bytes.IndexFunc(data, func(r rune) bool { return unicode.IsControl(r) && !strings.ContainsRune("\t\n\r\u0085", r) }); i >= 0 &&
		strings.Contains(e.Reason, "control characters") {
		e.Reason += fmt.Sprintf("; line %d has one", lineAt(data, int64(i)))
	}
	e.Reason += slips(data)
	return e
}

// slips points to the usual causes of a syntax error.
func slips(data []byte) (advice string) {
	for _, slip := range []struct{ mark, advice string }{
		{"\n\t", "is indented with a tab, and YAML needs spaces"},
		{"\u00a0", "has a no-break space, which YAML does not take for a space"},
		{"```", "has a Markdown fence, which is no part of the file"},
	} {
		if i := bytes.Index(data, []byte(slip.mark)); i >= 0 {
			advice += fmt.Sprintf("; line %d %s", lineAt(data, int64(i+1)), slip.advice)
		}
	}
	return advice
}

var plainTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null"}

type yamlCursor struct {
	tree tree
	// written is the key or the item that brought node.
	node, written *yaml.Node
	depth         int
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

func (c *yamlCursor) line() int { return c.tree.line(c.written) }

func (c *yamlCursor) size() int { return c.tree.size(c.node) }

// enter runs visit with the cursor on a node, or on what it is an alias of.
func (c *yamlCursor) enter(node, written *yaml.Node, visit func() error) error {
	outer, outerWritten, outerAliased := c.node, c.written, c.aliased
	if node.Kind == yaml.AliasNode {
		node, c.aliased = node.Alias, true
	}
	if c.aliased {
		c.expanded += 32 + len(node.Value)
	}
	if c.expanded > maxAliasBytes {
		return &Error{Line: c.tree.line(written), Reason: fmt.Sprintf("aliases expand to more than %d MiB, the limit", maxAliasBytes>>20)}
	}
	// YAML takes the first word for a tag, and dropping it would change a name or empty a token.
	if node.Kind == yaml.ScalarNode && node.Style&yaml.TaggedStyle != 0 && !slices.Contains(plainTags, node.Tag) {
		return &Error{Line: c.tree.line(written), Reason: "a value that starts with ! needs quotes"}
	}
	if c.depth == maxDepth {
		return &Error{Line: c.tree.line(written), Reason: fmt.Sprintf("nested more than %d deep, the limit", maxDepth)}
	}
	c.node, c.written = node, written
	c.depth++
	err := visit()
	c.depth--
	c.node, c.written, c.aliased = outer, outerWritten, outerAliased
	return err
}

func (c *yamlCursor) children(visit func(key string) error) error {
	var key, merge *yaml.Node
	for item := range c.tree.content(c.node) {
		var err error
		switch {
		case c.node.Kind == yaml.SequenceNode:
			err = c.enter(item, item, func() error { return visit("") })
		case key == nil:
			// Only a merge lets a key come again and again, and no valid one is this long.
			if key = item; (c.aliased || key.Kind == yaml.AliasNode) && len(keyText(key)) > MaxIDLength {
				c.expanded += len(keyText(key))
			}
		case key.Tag == "!!merge" && merge == nil:
			key, merge = nil, item
		default:
			err = c.enter(item, key, func() error { return visit(keyText(key)) })
			key = nil
		}
		if err != nil {
			return err
		}
	}
	if merge == nil {
		return nil
	}
	seen, isKey := map[string]bool{}, false
	for item := range c.tree.content(c.node) {
		if isKey = !isKey; isKey {
			seen[keyText(item)] = true
		}
	}
	return c.enter(merge, merge, func() error {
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
	return &Error{Line: c.line(), Reason: "<< needs a map to merge"}
}

func keyText(key *yaml.Node) string {
	if key.Kind == yaml.AliasNode {
		return key.Alias.Value
	}
	return key.Value
}
