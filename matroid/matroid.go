// Package matroid describes which sets of arms may be chosen together.
package matroid

// Matroid is a constraint over the elements 0 to Size()-1.
type Matroid interface {
	// Size is the number of elements.
	Size() int
	// Independent reports whether the distinct elements of set may be chosen together.
	Independent(set []int) bool
}
