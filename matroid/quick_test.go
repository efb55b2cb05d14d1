//go:build !slow

package matroid

const slow = false
