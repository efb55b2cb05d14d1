// The race detector drops pooled buffers at random, which swamps a count of bytes.
//go:build unix && !race

package replay

import (
	"io"
	"math"
	"testing"
)

// leastAllocated takes the least of three reads, since a collection may empty the standard library's pools before any one.
func leastAllocated(t *testing.T, path string) uint64 {
	least := uint64(math.MaxUint64)
	for range 3 {
		_, allocated := measure(t, path, func(file io.Reader) error {
			_, err := Read(t.Context(), file, Options{Arm: "arm", Reward: "reward"})
			return err
		})
		least = min(least, allocated)
	}
	return least
}

func TestBinaryRowsAllocateNothing(t *testing.T) {
	for _, shape := range shapes[:3] {
		few := leastAllocated(t, writeLog(t, 1000, shape.line))
		many := leastAllocated(t, writeLog(t, 100_000, shape.line))
		if many > few+50_000 {
			t.Errorf("%s: %d bytes for a thousand rows, and %d for a hundred times as many", shape.name, few, many)
		}
	}
}
