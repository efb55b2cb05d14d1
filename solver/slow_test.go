//go:build slow

package solver

const slow = true
