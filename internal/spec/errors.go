package spec

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// The limits on a spec.
const (
	MaxBytes    = 256 << 20
	MaxArms     = 2_000_000
	MaxIDLength = 1000 // In bytes; also of a group, node, worker or set.

	maxNameLength = 100
	maxValues     = 30_000_000
	maxYAMLValues = 10_000_000
	maxDepth      = 32
	maxAliasBytes = 64 << 20
)

// Error is a fault in a spec. Source and Line are set if it was read from text.
type Error struct {
	Source string
	Line   int
	Field  string
	Reason string

	path  path
	cause error
}

// ErrEmpty is the cause of an Error for a file with nothing but comments.
var ErrEmpty = errors.New("is empty")

func (e *Error) Unwrap() error { return e.cause }

func (e *Error) Error() string {
	var parts []string
	if e.Source != "" {
		parts = append(parts, e.Source)
	}
	if e.Line > 0 {
		parts = append(parts, "line "+strconv.Itoa(e.Line))
	}
	if e.Field != "" {
		parts = append(parts, e.Field)
	}
	return strings.Join(append(parts, e.Reason), ": ")
}

// path leads to a value through keys (string) and list positions (int).
type path []any

func at(steps ...any) path { return steps }

func dotted(field string) path {
	var p path
	for step := range strings.SplitSeq(field, ".") {
		p = append(p, step)
	}
	return p
}

func (p path) String() string {
	var b strings.Builder
	for _, step := range p {
		switch key, isKey := step.(string); {
		case !isKey:
			fmt.Fprintf(&b, "[%d]", step)
		case !validName(key) || strings.Contains(key, "."):
			b.WriteString("[" + quote(key) + "]")
		case b.Len() > 0:
			b.WriteString("." + key)
		default:
			b.WriteString(key)
		}
	}
	return b.String()
}

func (p path) errorf(format string, args ...any) error {
	return &Error{Field: p.String(), Reason: fmt.Sprintf(format, args...), path: p}
}

// quote shows a user's text briefly, and with nothing that a terminal would act on.
func quote(text string) string {
	if utf8.RuneCountInString(text) > 80 {
		return fmt.Sprintf("%.80q...", text)
	}
	return strconv.Quote(text)
}

// Suggest returns "; did you mean X?" for the known word nearest to a misspelt one, or "" if none is near.
func Suggest(word string, known []string) string {
	// Comparing is quadratic in the length, and only a courtesy.
	if len(word) > 100 || len(known) > 10_000 {
		return ""
	}
	length := utf8.RuneCountInString(word)
	best, least := "", max(2, length/3)+1
	for _, candidate := range known {
		d := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(candidate))
		if d < least && (d < length || d == 0) {
			best, least = candidate, d
		}
	}
	if best == "" {
		return ""
	}
	return "; did you mean " + quote(best) + "?"
}

func choices(word string, known []string) string {
	if hint := Suggest(word, known); hint != "" {
		return hint
	}
	return "; use one of " + strings.Join(known, ", ")
}
