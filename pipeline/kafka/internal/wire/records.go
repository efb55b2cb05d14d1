package wire

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Places in a record batch.
const (
	batchLengthAt = 8
	// batchCountedFrom is where the bytes that the length counts start.
	batchCountedFrom = 12
	batchMagicAt     = 16
	batchCheckedFrom = 21
)

// maxBatchBytes bounds one producer batch once it is decompressed.
const maxBatchBytes = 256 << 20

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Read visits a page's committed records from the cursor on, until visit returns false. It moves the cursor past
// those, and past markers, aborted records and the gaps that compaction leaves. A null key or value is nil.
func (c *Cursor) Read(fetched *Page, visit func(offset int64, key, value []byte) bool) error {
	aborts := newAborts(fetched.aborted)
	for rest := fetched.batches; len(rest) > batchMagicAt; {
		size := batchCountedFrom + int64(binary.BigEndian.Uint32(rest[batchLengthAt:]))
		if size > int64(len(rest)) {
			if len(rest) == len(fetched.batches) {
				return damaged(c.Next+1, errors.New("the batch is cut short"))
			}
			// A broker cuts its reply at a byte count. The next fetch brings this batch whole.
			return nil
		}
		raw := rest[:size]
		rest = rest[size:]
		batch, err := parseBatch(raw)
		// Compaction keeps a batch's last offset even when it removes the last record.
		end := batch.FirstOffset + int64(batch.LastOffsetDelta) + 1
		var records []byte
		if err == nil {
			records, err = aborts.committedRecords(&batch)
		}
		if err != nil {
			return damaged(max(end, c.Next+1), err)
		}
		if end <= c.Next {
			continue
		}
		c.skipGap(batch.FirstOffset)
		if more, err := c.readRecords(&batch, records, visit); err != nil {
			return damaged(end, err)
		} else if !more {
			return nil
		}
		if withheld := records == nil && batch.NumRecords > 0; !withheld {
			c.skipGap(end)
		}
		c.Next, c.leaderEpoch = end, batch.PartitionLeaderEpoch
	}
	return nil
}

// skipGap moves the cursor on to an offset, across a stretch that holds no record.
func (c *Cursor) skipGap(to int64) {
	if to > c.Next {
		c.Removed, c.Next = c.Removed+to-c.Next, to
	}
}

func (c *Cursor) readRecords(batch *kmsg.RecordBatch, records []byte, visit func(offset int64, key, value []byte) bool) (more bool, err error) {
	var record kmsg.Record
	for len(records) > 0 {
		if records, err = nextRecord(&record, records); err != nil {
			return false, err
		}
		// A fetch starts with the whole batch that holds the offset asked for.
		offset := batch.FirstOffset + int64(record.OffsetDelta)
		if offset < c.Next {
			continue
		}
		c.skipGap(offset)
		c.Next, c.leaderEpoch = offset+1, batch.PartitionLeaderEpoch
		if !visit(offset, record.Key, record.Value) {
			return false, nil
		}
	}
	return true, nil
}

func nextRecord(record *kmsg.Record, records []byte) (rest []byte, err error) {
	length, width := binary.Varint(records)
	if width <= 0 || length < 0 || length > int64(len(records)-width) {
		return nil, errors.New("a record's length is garbled")
	}
	end := width + int(length)
	return records[end:], record.UnsafeReadFrom(records[:end])
}

func parseBatch(raw []byte) (batch kmsg.RecordBatch, err error) {
	if len(raw) > batchMagicAt && raw[batchMagicAt] != 2 {
		return batch, fmt.Errorf("the batch has message format %d, and only format 2 (Kafka 0.11 and later) is read", raw[batchMagicAt])
	}
	if err := batch.ReadFrom(raw); err != nil {
		return kmsg.RecordBatch{}, err
	}
	if crc32.Checksum(raw[batchCheckedFrom:], castagnoli) != uint32(batch.CRC) {
		if batch.LastOffsetDelta != batch.NumRecords-1 {
			// Its extent is trusted only where two fields agree on it.
			batch = kmsg.RecordBatch{}
		}
		return batch, errors.New("the batch fails its checksum")
	}
	return batch, nil
}

func decompress(batch *kmsg.RecordBatch) ([]byte, error) {
	compression := protocol.Attributes(batch.Attributes).Compression()
	if compression == 0 {
		return batch.Records, nil
	}
	codec := compression.Codec()
	if codec == nil {
		return nil, fmt.Errorf("the batch has the unknown compression codec %d", compression)
	}
	reader := codec.NewReader(bytes.NewReader(batch.Records))
	defer reader.Close()
	plain := bytes.NewBuffer(make([]byte, 0, 4*len(batch.Records)+bytes.MinRead))
	if _, err := plain.ReadFrom(io.LimitReader(reader, maxBatchBytes+1)); err != nil {
		return nil, fmt.Errorf("%s: %w", codec.Name(), err)
	}
	if plain.Len() > maxBatchBytes {
		return nil, fmt.Errorf("the batch expands to more than %d MiB", maxBatchBytes>>20)
	}
	return plain.Bytes(), nil
}

type abortedTransaction = kmsg.FetchResponseTopicPartitionAbortedTransaction

// aborts follows the aborted transactions through a page. The broker lists them and leaves the filtering to its client.
type aborts struct {
	ahead []abortedTransaction
	// open holds the producers whose aborted transaction has begun and not yet met its marker.
	open map[int64]bool
}

func newAborts(listed []abortedTransaction) *aborts {
	slices.SortFunc(listed, func(a, b abortedTransaction) int { return cmp.Compare(a.FirstOffset, b.FirstOffset) })
	return &aborts{ahead: listed, open: map[int64]bool{}}
}

// committedRecords returns a batch's encoded records, or none if it is aborted or a marker. It must see every batch in order.
func (a *aborts) committedRecords(batch *kmsg.RecordBatch) ([]byte, error) {
	for len(a.ahead) > 0 && a.ahead[0].FirstOffset <= batch.FirstOffset+int64(batch.LastOffsetDelta) {
		a.open[a.ahead[0].ProducerID] = true
		a.ahead = a.ahead[1:]
	}
	attributes := protocol.Attributes(batch.Attributes)
	switch {
	case batch.NumRecords == 0:
		return nil, nil
	case attributes.Control():
		var marker kmsg.Record
		if _, err := nextRecord(&marker, batch.Records); err != nil {
			return nil, err
		}
		var key kmsg.ControlRecordKey
		if key.ReadFrom(marker.Key) == nil && key.Type == kmsg.ControlRecordKeyTypeAbort {
			delete(a.open, batch.ProducerID)
		}
		return nil, nil
	case attributes.Transactional() && a.open[batch.ProducerID]:
		return nil, nil
	}
	return decompress(batch)
}
