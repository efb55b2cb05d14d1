package logfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// parquetRows reads only the wanted columns of a Parquet file.
type parquetRows struct {
	file   *io.SectionReader
	groups []format.RowGroup
	// starts has the number of rows before each group, and then of all.
	starts []int
	// leaves describes every column, and is nil for one that holds lists.
	leaves    []*leaf
	positions []int
	progress  func(int64)

	// The place of next.
	row, group int
	cursors    []cursor
}

func (p *part) openParquet(whole *io.SectionReader, progress func(int64)) error {
	file, err := parquet.OpenFile(whole, whole.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return fmt.Errorf("the Parquet file is cut off or damaged: %w", err)
	}
	q := &parquetRows{file: whole, groups: file.Metadata().RowGroups, starts: []int{0}, progress: progress}
	for _, group := range q.groups {
		if group.NumRows < 0 {
			return fmt.Errorf("%w: a row group has %d rows", errDamaged, group.NumRows)
		}
		q.starts = append(q.starts, q.starts[len(q.starts)-1]+int(group.NumRows))
	}
	// The library's own description of a column drops some logical types, so they are taken from the schema.
	elements := file.Metadata().Schema
	var walk func(*parquet.Column)
	walk = func(column *parquet.Column) {
		element := elements[0]
		elements = elements[1:]
		for _, inner := range column.Columns() {
			walk(inner)
		}
		if column.Leaf() && column != file.Root() {
			p.fields, q.leaves = append(p.fields, strings.Join(column.Path(), ".")), append(q.leaves, newLeaf(column, element))
		}
	}
	walk(file.Root())
	if q.positions, _, err = locate(p.fields, p.columns); err != nil {
		return err
	}
	if i := slices.IndexFunc(q.positions, func(at int) bool { return q.leaves[at] == nil }); i >= 0 {
		return fmt.Errorf("%s: column %s holds a list in each row, not one value", p.columns[i].Flag, Quote(p.fields[q.positions[i]]))
	}
	if err := q.checkCounts(file.NumRows()); err != nil {
		return err
	}
	p.source, p.layout, p.unit, p.Typed = q, &layout{names: p.fields, positions: q.positions}, "row", true
	return nil
}

// checkCounts compares the counts that the footer gives more than once, since a wrong one would drop rows unseen.
func (q *parquetRows) checkCounts(rows int64) error {
	for _, group := range q.groups {
		for _, at := range q.positions {
			if chunk := &group.Columns[at]; chunk.FilePath != "" {
				return errors.New("this file only lists the Parquet files of a folder; give the folder")
			} else if chunk.MetaData.NumValues != group.NumRows {
				return fmt.Errorf("%w: a group of %d rows has a column of %d", errDamaged, group.NumRows, chunk.MetaData.NumValues)
			}
		}
	}
	// Some writers leave the total at 0.
	if found := int64(q.starts[len(q.groups)]); found != rows && rows != 0 {
		return fmt.Errorf("%w: it has %d rows, and claims %d", errDamaged, found, rows)
	}
	return nil
}

// open starts a cursor on a column of a row group. It keeps the cursor's buffers.
func (q *parquetRows) open(c *cursor, group, column int) {
	c.start(q.file, q.leaves[column], &q.groups[group].Columns[column].MetaData)
}

func (q *parquetRows) report(row int) {
	q.progress(int64(float64(q.file.Size()) * float64(row) / float64(q.starts[len(q.groups)])))
}

func (q *parquetRows) next(cells [][]byte) (int, error) {
	if q.row == q.starts[len(q.groups)] {
		return q.row, io.EOF
	}
	if q.row++; q.row%4096 == 0 {
		q.report(q.row)
	}
	return q.row, atRow(q.row, guarded(func() error { return q.read(cells) }))
}

func (q *parquetRows) read(cells [][]byte) error {
	if q.cursors == nil {
		q.cursors = make([]cursor, len(cells))
	}
	for ; q.row > q.starts[q.group]; q.group++ {
		for i, at := range q.positions {
			q.open(&q.cursors[i], q.group, at)
		}
	}
	for i := range cells {
		c := &q.cursors[i]
		row, err := c.seek(q.row - 1 - q.starts[q.group-1])
		if err != nil {
			return err
		}
		cells[i] = c.appendText(cells[i][:0], row)
	}
	return nil
}

func atRow(row int, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: a column ends early", errDamaged)
	}
	if err != nil {
		return fmt.Errorf("row %d: %w", row, err)
	}
	return nil
}
