//go:build !slow

package solver

const slow = false
