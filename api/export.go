package api

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/bestbasis/bestbasis/internal/textfile"
	"github.com/bestbasis/bestbasis/solver"
)

// newestFormat numbers the layout of both files, and of the checksum. Format 2 adds a draw's Probability and SatOut,
// if there were changes its Untaken, and if the spec has one its Covariate.
const newestFormat = 2

// format is the lowest that carries the record, so that an older program reads all that it can judge, and no more.
// The engine's SpecFormat lists the same words of the spec.
func (r *Record) format() int {
	if s := r.Spec; s.Sampling == Split || s.PerUnit || s.Reward.Cap || s.Reward.Combine != "" || s.Open || s.Control != nil || s.Covariate != nil ||
		s.Goal == string(solver.BestEffort) || r.changed() || r.Result != nil && r.Result.Closing != nil {
		return 2
	}
	return 1
}

func (r *Record) changed() bool { return r.Result != nil && len(r.Result.Changes) > 0 }

// ReadRecord reads an export, as [Record.WriteJSON] or [Record.WriteCSV] wrote it. It does not verify it.
func ReadRecord(r io.Reader) (*Record, error) {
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
	if version > newestFormat {
		return nil, fmt.Errorf("the record has format %d, and this program reads up to %d; upgrade it", version, newestFormat)
	}
	if version < 1 || len(specText) == 0 || len(resultText) == 0 || checksum == "" {
		return nil, errors.New("not a whole record: it needs the format, spec, result and checksum that 'bestbasis export' writes")
	}
	s, err := ParseSpec(specText, "spec")
	if err != nil {
		return nil, err
	}
	r := &Record{Spec: s, file: ends{specText, resultText, checksum}}
	if err := json.Unmarshal(resultText, &r.Result); err != nil {
		return nil, fmt.Errorf("result: %w", err)
	}
	if r.Result == nil {
		return nil, errors.New("result: is null")
	}
	if version != r.format() {
		return nil, fmt.Errorf("the record says that it has format %d, and its spec is one of format %d", version, r.format())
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
