// Package digits writes numbers for people to read.
package digits

import "strconv"

// Grouped writes a whole number with thousands separators.
func Grouped(n int64) string {
	text := strconv.FormatInt(n, 10)
	for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
