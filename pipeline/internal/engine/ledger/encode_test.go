package ledger

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
)

// scatter fills some of the exported fields, whichever there are.
func scatter(rng *rand.Rand, v reflect.Value) {
	switch number := rng.Uint64() >> rng.IntN(64); v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanSet() && rng.IntN(v.NumField()) < 2 {
				scatter(rng, v.Field(i))
			}
		}
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		scatter(rng, v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), rng.IntN(3), 2))
		fallthrough
	case reflect.Array:
		for i := range v.Len() {
			scatter(rng, v.Index(i))
		}
	case reflect.Int, reflect.Int64:
		v.SetInt(int64(number) - 1)
	case reflect.Uint64:
		v.SetUint(number)
	case reflect.Float64:
		v.SetFloat(rng.Float64())
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Interface:
		v.Set(reflect.ValueOf(number))
	case reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
	default:
		panic("a field is of the kind " + v.Kind().String())
	}
}

func TestSpeltOutRoundsHaveTheLibrarysBytes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		f := new(Folded)
		scatter(rng, reflect.ValueOf(f).Elem())
		f.Draws = make([]*Draw, rng.IntN(30))
		for i := range f.Draws {
			scatter(rng, reflect.ValueOf(f.Draws).Index(i))
		}
		if got, want := f.encode(), control.Encode(f); !bytes.Equal(got, want) {
			t.Fatalf("got\n%x, want\n%x", got, want)
		}
	}
}
