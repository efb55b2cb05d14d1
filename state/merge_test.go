package state

import (
	"errors"
	"maps"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/cockroachdb/pebble/v2"
)

func TestMergingHasTheEffectOfConcatenating(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	merged, joined := open(t, "").db, open(t, "").db
	apply := func(db *pebble.DB, join func(*pebble.Batch, []*pebble.Batch) error, parts []*pebble.Batch) map[string]string {
		whole, found := db.NewBatch(), map[string]string{}
		err := errors.Join(join(whole, parts), whole.Commit(pebble.NoSync), whole.Close())
		if err = errors.Join(err, scan(db, []byte("k"), []byte("l"), func(key, value []byte) bool {
			found[string(key)] = string(value)
			return true
		})); err != nil {
			t.Fatal(err)
		}
		return found
	}
	for step := range 100 {
		parts, at := make([]*pebble.Batch, 1+rng.IntN(4)), 0
		for i := range parts {
			parts[i] = merged.NewBatch()
			// Some have too many runs.
			for range rng.IntN([]int{30, 30, 30, 8 * maxRuns}[step%4]) {
				at = (at + rng.IntN(8)) % 20
				switch key := []byte{'k', byte(at)}; rng.IntN(30) {
				case 0:
					_ = parts[i].DeleteRange(key, []byte{'k', byte(at + 1 + rng.IntN(5))}, nil)
				case 1, 2, 3, 4, 5:
					_ = parts[i].Delete(key, nil)
				default:
					_ = parts[i].Set(key, []byte(strconv.Itoa(rng.Int())), nil)
				}
			}
		}
		if got, want := apply(merged, merge, parts), apply(joined, concatenate, parts); !maps.Equal(got, want) {
			t.Fatalf("step %d: got %q, want %q", step, got, want)
		}
	}
}
