package strict

import (
	"bytes"
	"cmp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// leaf reads an alias or a scalar.
func (r *outliner) leaf(tag string, indent int) {
	start, end := r.pos, r.leafEnd(r.pos)
	switch c := r.at(start); {
	case r.flow == 0 && (c == '|' || c == '>') && indent >= 0:
		end = r.literalEnd(start, indent)
		// Its header may give its indentation, from that of the block around it.
		r.scalar(tag, start, end, strings.Repeat(" ", indent)+"- ")
	case end == start:
		r.unexpected()
		return
	case c == '*':
		anchor, found := r.anchors[string(r.data[start+1:end])]
		if !found || tag != "" || r.anchored > r.count {
			r.fail("this alias has no anchor before it, or has one of its own")
			return
		}
		r.add(aliasMark, start, int(anchor))
	case c == '"' || c == '\'':
		r.scalar(tag, start, end, "")
	default:
		end = r.foldedEnd(end, indent)
		r.scalar(tag, start, end, "")
	}
	if r.err == nil {
		r.pos = end
	}
}

// scalar marks the text, and has the library read it after the lead unless it means what it says.
func (r *outliner) scalar(tag string, start, end int, lead string) {
	text := r.data[start:end]
	quoted := len(text) > 0 && (text[0] == '"' || text[0] == '\'')
	switch {
	case tag != "" || lead != "" || bytes.IndexByte(text, '\n') >= 0 || quoted && bytes.ContainsAny(text[1:len(text)-1], `\'`):
		r.add(decodedMark, start, r.decode(lead, tag, start, end))
	case quoted:
		r.add(quotedMark, start, end)
	default:
		r.add(plainMark, start, end)
	}
}

// maxRecalled bounds the scalars that are read only once, however often they come. A file can hold millions only if they are short.
const maxRecalled = 1 << 16

// decode gives the library a scalar as a document of its own, in brackets if it stood in some. It returns an index into decoded.
func (r *outliner) decode(lead, tag string, start, end int) int {
	trail := ""
	if r.flow > 0 {
		lead, trail = "[", "]"
	}
	if end < len(r.data) {
		// The library looks three tokens ahead, and would not read on once it had met the end.
		trail += "\n...\n...\n...\n"
	}
	text := "---\n" + cmp.Or(lead, " ") + tag + string(r.data[start:end]) + trail
	if index, seen := r.recalled[text]; seen || r.err != nil {
		return index
	}
	if len(r.recalled) < maxRecalled {
		r.recalled[text] = len(r.decoded)
	}
	r.setAside.WriteString(text)
	var document yaml.Node
	if err := r.library.Decode(&document); err != nil {
		r.pos = end
		r.failAt(start, libraryError(err).Reason)
		return 0
	}
	n := document.Content[0]
	if lead != "" && len(n.Content) == 1 {
		n = n.Content[0]
	}
	if r.decoded = append(r.decoded, decodedScalar{n.Value, n.Tag, n.Style}); n.Kind != yaml.ScalarNode {
		r.unexpected()
	}
	return len(r.decoded) - 1
}

// leafEnd finds the end of an alias, a quoted scalar or the first line of a plain one. It returns i if none begins there.
func (r *outliner) leafEnd(i int) int {
	switch c := r.at(i); {
	case c == '*':
		return r.nameEnd(i)
	case c == '"' || c == '\'':
		for end := i + 1; end < len(r.data) && !r.atMarker(end); end++ {
			r.reach = end
			if r.at(end) == '\\' && c == '"' && r.at(end+1) != '\n' || r.at(end) == '\'' && c == '\'' && r.at(end+1) == c {
				end++
			} else if r.at(end) == c {
				return end + 1
			}
		}
		return i
	case strings.IndexByte(",[]{}#&!|>%@`", c) >= 0 || r.sign(i, '-') || r.sign(i, '?') || r.sign(i, ':'):
		return i
	}
	return r.plainEnd(i)
}

// plainEnd finds where plain text ends on its line.
func (r *outliner) plainEnd(i int) int {
	for end := i; ; i++ {
		switch c := r.at(i); {
		case c == ' ' || c == '\t':
		case c < ' ' || c == ':' && r.blank(i+1) || c == '#' && r.blank(i-1) || r.flow > 0 && strings.IndexByte(",?[]{}", c) >= 0:
			return end
		default:
			end = i + 1
		}
	}
}

// foldedEnd follows plain text over the lines that go on with it.
func (r *outliner) foldedEnd(end, indent int) int {
	for {
		next := r.span(end, " \t\n")
		lastBreak := bytes.LastIndexByte(r.data[end:next], '\n')
		if lastBreak < 0 || r.atMarker(next) || r.plainEnd(next) == next {
			return end
		}
		if lineStart := end + lastBreak + 1; r.flow == 0 && r.span(lineStart, " ")-lineStart <= indent {
			return end
		}
		end = r.plainEnd(next)
	}
}

// literalEnd finds the end of the last line of a scalar that begins with | or >.
func (r *outliner) literalEnd(start, indent int) int {
	least := 0
	if digit := r.at(r.span(start+1, "+-")); '0' < digit && digit <= '9' {
		least = indent + int(digit-'0')
	}
	end := r.lineEnd(start)
	for end < len(r.data) {
		text := r.span(end+1, " ")
		if column := text - end - 1; r.at(text) != '\n' && text < len(r.data) {
			if least == 0 {
				least = max(column, indent+1)
			}
			if column < least {
				break
			}
		}
		end = r.lineEnd(text)
	}
	return end
}
