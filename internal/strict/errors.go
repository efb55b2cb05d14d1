package strict

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// Error is a fault in a document. Source and Line are set if it was read from text.
type Error struct {
	Source string
	Line   int
	Field  string
	Reason string

	path  Path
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

// Path leads to a value through keys (string) and list positions (int).
type Path []any

// At is the path through these steps.
func At(steps ...any) Path { return steps }

// Dotted is the path of a field such as reward.kind.
func Dotted(field string) Path {
	var p Path
	for step := range strings.SplitSeq(field, ".") {
		p = append(p, step)
	}
	return p
}

var plainKey = regexp.MustCompile(`^[\w-]{1,100}$`)

func (p Path) String() string {
	var b strings.Builder
	for _, step := range p {
		switch key, isKey := step.(string); {
		case !isKey:
			fmt.Fprintf(&b, "[%d]", step)
		case !plainKey.MatchString(key):
			b.WriteString("[" + Quote(key) + "]")
		case b.Len() > 0:
			b.WriteString("." + key)
		default:
			b.WriteString(key)
		}
	}
	return b.String()
}

// Errorf is an Error at the path. Decode adds the line.
func (p Path) Errorf(format string, args ...any) error {
	return &Error{Field: p.String(), Reason: fmt.Sprintf(format, args...), path: p}
}

// Quote shows a user's text briefly, and with nothing that a terminal would act on.
func Quote(text string) string {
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
	return "; did you mean " + Quote(best) + "?"
}

// Choices is Suggest, or else a list of the known words.
func Choices(word string, known []string) string {
	if hint := Suggest(word, known); hint != "" {
		return hint
	}
	return "; use one of " + strings.Join(known, ", ")
}
