package state

import (
	"bytes"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/batchrepr"
)

// Pebble sorts a large batch when it commits, and a few keys out of place make that several times as slow.
// A large round is written as a few long runs of ascending keys, which cost less to merge first.

// Merging pays for a batch of over mergeBytes that has at most maxRuns.
const (
	mergeBytes = 4 << 20
	maxRuns    = 100
)

// operation has its range's end as the value, if it deletes one.
type operation struct {
	kind       pebble.InternalKeyKind
	key, value []byte
}

// run is consecutive operations on ascending keys.
type run struct {
	operation
	// rest begins with those after the present one, of which so many are left.
	rest batchrepr.Reader
	left int
	// after counts the ranges that were deleted before it.
	after int
}

func concatenate(whole *pebble.Batch, parts []*pebble.Batch) (err error) {
	for _, part := range parts {
		err = errors.Join(err, whole.Apply(part, nil))
	}
	return err
}

// merge has the effect of concatenate, for parts that only set and delete.
func merge(whole *pebble.Batch, parts []*pebble.Batch) (err error) {
	runs, ranges, ok := findRuns(parts)
	if !ok {
		return concatenate(whole, parts)
	}
	for _, r := range ranges {
		err = errors.Join(err, whole.DeleteRange(r.key, r.value, nil))
	}
	for len(runs) > 0 && err == nil {
		// Of equal keys this takes the earliest, so the last write still wins.
		r := slices.MinFunc(runs, func(a, b *run) int { return bytes.Compare(a.key, b.key) })
		var limit []byte
		for _, other := range runs {
			if other != r && (limit == nil || bytes.Compare(other.key, limit) < 0) {
				limit = other.key
			}
		}
		for more := true; more && err == nil; more = limit == nil || bytes.Compare(r.key, limit) < 0 {
			if err = r.copyTo(whole, ranges[r.after:]); r.left == 0 {
				runs = slices.DeleteFunc(runs, func(other *run) bool { return other == r })
				break
			}
			r.left--
			r.kind, r.key, r.value, _, _ = r.rest.Next() // findRuns has read it.
		}
	}
	return err
}

// findRuns sets the deleted ranges apart. It reports false if there are too many of either.
func findRuns(parts []*pebble.Batch) (runs []*run, ranges []operation, ok bool) {
	for _, part := range parts {
		var previous []byte
		for reader := part.Reader(); len(reader) > 0; {
			kind, key, value, _, err := reader.Next()
			switch {
			case err != nil || len(runs)+len(ranges) > maxRuns:
				return nil, nil, false
			case kind == pebble.InternalKeyKindRangeDelete:
				ranges, key = append(ranges, operation{kind, key, value}), nil
			case previous == nil || bytes.Compare(key, previous) <= 0:
				runs = append(runs, &run{operation: operation{kind, key, value}, rest: reader, after: len(ranges)})
			default:
				runs[len(runs)-1].left++
			}
			previous = key
		}
	}
	return runs, ranges, true
}

// copyTo leaves out what a later range has deleted, since the ranges now come first.
func (o *operation) copyTo(whole *pebble.Batch, later []operation) error {
	for _, r := range later {
		if bytes.Compare(r.key, o.key) <= 0 && bytes.Compare(o.key, r.value) < 0 {
			return nil
		}
	}
	if o.kind == pebble.InternalKeyKindDelete {
		return whole.Delete(o.key, nil)
	}
	return whole.Set(o.key, o.value, nil)
}
