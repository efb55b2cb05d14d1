package logfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

func TestParquetHalvesAndTimesOfDay(t *testing.T) {
	half := &leaf{}
	half.setLogical(&format.Float16Type{})
	for bits, want := range map[string]string{"\x00\x3c": "1", "\x00\xb8": "-0.5", "\xff\x7b": "65504"} {
		if got := string(half.text(nil, []byte(bits))); got != want {
			t.Errorf("%q reads as %s, want %s", bits, got, want)
		}
	}
	type row struct {
		Millis int32 `parquet:"arm,time(millisecond)"`
		Micros int64 `parquet:"reward,time(microsecond)"`
	}
	got, err := readAll(strings.NewReader(parquetFile(row{34_200_500, (23 * time.Hour).Microseconds()})), armAndReward, Options{})
	if err != nil || got != "09:30:00.5=23:00:00" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestEveryFramingOfLegacyLZ4(t *testing.T) {
	page := bytes.Repeat([]byte("arm and reward "), 40)
	block := make([]byte, lz4.CompressBlockBound(len(page)))
	block = block[:must(lz4.CompressBlock(page, block, nil))]
	var framed bytes.Buffer
	w := lz4.NewWriter(&framed)
	must(w.Write(page))
	must(0, w.Close())
	sizes := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(len(page))), uint32(len(block)))
	for name, stored := range map[string][]byte{"bare": block, "framed": framed.Bytes(), "Hadoop's": append(sizes, block...)} {
		if got, err := decompress(format.Lz4, make([]byte, len(page)), stored); err != nil || !bytes.Equal(got, page) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
		if _, err := decompress(format.Lz4, make([]byte, len(page)), stored[:len(stored)/2]); err == nil {
			t.Errorf("%s: half of it was read", name)
		}
	}
}

func TestRunsDecodeWhatTheLibraryEncodes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		bits := 1 + random.IntN(20)
		var values []int32
		for len(values) < 100 {
			values = append(values, slices.Repeat([]int32{random.Int32N(1 << bits)}, 1+random.IntN(2)*random.IntN(30))...)
		}
		data, got := must((&rle.Encoding{BitWidth: bits}).EncodeInt32(nil, values)), make([]int32, len(values))
		if err := decodeRuns(got, data, bits, 1<<bits); err != nil || !slices.Equal(got, values) {
			t.Fatalf("got %v, %v, want %v", got, err, values)
		}
		if decodeRuns(got, data, bits, int(slices.Max(values))) == nil || decodeRuns(got, data[:len(data)/2], bits, 1<<bits) == nil {
			t.Fatalf("%v passes with a value too large, or cut in half", values)
		}
	}
}

func TestParquetPagesReadAlikeInEveryLayout(t *testing.T) {
	type row struct {
		Arm    *string `parquet:"arm,dict"`
		Reward *bool   `parquet:"reward"`
	}
	random := rand.New(rand.NewPCG(3, 4))
	rows, want := make([]row, 3000), make([]string, 3000)
	for i := range rows {
		arm, reward := fmt.Sprint("a", random.IntN(1+i/10)), ""
		if rows[i].Arm = &arm; i < 1000 || random.IntN(4) > 0 {
			rows[i].Reward = new(random.IntN(3) == 0)
			reward = fmt.Sprint(*rows[i].Reward)
		}
		want[i] = arm + "=" + reward
	}
	for version := 1; version <= 2; version++ {
		for _, codec := range []format.CompressionCodec{format.Uncompressed, format.Snappy, format.Gzip, format.Brotli, format.Zstd, format.Lz4Raw} {
			var file bytes.Buffer
			must(0, parquet.Write(&file, rows, parquet.DataPageVersion(version), parquet.Compression(parquet.LookupCompressionCodec(codec)),
				parquet.PageBufferSize(256), parquet.MaxRowsPerRowGroup(1100)))
			if got, err := readAll(&file, armAndReward, Options{}); err != nil || got != strings.Join(want, "|") {
				t.Errorf("pages of version %d in %v: %v, from %.60q", version, codec, err, got)
			}
		}
	}
}
