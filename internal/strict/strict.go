// Package strict reads YAML or JSON into a struct. It refuses what it does not know, and its errors name the line and the field.
package strict

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"regexp"

	"github.com/bestbasis/bestbasis/internal/textfile"
)

// The limits on a document.
const (
	MaxBytes    = 256 << 20
	MaxItems    = 2_000_000 // Of one list or map.
	MaxIDLength = 1000      // In bytes, of an arm, group, node, worker or set. The document's own check applies it.

	maxValues     = 30_000_000
	maxYAMLValues = 10_000_000
	// A YAML document with more values than this is read through an outline.
	maxWholeValues = 500_000
	maxDepth       = 32
	maxAliasBytes  = 64 << 20
)

// Redirect lets a struct be written in a form other than its fields. It gets a pointer to each struct about to be filled,
// and what is written there. It returns the pointer to fill, or nil if it has set the value itself.
type Redirect func(target any, isMap bool, text string) (any, error)

// Decode fills the struct that target points to from YAML or JSON, refusing unknown and repeated keys.
// It then calls check, if there is one, with the dotted names of the fields that were written: false for one left blank.
func Decode(data []byte, source string, target any, check func(given map[string]bool) error) error {
	return DecodeWith(nil, data, source, target, check)
}

// DecodeWith is Decode with a Redirect.
func DecodeWith(redirect Redirect, data []byte, source string, target any, check func(given map[string]bool) error) error {
	err := decodeAndCheck(redirect, data, target, check)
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

func decodeAndCheck(redirect Redirect, data []byte, target any, check func(given map[string]bool) error) error {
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
	d := newDecoder(root(), redirect)
	err = d.decode(reflect.ValueOf(target).Elem(), ".")
	// After a colon, a no-break space leaves valid YAML of another shape.
	if e, ok := errors.AsType[*Error](err); ok && bytes.Contains(data, []byte(":\u00a0")) {
		e.Reason += slips(data)
	}
	if err != nil || check == nil {
		return err
	}
	err = check(d.given)
	if e, ok := errors.AsType[*Error](err); ok {
		e.Line = locate(root(), e.path)
	}
	return err
}

var pasted = regexp.MustCompile(`^[\x{a0}\x{200b}]|[\x{a0}\x{200b}]$|^[“”„‘’].*[“”‘’]$`)

// Pasted reports whether a value has, around it, the spaces or quotes of a web page, which YAML takes for part of it.
func Pasted(value string) bool { return pasted.MatchString(value) }
