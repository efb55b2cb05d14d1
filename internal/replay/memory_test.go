//go:build !race

package replay

import (
	"io"
	"runtime"
	"strings"
	"testing"
)

// heapProbe is an empty stretch of a log, which notes the memory in use when it is reached.
type heapProbe struct{ bytes int64 }

func (p *heapProbe) Read([]byte) (int, error) {
	runtime.GC()
	runtime.GC() // Pools last through one.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	p.bytes = int64(stats.HeapAlloc)
	return 0, io.EOF
}

func TestBinaryRowsTakeNoMemory(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var early, late heapProbe
	million := strings.Repeat("first,1\nsecond,0\n", 500_000)
	log := []io.Reader{strings.NewReader("arm,reward\n"), strings.NewReader(million), &early}
	for range 4 {
		log = append(log, strings.NewReader(million))
	}
	if _, err := Read(t.Context(), io.MultiReader(append(log, &late)...), Options{Arm: "arm", Reward: "reward"}); err != nil {
		t.Fatal(err)
	}
	runtime.KeepAlive(million)
	// The chunks in hand differ by up to a few megabytes.
	if late.bytes > early.bytes+6e6 {
		t.Errorf("%d bytes were in use after a million rows, and %d after five", early.bytes, late.bytes)
	}
}
