package logfile

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"github.com/xuri/excelize/v2"
)

// The workbook library streams only the text of cells. Their formats, formulas and merges it gives only after
// loading the whole sheet, so those are read here.

// storedCell is a cell as the sheet's XML holds it.
type storedCell struct {
	Name    string    `xml:"r,attr"`
	Type    string    `xml:"t,attr"`
	Style   int       `xml:"s,attr"`
	Formula *struct{} `xml:"f"`
	Value   string    `xml:"v"`
}

// storedRows walks the rows of a sheet's XML.
type storedRows struct {
	decoder *xml.Decoder
	row     int
	cells   []storedCell
}

// at gives the cells of a row, or none if the sheet skips it. Rows must be asked for in order.
func (s *storedRows) at(row int) ([]storedCell, error) {
	for s.row < row {
		var next struct {
			Number int          `xml:"r,attr"`
			Cells  []storedCell `xml:"c"`
		}
		if err := decodeNext(s.decoder, "row", &next); errors.Is(err, io.EOF) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		s.row, s.cells = max(s.row+1, next.Number), next.Cells
	}
	if s.row > row {
		return nil, nil
	}
	return s.cells, nil
}

// cellIn finds a column, counted from 0, among the cells of a row.
func cellIn(cells []storedCell, wanted int) storedCell {
	column := 0
	for _, cell := range cells {
		if column++; cell.Name != "" {
			column, _ = excelize.ColumnNameToNumber(strings.TrimRight(cell.Name, "0123456789"))
		}
		if column == wanted+1 {
			return cell
		}
	}
	return storedCell{}
}

// position is a column, counted from 0, and a row.
type position struct{ column, row int }

// readMerges maps the first cell of each merged range to its last row.
func readMerges(part *zip.File) (map[position]int, error) {
	text, err := part.Open()
	if err != nil {
		return nil, err
	}
	defer text.Close()
	lastRows := map[position]int{}
	for decoder := xml.NewDecoder(text); ; {
		var merge struct {
			Range string `xml:"ref,attr"`
		}
		if err := decodeNext(decoder, "mergeCell", &merge); errors.Is(err, io.EOF) {
			return lastRows, nil
		} else if err != nil {
			return nil, err
		}
		first, last, _ := strings.Cut(merge.Range, ":")
		column, row, _ := excelize.CellNameToCoordinates(first)
		_, lastRows[position{column - 1, row}], _ = excelize.CellNameToCoordinates(last)
	}
}

func decodeNext(decoder *xml.Decoder, element string, into any) error {
	for {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		if start, ok := token.(xml.StartElement); ok && start.Name.Local == element {
			return decoder.DecodeElement(into, &start)
		}
	}
}

// sheetPart finds a sheet's XML in the archive.
func sheetPart(archive *zip.Reader, name string) (*zip.File, error) {
	bookPart, err := related(archive, "", func(_, kind string) bool { return strings.HasSuffix(kind, "/officeDocument") })
	if err != nil {
		return nil, err
	}
	var book struct {
		Sheets []struct {
			Name string `xml:"name,attr"`
			ID   string `xml:"id,attr"`
		} `xml:"sheets>sheet"`
	}
	if err := decodePart(bookPart, &book); err != nil {
		return nil, err
	}
	for _, sheet := range book.Sheets {
		if sheet.Name == name {
			return related(archive, bookPart.Name, func(id, _ string) bool { return id == sheet.ID })
		}
	}
	return nil, fmt.Errorf("%w: it lacks the sheet %s", errDamaged, Quote(name))
}

// related follows a relationship of one part, or of the whole archive, to another.
func related(archive *zip.Reader, from string, wanted func(id, kind string) bool) (*zip.File, error) {
	folder, file := path.Split(strings.ReplaceAll(from, `\`, "/"))
	list, err := partNamed(archive, path.Join(folder, "_rels", file+".rels"))
	if err != nil {
		return nil, err
	}
	var relationships struct {
		All []struct {
			ID     string `xml:"Id,attr"`
			Type   string `xml:",attr"`
			Target string `xml:",attr"`
		} `xml:"Relationship"`
	}
	if err := decodePart(list, &relationships); err != nil {
		return nil, err
	}
	for _, r := range relationships.All {
		if wanted(r.ID, r.Type) {
			if target, absolute := strings.CutPrefix(r.Target, "/"); absolute {
				return partNamed(archive, target)
			}
			return partNamed(archive, path.Join(folder, r.Target))
		}
	}
	return nil, fmt.Errorf("%w: %s lacks an entry", errDamaged, Quote(list.Name))
}

func partNamed(archive *zip.Reader, name string) (*zip.File, error) {
	for _, file := range archive.File {
		if strings.EqualFold(strings.ReplaceAll(file.Name, `\`, "/"), name) {
			return file, nil
		}
	}
	return nil, fmt.Errorf("%w: it lacks the part %s", errDamaged, Quote(name))
}

func decodePart(part *zip.File, into any) error {
	text, err := part.Open()
	if err != nil {
		return err
	}
	defer text.Close()
	return xml.NewDecoder(text).Decode(into)
}
