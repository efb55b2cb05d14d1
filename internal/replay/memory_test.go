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

// Only the sample allocates, and it takes a share of the rows that halves as they double.
func TestBinaryRowsAllocateNothing(t *testing.T) {
	for _, shape := range shapes[1:2] {
		few := leastAllocated(t, writeLog(t, 250_000, shape.line))
		many := leastAllocated(t, writeLog(t, 1_000_000, shape.line))
		if many > few+1_500_000 {
			t.Errorf("%s: %d bytes for 250,000 rows, and %d for four times as many", shape.name, few, many)
		}
	}
}
