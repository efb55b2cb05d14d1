package record

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/bestbasis/bestbasis/internal/spec"
	"github.com/bestbasis/bestbasis/internal/textfile"
)

// format numbers the layout of both files, and of the checksum.
const format = 1

// Read reads what WriteJSON or WriteCSV wrote.
func Read(r io.Reader) (*Record, error) {
	text := bufio.NewReader(textfile.NewReader(r, nil))
	head, err := text.Peek(256)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if head = bytes.TrimSpace(head); len(head) == 0 {
		return nil, errors.New("the file is empty")
	}
	if head[0] == '{' {
		return readJSON(text)
	}
	return readCSV(text, head)
}

// decodeEnds reads what both files hold as JSON: the spec and the result.
func decodeEnds(version int, specText, resultText []byte, checksum string) (*Record, error) {
	if version > format {
		return nil, fmt.Errorf("the record has format %d, and this program reads up to %d; upgrade it", version, format)
	}
	if version < 1 || len(specText) == 0 || len(resultText) == 0 || checksum == "" {
		return nil, errors.New("not a whole record: it needs the format, spec, result and checksum that 'bestbasis export' writes")
	}
	s, err := spec.Parse(specText, "spec")
	if err != nil {
		return nil, err
	}
	r := &Record{Spec: s, checksum: checksum}
	if err := json.Unmarshal(resultText, &r.Result); err != nil {
		return nil, fmt.Errorf("result: %w", err)
	}
	if r.Result == nil {
		return nil, errors.New("result: is null")
	}
	return r, nil
}

// positions finds arms by the way their ids are written.
func (r *Record) positions(written func(id string) string) map[string]int {
	positions := make(map[string]int, len(r.Spec.Arms))
	for i, arm := range r.Spec.Arms {
		positions[written(arm.ID)] = i
	}
	return positions
}

func asIs(id string) string { return id }

// Checksum is the SHA-256 of the rounds. It is the same for both files.
func (r *Record) Checksum() string {
	hash := sha256.New()
	var buffer []byte
	write := func(numbers ...int64) {
		buffer = buffer[:0]
		for _, n := range numbers {
			buffer = binary.BigEndian.AppendUint64(buffer, uint64(n))
		}
		_, _ = hash.Write(buffer)
	}
	// Other programs drop the sign of a zero when they save a file again.
	bits := func(x float64) int64 { return int64(math.Float64bits(x + 0)) }
	for _, round := range r.Rounds {
		write(int64(round.Lane), int64(round.Number), int64(len(round.Draws)))
		for _, d := range round.Draws {
			var amended int64
			if d.Amended {
				amended = 1
			}
			write(int64(d.Arm), d.Count, bits(d.Sum), bits(d.SumSquares), d.Missing, d.Imputed, amended)
		}
	}
	return hex.EncodeToString(hash.Sum(nil))
}
