package strict

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// outliner finds where a document's values lie. It leaves to the library what a scalar means, unless that is its text.
// After its first error it stands at the end.
type outliner struct {
	outline
	pos int
	// lineStart is the offset of the last line that skip entered, and first that of its first token.
	lineStart, first int
	// flow counts the open brackets, and depth the open collections.
	flow, depth int
	anchors     map[string]uint32
	// anchored is the number of marks up to the last with an anchor.
	anchored int
	// library reads what is written to setAside.
	library  *yaml.Decoder
	setAside bytes.Buffer
	recalled map[string]int
	err      error
	// passed has the items before the last of each collection, and reach is how far the text was read before err.
	passed []extent
	reach  int
}

var (
	// errRareForm says that only the library can tell what a document means.
	errRareForm = errors.New("a form that the outliner does not know")
	versionLine = regexp.MustCompile(`^%YAML\s+1\.1\s*\n---\s`)
)

func readOutline(data []byte) (*outline, error) {
	r := &outliner{outline: outline{data: data}, anchors: map[string]uint32{}, recalled: map[string]int{}}
	r.library = yaml.NewDecoder(&r.setAside)
	if i := bytes.IndexFunc(data, unprintable); i >= 0 {
		r.pos = i
		r.fail("a control character, which needs an escape in double quotes")
		return nil, r.err
	}
	// The library takes these for line ends, and drops a second byte-order mark.
	if bytes.ContainsAny(data, "\u0085\u2028\u2029") || bytes.HasPrefix(data, []byte("\ufeff")) {
		return nil, errRareForm
	}
	switch r.document(); {
	case r.err != nil && !r.libraryRefuses():
		return nil, errRareForm
	case r.err != nil:
		return nil, r.err
	case r.count == 0:
		return nil, ErrEmpty
	}
	return &r.outline, nil
}

func (r *outliner) document() {
	if r.skip(); versionLine.Match(r.data[r.pos:]) {
		r.pos = r.lineEnd(r.pos)
	}
	for marked := false; ; {
		switch r.skip(); {
		case r.pos == len(r.data):
			return
		case r.atMarker(r.pos):
			r.pos, marked = r.pos+len("---"), true
		case r.count == 0:
			r.value(-1, false)
			marked = false
		case marked:
			// The library refuses a second document only at its end, so that must be reached.
			start := r.pos
			r.value(-1, false)
			r.failAt(start, "a second document begins here; a file holds one")
		default:
			r.fail("this is indented wrongly")
		}
	}
}

func unprintable(c rune) bool {
	return c < ' ' && c != '\n' && c != '\t' || 0x7f <= c && c < 0xa0 && c != 0x85 || c == 0xfffe || c == 0xffff
}

func (r *outliner) fail(reason string) { r.failAt(r.pos, reason) }

func (r *outliner) failAt(offset int, reason string) {
	if r.err == nil {
		r.err = &Error{Line: lineAt(r.data, int64(offset)), Reason: "not valid YAML: " + reason + slips(r.data)}
		r.reach = max(r.reach, r.pos)
	}
	r.pos = len(r.data)
}

func (r *outliner) unexpected() {
	if c, size := utf8.DecodeRune(r.data[r.pos:]); size > 0 {
		r.fail(fmt.Sprintf("%q cannot stand here", c))
	}
	r.fail("it ends before a bracket or a quote is closed")
}

// at returns 0 past the end.
func (r *outliner) at(i int) byte {
	if i < len(r.data) {
		return r.data[i]
	}
	return 0
}

func (r *outliner) blank(i int) bool { return r.at(i) <= ' ' }

// sign reports whether an indicator stands at i. Within brackets, only a dash needs a blank after it.
func (r *outliner) sign(i int, c byte) bool {
	return r.at(i) == c && (r.blank(i+1) || r.flow > 0 && c != '-')
}

func (r *outliner) atMarker(i int) bool {
	return (i == 0 || r.at(i-1) == '\n') && r.blank(i+3) && (bytes.HasPrefix(r.data[i:], []byte("---")) || bytes.HasPrefix(r.data[i:], []byte("...")))
}

// span passes over the bytes that are in the set.
func (r *outliner) span(i int, set string) int {
	for strings.IndexByte(set, r.at(i)) >= 0 {
		i++
	}
	return i
}

func (r *outliner) lineEnd(i int) int {
	if n := bytes.IndexByte(r.data[i:], '\n'); n >= 0 {
		return i + n
	}
	return len(r.data)
}

// skip goes to the next token.
func (r *outliner) skip() {
	for fresh := r.pos == r.first; ; {
		switch r.at(r.pos) {
		case '\n':
			r.pos++
			r.lineStart, fresh = r.pos, true
		case '#':
			r.pos = r.lineEnd(r.pos)
		case ' ', '\t':
			r.pos++
		default:
			if fresh {
				r.first = r.pos
			}
			if fresh && r.flow == 0 && r.pos < len(r.data) && bytes.IndexByte(r.data[r.lineStart:r.pos], '\t') >= 0 {
				r.fail("a tab cannot stand here")
			}
			return
		}
	}
}

// column is that of the next token if it begins a line. It is -1 at the end of the document, and huge in mid-line.
func (r *outliner) column() int {
	switch r.skip(); {
	case r.pos == len(r.data) || r.atMarker(r.pos):
		return -1
	case r.pos != r.first:
		return len(r.data)
	}
	return r.pos - r.lineStart
}

