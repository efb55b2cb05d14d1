package logfile

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/xuri/excelize/v2"
)

const mostUnzippedBytes = 4 << 30

func (p *part) openWorkbook(whole *io.SectionReader, name string, progress func(int64)) error {
	// The usual format of a date follows the reader's country, so the file does not say how it is displayed.
	book, err := excelize.OpenReader(whole, excelize.Options{UnzipSizeLimit: mostUnzippedBytes, ShortDatePattern: "yyyy-mm-dd"})
	if err != nil {
		return fmt.Errorf("this zip file is not a readable xlsx workbook (%w); if it holds the log, unzip it first", err)
	}
	defer func() { p.closers = append(p.closers, book.Close) }()
	names, err := sheetsToTry(book, name)
	if err != nil {
		return err
	}
	var best candidate
	var headerRow int
	var complete []string
	for _, sheetName := range names {
		header, row, err := findSheetHeader(book, sheetName, p.columns)
		if err != nil {
			return err
		}
		if header.found == len(p.columns) {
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
	case best.err != nil && book.SheetCount > 1:
		return fmt.Errorf("sheet %s: %w; the sheets for --sheet are %s", Quote(name), best.err, List(book.GetSheetList(), 20))
	case best.err != nil:
		return fmt.Errorf("sheet %s: %w", Quote(name), best.err)
	}
	s := &sheet{book: book, columns: p.columns, positions: best.positions, row: headerRow}
	p.source, p.header, p.unit, p.Typed = s, best.headerCells(), "row", true
	p.layout, p.fields, s.width = &layout{names: best.names, positions: best.positions}, best.names, len(best.names)
	return p.startSheet(s, whole, name, progress)
}

// startSheet opens both readings of a sheet, below its header.
func (p *part) startSheet(s *sheet, whole *io.SectionReader, name string, progress func(int64)) error {
	archive, err := zip.NewReader(whole, whole.Size())
	if err != nil {
		return err
	}
	if s.part, err = sheetPart(archive, name); err != nil {
		return err
	}
	text, err := s.part.Open()
	if err != nil {
		return err
	}
	p.closers = append(p.closers, text.Close)
	s.stored.decoder = xml.NewDecoder(&countingReader{Reader: text, report: func(read int64) {
		progress(int64(float64(whole.Size()) * float64(read) / float64(max(1, s.part.UncompressedSize64))))
	}})
	if s.shown, err = s.book.Rows(name); err != nil {
		return err
	}
	p.closers = append(p.closers, s.shown.Close)
	for row := 0; row < s.row && s.shown.Next(); row++ {
		if _, err := s.shown.Columns(); err != nil {
			return err
		}
	}
	calculation, err := s.book.GetCalcProps()
	s.uncalculated = calculation.FullCalcOnLoad != nil && *calculation.FullCalcOnLoad
	s.formats, s.above = map[int]numberFormat{}, make([]nameAbove, len(s.columns))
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
