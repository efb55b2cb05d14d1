package logfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// The library decodes values and levels. Pages are walked here, because its own reader decompresses the pages that it
// skips, takes a column's codec from its first row group, and lacks the legacy LZ4.

// vector is decoded values, as the bytes of their physical type. A boolean is an index into booleans.
type vector struct {
	data    []byte
	offsets []uint32 // Empty if every value has the same width.
	width   int
	count   int
}

var booleans = vector{data: []byte{0, 1}, width: 1, count: 2}

func (v *vector) at(i int) []byte {
	if len(v.offsets) > 0 {
		return v.data[v.offsets[i]:v.offsets[i+1]]
	}
	return v.data[i*v.width : (i+1)*v.width]
}

// cursor moves forward through one column of one row group, a page at a time.
type cursor struct {
	*leaf
	chunk  *io.SectionReader
	codec  format.CompressionCodec
	offset int64
	// The page has the rows of the group from first up to end.
	first, end int
	// values is the dictionary or the page's own. A row's value is the one at its entry in indexes, or at its own
	// place if there are none. The index of a null is values.count.
	values  *vector
	indexes []int32

	dictionary, plain vector
	// dictionaries counts those read, so that what was worked out from one is not applied to the next.
	dictionaries             int
	header                   *bufio.Reader
	stored, expanded, levels []byte
}

func (c *cursor) start(file io.ReaderAt, l *leaf, chunk *format.ColumnMetaData) {
	offset := chunk.DataPageOffset
	if at := chunk.DictionaryPageOffset; at > 0 && (at < offset || offset == 0) {
		offset = at
	}
	c.leaf, c.chunk, c.codec = l, io.NewSectionReader(file, offset, chunk.TotalCompressedSize), chunk.Codec
	c.offset, c.first, c.end, c.dictionary.count = 0, 0, 0, 0
}

// seek loads the page that has a row of the group, and gives the row's place in it.
func (c *cursor) seek(row int) (int, error) {
	for row >= c.end {
		if err := c.nextPage(row); err != nil {
			return 0, err
		}
	}
	return row - c.first, nil
}

// appendText writes the value of one of the page's rows as a CSV export would.
func (c *cursor) appendText(text []byte, row int) []byte {
	if at := c.index(row); at != c.values.count {
		return c.text(text, c.values.at(at))
	}
	return text
}

func (c *cursor) index(row int) int {
	if len(c.indexes) > 0 {
		return int(c.indexes[row])
	}
	return row
}

// nextPage passes over a page of rows that ends before the wanted one.
func (c *cursor) nextPage(wanted int) error {
	header, err := c.readHeader()
	if err != nil {
		return err
	}
	start, v1, v2 := c.offset, &header.DataPageHeader.V, &header.DataPageHeaderV2.V
	c.offset += int64(header.CompressedPageSize)
	if header.CompressedPageSize < 0 || c.offset > c.chunk.Size() || header.UncompressedPageSize < 0 || v1.NumValues < 0 || v2.NumValues < 0 {
		return fmt.Errorf("%w: a page's sizes are impossible", errDamaged)
	}
	if c.first, c.end = c.end, c.end+int(v1.NumValues+v2.NumValues); wanted >= c.end && header.Type != format.DictionaryPage {
		return nil
	}
	c.stored = sized(c.stored, int(header.CompressedPageSize))
	if n, err := c.chunk.ReadAt(c.stored, start); n < len(c.stored) {
		return err
	}
	if header.CRC != 0 && uint32(header.CRC) != crc32.ChecksumIEEE(c.stored) {
		return fmt.Errorf("%w: a page fails its checksum", errDamaged)
	}
	if err := c.decode(header); err != nil && !errors.Is(err, errCodec) {
		return fmt.Errorf("%w: %s", errDamaged, Quote(err.Error()))
	} else if err != nil {
		return err
	}
	return nil
}

func (c *cursor) readHeader() (*format.PageHeader, error) {
	if c.header == nil {
		c.header = bufio.NewReaderSize(nil, 512)
	}
	if _, err := c.chunk.Seek(c.offset, io.SeekStart); err != nil {
		return nil, err
	}
	c.header.Reset(c.chunk)
	header := new(format.PageHeader)
	if err := thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(c.header)).Decode(header); err != nil {
		return nil, fmt.Errorf("%w: a page's header cannot be read: %s", errDamaged, Quote(err.Error()))
	}
	read, err := c.chunk.Seek(0, io.SeekCurrent)
	c.offset = read - int64(c.header.Buffered())
	return header, err
}

