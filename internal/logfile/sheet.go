package logfile

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
)

// A numeric cell reads as UnsavedFormula if the workbook lacks its formula's result. UnsavedFormulaProblem explains it.
const (
	UnsavedFormula        = "=…"
	UnsavedFormulaProblem = "is a formula whose result was not saved; recalculate the workbook in a spreadsheet program and save it, or write values"
)

// sheet reads one sheet of a workbook: names as displayed (007, a date), and numbers as stored.
type sheet struct {
	book   *excelize.File
	part   *zip.File
	shown  *excelize.Rows
	stored storedRows
	// uncalculated says that the writer asks for every formula to be worked out. Such writers store 0 meanwhile.
	uncalculated bool
	formats      map[int]numberFormat

	columns   []Column
	positions []int
	width     int
	row       int
	// The current row, in both readings.
	texts []string
	cells []storedCell
	// above is the last name in each column, and merges is read when a name is first absent.
	above  []nameAbove
	merges map[position]int
}

type nameAbove struct {
	text string
	row  int
}

func (s *sheet) next(cells [][]byte) (int, error) {
	s.row++
	err := guarded(func() error { return s.read(cells) })
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("row %d: %w", s.row, err)
	}
	return s.row, err
}

func (s *sheet) read(cells [][]byte) error {
	stored, err := s.stored.at(s.row)
	if err != nil {
		return fmt.Errorf("%w: %s", errDamaged, Quote(err.Error()))
	}
	if !s.shown.Next() {
		if err := s.shown.Error(); err != nil {
			return err
		}
		return io.EOF
	}
	shown, err := s.shown.Columns()
	if err != nil {
		return err
	}
	s.texts, s.cells = shown, stored
	for i, at := range s.positions {
		var text string
		if at < len(shown) {
			text = shown[at]
		}
		if cell := cellIn(stored, at); s.columns[i].Numeric {
			text = s.number(cell, text)
		} else if text, err = s.name(i, cell, text); err != nil {
			return err
		}
		cells[i] = append(cells[i][:0], text...)
	}
	return nil
}

func (s *sheet) whole(cells [][]byte) [][]byte {
	all := make([][]byte, s.width)
	for at, text := range s.texts[:min(len(s.texts), s.width, mostSampledColumns)] {
		all[at] = []byte(s.number(cellIn(s.cells, at), text))
	}
	for i, at := range s.positions {
		all[at] = cells[i]
	}
	return all
}

func (s *sheet) lacksResult(cell storedCell) bool {
	return cell.Formula != nil && (cell.Value == "" && cell.Type != "str" || cell.Value == "0" && s.uncalculated)
}

// number gives every stored digit, in the units displayed: 0.5712 shown as 57% is 57.12%.
// A date or a time stays as displayed, so that it is not taken for a number of days.
func (s *sheet) number(cell storedCell, shown string) string {
	x, format, isNumber := s.value(cell)
	switch {
	case s.lacksResult(cell):
		return UnsavedFormula
	case !isNumber || format == dateFormat:
		return shown
	case format == percentFormat:
		return strconv.FormatFloat(100*x, 'g', 15, 64) + "%"
	}
	return cell.Value
}

func (s *sheet) name(column int, cell storedCell, shown string) (_ string, err error) {
	if s.lacksResult(cell) {
		return "", fmt.Errorf("the cell in column %s %s", Quote(s.columns[column].Name), UnsavedFormulaProblem)
	}
	if x, format, isNumber := s.value(cell); isNumber && hidesDigits(shown, x, format) {
		// Different doses, or long ids, must not become one name.
		shown = strconv.FormatFloat(x, 'f', -1, 64)
	}
	above := &s.above[column]
	if shown != "" || above.row == 0 {
		*above = nameAbove{shown, s.row}
		return shown, nil
	}
	if s.merges == nil {
		s.merges, err = readMerges(s.part)
	}
	if s.row <= s.merges[position{s.positions[column], above.row}] {
		return above.text, err
	}
	return "", err
}

var notDigits = regexp.MustCompile(`[^0-9.]+`)

func hidesDigits(shown string, x float64, format numberFormat) bool {
	if format == percentFormat {
		x *= 100
	}
	displayed, err := strconv.ParseFloat(notDigits.ReplaceAllString(shown, ""), 64)
	return format != dateFormat && err == nil && (strings.Contains(shown, "E+") || math.Abs(displayed-math.Abs(x)) > 1e-14*displayed)
}

type numberFormat int

const (
	plainFormat numberFormat = iota
	percentFormat
	dateFormat
)

func (s *sheet) value(cell storedCell) (x float64, format numberFormat, isNumber bool) {
	x, err := strconv.ParseFloat(cell.Value, 64)
	if err != nil || cell.Type != "" && cell.Type != "n" {
		return 0, plainFormat, false
	}
	format, known := s.formats[cell.Style]
	if !known {
		if style, err := s.book.GetStyle(cell.Style); err == nil {
			format = formatOf(style)
		}
		s.formats[cell.Style] = format
	}
	return x, format, true
}

// formatLiterals matches the parts of a format code that only decorate: text, padding, colours and currencies.
var formatLiterals = regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]hms][^\]]*\]|\[magenta\]`)

// formatOf classifies a style. The numbers are those of the built-in formats in ECMA-376, part 1, 18.8.30.
func formatOf(style *excelize.Style) numberFormat {
	var code string
	if style.CustomNumFmt != nil {
		code = formatLiterals.ReplaceAllString(strings.ToLower(*style.CustomNumFmt), "")
	}
	switch id := style.NumFmt; {
	case strings.Contains(code, "%"), id == 9, id == 10:
		return percentFormat
	case strings.ContainsAny(code, "ymdhs"), id >= 14 && id <= 22, id >= 45 && id <= 47:
		return dateFormat
	}
	return plainFormat
}
