// Package sheet keeps users' text as text in a CSV file that a spreadsheet opens.
package sheet

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// CellBytes keeps a cell under the 32,767 characters that Excel allows.
const CellBytes = 30000

// converted matches what a spreadsheet would take for a formula, a number, a truth value or a date.
var converted = regexp.MustCompile(`(?i)^(\PL|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\pL*[-/. ]*\d)`)

// Guard puts an apostrophe before text that a spreadsheet would convert.
func Guard(text string) string {
	if converted.MatchString(text) {
		return "'" + text
	}
	return text
}

// Cell is Guard, after quoting text that has what a reader would drop or obey: unseen characters, or spaces at an end.
func Cell(text string) string {
	unseen := func(r rune) bool { return !unicode.IsPrint(r) }
	if strings.ContainsFunc(text, unseen) || strings.HasPrefix(text, `"`) || text != strings.TrimSpace(text) {
		text = strconv.Quote(text)
	}
	return Guard(text)
}

// Text undoes Cell, and leaves any other cell as it is.
func Text(cell string) string {
	text := strings.TrimPrefix(cell, "'")
	if unquoted, err := strconv.Unquote(text); err == nil && Cell(unquoted) == Guard(text) {
		return unquoted
	}
	if Guard(text) == cell {
		return text
	}
	return cell
}
