package api

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash"
	"maps"
	"math"
	"slices"
)

// ends is what both files hold besides the rounds.
type ends struct {
	spec, result json.RawMessage
	checksum     string
}

// Checksum is the one in the file that the record was read from, or empty if there was none.
func (r *Record) Checksum() string { return r.file.checksum }

// ComputeChecksum gives the checksum that a file of the record would have if it were written now.
func (r *Record) ComputeChecksum() (string, error) {
	e, err := r.encodeEnds()
	return e.checksum, err
}

func (r *Record) encodeEnds() (e ends, err error) {
	if e.spec, err = json.Marshal(r.Spec); err != nil {
		return e, err
	}
	if e.result, err = json.Marshal(r.Result); err != nil {
		return e, err
	}
	e.checksum, err = r.checksum(e)
	return e, err
}

// checksum is the SHA-256 of a record's values, so it is the same for both files and survives a new layout.
// It takes the spec and the result as they are written, which fields added by a later release cannot change.
func (r *Record) checksum(e ends) (string, error) {
	d := digest{Hash: sha256.New()}
	for _, text := range []json.RawMessage{e.spec, e.result} {
		var value any
		if err := json.Unmarshal(text, &value); err != nil {
			return "", fmt.Errorf("the spec and the result must be JSON: %w", err)
		}
		d.value(value)
	}
	for _, round := range r.Rounds {
		d.numbers(int64(round.Lane), int64(round.Number), int64(len(round.Draws)))
		for _, draw := range round.Draws {
			d.numbers(int64(draw.Arm), draw.Count, bits(draw.Sum), bits(draw.SumSquares), draw.Missing, draw.Imputed, bit(draw.Amended))
			if r.format() > 1 {
				d.numbers(bits(draw.Probability), bit(draw.SatOut))
			}
			if r.changed() {
				d.numbers(draw.Untaken)
			}
			if c := draw.covariate(); r.Spec.Covariate != nil {
				d.numbers(c.Count)
				for _, sum := range c.Sums {
					d.numbers(bits(sum))
				}
			}
		}
	}
	return hex.EncodeToString(d.Sum(nil)), nil
}

type digest struct {
	hash.Hash
	buffer []byte
}

func (d *digest) numbers(numbers ...int64) {
	d.buffer = d.buffer[:0]
	for _, n := range numbers {
		d.buffer = binary.BigEndian.AppendUint64(d.buffer, uint64(n))
	}
	_, _ = d.Write(d.buffer)
}

// value writes a decoded JSON value behind its type and size, so that no two give the same bytes.
func (d *digest) value(value any) {
	switch v := value.(type) {
	case nil:
		d.numbers('0')
	case bool:
		d.numbers('b', bit(v))
	case float64:
		d.numbers('n', bits(v))
	case string:
		d.numbers('s', int64(len(v)))
		_, _ = d.Write([]byte(v))
	case []any:
		d.numbers('[', int64(len(v)))
		for _, item := range v {
			d.value(item)
		}
	case map[string]any:
		d.numbers('{', int64(len(v)))
		for _, key := range slices.Sorted(maps.Keys(v)) {
			d.value(key)
			d.value(v[key])
		}
	}
}

// bits drops the sign of a zero, as other programs do when they save a file again.
func bits(x float64) int64 { return int64(math.Float64bits(x + 0)) }

func bit(set bool) int64 {
	if set {
		return 1
	}
	return 0
}
