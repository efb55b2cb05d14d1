package strict

import (
	"errors"
	"regexp"
)

var (
	quotedValue = regexp.MustCompile(`, not "(\\.|[^"\\])*"?(\.\.\.)?|anchor '.*'|key ".*"(\.\.\.)?; use`)
	unexpanded  = regexp.MustCompile(`^(\$\{.*\}|\$\(.*\)|\{\{.*\}\})$`)
)

// HideValues takes out of an Error what it repeats from the file, which after a typing slip may be a secret.
func HideValues(err error) error {
	if fault, ok := errors.AsType[*Error](err); ok {
		fault.Reason = quotedValue.ReplaceAllStringFunc(fault.Reason, func(match string) string {
			return map[byte]string{'a': "anchor", 'k': "key; use"}[match[0]]
		})
	}
	return err
}

// Unexpanded reports whether a secret is only a placeholder, such as ${TOKEN}.
func Unexpanded(secret string) bool { return unexpanded.MatchString(secret) }
