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

// splitFormula matches where a spreadsheet that splits at semicolons would begin a formula. CSV's quotes do not stop it,
// since to it they stand in the middle of a cell.
var splitFormula = regexp.MustCompile(`;[ "]*[-=+@－＝＋＠]`)

// Cell is Guard, after quoting text that has what a reader would drop or obey: unseen characters, spaces at an end,
// or a formula after a semicolon.
func Cell(text string) string {
	unseen := func(r rune) bool { return !unicode.IsPrint(r) }
	if strings.ContainsFunc(text, unseen) || strings.HasPrefix(text, `"`) || text != strings.TrimSpace(text) || splitFormula.MatchString(text) {
		text = strings.ReplaceAll(strconv.Quote(text), ";", `\x3b`)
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
