package logfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// vector is decoded values, as the bytes of their physical type. A boolean is an index into booleans.
type vector struct {
	data    []byte
	offsets []uint32 // Empty if every value has the same width.
	width   int
	prefix  uint32 // The bytes of its length that come before a value.
	count   int
}

var booleans = vector{data: []byte{0, 1}, width: 1, count: 2}

func (v *vector) at(i int) []byte {
	if len(v.offsets) > 0 {
		return v.data[v.offsets[i]+v.prefix : v.offsets[i+1]]
	}
	return v.data[i*v.width : (i+1)*v.width]
}

// decodeRows gives each row of a page its value, or a null.
func (c *cursor) decodeRows(levels, data []byte, scheme format.Encoding) error {
	rows := c.end - c.first
	present := rows
	if c.depth > 0 && !isOneRun(levels, rows, c.depth) {
		c.levels = sized(c.levels, rows)
		if err := decodeRuns(c.levels, levels, c.levelBits, int(c.depth)+1); err != nil {
			return err
		}
		for _, level := range c.levels {
			if level != int32(c.depth) {
				present--
			}
		}
	}
	if err := c.decodePresent(data, present, scheme); err != nil || present == rows {
		return err
	}
	direct := len(c.indexes) == 0
	c.indexes = slices.Grow(c.indexes, rows-len(c.indexes))[:rows]
	for row := rows - 1; row >= 0; row-- {
		if c.levels[row] != int32(c.depth) {
			c.indexes[row] = int32(c.values.count)
		} else if present--; direct {
			c.indexes[row] = int32(present)
		} else {
			c.indexes[row] = c.indexes[present]
		}
	}
	return nil
}

var errCount = errors.New("a page does not have a value for each row")

// decodePresent decodes the values that are not null.
func (c *cursor) decodePresent(data []byte, count int, scheme format.Encoding) error {
	c.indexes = c.indexes[:0]
	switch {
	case count == 0:
		c.values = &vector{}
		return nil
	case c.physical.Kind() == parquet.Boolean:
		return c.decodeBooleans(data, count, scheme)
	case scheme != format.RLEDictionary && scheme != format.PlainDictionary: //nolint:staticcheck // Writers still use it.
		c.values = &c.plain
		return c.decodeValues(c.values, data, count, scheme)
	case len(data) == 0:
		return errCount
	}
	c.values, c.indexes = &c.dictionary, sized(c.indexes, count)
	return decodeRuns(c.indexes, data[1:], int(data[0]), c.dictionary.count)
}

func (c *cursor) decodeBooleans(data []byte, count int, scheme format.Encoding) error {
	c.values, c.indexes = &booleans, sized(c.indexes, count)
	switch {
	case scheme == format.RLE: // Runs of one bit, after their length.
		return decodeRuns(c.indexes, data[4:], 1, booleans.count)
	case scheme != format.Plain:
		return fmt.Errorf("its booleans are stored in a way that %w", errCodec)
	}
	return unpack(c.indexes, data, 1)
}

// decodeValues leaves plain values where they lie, in data.
func (c *cursor) decodeValues(v *vector, data []byte, count int, scheme format.Encoding) error {
	v.data, v.offsets, v.count, v.width, v.prefix = data, v.offsets[:0], count, c.width, 0
	switch {
	case scheme != format.Plain:
		if !holds(data, count, c.width, scheme) {
			return errCount
		}
		values, err := c.physical.Decode(c.physical.NewValues(c.decoded[:0], v.offsets), data, parquet.LookupEncoding(scheme))
		if err != nil {
			return err
		}
		if v.data, v.offsets = values.Data(); c.width > 0 {
			v.offsets = nil
		}
		c.decoded = v.data
	case c.width == 0 && count <= len(data)/4:
		offsets, end := sized(v.offsets, count+1), 0
		for i := range count {
			if offsets[i] = uint32(end); end+4 > len(data) {
				return errCount
			}
			end += 4 + int(binary.LittleEndian.Uint32(data[end:]))
		}
		if offsets[count], v.offsets, v.prefix = uint32(end), offsets, 4; end > len(data) {
			return errCount
		}
	}
	if len(v.data) < count*c.width || c.width == 0 && count > 0 && len(v.offsets) <= count {
		return errCount
	}
	return nil
}

// holds checks the count that encoded values give of themselves, which the library would allocate unseen.
func holds(data []byte, count, width int, scheme format.Encoding) bool {
	switch scheme {
	case format.ByteStreamSplit:
		return len(data) == count*width
	case format.DeltaBinaryPacked, format.DeltaLengthByteArray, format.DeltaByteArray:
		var number uint64
		for range 3 { // The size of a block, the number of its parts, and the count.
			var n int
			if number, n = binary.Uvarint(data); n <= 0 {
				return false
			}
			data = data[n:]
		}
		return number == uint64(count)
	}
	return true
}

// sized reuses a buffer, whatever it holds.
func sized[T any](buffer []T, size int) []T { return slices.Grow(buffer[:0], size)[:size] }
