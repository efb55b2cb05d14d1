package logfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
	"github.com/x448/float16"
)

// parquetRows reads only the wanted columns of a Parquet file.
type parquetRows struct {
	columns   []*parquetColumn
	positions []int
	all       [][]byte
	row       int
	rows      int64
	size      int64
	progress  func(int64)
}

// parquetColumn walks one column through all row groups.
type parquetColumn struct {
	chunks  []parquet.ColumnChunk
	reader  parquet.ColumnChunkValueReader
	buffer  [1024]parquet.Value
	values  []parquet.Value
	logical format.LogicalTypeValue
}

func (r *Reader) openParquet(whole *io.SectionReader, progress func(int64)) error {
	file, err := parquet.OpenFile(whole, whole.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return fmt.Errorf("the Parquet file is cut off or damaged: %w", err)
	}
	paths := file.Schema().Columns()
	names := make([]string, len(paths))
	for i, path := range paths {
		names[i] = strings.Join(path, ".")
	}
	positions, _, err := locate(names, r.columns)
	if err != nil {
		return err
	}
	p := &parquetRows{rows: file.NumRows(), size: whole.Size(), progress: progress, positions: positions, all: make([][]byte, len(paths))}
	r.layout = &layout{names, positions}
	for at := range paths {
		leaf, _ := file.Schema().Lookup(paths[at]...)
		if i := slices.Index(positions, at); leaf.MaxRepetitionLevel > 0 && i >= 0 {
			return fmt.Errorf("%s: column %s holds a list in each row, not one value", r.columns[i].Flag, Quote(names[at]))
		} else if leaf.MaxRepetitionLevel > 0 {
			p.columns = append(p.columns, nil)
			continue
		}
		column := &parquetColumn{}
		if logical := leaf.Node.Type().LogicalType(); logical != nil {
			column.logical = logical.Value
		}
		for _, group := range file.RowGroups() {
			column.chunks = append(column.chunks, group.ColumnChunks()[leaf.ColumnIndex])
		}
		p.columns = append(p.columns, column)
		r.closers = append(r.closers, column.closeChunk)
	}
	r.source, r.unit, r.Typed = p, "row", true
	return nil
}

func (p *parquetRows) next(cells [][]byte) (int, error) {
	if int64(p.row) >= p.rows {
		return p.row, io.EOF
	}
	if p.row++; p.row%4096 == 0 {
		p.progress(int64(float64(p.size) * float64(p.row) / float64(p.rows)))
	}
	for i, column := range p.columns {
		if column == nil {
			continue
		}
		if err := guarded(func() error { return column.take(&p.all[i]) }); err != nil {
			return p.row, fmt.Errorf("row %d: %w", p.row, err)
		}
	}
	for i, at := range p.positions {
		cells[i] = p.all[at]
	}
	return p.row, nil
}

func (p *parquetRows) whole([][]byte) [][]byte { return p.all }

func (c *parquetColumn) take(cell *[]byte) error {
	if len(c.values) == 0 {
		if err := c.fill(); err != nil {
			return err
		}
	}
	*cell, c.values = c.appendText((*cell)[:0], c.values[0]), c.values[1:]
	return nil
}

func (c *parquetColumn) fill() error {
	for {
		if c.reader == nil {
			if len(c.chunks) == 0 {
				return fmt.Errorf("%w: a column ends early", errDamaged)
			}
			c.reader, c.chunks = parquet.NewColumnChunkValueReader(c.chunks[0]), c.chunks[1:]
		}
		n, err := c.reader.ReadValues(c.buffer[:])
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if c.values = c.buffer[:n]; n > 0 {
			return nil
		}
		if err := c.closeChunk(); err != nil {
			return err
		}
	}
}

func (c *parquetColumn) closeChunk() error {
	reader := c.reader
	if c.reader = nil; reader == nil {
		return nil
	}
	return reader.Close()
}

// appendText writes a value as a CSV export would.
func (c *parquetColumn) appendText(text []byte, v parquet.Value) []byte {
	if v.IsNull() {
		return text
	}
	switch logical := c.logical.(type) {
	case *format.DecimalType:
		return appendDecimal(text, v, logical.Scale)
	case *format.DateType:
		return time.Unix(int64(v.Int32())*24*60*60, 0).UTC().AppendFormat(text, time.DateOnly)
	case *format.TimestampType:
		perSecond := int64(time.Second / logical.Unit.Value.Duration())
		return appendTime(text, time.Unix(v.Int64()/perSecond, v.Int64()%perSecond*int64(logical.Unit.Value.Duration())))
	case *format.Float16Type:
		if b := v.ByteArray(); len(b) == 2 {
			return strconv.AppendFloat(text, float64(float16.Frombits(binary.LittleEndian.Uint16(b)).Float32()), 'f', -1, 64)
		}
	case *format.UUIDType:
		if b := v.ByteArray(); len(b) == 16 {
			return fmt.Appendf(text, "%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
		}
	case *format.IntType:
		if !logical.IsSigned && v.Kind() == parquet.Int32 {
			return strconv.AppendUint(text, uint64(v.Uint32()), 10)
		} else if !logical.IsSigned {
			return strconv.AppendUint(text, v.Uint64(), 10)
		}
	}
	switch v.Kind() {
	case parquet.ByteArray, parquet.FixedLenByteArray:
		return append(text, v.ByteArray()...)
	case parquet.Int96: // Spark's timestamp: the nanosecond of a Julian day.
		const unixEpochDay = 2440588
		words := v.Int96()
		return appendTime(text, time.Unix((int64(words[2])-unixEpochDay)*24*60*60, int64(words[1])<<32|int64(words[0])))
	case parquet.Double:
		return strconv.AppendFloat(text, v.Double(), 'f', -1, 64)
	}
	return append(text, v.String()...)
}

func appendTime(text []byte, t time.Time) []byte {
	if t.Equal(t.Truncate(24 * time.Hour)) {
		return t.UTC().AppendFormat(text, time.DateOnly)
	}
	return t.UTC().AppendFormat(text, time.DateTime+".999999999")
}

func appendDecimal(text []byte, v parquet.Value, scale int32) []byte {
	const longestScale = 100
	var unscaled big.Int
	switch v.Kind() {
	case parquet.Int32:
		unscaled.SetInt64(int64(v.Int32()))
	case parquet.Int64:
		unscaled.SetInt64(v.Int64())
	default:
		twosComplement := v.ByteArray()
		if unscaled.SetBytes(twosComplement); len(twosComplement) > 0 && twosComplement[0] >= 0x80 {
			unscaled.Sub(&unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*len(twosComplement))))
		}
	}
	scale = max(0, min(scale, longestScale))
	power := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil)
	return append(text, new(big.Rat).SetFrac(&unscaled, power).FloatString(int(scale))...)
}