func (c *cursor) decode(header *format.PageHeader) (err error) {
	data, size, codec, encoding := c.stored, int(header.UncompressedPageSize), c.codec, header.DataPageHeader.V.Encoding
	var levels []byte
	if v2 := &header.DataPageHeaderV2.V; header.Type == format.DataPageV2 {
		end := int(v2.RepetitionLevelsByteLength + v2.DefinitionLevelsByteLength)
		levels, data, size, encoding = data[v2.RepetitionLevelsByteLength:end], data[end:], size-end, v2.Encoding
		if v2.IsCompressed.Valid && !v2.IsCompressed.V || size == 0 {
			codec = format.Uncompressed
		}
	}
	if codec != format.Uncompressed {
		if c.expanded, err = decompress(codec, sized(c.expanded, size), data); err != nil {
			return err
		}
		data = c.expanded
	}
	switch {
	case header.Type == format.DictionaryPage:
		c.dictionaries++
		return c.decodeValues(&c.dictionary, data, int(header.DictionaryPageHeader.V.NumValues), format.Plain)
	case header.Type == format.DataPage && c.depth > 0:
		if header.DataPageHeader.V.DefinitionLevelEncoding != format.RLE {
			return fmt.Errorf("its nulls are stored in a way that %w", errCodec)
		}
		end := 4 + binary.LittleEndian.Uint32(data)
		levels, data = data[4:end], data[end:]
	}
	return c.decodeRows(levels, data, encoding)
}

func (c *cursor) decodeRows(levels, data []byte, encoding format.Encoding) (err error) {
	rows := c.end - c.first
	present := rows
	if c.depth > 0 {
		if c.levels, err = (&rle.Encoding{BitWidth: c.levelBits}).DecodeLevels(c.levels[:0], levels); err != nil || len(c.levels) < rows {
			return errors.Join(err, errFewValues)
		}
		present = bytes.Count(c.levels[:rows], []byte{c.depth})
	}
	if err := c.decodePresent(data, present, encoding); err != nil || present == rows {
		return err
	}
	direct := len(c.indexes) == 0
	c.indexes = slices.Grow(c.indexes, rows-len(c.indexes))[:rows]
	for row := rows - 1; row >= 0; row-- {
		if c.levels[row] != c.depth {
			c.indexes[row] = int32(c.values.count)
		} else if present--; direct {
			c.indexes[row] = int32(present)
		} else {
			c.indexes[row] = c.indexes[present]
		}
	}
	return nil
}

var errFewValues = errors.New("a page has too few values")

// decodePresent decodes the values that are not null.
func (c *cursor) decodePresent(data []byte, count int, encoding format.Encoding) (err error) {
	c.indexes = c.indexes[:0]
	switch {
	case count == 0:
		c.values = &vector{}
		return nil
	case c.physical.Kind() == parquet.Boolean:
		return c.decodeBooleans(data, count, encoding)
	case encoding != format.RLEDictionary && encoding != format.PlainDictionary:
		c.values = &c.plain
		return c.decodeValues(c.values, data, count, encoding)
	case len(data) > 0 && data[0] == 0: // Indexes of no bits.
		c.indexes = sized(c.indexes, count)
		clear(c.indexes)
	default:
		if c.indexes, err = parquet.RLEDictionary.DecodeInt32(c.indexes, data); err != nil || len(c.indexes) < count {
			return errors.Join(err, errFewValues)
		}
	}
	c.values, c.indexes = &c.dictionary, c.indexes[:count]
	for _, index := range c.indexes {
		if uint(index) >= uint(c.dictionary.count) {
			return errors.New("a value is not in its dictionary")
		}
	}
	return nil
}

func (c *cursor) decodeBooleans(data []byte, count int, encoding format.Encoding) (err error) {
	c.values = &booleans
	if encoding == format.RLE {
		// Booleans are levels of one bit, after their length.
		if c.plain.data, err = (&rle.Encoding{BitWidth: 1}).DecodeLevels(c.plain.data[:0], data[4:]); err != nil || len(c.plain.data) < count {
			return errors.Join(err, errFewValues)
		}
		for _, bit := range c.plain.data[:count] {
			c.indexes = append(c.indexes, int32(bit&1))
		}
		return nil
	}
	if encoding != format.Plain {
		return fmt.Errorf("its booleans are stored in a way that %w", errCodec)
	}
	for i := range count {
		c.indexes = append(c.indexes, int32(data[i/8]>>(i%8)&1))
	}
	return nil
}

func (c *cursor) decodeValues(v *vector, data []byte, count int, encoding format.Encoding) error {
	v.count, v.width = count, c.width
	if encoding == format.Plain && c.width > 0 {
		v.data, v.offsets = append(v.data[:0], data...), v.offsets[:0]
	} else {
		values, err := c.physical.Decode(c.physical.NewValues(v.data[:0], v.offsets[:0]), data, parquet.LookupEncoding(encoding))
		if err != nil {
			return err
		}
		if v.data, v.offsets = values.Data(); c.width > 0 {
			v.offsets = nil
		}
	}
	if len(v.data) < count*c.width || c.width == 0 && count > 0 && len(v.offsets) <= count {
		return errFewValues
	}
	return nil
}

// sized reuses a buffer, whatever it holds.
func sized[T any](buffer []T, size int) []T { return slices.Grow(buffer[:0], size)[:size] }
