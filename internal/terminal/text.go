// Package terminal prints results and progress for people.
package terminal

import (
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
			if i < leftColumns {
				row[i] = runewidth.FillRight(cell, widths[i])
			} else {
				row[i] = runewidth.FillLeft(cell, widths[i])
			}
		}
		b.WriteString(strings.TrimRight(strings.Join(row, "  "), " ") + "\n")
	}
	return b.String()
}

// paragraph makes text Safe and wraps it, indenting all lines but the first.
func paragraph(text string) string {
	const lineWidth = 100
	var b strings.Builder
	used := 0
	for i, word := range strings.Split(Safe(text), " ") {
		width := runewidth.StringWidth(word)
		if i > 0 && used+1+width > lineWidth {
			b.WriteString("\n ")
			used = 1
		}
		if i > 0 {
			b.WriteByte(' ')
			used++
		}
		b.WriteString(word)
		used += width
	}
	return b.String() + "\n"
}
