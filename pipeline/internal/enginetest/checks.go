package enginetest

import (
	"reflect"
	"testing"

	"github.com/bestbasis/bestbasis/api"
)

// Check panics on an error.
func Check[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Equal ends the test on a difference.
func Equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

// SameResult compares to the bit, leaving out what depends on the way there, such as the counts of messages.
func SameResult(t testing.TB, got, want *api.Status) {
	t.Helper()
	Equal(t, "the result", []any{got.State, got.Samples, got.Basis, got.Tolerance, got.Arms}, []any{want.State, want.Samples, want.Basis, want.Tolerance, want.Arms})
}
