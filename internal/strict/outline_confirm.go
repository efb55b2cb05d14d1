package strict

import (
	"bytes"
	"regexp"
)

// lookBeyond is how much text the library gets after the place where the outliner stopped.
const lookBeyond = 64 << 10

var aliasName = regexp.MustCompile(`\*[\w-]+`)

// extent is data[from:to], once begun.
type extent struct {
	from, to int
	begun    bool
}

// beginItem notes that all items of a collection up to here were read without fault.
func (r *outliner) beginItem(level int) {
	r.passed = r.passed[:level+1]
	e := &r.passed[level]
	if e.to = r.pos; !e.begun {
		e.from, e.begun = r.pos, true
	}
}

// libraryRefuses tells a fault from a form that the outliner does not know. It gives the library the document without the
// items that were passed, which leaves it in the same state at the place in question, and with next to no tree.
func (r *outliner) libraryRefuses() bool {
	var abridged []byte
	from, end := 0, min(r.reach+lookBeyond, len(r.data))
	for _, e := range r.passed {
		if e.from == e.to {
			continue
		}
		// Within brackets one item stands in for them, since the library has quirks about the first.
		if abridged, from = append(abridged, r.data[from:e.from]...), e.to; r.data[e.to-1] == ',' {
			abridged = append(abridged, "x,"...)
		}
	}
	// An alias may have lost its anchor.
	abridged = aliasName.ReplaceAllFunc(append(abridged, r.data[from:end]...), func(alias []byte) []byte {
		if _, known := r.anchors[string(alias[1:])]; known {
			return []byte("''")
		}
		return alias
	})
	unread := bytes.NewReader(abridged)
	_, err := readWhole(abridged, unread)
	// If it read up to the cut, the cut may be what it refuses.
	return err != nil && (end == len(r.data) || unread.Len() > 0)
}
