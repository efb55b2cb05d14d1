package logfile

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
)

// Spaces come last, because titles and the cells of other formats hold them too.
const commonSeparators = ",;\t| "

const mostFooterRows = 20

// delimited reads CSV and its relatives.
type delimited struct {
	splitter
	positions []int
	width     int // Cells in the header.
	needed    int // Cells that a row must have.
	// short is the first row that lacked cells. It is an error if a full row follows, and otherwise a footer.
	short     error
	shortRows int
}

func (p *part) openDelimited(w *window, separator string) error {
	separators, err := parseSeparator(separator)
	if err != nil {
		return err
	}
	if hint := w.data; len(hint) > 5 && bytes.EqualFold(hint[:4], []byte("sep=")) && hint[5] == '\n' {
		if separator == "" && hint[4] != '"' && hint[4] != '\n' {
			separators = string(hint[4:5])
		}
		w.skip(6)
	}
	var best candidate
	var body splitter
	for _, separator := range []byte(separators) {
		tried := mostTitleRows
		if best.found == len(p.columns) && best.fits && best.width > 1 {
			tried = body.line - w.line // No lower line could beat it.
		}
		header, rest := findHeader(w, separator, p.columns, tried)
		if separator == ' ' && best.width > 1 && header.found <= best.found {
			break
		}
		// Of two that fit equally well, the lower may be a row of decimal commas, and the narrower a name with a comma.
		likelier := header.found == best.found && header.fits && header.width > 1 && best.names != nil &&
			(rest.line < body.line || rest.line == body.line && header.width > best.width)
		if header.beats(best) || likelier {
			best, body = header, rest
		}
	}
	if best.names == nil {
		return fmt.Errorf("no header was found in the first %d lines", mostTitleRows)
	}
	if best.err != nil && best.width <= 1 {
		return fmt.Errorf("%w; if the separator was missed, give --separator", best.err)
	}
	if best.err != nil {
		return best.err
	}
	p.header, p.Semicolons, p.fields = best.headerCells(), body.separator == ';', best.names
	w.data, w.line = body.data, body.line
	d := &delimited{splitter: splitter{window: w, separator: body.separator}, positions: best.positions, width: len(best.names)}
	if d.hasRowNumbers() {
		d.width++
		best.names = slices.Insert(best.names, 0, "")
		for i := range d.positions {
			d.positions[i]++
		}
	}
	d.needed = slices.Max(append([]int{0}, d.positions...)) + 1
	if d.separator == ' ' {
		// An empty cell leaves no trace, and would shift the others.
		d.needed = d.width
	}
	p.source, p.layout = d, &layout{names: best.names, positions: d.positions}
	return nil
}

func parseSeparator(name string) (string, error) {
	switch {
	case name == "":
		return commonSeparators, nil
	case name == "tab" || name == `\t`:
		return "\t", nil
	case name == "space":
		return " ", nil
	case len(name) == 1 && name != `"` && name != "\n":
		return name, nil
	}
	return "", fmt.Errorf("--separator: give one ASCII character, tab or space, not %q", name)
}

// findHeader tries each of the first lines as the header, and returns the best with the text below it.
func findHeader(w *window, separator byte, columns []Column, tried int) (best candidate, body splitter) {
	lines := w.sample()
	for range tried {
		s := splitter{window: lines.sample(), separator: separator}
		s.data = bytes.TrimPrefix(s.data, []byte("# "))
		if _, err := s.row(); err == nil && !allBlank(s.cells) {
			names, below := s.texts(), s.sampleRows(1)
			fits := len(below) == 1 && len(below[0]) == len(names)
			if c := newCandidate(names, fits, columns); c.beats(best) {
				best, body = c, s
			}
			if best.found == len(columns) && (best.fits || separator != ' ') {
				break
			}
		}
		end := bytes.IndexByte(lines.data, '\n')
		if end < 0 {
			break
		}
		lines.skip(end + 1)
	}
	return best, body
}

// sampleRows looks ahead at up to n rows that are not blank.
func (s *splitter) sampleRows(n int) [][]string {
	var rows [][]string
	ahead := splitter{window: s.sample(), separator: s.separator}
	for tried := 0; len(rows) < n && tried < n+mostTitleRows; tried++ {
		if _, err := ahead.row(); err != nil {
			break
		}
		if !allBlank(ahead.cells) {
			rows = append(rows, ahead.texts())
		}
	}
	return rows
}

// hasRowNumbers recognises R's write.table, whose rows start with a number that has no heading.
func (d *delimited) hasRowNumbers() bool {
	if d.separator != ' ' && d.separator != '\t' {
		return false
	}
	seen := map[string]bool{}
	for _, row := range d.sampleRows(20) {
		if _, err := strconv.Atoi(row[0]); err != nil || seen[row[0]] || len(row) != d.width+1 || d.separator == '\t' && row[d.width] == "" {
			return false
		}
		seen[row[0]] = true
	}
	return len(seen) > 1
}

func (d *delimited) next(cells [][]byte) (int, error) {
	for {
		line, err := d.row()
		if err != nil {
			return line, err
		}
		if d.isDecoration() {
			continue
		}
		if len(d.cells) < d.needed {
			if d.short == nil {
				d.short = fmt.Errorf("line %d has %d of the header's %d cells (%s)", line, len(d.cells), d.width, d.quoteRow())
			}
			if d.shortRows++; d.shortRows <= mostFooterRows {
				continue
			}
		}
		if d.short != nil {
			return line, fmt.Errorf("%w; write a missing value as NA", d.short)
		}
		if len(d.cells) > d.width && !allBlank(d.cells[d.width:]) {
			return line, fmt.Errorf("line %d has %d cells and the header %d (%s); put quotes around a value that holds %q, or give --separator",
				line, len(d.cells), d.width, d.quoteRow(), d.separator)
		}
		for i, at := range d.positions {
			cells[i] = d.cells[at]
		}
		return line, nil
	}
}

func (d *delimited) whole([][]byte) [][]byte { return d.cells }

// isDecoration recognises a blank line, a comment, or the rule that SQL shells draw under a header.
func (d *delimited) isDecoration() bool {
	if len(d.cells) == 0 {
		return true
	}
	first := d.cells[0]
	if len(first) > 0 && first[0] == '#' {
		return len(d.cells) != d.width && (len(first) == 1 || first[1] == ' ')
	}
	if len(first) > 2 && first[0] == '-' && first[1] == '-' {
		return !slices.ContainsFunc(d.cells, func(cell []byte) bool { return len(bytes.Trim(cell, "-+ ")) > 0 })
	}
	return len(d.cells) < d.needed && allBlank(d.cells)
}

func (d *delimited) quoteRow() string { return Quote(string(bytes.Join(d.cells, []byte{d.separator}))) }
