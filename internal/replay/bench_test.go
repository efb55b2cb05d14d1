//go:build unix

package replay

import (
	"bufio"
	"encoding/csv"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"
)

var benchmarkRows = flag.Int("rows", 10_000_000, "rows in the benchmark's logs")

// The rewards of ten arms, as a log would spell them.
var shapes = []struct {
	name, span string
	line       func(id, arm int, u float64) string
}{
	{"binary", "", func(id, arm int, u float64) string {
		return fmt.Sprintf("%d,2026-03-01T10:00:00Z,creative-%d,%d\n", id, arm, click(arm, u))
	}},
	{"two-columns", "", func(_, arm int, u float64) string { return fmt.Sprintf("%d,%d\n", arm, click(arm, u)) }},
	{"quoted-crlf", "", func(id, arm int, u float64) string {
		return fmt.Sprintf("\"%d\",\"2026-03-01\",\"créative %d\",\"%v\"\r\n", id, arm, click(arm, u) == 1)
	}},
	{"bounded", "0:100", func(id, arm int, u float64) string {
		return fmt.Sprintf("%d,2026-03-01T10:00:00Z,creative-%d,%.4f\n", id, arm, 90*u+float64(arm))
	}},
}

func click(arm int, u float64) int { return min(1, int((0.02+0.001*float64(arm))/u)) }

func writeLog(tb testing.TB, rows int, line func(id, arm int, u float64) string) string {
	path := filepath.Join(tb.TempDir(), "log.csv")
	file, err := os.Create(path)
	if err != nil {
		tb.Fatal(err)
	}
	out, random := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 1))
	if len(line(0, 0, 1)) > len("0,0\n") {
		_, _ = out.WriteString("id,time,")
	}
	_, _ = out.WriteString("arm,reward\n")
	for id := range rows {
		_, _ = out.WriteString(line(id, random.IntN(10), 1-random.Float64()))
	}
	if err := errors.Join(out.Flush(), file.Close()); err != nil {
		tb.Fatal(err)
	}
	return path
}

// processorTime counts all threads, and little depends on what else the machine is doing.
func processorTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		tb.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// measure gives the processor time and the memory that reading a file takes.
func measure(tb testing.TB, path string, read func(io.Reader) error) (time.Duration, uint64) {
	file, err := os.Open(path)
	if err != nil {
		tb.Fatal(err)
	}
	defer file.Close()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	start := processorTime(tb)
	if err := read(file); err != nil {
		tb.Fatal(err)
	}
	elapsed := processorTime(tb) - start
	runtime.ReadMemStats(&after)
	return elapsed, after.TotalAlloc - before.TotalAlloc
}

func readBare(file io.Reader) error {
	in := csv.NewReader(file)
	for in.ReuseRecord = true; ; {
		if _, err := in.Read(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// BenchmarkReplay sets a whole replay against encoding/csv at its fastest.
func BenchmarkReplay(b *testing.B) {
	for _, shape := range shapes {
		b.Run(shape.name, func(b *testing.B) {
			path := writeLog(b, *benchmarkRows, shape.line)
			var bare, whole time.Duration
			var allocated uint64
			for b.Loop() {
				elapsed, _ := measure(b, path, readBare)
				bare += elapsed
				elapsed, allocated = measure(b, path, func(file io.Reader) error {
					log, err := Read(b.Context(), file, Options{Arm: "arm", Reward: "reward", Range: shape.span})
					if err == nil {
						_, err = log.Judge(b.Context())
					}
					return err
				})
				whole += elapsed
			}
			b.ReportMetric(float64(whole)/float64(b.N), "ns/op")
			b.ReportMetric(float64(whole)/float64(bare), "x-bare")
			b.ReportMetric(float64(allocated)/1e6, "MB-allocated")
		})
	}
}
