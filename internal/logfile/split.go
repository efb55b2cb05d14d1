package logfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/bits"
)

// splitter cuts text into rows and cells. It reads RFC 4180 as encoding/csv does. It also takes runs of spaces as
// a separator, spaces around quotes and stray quotes within a line, and it copies nothing.
type splitter struct {
	*window
	separator byte // A space stands for any run of spaces and tabs.
	cells     [][]byte
	unescaped []byte
}

// row fills cells and returns the line on which they start.
func (s *splitter) row() (int, error) {
	if s.separator != ' ' && s.splitPlain() {
		return s.line - 1, nil
	}
	for {
		if len(s.data) == 0 && s.atEOF {
			return s.line, io.EOF
		}
		line := s.line
		if whole, err := s.split(); whole || err != nil {
			return line, err
		}
		if err := s.fill(); err != nil {
			return line, err
		}
	}
}

// splitPlain takes a line with no quote. It looks at eight bytes at a time, which beats a search for each cell.
func (s *splitter) splitPlain() bool {
	const ones = 0x0101010101010101
	data, cells, start, separators := s.data, s.cells[:0], 0, ones*uint64(s.separator)
	for at := 0; at+8 <= len(data); at += 8 {
		word := binary.LittleEndian.Uint64(data[at:])
		// This marks every zero byte of the three, and at times the byte after one.
		a, b, c := word^separators, word^(ones*'\n'), word^(ones*'"')
		for marks := ((a-ones)&^a | (b-ones)&^b | (c-ones)&^c) & (ones << 7); marks != 0; marks &= marks - 1 {
			switch i := at + bits.TrailingZeros64(marks)/8; data[i] {
			case s.separator:
				cells, start = append(cells, data[start:i]), i+1
			case '\n':
				s.cells, s.data = append(cells, data[start:i]), data[i+1:]
				s.line++
				return true
			case '"':
				return false
			}
		}
	}
	return false
}

// lineEnd finds the end of the line that holds from, or -1 if it has not been read yet.
func (s *splitter) lineEnd(from int) int {
	if i := bytes.IndexByte(s.data[from:], '\n'); i >= 0 {
		return from + i
	}
	if s.atEOF {
		return len(s.data)
	}
	return -1
}

// split takes one row from the window, unless the window ends first.
func (s *splitter) split() (whole bool, err error) {
	s.cells, s.unescaped = s.cells[:0], s.unescaped[:0]
	data, end, lines := s.data, s.lineEnd(0), 1
	if end < 0 {
		return false, nil
	}
	for at := 0; at <= end; at++ {
		start := s.skipPadding(at, end)
		if s.separator == ' ' {
			if at = start; at == end {
				break
			}
		}
		if start < end && data[start] == '"' {
			closing, escaped := closingQuote(data, start+1)
			if closing < 0 && !s.atEOF {
				return false, nil
			}
			if closing < 0 {
				return false, fmt.Errorf("line %d: the quote that opens %s is never closed", s.line+lines-1, Quote(string(data[start:end])))
			}
			lastEnd := end
			if closing > end {
				if lastEnd = s.lineEnd(closing); lastEnd < 0 {
					return false, nil
				}
			}
			if after, ok := s.cellEnd(closing+1, lastEnd); ok {
				cell := data[start+1 : closing]
				if closing > end {
					lines += bytes.Count(cell, []byte("\n"))
				}
				if escaped {
					cell = s.unescape(cell)
				}
				s.cells, at, end = append(s.cells, cell), after, lastEnd
				continue
			}
			if closing > end {
				return false, fmt.Errorf("line %d: the quote that opens %s is not closed where a cell ends", s.line+lines-1, Quote(string(data[start:end])))
			}
		}
		size := s.cellSize(data[at:end])
		s.cells = append(s.cells, data[at:at+size])
		at += size
	}
	s.data = data[min(end+1, len(data)):]
	s.line += lines
	return true, nil
}

func (s *splitter) skipPadding(at, end int) int {
	for at < end && (s.data[at] == ' ' || s.data[at] == '\t' && s.separator != '\t') {
		at++
	}
	return at
}

// cellEnd checks that a cell ends after a closing quote, and finds its separator.
func (s *splitter) cellEnd(at, end int) (int, bool) {
	after := s.skipPadding(at, end)
	if s.separator == ' ' {
		return at, after > at || at == end
	}
	return after, after == end || s.data[after] == s.separator
}

func (s *splitter) cellSize(rest []byte) int {
	if s.separator == ' ' {
		for i, b := range rest {
			if b == ' ' || b == '\t' {
				return i
			}
		}
	} else if i := bytes.IndexByte(rest, s.separator); i >= 0 {
		return i
	}
	return len(rest)
}

// closingQuote finds the first quote that is not doubled, or -1.
func closingQuote(data []byte, from int) (at int, escaped bool) {
	for {
		i := bytes.IndexByte(data[from:], '"')
		if i < 0 {
			return -1, escaped
		}
		if at = from + i; at+1 == len(data) || data[at+1] != '"' {
			return at, escaped
		}
		from, escaped = at+2, true
	}
}

func (s *splitter) unescape(cell []byte) []byte {
	start := len(s.unescaped)
	for i := 0; i < len(cell); i++ {
		if s.unescaped = append(s.unescaped, cell[i]); cell[i] == '"' {
			i++
		}
	}
	return s.unescaped[start:]
}

// texts copies the cells.
func (s *splitter) texts() []string {
	texts := make([]string, len(s.cells))
	for i, cell := range s.cells {
		texts[i] = string(cell)
	}
	return texts
}
