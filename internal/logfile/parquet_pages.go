package logfile

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// The library decodes values. Pages are walked here, because its own reader decompresses the pages that it
// skips, takes a column's codec from its first row group, and lacks the legacy LZ4.

// cursor moves forward through one column of one row group, a page at a time.
type cursor struct {
	*leaf
	chunk  *io.SectionReader
	codec  format.CompressionCodec
	offset int64
	// The page has those of the group's rows from first up to end.
	first, end, rows int
	// values is the dictionary or the page's own. A row's value is the one at its entry in indexes, or at its own
	// place if there are none. The index of a null is values.count.
	values  *vector
	indexes []int32

	dictionary, plain vector
	// dictionaries counts those read, so that what was worked out from one is not applied to the next.
	dictionaries              int
	header                    *bufio.Reader
	stored, expanded, decoded []byte
	levels                    []int32
}

func (c *cursor) start(file *io.SectionReader, l *leaf, chunk *format.ColumnMetaData) {
	offset := chunk.DataPageOffset
	if at := chunk.DictionaryPageOffset; at > 0 && (at < offset || offset == 0) {
		offset = at
	}
	c.leaf, c.chunk, c.codec = l, io.NewSectionReader(file, offset, min(chunk.TotalCompressedSize, file.Size()-offset)), chunk.Codec
	c.offset, c.first, c.end, c.rows, c.dictionary.count = 0, 0, 0, int(chunk.NumValues), 0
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
	rows := int(v1.NumValues) + int(v2.NumValues)
	if min(header.CompressedPageSize, header.UncompressedPageSize, v1.NumValues, v2.NumValues) < 0 || c.offset > c.chunk.Size() || c.end+rows > c.rows {
		return fmt.Errorf("%w: a page's sizes are impossible", errDamaged)
	}
	if c.first, c.end = c.end, c.end+rows; wanted >= c.end && header.Type != format.DictionaryPage {
		return nil
	}
	c.stored = sized(c.stored, int(header.CompressedPageSize))
	if n, err := c.chunk.ReadAt(c.stored, start); n < len(c.stored) {
		return err
	}
	if header.CRC != 0 && uint32(header.CRC) != crc32.ChecksumIEEE(c.stored) {
		return fmt.Errorf("%w: a page fails its checksum", errDamaged)
	}
	if err := c.decode(header); errors.Is(err, errCodec) {
		return err
	} else if err != nil {
		return fmt.Errorf("%w: %s", errDamaged, Quote(err.Error()))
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
	data, size, codec, scheme := c.stored, int(header.UncompressedPageSize), c.codec, header.DataPageHeader.V.Encoding
	var levels []byte
	if v2 := &header.DataPageHeaderV2.V; header.Type == format.DataPageV2 {
		end := int(v2.RepetitionLevelsByteLength + v2.DefinitionLevelsByteLength)
		levels, data, size, scheme = data[v2.RepetitionLevelsByteLength:end], data[end:], size-end, v2.Encoding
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
		return c.decodeValues(&c.dictionary, append(c.dictionary.data[:0], data...), int(header.DictionaryPageHeader.V.NumValues), format.Plain)
	case header.Type != format.DataPage && header.Type != format.DataPageV2:
		return errors.New("a page of rows is of another type")
	case header.Type == format.DataPage && c.depth > 0:
		if header.DataPageHeader.V.DefinitionLevelEncoding != format.RLE {
			return fmt.Errorf("its nulls are stored in a way that %w", errCodec)
		}
		end := 4 + binary.LittleEndian.Uint32(data)
		levels, data = data[4:end], data[end:]
	}
	return c.decodeRows(levels, data, scheme)
}
