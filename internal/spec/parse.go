package spec

import (
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"

	"github.com/bestbasis/bestbasis/internal/textfile"
)

// Load reads the spec in a file.
func Load(path string) (*Spec, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return Read(file, path)
}

// Read is Parse on a stream, of which it reads no more than the limit.
func Read(r io.Reader, source string) (*Spec, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxBytes+1))
	if err != nil {
		return nil, err
	}
	return Parse(data, source)
}

// Parse reads a spec in YAML or JSON, fills in its defaults and checks it. Its errors are of type *Error, and name source.
func Parse(data []byte, source string) (*Spec, error) {
	s := &Spec{Reward: Reward{Max: 1}}
	err := Decode(data, source, s, func(given map[string]bool) error {
		if err := s.refuseWrittenZeros(given); err != nil {
			return err
		}
		return s.Normalize()
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Decode fills the struct that target points to from YAML or JSON, refusing unknown and repeated keys.
// It then calls check, if there is one, with the dotted names of the fields that were written: false for one left blank.
func Decode(data []byte, source string, target any, check func(given map[string]bool) error) error {
	err := decodeAndCheck(data, target, check)
	if err == nil {
		return nil
	}
	e, ok := errors.AsType[*Error](err)
	if !ok {
		e = &Error{Reason: err.Error(), cause: err}
	}
	e.Source = source
	return e
}

func decodeAndCheck(data []byte, target any, check func(given map[string]bool) error) error {
	if len(data) > MaxBytes {
		return fmt.Errorf("larger than %d MiB, the limit", MaxBytes>>20)
	}
	data, err := textfile.Decode(data)
	if err != nil {
		return err
	}
	root, err := open(data)
	if err != nil {
		return err
	}
	d := newDecoder(root())
	if err := d.decode(reflect.ValueOf(target).Elem(), "."); err != nil || check == nil {
		return err
	}
	err = check(d.given)
	if e, ok := errors.AsType[*Error](err); ok {
		e.Line = locate(root(), e.path)
	}
	return err
}

// refuseWrittenZeros catches a zero that Normalize would take for an omission.
func (s *Spec) refuseWrittenZeros(given map[string]bool) error {
	for _, field := range []struct {
		name, need string
		zero       bool
	}{
		{"delta", "must lie strictly between 0 and 1", s.Delta == 0},
		{"budget", "must be at least 1; leave it out for no limit", s.Budget == 0},
		{"constraint.total", "must be at least 1; leave it out for no limit", s.Constraint.Total == 0},
		{"rounds.growth", "must be above 0", s.Rounds.Growth == 0},
		{"rounds.in_flight", "must be at least 1", s.Rounds.InFlight == 0},
		{"dedupe_window", "must be above 0", s.DedupeWindow == 0},
		{"reward.max", "must be above reward.min", s.Reward.Min == 0 && s.Reward.Max == 0},
	} {
		if field.zero && given[field.name] {
			return dotted(field.name).errorf("%s", field.need)
		}
	}
	return nil
}
