//go:build slow

package matroid

const slow = true
