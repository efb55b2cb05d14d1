package logfile

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"
)

// mostTitleRows is how far down a header may be.
const mostTitleRows = 200

func invisible(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
}

// Trim removes the spaces and invisible marks around a cell.
func Trim(cell string) string { return strings.TrimFunc(cell, invisible) }

// Spelling gives the same text for cells that look the same: it composes accents, and makes no-break spaces plain.
func Spelling(cell string) string { return norm.NFC.String(plainSpaces.Replace(cell)) }

// Name is a cell's Spelling, trimmed.
func Name(cell string) string { return Spelling(Trim(cell)) }

var plainSpaces = strings.NewReplacer("\u00a0", " ", "\u202f", " ")

// Fold gives the same text for names that differ only in case, spaces or the width of their letters.
func Fold(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return strings.ToLower(name)
	}
	return norm.NFC.String(cases.Fold().String(strings.Join(strings.FieldsFunc(width.Fold.String(name), invisible), "")))
}

// columnKey is Fold, with "Item ID", "item_id" and "item-id" alike too.
func columnKey(name string) string { return Fold(wordMarks.Replace(name)) }

var wordMarks = strings.NewReplacer("_", "", "-", "")

// locate finds each column in a header. An exact name wins over one that differs in case or spaces.
// found counts the columns that are there, even if more than once.
func locate(header []string, columns []Column) (positions []int, found int, err error) {
	keys := make([]string, len(header))
	for i, name := range header {
		keys[i] = columnKey(name)
	}
	matches := func(name string) []int {
		var exact, loose []int
		key := columnKey(name)
		for i := range header {
			if keys[i] != key {
				continue
			}
			if loose = append(loose, i); Name(header[i]) == Name(name) {
				exact = append(exact, i)
			}
		}
		if exact != nil {
			return exact
		}
		return loose
	}
	for _, column := range columns {
		at := matches(column.Name)
		if cut := strings.LastIndexByte(column.Name, '#'); at == nil && cut >= 0 {
			repeats := matches(column.Name[:cut])
			if nth, _ := strconv.Atoi(column.Name[cut+1:]); nth >= 1 && nth <= len(repeats) {
				at = repeats[nth-1 : nth]
			}
		}
		found += min(len(at), 1)
		switch {
		case len(at) == 1:
			positions = append(positions, at[0])
		case err != nil:
		case len(at) == 0:
			err = unknownColumn(column, header)
		default:
			err = fmt.Errorf("%s: columns %d and %d are both named %s; choose one, as in %s %s",
				column.Flag, at[0]+1, at[1]+1, Quote(column.Name), column.Flag, Quote(column.Name+"#2"))
		}
	}
	return positions, found, err
}

func unknownColumn(column Column, header []string) error {
	var names []string
	for _, name := range header {
		if name = Trim(name); name != "" {
			names = append(names, name)
		}
	}
	if names == nil {
		return fmt.Errorf("%s: there is no column %s, nor any other", column.Flag, Quote(column.Name))
	}
	return noColumn{fmt.Errorf("%s: there is no column %s; the columns are %s", column.Flag, Quote(column.Name), List(names, 100))}
}

// noColumn marks an error that lists a file's columns.
type noColumn struct{ error }

// LacksColumn reports whether Open failed for want of a column.
func LacksColumn(err error) bool { return errors.As(err, new(noColumn)) }

// candidate is a row that may be the header.
type candidate struct {
	names     []string
	positions []int
	found     int
	err       error
	// fits says that the row below has as many cells, as it seldom has under a title.
	fits  bool
	width int
}

func newCandidate(names []string, fits bool, columns []Column) candidate {
	c := candidate{names: names, fits: fits}
	c.positions, c.found, c.err = locate(names, columns)
	for i, name := range names {
		if Trim(name) != "" {
			c.width = i + 1
		}
	}
	return c
}

// beats ranks candidates met later against c. When none has the columns, the winner's names go into the message.
func (c candidate) beats(earlier candidate) bool {
	switch {
	case c.found != earlier.found:
		return c.found > earlier.found
	case c.width > 1 && c.fits != earlier.fits:
		return c.fits
	}
	return earlier.width <= 1 && c.width > earlier.width || earlier.names == nil
}

// headerCells is what the wanted cells hold in the header row.
func (c candidate) headerCells() []string {
	cells := make([]string, len(c.positions))
	for i, at := range c.positions {
		cells[i] = Trim(c.names[at])
	}
	return cells
}
