package wire

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const batchCheckedFrom = 21

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// encodeBatch makes a batch that spans first to last, with a record at each of the offsets.
func encodeBatch(first, last int64, offsets ...int64) []byte {
	batch := kmsg.RecordBatch{FirstOffset: first, Magic: 2, LastOffsetDelta: int32(last - first), ProducerID: -1, NumRecords: int32(len(offsets))}
	for _, offset := range offsets {
		record := kmsg.Record{OffsetDelta: int32(offset - first), Value: []byte("value")}
		record.Length = int32(len(record.AppendTo(nil)) - 1)
		batch.Records = record.AppendTo(batch.Records)
	}
	return seal(batch)
}

func seal(batch kmsg.RecordBatch) []byte {
	batch.Length = int32(len(batch.AppendTo(nil)) - batchCountedFrom)
	batch.CRC = int32(crc32.Checksum(batch.AppendTo(nil)[batchCheckedFrom:], castagnoli))
	return batch.AppendTo(nil)
}

// altered changes a batch, and gives it a right checksum.
func altered(raw []byte, change func(*kmsg.RecordBatch)) []byte {
	var batch kmsg.RecordBatch
	if err := batch.ReadFrom(raw); err != nil {
		panic(err)
	}
	change(&batch)
	return seal(batch)
}

func TestBatchesThatCannotBeDecodedAreNamedWithTheirEnd(t *testing.T) {
	t.Parallel()
	const snappy = 2
	for says, change := range map[string]func(*kmsg.RecordBatch){
		"a record is garbled": func(b *kmsg.RecordBatch) { b.Records = b.Records[:len(b.Records)-3] },
		"more than 256 MiB": func(b *kmsg.RecordBatch) {
			b.Attributes, b.Records = snappy, binary.AppendUvarint(nil, maxBatchBytes+1)
		},
		"more than 1048576 records": func(b *kmsg.RecordBatch) { b.NumRecords, b.LastOffsetDelta = maxBatchRecords+1, maxBatchRecords },
	} {
		var end int64
		bad := altered(encodeBatch(1, 2, 1, 2), func(b *kmsg.RecordBatch) {
			change(b)
			end = b.FirstOffset + int64(b.LastOffsetDelta) + 1
		})
		c := &Cursor{}
		broken := BreakIn(c.Read(&Page{batches: slices.Concat(encodeBatch(0, 0, 0), bad, encodeBatch(end, end, end))}, func(*Entry) bool { return true }))
		if broken.Kind != Damaged || !strings.Contains(broken.Error(), says) || c.Next != 1 || broken.Resume != end {
			t.Errorf("%s: stopped at %d with %+v", says, c.Next, broken)
		}
	}
}

func flipLast(raw []byte) []byte {
	raw[len(raw)-1] ^= 1
	return raw
}

func TestReadingAPage(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		batches    [][]byte
		from, next int64
		removed    int64
		want       []int64
		damaged    bool
	}{
		"from inside a batch":       {batches: [][]byte{encodeBatch(0, 3, 0, 1, 2, 3)}, from: 2, want: []int64{2, 3}, next: 4},
		"last records compacted":    {batches: [][]byte{encodeBatch(0, 9, 0, 1)}, from: 2, next: 10, removed: 8},
		"batch emptied":             {batches: [][]byte{encodeBatch(4, 7)}, from: 0, next: 8, removed: 8},
		"gap between batches":       {batches: [][]byte{encodeBatch(0, 0, 0), encodeBatch(7, 9, 8)}, want: []int64{0, 8}, next: 10, removed: 8},
		"reply cut inside a batch":  {batches: [][]byte{encodeBatch(0, 0, 0), encodeBatch(1, 1, 1)[:40]}, want: []int64{0}, next: 1},
		"reply cut inside a header": {batches: [][]byte{encodeBatch(0, 0, 0), encodeBatch(1, 1, 1)[:9]}, want: []int64{0}, next: 1},
		"first batch cut":           {batches: [][]byte{encodeBatch(0, 0, 0)[:40]}, damaged: true},
		"bad checksum is no gap": {
			batches: [][]byte{encodeBatch(0, 0, 0), flipLast(encodeBatch(1, 1, 1)), encodeBatch(2, 2, 2)}, want: []int64{0}, next: 1, damaged: true,
		},
	} {
		c := &Cursor{Next: test.from}
		var got []int64
		err := c.Read(&Page{batches: slices.Concat(test.batches...)}, func(entry *Entry) bool {
			got = append(got, entry.Offset)
			return true
		})
		if !slices.Equal(got, test.want) || c.Next != test.next || (BreakIn(err).Kind == Damaged) != test.damaged {
			t.Errorf("%s: read %v up to %d with the error %v, want %v up to %d", name, got, c.Next, err, test.want, test.next)
		}
		if c.Removed != test.removed {
			t.Errorf("%s: %d records count as removed, want %d", name, c.Removed, test.removed)
		}
	}
}

func FuzzReadingAPage(f *testing.F) {
	f.Add(encodeBatch(0, 3, 0, 1, 2, 3))
	f.Add(slices.Concat(encodeBatch(0, 0, 0), encodeBatch(7, 9, 8)))
	f.Fuzz(func(t *testing.T, raw []byte) {
		// With a right checksum the fuzzer reaches the records.
		var batch kmsg.RecordBatch
		if batch.ReadFrom(raw) == nil {
			batch.CRC = int32(crc32.Checksum(batch.AppendTo(nil)[batchCheckedFrom:], castagnoli))
			raw = batch.AppendTo(nil)
		}
		c, last := &Cursor{Next: 1}, int64(0)
		_ = c.Read(&Page{batches: raw}, func(entry *Entry) bool {
			if entry.Offset <= last {
				t.Fatalf("offset %d came after %d", entry.Offset, last)
			}
			last = entry.Offset
			return true
		})
	})
}
