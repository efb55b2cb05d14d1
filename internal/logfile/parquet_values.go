package logfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding"
	"github.com/parquet-go/parquet-go/encoding/rle"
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
func (c *cursor) decodeRows(levels, data []byte, scheme format.Encoding) (err error) {
	rows := c.end - c.first
	present := rows
	if c.depth > 0 {
		if c.levels, err = (&rle.Encoding{BitWidth: c.levelBits}).DecodeLevels(c.levels[:0], levels); err != nil || len(c.levels) < rows {
			return errors.Join(err, errFewValues)
		}
		present = bytes.Count(c.levels[:rows], []byte{c.depth})
	}
	if err := c.decodePresent(data, present, scheme); err != nil || present == rows {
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
func (c *cursor) decodePresent(data []byte, count int, scheme format.Encoding) (err error) {
	c.indexes = c.indexes[:0]
	switch {
	case count == 0:
		c.values = &vector{}
		return nil
	case c.physical.Kind() == parquet.Boolean:
		return c.decodeBooleans(data, count, scheme)
	case scheme != format.RLEDictionary && scheme != format.PlainDictionary:
		c.values = &c.plain
		return c.decodeValues(c.values, data, count, scheme)
	case len(data) > 0 && data[0] == 0: // Indexes of no bits.
		c.indexes = sized(c.indexes, count)
		clear(c.indexes)
	default:
		if c.indexes, err = parquet.RLEDictionary.DecodeInt32(c.indexes, data); err != nil || len(c.indexes) < count {
			return errors.Join(err, errFewValues)
		}
	}
	c.values, c.indexes = &c.dictionary, c.indexes[:count]
	// The library finds a page's bounds with vector instructions.
	if _, highest, _ := parquet.Uint(32).Type().NewPage(0, count, encoding.Int32Values(c.indexes)).Bounds(); int64(highest.Uint32()) >= int64(c.dictionary.count) {
		return errors.New("a value is not in its dictionary")
	}
	return nil
}

func (c *cursor) decodeBooleans(data []byte, count int, scheme format.Encoding) (err error) {
	c.values = &booleans
	if scheme == format.RLE {
		// Booleans are levels of one bit, after their length.
		if c.decoded, err = (&rle.Encoding{BitWidth: 1}).DecodeLevels(c.decoded[:0], data[4:]); err != nil || len(c.decoded) < count {
			return errors.Join(err, errFewValues)
		}
		for _, bit := range c.decoded[:count] {
			c.indexes = append(c.indexes, int32(bit&1))
		}
		return nil
	}
	if scheme != format.Plain {
		return fmt.Errorf("its booleans are stored in a way that %w", errCodec)
	}
	for i := range count {
		c.indexes = append(c.indexes, int32(data[i/8]>>(i%8)&1))
	}
	return nil
}

// decodeValues leaves plain values where they lie, in data.
func (c *cursor) decodeValues(v *vector, data []byte, count int, scheme format.Encoding) error {
	v.data, v.offsets, v.count, v.width, v.prefix = data, v.offsets[:0], count, c.width, 0
	switch {
	case scheme != format.Plain:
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
				return errFewValues
			}
			end += 4 + int(binary.LittleEndian.Uint32(data[end:]))
		}
		if offsets[count], v.offsets, v.prefix = uint32(end), offsets, 4; end > len(data) {
			return errFewValues
		}
	}
	if len(v.data) < count*c.width || c.width == 0 && count > 0 && len(v.offsets) <= count {
		return errFewValues
	}
	return nil
}

// sized reuses a buffer, whatever it holds.
func sized[T any](buffer []T, size int) []T { return slices.Grow(buffer[:0], size)[:size] }
