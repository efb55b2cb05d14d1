package replay

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

var plainWord = regexp.MustCompile(`^[\pL\pN_@%+:,./-][\pL\pN_@%+:,./=-]*$`)

// shellWord quotes a word for a POSIX shell. A line break in a name becomes a space, which flags match as well.
func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && unicode.IsSpace(r) {
			return ' '
		}
		return r
	}, word), "'", `'\''`) + "'"
}

// rerun ends a message with the command that was given, and more flags.
func (o *Options) rerun(flags ...string) string {
	words := slices.Concat(o.Command, flags)
	if slices.Contains(flags, "--time") || slices.Contains(flags, "--propensity") {
		words = slices.DeleteFunc(words, func(word string) bool { return word == "--final" }) // It goes with neither.
	}
	for i, word := range words {
		words[i] = shellWord(word)
	}
	if o.Command == nil {
		return "Add " + strings.Join(words, " ")
	}
	return "Run: " + strings.Join(words, " ")
}
