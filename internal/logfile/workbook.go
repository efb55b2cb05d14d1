package logfile

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/xuri/excelize/v2"
)

const mostUnzippedBytes = 4 << 30

// sheet reads one sheet of an xlsx workbook twice over: names as displayed (007, a date), and numbers as stored.
type sheet struct {
	shown, stored *excelize.Rows
	columns       []Column
	positions     []int
	row           int
}

func (r *Reader) openWorkbook(stream io.Reader, name string) error {
	book, err := excelize.OpenReader(stream, excelize.Options{UnzipSizeLimit: mostUnzippedBytes})
	if err != nil {
		return fmt.Errorf("this zip file is not a readable xlsx workbook (%w); if it holds the log, unzip it first", err)
	}
	defer func() { r.closers = append(r.closers, book.Close) }()
	names, err := sheetsToTry(book, name)
	if err != nil {
		return err
	}
	var best candidate
	var headerRow int
	var complete []string
	for _, sheetName := range names {
		header, row, err := findSheetHeader(book, sheetName, r.columns)
		if err != nil {
			return err
		}
		if header.found == len(r.columns) {
			complete = append(complete, sheetName)
		}
		if header.beats(best) {
			best, headerRow, name = header, row, sheetName
		}
	}
	switch {
	case len(complete) > 1:
		return fmt.Errorf("the sheets %s all have these columns; choose one with --sheet", List(complete, 20))
	case best.names == nil:
		return errors.New("the workbook is empty")
	case best.err != nil:
		return fmt.Errorf("sheet %s: %w", Quote(name), best.err)
	}
	s := &sheet{columns: r.columns, positions: best.positions}
	for _, rows := range []**excelize.Rows{&s.shown, &s.stored} {
		if *rows, err = book.Rows(name); err != nil {
			return err
		}
		r.closers = append(r.closers, (*rows).Close)
	}
	r.source, r.header, r.unit, r.Typed = s, best.headerCells(), "row", true
	for s.row < headerRow && err == nil {
		_, err = s.next(r.cells)
	}
	return err
}

// sheetsToTry lists the sheet that was asked for, or else the visible ones.
func sheetsToTry(book *excelize.File, wanted string) ([]string, error) {
	all := book.GetSheetList()
	if len(all) == 0 {
		return nil, errors.New("this zip file is not an xlsx workbook; if it holds the log, unzip it first")
	}
	names := slices.DeleteFunc(slices.Clone(all), func(name string) bool {
		if wanted != "" {
			return Fold(name) != Fold(wanted)
		}
		visible, _ := book.GetSheetVisible(name)
		return !visible
	})
	if len(names) == 0 {
		return nil, fmt.Errorf("--sheet: there is no sheet %s; the sheets are %s", Quote(wanted), List(all, 20))
	}
	return names, nil
}

func findSheetHeader(book *excelize.File, name string, columns []Column) (best candidate, bestRow int, err error) {
	rows, err := book.Rows(name)
	if err != nil {
		return best, 0, fmt.Errorf("sheet %s: %w", Quote(name), err)
	}
	defer rows.Close()
	for row := 1; row <= mostTitleRows && best.found < len(columns) && rows.Next(); row++ {
		names, err := rows.Columns()
		if err != nil {
			return best, 0, fmt.Errorf("sheet %s, row %d: %w", Quote(name), row, err)
		}
		if c := newCandidate(names, false, columns); c.width > 0 && c.beats(best) {
			best, bestRow = c, row
		}
	}
	return best, bestRow, rows.Error()
}

func (s *sheet) next(cells [][]byte) (int, error) {
	s.row++
	return s.row, guarded(func() error {
		if !s.shown.Next() || !s.stored.Next() {
			if err := s.shown.Error(); err != nil {
				return err
			}
			return io.EOF
		}
		shown, shownErr := s.shown.Columns()
		stored, storedErr := s.stored.Columns(excelize.Options{RawCellValue: true})
		if err := errors.Join(shownErr, storedErr); err != nil {
			return fmt.Errorf("row %d: %w", s.row, err)
		}
		for i, at := range s.positions {
			row := shown
			if s.columns[i].Numeric {
				row = stored
			}
			if cells[i] = cells[i][:0]; at < len(row) {
				cells[i] = append(cells[i], row[at]...)
			}
		}
		return nil
	})
}
