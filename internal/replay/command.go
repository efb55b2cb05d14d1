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
		// Neither --final nor a covariate goes with them.
		words = slices.DeleteFunc(slices.Concat(o.withoutCovariate().Command, flags), func(word string) bool { return word == "--final" })
	}
	for i, word := range words {
		words[i] = shellWord(word)
	}
	if o.Command == nil {
		return "Add " + strings.Join(words, " ")
	}
	return "Run: " + strings.Join(words, " ")
}

// withoutCovariate has the command that was given, less the flags of a covariate.
func (o *Options) withoutCovariate() *Options {
	plain := &Options{}
	for i := 0; i < len(o.Command); i++ {
		if word := o.Command[i]; word == "--covariate" || word == "--covariate-range" {
			i++
		} else {
			plain.Command = append(plain.Command, word)
		}
	}
	return plain
}
