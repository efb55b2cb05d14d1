package wire

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Places in a record batch.
const (
	batchLengthAt = 8
	// batchCountedFrom is where the bytes that the length counts start.
	batchCountedFrom = 12
	batchMagicAt     = 16
)

// These bound one producer batch once it is decoded. A decoded record takes some 170 bytes, however small it was.
const (
	maxBatchBytes   = 256 << 20
	maxBatchRecords = 1 << 20
)

// Entry is a record as it was read, with its Offset, Key, Value, Headers and Timestamp. A null key or value is nil.
// An entry lasts for one visit, and the bytes that it points to for good.
type Entry = kgo.Record

// Read visits a page's committed records from the cursor on, until visit returns false. It moves the cursor past
// those, and past markers, aborted records and the gaps that compaction leaves.
//
// franz-go gets one batch at a time. Given more, it would not say where a gap or the damage lies, and would go on
// past a garbled record.
func (c *Cursor) Read(fetched *Page, visit func(*Entry) bool) error {
	d := newDecoder(fetched.aborted)
	defer d.release()
	for rest := fetched.batches; len(rest) > batchMagicAt; {
		size := batchCountedFrom + int64(binary.BigEndian.Uint32(rest[batchLengthAt:]))
		if size > int64(len(rest)) {
			if len(rest) == len(fetched.batches) {
				return damaged(c.Next+1, errors.New("the batch is cut short"))
			}
			// A broker cuts its reply at a byte count. The next fetch brings this batch whole.
			return nil
		}
		batch, entries, err := d.decode(rest[:size])
		rest = rest[size:]
		// Compaction keeps a batch's last offset even when it removes the last record.
		end := batch.FirstOffset + int64(batch.LastOffsetDelta) + 1
		if err != nil {
			return damaged(max(end, c.Next+1), err)
		}
		if end <= c.Next {
			continue
		}
		c.skipGap(batch.FirstOffset)
		c.LeaderEpoch = batch.PartitionLeaderEpoch
		for _, entry := range entries {
			// A fetch starts with the whole batch that holds the offset asked for.
			if entry.Offset < c.Next {
				continue
			}
			c.skipGap(entry.Offset)
			if c.Next++; !visit(entry) {
				return nil
			}
		}
		if withheld := len(entries) == 0 && batch.NumRecords > 0; !withheld {
			c.skipGap(end)
		}
		c.Next = max(c.Next, end)
	}
	return nil
}

// skipGap moves the cursor on to an offset, across a stretch that holds no record.
func (c *Cursor) skipGap(to int64) {
	if to > c.Next {
		c.Removed, c.Next = c.Removed+to-c.Next, to
	}
}

type abortedTransaction = kmsg.FetchResponseTopicPartitionAbortedTransaction

// decoder takes the batches of one page, in order.
type decoder struct {
	// aborted has each producer's aborted transactions whose markers have not come yet, in order.
	aborted map[int64][]abortedTransaction
	entries []Entry
}

var decoders = sync.Pool{New: func() any { return &decoder{aborted: map[int64][]abortedTransaction{}} }}

func newDecoder(aborted []abortedTransaction) *decoder {
	d := decoders.Get().(*decoder)
	slices.SortFunc(aborted, func(a, b abortedTransaction) int { return cmp.Compare(a.FirstOffset, b.FirstOffset) })
	for _, transaction := range aborted {
		d.aborted[transaction.ProducerID] = append(d.aborted[transaction.ProducerID], transaction)
	}
	return d
}

func (d *decoder) release() {
	clear(d.aborted)
	clear(d.entries)
	d.entries = d.entries[:0]
	decoders.Put(d)
}

// GetRecords lets franz-go decode every batch into the same memory.
func (d *decoder) GetRecords(count int) []Entry {
	d.entries = slices.Grow(d.entries, max(0, count-len(d.entries)))[:max(count, len(d.entries))]
	return d.entries[:count:count]
}

func (d *decoder) PutRecords([]Entry) {}

// decompressor stops at maxBatchBytes. franz-go gives one with a limit only to a client.
var decompressor = sync.OnceValue(func() kgo.Decompressor {
	client, err := kgo.NewClient(kgo.MaxDecompressBatchBytes(maxBatchBytes), kgo.DisableClientMetrics())
	if err != nil {
		panic(err)
	}
	defer client.Close()
	return client.OptValue(kgo.WithDecompressor).(kgo.Decompressor)
})

// decode gives no entries for a marker or an aborted batch. With an error it gives the batch if its extent can be trusted.
func (d *decoder) decode(raw []byte) (batch kmsg.RecordBatch, _ []*Entry, _ error) {
	if len(raw) > batchMagicAt && raw[batchMagicAt] != 2 {
		return batch, nil, fmt.Errorf("the batch has message format %d, and only format 2 (Kafka 0.11 and later) is read", raw[batchMagicAt])
	}
	if err := batch.ReadFrom(raw); err != nil {
		return kmsg.RecordBatch{}, nil, err
	}
	open := d.aborted[batch.ProducerID]
	options := kgo.ProcessFetchPartitionOpts{Offset: batch.FirstOffset, IsolationLevel: kgo.ReadCommitted(), KeepControlRecords: true, Pools: []kgo.Pool{d}}
	// franz-go reports on a batch only once its checksum is right.
	intact, count := false, 0
	var decoded kgo.FetchPartition
	if batch.NumRecords <= maxBatchRecords {
		part := &kmsg.FetchResponseTopicPartition{RecordBatches: raw, AbortedTransactions: open[:min(1, len(open))]}
		decoded, _ = kgo.ProcessFetchPartition(options, part, decompressor(), func(m kgo.FetchBatchMetrics) { intact, count = true, m.NumRecords })
	}
	if !intact && batch.LastOffsetDelta != batch.NumRecords-1 {
		// Its extent is trusted only where two fields agree on it.
		batch.FirstOffset, batch.LastOffsetDelta = 0, 0
	}
	switch {
	case batch.NumRecords > maxBatchRecords:
		return batch, nil, fmt.Errorf("the batch has more than %d records", maxBatchRecords)
	case !intact:
		return batch, nil, errors.New("the batch fails its checksum")
	case errors.Is(decoded.Err, kgo.ErrMaxDecompress):
		return batch, nil, fmt.Errorf("the batch expands to more than %d MiB", maxBatchBytes>>20)
	case decoded.Err != nil:
		return batch, nil, decoded.Err
	case count != int(batch.NumRecords):
		return batch, nil, errors.New("a record is garbled")
	case len(decoded.Records) == 0 || !decoded.Records[0].Attrs.IsControl():
		return batch, decoded.Records, nil
	}
	var marker kmsg.ControlRecordKey
	if marker.ReadFrom(decoded.Records[0].Key) == nil && marker.Type == kmsg.ControlRecordKeyTypeAbort && len(open) > 0 && open[0].FirstOffset <= batch.FirstOffset {
		d.aborted[batch.ProducerID] = open[1:]
	}
	return batch, nil, nil
}
