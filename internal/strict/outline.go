package strict

import (
	"iter"

	"go.yaml.in/yaml/v3"
)

// outline stands in for the tree of a large YAML document. The library builds all of a tree before anything can be
// checked, at 200 bytes a value, and has no way to stream. An outline takes 12.
type outline struct {
	data []byte
	// pages has a mark for each value in the order written, a map's keys among them. One slice would be copied as it grew.
	pages []*[pageSize]mark
	count int
	// decoded holds the scalars that are not their own text, as the library reads them.
	decoded []decodedScalar
}

const pageSize = 1024

type markKind uint8

// What a mark's end is depends on its kind.
const (
	plainMark   markKind = iota // The offset after the text.
	quotedMark                  // The offset after the closing quote.
	decodedMark                 // An index into decoded.
	aliasMark                   // The index of the anchor's mark.
	listMark                    // The index of the mark after all that it holds.
	mapMark                     // The same.
)

type mark struct {
	offset, end uint32
	kind        markKind
}

type decodedScalar struct {
	value, tag string
	style      yaml.Style
}

func (o *outline) mark(index int) *mark { return &o.pages[index/pageSize][index%pageSize] }

func (o *outline) add(kind markKind, offset, end int) {
	if o.count%pageSize == 0 {
		o.pages = append(o.pages, new([pageSize]mark))
	}
	*o.mark(o.count) = mark{uint32(offset), uint32(end), kind}
	o.count++
}

// node makes the node for a mark, with the mark's index for a Column, and no Line or Content.
func (o *outline) node(index int) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Column: index}
	switch m := o.mark(index); m.kind {
	case plainMark:
		switch n.Value = string(o.data[m.offset:m.end]); n.Value {
		case "", "~", "null", "Null", "NULL":
			n.Tag = "!!null"
		case "<<":
			n.Tag = "!!merge"
		}
	case quotedMark:
		n.Value = string(o.data[m.offset+1 : m.end-1])
	case decodedMark:
		d := o.decoded[m.end]
		n.Value, n.Tag, n.Style = d.value, d.tag, d.style
	case aliasMark:
		n.Kind, n.Alias = yaml.AliasNode, o.node(int(m.end))
	case listMark:
		n.Kind = yaml.SequenceNode
	case mapMark:
		n.Kind = yaml.MappingNode
	}
	return n
}

func (o *outline) next(index int) int {
	if m := o.mark(index); m.kind >= listMark {
		return int(m.end)
	}
	return index + 1
}

func (o *outline) content(n *yaml.Node) iter.Seq[*yaml.Node] {
	return func(yield func(*yaml.Node) bool) {
		for i := n.Column + 1; i < o.next(n.Column) && yield(o.node(i)); i = o.next(i) {
		}
	}
}

func (o *outline) size(n *yaml.Node) (count int) {
	for i := n.Column + 1; i < o.next(n.Column); i = o.next(i) {
		count++
	}
	return count
}

func (o *outline) line(n *yaml.Node) int { return lineAt(o.data, int64(o.mark(n.Column).offset)) }
