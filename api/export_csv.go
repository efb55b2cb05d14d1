package api

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/bestbasis/bestbasis/internal/sheet"
	"github.com/bestbasis/bestbasis/solver"
)

// csvHeader names a format's columns. Rows of the kind "draw" fill all but the last. The other kinds fill only the last.
func csvHeader(format int, changed, covariate bool) []string {
	header := []string{"kind", "lane", "round", "arm", "count", "sum", "sum_squares", "missing", "imputed", "amended"}
	if format > 1 {
		header = append(header, "probability", "sat_out")
	}
	if changed {
		header = append(header, "untaken")
	}
	if covariate {
		header = append(header, covariateColumns...)
	}
	return append(header, "text")
}

var covariateColumns = []string{"covariates", "x", "y", "xx", "xy", "yy", "xxx", "xxy", "xyy", "yyy"}

// WriteCSV writes an export with a row for each draw, after rows that hold the spec and the result as JSON.
func (r *Record) WriteCSV(w io.Writer) error {
	// Excel reads UTF-8 only behind a byte-order mark, which is a nuisance to other programs.
	if slices.ContainsFunc(r.Spec.Arms, func(arm Arm) bool { return len(arm.ID) > utf8.RuneCountInString(arm.ID) }) {
		if _, err := io.WriteString(w, "\ufeff"); err != nil {
			return err
		}
	}
	e, err := r.encodeEnds()
	if err != nil {
		return err
	}
	out, header := csv.NewWriter(w), csvHeader(r.format(), r.changed(), r.Spec.Covariate != nil)
	_ = out.Write(header)
	writeText(out, len(header), "format", strconv.Itoa(r.format()))
	writeText(out, len(header), "spec", string(e.spec))
	writeText(out, len(header), "result", string(e.result))
	writeText(out, len(header), "checksum", e.checksum)
	whole := func(n int64) string { return strconv.FormatInt(n, 10) }
	real := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
	for _, round := range r.Rounds {
		for _, d := range round.Draws {
			row := []string{"draw", strconv.Itoa(round.Lane), strconv.Itoa(round.Number), armCell(r.Spec.Arms[d.Arm].ID),
				whole(d.Count), real(d.Sum), real(d.SumSquares), whole(d.Missing), whole(d.Imputed), strconv.FormatBool(d.Amended),
				real(d.Probability), strconv.FormatBool(d.SatOut), whole(d.Untaken)}
			if c := d.covariate(); r.Spec.Covariate != nil {
				row = append(row[:len(header)-1-len(covariateColumns)], whole(c.Count))
				for _, sum := range c.Sums {
					row = append(row, real(sum))
				}
			}
			if err := out.Write(append(row[:len(header)-1], "")); err != nil {
				return err
			}
		}
	}
	out.Flush()
	return out.Error()
}

// writeText spreads text over as many rows as it takes.
func writeText(out *csv.Writer, columns int, kind, text string) {
	row := make([]string, columns)
	for row[0] = kind; text != ""; {
		size := min(len(text), sheet.CellBytes)
		for size < len(text) && !utf8.RuneStart(text[size]) {
			size--
		}
		row[len(row)-1], text = "'"+text[:size], text[size:]
		_ = out.Write(row)
	}
}

// armCell puts an apostrophe before an id that a spreadsheet would not keep as text, and spells out control characters.
func armCell(id string) string {
	if strings.ContainsFunc(id, unicode.IsControl) || strings.HasPrefix(id, `"`) {
		id = strconv.Quote(id)
	}
	return sheet.Guard(id)
}

func readCSV(text io.Reader, head []byte) (*Record, error) {
	in := csv.NewReader(text)
	if bytes.Contains(head, []byte("kind;lane")) {
		in.Comma = ';'
	}
	header, err := in.Read()
	if err != nil || len(header) < 2 || header[0] != "kind" || header[1] != "lane" {
		return nil, errors.New("not a record: it is neither the JSON nor the CSV that 'bestbasis export' writes")
	}
	texts := map[string][]byte{}
	row, err := in.Read()
	for ; err == nil && row[0] != "draw"; row, err = in.Read() {
		texts[row[0]] = append(texts[row[0]], strings.TrimPrefix(row[len(row)-1], "'")...)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	version, _ := strconv.Atoi(string(texts["format"]))
	r, endsErr := decodeEnds(version, texts["spec"], texts["result"], string(texts["checksum"]))
	changed, covariate := slices.Contains(header, "untaken"), slices.Contains(header, covariateColumns[0])
	if endsErr == nil {
		changed, covariate = r.changed(), r.Spec.Covariate != nil
	}
	if want := csvHeader(version, changed, covariate); version <= newestFormat && !slices.Equal(header, want) {
		return nil, fmt.Errorf("line 1: the columns must be %s; a newer program may have written this", strings.Join(want, ", "))
	}
	if endsErr != nil {
		return nil, endsErr
	}
	positions := r.positions(armCell)
	for ; err == nil; row, err = in.Read() {
		if err := r.addRow(header, row, positions); err != nil {
			line, _ := in.FieldPos(0)
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return r, nil
}

func (r *Record) addRow(header, row []string, positions map[string]int) error {
	var fault error
	check := func(column int, ok bool) {
		if !ok {
			fault = cmp.Or(fault, fmt.Errorf("column %s cannot be %.60q", header[column], row[column]))
		}
	}
	whole := func(column int) int64 {
		n, err := strconv.ParseInt(row[column], 10, 64)
		check(column, err == nil)
		return n
	}
	real := func(column int) float64 {
		x, err := strconv.ParseFloat(row[column], 64)
		check(column, err == nil)
		return x
	}
	truth := func(column int) bool {
		b, err := strconv.ParseBool(row[column])
		check(column, err == nil)
		return b
	}
	check(0, row[0] == "draw")
	lane, number := int(whole(1)), int(whole(2))
	arm, known := positions[row[3]]
	check(3, known)
	draw := Draw{Arm: arm, Count: whole(4), Sum: real(5), SumSquares: real(6), Missing: whole(7), Imputed: whole(8), Amended: truth(9)}
	if r.format() > 1 {
		draw.Probability, draw.SatOut = real(10), truth(11)
	}
	if r.changed() {
		draw.Untaken = whole(12)
	}
	if first := len(header) - 1 - len(covariateColumns); r.Spec.Covariate != nil {
		c := solver.CovariateTotals{Count: whole(first)}
		for i := range c.Sums {
			c.Sums[i] = real(first + 1 + i)
		}
		if c != (solver.CovariateTotals{}) {
			draw.Covariate = &c
		}
	}
	if last := len(r.Rounds) - 1; last < 0 || r.Rounds[last].Lane != lane || r.Rounds[last].Number != number {
		r.Rounds = append(r.Rounds, Round{Lane: lane, Number: number})
	}
	round := &r.Rounds[len(r.Rounds)-1]
	round.Draws = append(round.Draws, draw)
	return fault
}
