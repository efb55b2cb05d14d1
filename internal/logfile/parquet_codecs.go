package logfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

var errCodec = errors.New("is not read; save the file again, with Snappy or Zstandard")

// decompress fills page, whose length is the one that the page's header gives.
func decompress(codec format.CompressionCodec, page, stored []byte) (_ []byte, err error) {
	size := len(page)
	switch codec {
	case format.Snappy, format.Gzip, format.Brotli, format.Zstd:
		page, err = parquet.LookupCompressionCodec(codec).Decode(page, stored)
	case format.Lz4, format.Lz4Raw:
		// Writers have given the legacy code to Hadoop's framing, to LZ4's own, and to a bare block.
		if codec == format.Lz4 && (hadoopLZ4(page, stored) || framedLZ4(page, stored)) {
			return page, nil
		}
		// The library's codec meets a damaged block by doubling its buffer without end.
		var n int
		n, err = lz4.UncompressBlock(stored, page)
		page = page[:n]
	default:
		return nil, fmt.Errorf("the compression %v %w", codec, errCodec)
	}
	if err == nil && len(page) != size {
		err = errors.New("a page is not of the size that it claims")
	}
	return page, err
}

// hadoopLZ4 reads stretches, each its size and then blocks after their own sizes, and reports whether they fit exactly.
func hadoopLZ4(page, stored []byte) bool {
	size := func() int {
		if len(stored) < 4 {
			return -1
		}
		n := int(int32(binary.BigEndian.Uint32(stored)))
		stored = stored[4:]
		return n
	}
	for len(stored) > 0 {
		left := size()
		if left < 0 || left > len(page) {
			return false
		}
		for left > 0 {
			block := size()
			if block <= 0 || block > len(stored) {
				return false
			}
			n, err := lz4.UncompressBlock(stored[:block], page[:left])
			if err != nil {
				return false
			}
			page, stored, left = page[n:], stored[block:], left-n
		}
	}
	return len(page) == 0
}

func framedLZ4(page, stored []byte) bool {
	if !bytes.HasPrefix(stored, []byte("\x04\x22\x4d\x18")) {
		return false
	}
	_, err := io.ReadFull(lz4.NewReader(bytes.NewReader(stored)), page)
	return err == nil
}
