package control

import (
	"math"

	"github.com/fxamacker/cbor/v2"
)

var (
	encoding = must(cbor.EncOptions{Sort: cbor.SortCoreDeterministic, Time: cbor.TimeRFC3339NanoUTC}.EncMode())
	// What is decoded is the service's own, so only memory limits it.
	decoding = must(cbor.DecOptions{MaxArrayElements: math.MaxInt32, MaxMapPairs: math.MaxInt32, UTF8: cbor.UTF8DecodeInvalid}.DecMode())
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Encode writes a command or a stored value as CBOR. It panics on a type that has no such form.
func Encode(value any) []byte { return must(encoding.Marshal(value)) }

// Decode reads what Encode wrote.
func Decode(data []byte, value any) error { return decoding.Unmarshal(data, value) }
