package api

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// namedRound is a Round as a file holds it, with arms named by id.
type namedRound struct {
	Lane   int         `json:"lane"`
	Number int         `json:"number"`
	Draws  []namedDraw `json:"draws"`
}

type namedDraw struct {
	ID string `json:"arm"`
	Draw
}

// WriteJSON writes an export as one object, with a round or an audit entry on each line.
func (r *Record) WriteJSON(w io.Writer) error {
	out := bufio.NewWriter(w)
	e, err := r.encodeEnds()
	write := func(prefix string, value any) {
		if err == nil {
			var text []byte
			if text, err = json.Marshal(value); err == nil {
				_, err = fmt.Fprintf(out, "%s%s", prefix, text)
			}
		}
	}
	write(`{"format":`, r.format())
	write(",\n\"spec\":", e.spec)
	write(",\n\"result\":", e.result)
	write(",\n\"checksum\":", e.checksum)
	_, _ = out.WriteString(",\n\"rounds\":[")
	separator := "\n"
	for _, round := range r.Rounds {
		named := namedRound{round.Lane, round.Number, make([]namedDraw, len(round.Draws))}
		for i, d := range round.Draws {
			named.Draws[i] = namedDraw{r.Spec.Arms[d.Arm].ID, d}
		}
		write(separator, named)
		separator = ",\n"
	}
	if err == nil && r.Trail != nil && r.Result.Audit != nil {
		_, _ = out.WriteString("\n],\n\"audit\":[")
		separator = "\n"
		for e, failure := range r.Trail {
			if err = failure; err == nil {
				e.Unit, e.Salt, e.Reason = "", "", ""
				write(separator, e)
			}
			if separator = ",\n"; err != nil || e.Number >= r.Result.Audit.Entries {
				break
			}
		}
	}
	if err != nil {
		return err
	}
	_, _ = out.WriteString("\n]}\n")
	return out.Flush()
}

func readJSON(text io.Reader) (*Record, error) {
	var file struct {
		Format       int
		Spec, Result json.RawMessage
		Checksum     string
		Rounds       []namedRound
		Audit        []AuditEvent
	}
	decoder := json.NewDecoder(text)
	// A newer format may fail to decode, and its number is the better message.
	if err := decoder.Decode(&file); err != nil && file.Format <= newestFormat {
		return nil, fmt.Errorf("not a readable record: %w", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("not a readable record: more text follows it")
	}
	r, err := decodeEnds(file.Format, file.Spec, file.Result, file.Checksum)
	if err != nil {
		return nil, err
	}
	if file.Audit != nil {
		r.Trail = func(yield func(AuditEvent, error) bool) {
			for _, e := range file.Audit {
				if !yield(e, nil) {
					return
				}
			}
		}
	}
	positions := r.positions(asIs)
	for i, named := range file.Rounds {
		round := Round{named.Lane, named.Number, make([]Draw, len(named.Draws))}
		for j, d := range named.Draws {
			var known bool
			if d.Arm, known = positions[d.ID]; !known {
				return nil, fmt.Errorf("rounds[%d]: the spec has no arm %.60q", i, d.ID)
			}
			round.Draws[j] = d.Draw
		}
		r.Rounds = append(r.Rounds, round)
	}
	return r, nil
}