// collection gives fill its index in passed.
func (r *outliner) collection(kind markKind, fill func(level int)) {
	index := r.count
	r.add(kind, r.pos, 0)
	if r.depth++; r.depth > 10_000 {
		r.fail("exceeded max depth of 10000")
	}
	r.passed = append(r.passed, extent{})
	fill(len(r.passed) - 1)
	r.depth--
	r.mark(index).end = uint32(r.count)
}

// value reads one that is indented beyond the block around it. That block is a map if keyed is set.
func (r *outliner) value(indent int, keyed bool) {
	// After a dash, a block may begin in mid-line.
	inline := indent >= 0 && !keyed
	for tag, after := "", r.pos; ; inline = false {
		column := r.column()
		block := r.flow == 0 && (inline || r.pos == r.first)
		switch c := r.at(r.pos); {
		case block && r.sign(r.pos, '-') && (column > indent || keyed && column == indent):
			r.blockList(r.pos - r.lineStart)
		case column < 0 || r.flow == 0 && column <= indent || r.flow > 0 && strings.IndexByte(",]}:", c) >= 0:
			r.scalar(tag, after, after, "")
		case block && (r.sign(r.pos, '?') || r.keyEnd() > 0):
			r.blockMap(r.pos - r.lineStart)
		case c == '&' || c == '!':
			tag = r.property(tag)
			after = r.pos
			continue
		case c == '[' || c == '{':
			r.bracketed()
		default:
			r.leaf(tag, indent)
		}
		return
	}
}

const nameBytes = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

// nameEnd finds the end of the anchor, alias or tag at i.
func (r *outliner) nameEnd(i int) int {
	if r.at(i) == '!' {
		return r.span(i, nameBytes+"!:/.,")
	}
	return r.span(i+1, nameBytes)
}

// property reads an anchor or a tag, and returns the tag so far.
func (r *outliner) property(tag string) string {
	start := r.pos
	r.pos = r.nameEnd(start)
	switch name := string(r.data[start:r.pos]); {
	case name == "&" || !r.blank(r.pos):
		r.unexpected()
	case name[0] == '&' && r.anchored <= r.count:
		r.anchors[name[1:]], r.anchored = uint32(r.count), r.count+1
	case name[0] == '!' && tag == "":
		return name + " "
	default:
		r.fail("a value has two anchors or two tags")
	}
	return tag
}

// keyEnd returns the offset of the colon if a key begins here, and otherwise 0.
func (r *outliner) keyEnd() int {
	i := r.pos
	for range 2 {
		if r.at(i) == '&' || r.at(i) == '!' {
			i = r.span(r.nameEnd(i), " \t")
		}
	}
	end := r.leafEnd(i)
	if colon := r.span(end, " \t"); end > i && r.sign(colon, ':') && bytes.IndexByte(r.data[i:end], '\n') < 0 {
		return colon
	}
	return 0
}

// pair reads a key that keyEnd has found, and its value.
func (r *outliner) pair(colon, indent int) {
	tag := ""
	for r.at(r.pos) == '&' || r.at(r.pos) == '!' {
		tag = r.property(tag)
		r.pos = r.span(r.pos, " \t")
	}
	if r.leaf(tag, indent); r.err == nil {
		r.pos = colon + 1
		r.value(indent, true)
	}
}

func (r *outliner) blockList(indent int) {
	r.collection(listMark, func(level int) {
		for more := r.err == nil; more; more = r.column() == indent && r.sign(r.pos, '-') {
			r.beginItem(level)
			r.pos++
			r.value(indent, false)
		}
	})
}

func (r *outliner) blockMap(indent int) {
	r.collection(mapMark, func(level int) {
		for more := r.err == nil; more; more = r.column() == indent {
			if colon := r.keyEnd(); colon > 0 {
				r.beginItem(level)
				r.pair(colon, indent)
				continue
			}
			if !r.sign(r.pos, '?') {
				r.fail("this needs a key and a colon")
				return
			}
			r.beginItem(level)
			r.pos++
			if r.value(indent, true); r.column() != indent || !r.sign(r.pos, ':') {
				r.fail("a key after ? needs a line that begins with a colon")
				return
			}
			r.pos++
			r.value(indent, r.at(r.span(r.pos, " ")) == '\n')
		}
	})
}

func (r *outliner) bracketed() {
	kind, closing := listMark, byte(']')
	if r.at(r.pos) == '{' {
		kind, closing = mapMark, '}'
	}
	r.collection(kind, func(level int) {
		r.flow++
		for r.err == nil {
			r.pos++
			r.beginItem(level)
			if r.skip(); r.at(r.pos) == closing {
				break
			}
			r.item(kind)
			if r.skip(); r.at(r.pos) != ',' {
				break
			}
		}
		if r.flow--; r.at(r.pos) == closing {
			r.pos++
		} else {
			r.unexpected()
		}
	})
}

// item reads what stands between two commas.
func (r *outliner) item(kind markKind) {
	switch colon := r.keyEnd(); {
	case r.at(r.pos) == ',' || r.at(r.pos) == ':' || r.atMarker(r.pos):
		r.unexpected()
	case colon > 0 && kind == listMark:
		r.collection(mapMark, func(int) { r.pair(colon, -1) })
	case colon > 0:
		r.pair(colon, -1)
	case kind == listMark:
		r.value(-1, false)
	default:
		explicit := r.at(r.pos) == '?'
		if explicit {
			r.pos++
		}
		r.value(-1, false)
		if r.skip(); explicit && r.at(r.pos) == ':' {
			r.pos++
			r.value(-1, false)
		} else {
			r.add(plainMark, r.pos, r.pos)
		}
	}
}
