package logfile

import (
	"encoding/binary"
	"errors"

	"github.com/parquet-go/bitpack"
)

// Levels, booleans and indexes into a dictionary are stored as runs, each of one repeated value or of packed bits.
// The library's decoder reads past the end of a damaged page, and allocates whatever a run claims.

var errNoSuchValue = errors.New("a page has a value that its column cannot hold")

// decodeRuns fills values, which must all be below limit.
func decodeRuns(values []int32, data []byte, bits, limit int) error {
	if bits > 32 {
		return errNoSuchValue
	}
	for rest := values; len(rest) > 0; {
		header, n := binary.Uvarint(data)
		if n <= 0 || header > 1<<32 {
			return errCount
		}
		count, size := int64(header>>1), int64(bits+7)/8
		if data = data[n:]; header&1 == 1 {
			count, size = 8*count, count*int64(bits)
		}
		run := rest[:min(count, int64(len(rest)))]
		if header&1 == 1 {
			if err := unpack(run, data, bits); err != nil {
				return err
			} else if 1<<bits > int64(limit) && !below(run, uint32(limit)) {
				return errNoSuchValue
			}
		} else if size > int64(len(data)) {
			return errCount
		} else {
			var value [4]byte
			copy(value[:], data[:size])
			if repeat(run, int32(little.Uint32(value[:]))); !below(run[:min(1, len(run))], uint32(limit)) {
				return errNoSuchValue
			}
		}
		// A last run of bits may lack its padding.
		rest, data = rest[len(run):], data[min(size, int64(len(data))):]
	}
	return nil
}

func below(values []int32, limit uint32) bool {
	for _, value := range values {
		if uint32(value) >= limit {
			return false
		}
	}
	return true
}

func repeat(values []int32, value int32) {
	for i := range values {
		values[i] = value
	}
}

func unpack(values []int32, data []byte, bits int) error {
	size := (len(values)*bits + 7) / 8
	switch {
	case len(data) < size:
		return errCount
	case bits == 0 || len(values) == 0:
		clear(values)
		return nil
	case cap(data) < size+bitpack.PaddingInt32:
		data = append(make([]byte, 0, size+bitpack.PaddingInt32), data[:size]...)
	}
	bitpack.Unpack(values, data[:size+bitpack.PaddingInt32], uint(bits))
	return nil
}

// isOneRun recognises the levels of a page with no null, without decoding them.
func isOneRun(data []byte, count int, value byte) bool {
	header, n := binary.Uvarint(data)
	return n > 0 && n < len(data) && header == uint64(count)<<1 && data[n] == value
}
