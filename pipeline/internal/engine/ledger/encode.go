package ledger

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
)

// A fold stores three values for each arm while its partition waits. So the usual ones are spelt out here, to the
// same bytes as control.Encode gives, in a fifth of the time. All others are left to it.

// The major types of CBOR.
const (
	cborUint  = 0 << 5
	cborArray = 4 << 5
	cborMap   = 5 << 5
)

func appendHead(out []byte, major byte, n uint64) []byte {
	switch {
	case n < 24:
		return append(out, major|byte(n))
	case n <= math.MaxUint8:
		return append(out, major|24, byte(n))
	case n <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(out, major|25), uint16(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(out, major|26), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(out, major|27), n)
}

// fields is a small map in the making, whose head stands at the index.
type fields int

func beginMap(out []byte) ([]byte, fields) { return append(out, cborMap), fields(len(out)) }

func (f fields) add(out []byte, key, major byte, n uint64) []byte {
	out[f]++
	return appendHead(append(out, key), major, n)
}

// addCount leaves out 0.
func (f fields) addCount(out []byte, key byte, count int64) []byte {
	if count == 0 {
		return out
	}
	return f.add(out, key, cborUint, uint64(count))
}

// Append adds the request's stored form.
func (q *Request) Append(out []byte) []byte {
	if q.Withdrawn|q.Lent != 0 || min(q.Count, q.Taken, q.Settled) < 0 {
		return append(out, control.Encode(q)...)
	}
	out, f := beginMap(out)
	out = f.add(f.add(out, 1, cborUint, q.Serial), 2, cborUint, uint64(q.Count))
	return f.addCount(f.addCount(out, 3, q.Taken), 4, q.Settled)
}

func (d *Draw) append(out []byte) []byte {
	if d.Again != (fixed.Sums{}) || d.Missing|d.Imputed|d.Untaken|d.TurnedAway != 0 || d.Amended || d.SatOut || d.Probability != 0 ||
		d.Notes != nil || d.First.Covaried != nil || min(int64(d.Arm), d.Planned, d.First.Count) < 0 {
		return append(out, control.Encode(d)...)
	}
	out, f := beginMap(out)
	out = f.addCount(f.add(out, 1, cborUint, uint64(d.Arm)), 2, d.Planned)
	if len(d.Requests) > 0 {
		out = f.add(out, 3, cborArray, uint64(len(d.Requests)))
	}
	for _, q := range d.Requests {
		out = q.Append(out)
	}
	if d.First == (fixed.Sums{}) {
		return out
	}
	out = f.add(out, 4, cborMap, 0)
	sums := fields(len(out) - 1)
	out = sums.addCount(out, 1, d.First.Count)
	for i, halves := range [][2]uint64{d.First.Sum, d.First.Squares} {
		out = appendHead(appendHead(sums.add(out, byte(2+i), cborArray, 2), cborUint, halves[0]), cborUint, halves[1])
	}
	return out
}

func (f *Folded) encode() []byte {
	// The draws come last, so this ends with their empty array.
	bare := *f
	bare.Draws = []*Draw{}
	out := control.Encode(&bare)
	out = appendHead(slices.Grow(out[:len(out)-1], 48*len(f.Draws)), cborArray, uint64(len(f.Draws)))
	for _, d := range f.Draws {
		out = d.append(out)
	}
	return out
}
