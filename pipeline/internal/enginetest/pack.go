package enginetest

import (
	"github.com/valyala/fastjson"

	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// Pack turns a message into the form in which a source delivers it.
func Pack(message []byte) (packed observation.Packed) {
	fastjson.MustParseBytes(message).GetObject().Visit(func(name []byte, v *fastjson.Value) {
		if field := observation.FieldNamed(string(name)); v.Type() == fastjson.TypeString {
			packed = packed.Text(field, v.GetStringBytes())
		} else {
			packed = packed.Number(field, v.MarshalTo(nil))
		}
	})
	return packed
}
