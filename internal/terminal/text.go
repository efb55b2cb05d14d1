// Package terminal prints results and progress for people.
package terminal

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/mattn/go-runewidth"
)

// Safe spells out the characters that a terminal would obey: controls, line breaks and changes of direction.
func Safe(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// Table lays out rows in columns, with every cell made Safe. The first leftColumns are aligned left, the rest right.
func Table(rows [][]string, leftColumns int) string {
	return table(rows, func(column int) bool { return column < leftColumns })
}

// List is Table with every column aligned left, and without those that have nothing below their heading.
func List(rows [][]string) string {
	kept := make([][]string, len(rows))
	for column := range rows[0] {
		if slices.ContainsFunc(rows[1:], func(row []string) bool { return row[column] != "" }) {
			for i, row := range rows {
				kept[i] = append(kept[i], row[column])
			}
		}
	}
	return table(kept, func(int) bool { return true })
}

func table(rows [][]string, alignsLeft func(column int) bool) string {
	const widestCell = 100
	var widths []int
	cells := make([][]string, len(rows))
	for r, row := range rows {
		for i, cell := range row {
			cell = runewidth.Truncate(Safe(cell), widestCell, "…")
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], runewidth.StringWidth(cell))
			cells[r] = append(cells[r], cell)
		}
	}
	var b strings.Builder
	for _, row := range cells {
		for i, cell := range row {
			if alignsLeft(i) {
				row[i] = runewidth.FillRight(cell, widths[i])
			} else {
				row[i] = runewidth.FillLeft(cell, widths[i])
			}
		}
		b.WriteString(strings.TrimRight(strings.Join(row, "  "), " ") + "\n")
	}
	return b.String()
}

const lineWidth = 100

// unbroken matches a word, or a flag with what may be its value, so that those can be copied from one line.
var unbroken = regexp.MustCompile(`\(?--[a-z-]+ (?:'[^']*'|"[^"]*"|[^ -])[^ ]* *|[^ ]+ *| +`)

// wrap makes text Safe and breaks it into lines, of which all but the first are indented so far.
func wrap(text string, indent int) string {
	var lines []string
	line, begun := "", false
	for _, word := range unbroken.FindAllString(Safe(text), -1) {
		if begun && runewidth.StringWidth(line+strings.TrimRight(word, " ")) > lineWidth {
			lines, line = append(lines, strings.TrimRight(line, " ")), strings.Repeat(" ", indent)
		}
		line, begun = line+word, true
	}
	return strings.Join(append(lines, line), "\n") + "\n"
}
