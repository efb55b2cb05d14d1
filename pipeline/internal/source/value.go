package source

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/valyala/fastjson"
	"google.golang.org/protobuf/reflect/protoreflect"
)

type shape uint8

const (
	absent shape = iota
	text
	number
	truth
	compound
)

// value is what a path leads to, as text. A whole number is its digits in every format, so that ids match across topics.
type value struct {
	shape shape
	bytes []byte
}

// values holds the text of one record's values.
type values struct {
	text []byte
	// inner reads JSON that stands in a text field.
	inner fastjson.Parser
}

// keep takes what has been appended to the text. An empty value is absent.
func (vs *values) keep(s shape, grown []byte) value {
	v := value{s, grown[len(vs.text):]}
	if vs.text = grown; len(v.bytes) == 0 {
		return value{}
	}
	return v
}

// at follows what is left of a path.
func (vs *values) at(n node) value {
	if x, ok := n.value.(*fastjson.Value); ok && len(n.rest) == 0 {
		return vs.ofJSON(x)
	}
	for x, rest := n.value, n.rest; ; {
		if m, ok := x.(protoreflect.Message); ok {
			x = unwrap(m)
		}
		if len(rest) == 0 || x == nil {
			return vs.of(x)
		}
		x, rest = vs.child(x, rest[0]), rest[1:]
	}
}

func (vs *values) child(x any, step string) any {
	var embedded []byte
	switch x := x.(type) {
	case *fastjson.Value:
		if x.Type() != fastjson.TypeString {
			if child := x.Get(step); child != nil {
				return child
			}
			return nil
		}
		embedded = x.GetStringBytes()
	case map[string]any:
		return x[step]
	case []any:
		if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(x) {
			return x[i]
		}
	case protoreflect.Message:
		return protoField(x, step)
	case string:
		embedded = []byte(x)
	case []byte:
		embedded = x
	}
	if len(embedded) > 0 {
		if parsed, err := vs.inner.Parse(string(embedded)); err == nil {
			return vs.child(parsed, step)
		}
	}
	return nil
}

func (vs *values) of(x any) value {
	switch x := x.(type) {
	case nil:
		return value{}
	case *fastjson.Value:
		return vs.ofJSON(x)
	case string:
		if !utf8.ValidString(x) {
			return vs.ofBytes([]byte(x))
		}
		return vs.keep(text, append(vs.text, x...))
	case []byte:
		return vs.ofBytes(x)
	case [16]byte:
		return vs.keep(text, fmt.Appendf(vs.text, "%x-%x-%x-%x-%x", x[:4], x[4:6], x[6:8], x[8:10], x[10:]))
	case bool:
		return vs.keep(truth, strconv.AppendBool(vs.text, x))
	case int64:
		return vs.keep(number, strconv.AppendInt(vs.text, x, 10))
	case int32, uint32, uint64:
		return vs.keep(number, fmt.Append(vs.text, x))
	case float32:
		return vs.ofFloat(float64(x), 32)
	case float64:
		return vs.ofFloat(x, 64)
	case *big.Rat:
		if x.IsInt() {
			return vs.keep(number, x.Num().Append(vs.text, 10))
		}
		nearest, _ := x.Float64()
		return vs.ofFloat(nearest, 64)
	case time.Time:
		return vs.keep(number, strconv.AppendInt(vs.text, x.UnixMicro(), 10))
	}
	return value{shape: compound}
}

// ofBytes writes in hex what is not text, since JSON would replace its bytes and make different ids alike.
func (vs *values) ofBytes(x []byte) value {
	if !utf8.Valid(x) {
		return vs.keep(text, hex.AppendEncode(vs.text, x))
	}
	return vs.keep(text, append(vs.text, x...))
}

func (vs *values) ofFloat(x float64, bits int) value {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return vs.of(fmt.Sprint(x))
	}
	return vs.keep(number, strconv.AppendFloat(vs.text, x, 'f', -1, bits))
}

func (vs *values) ofJSON(x *fastjson.Value) value {
	switch x.Type() {
	case fastjson.TypeNull:
		return value{}
	case fastjson.TypeString:
		return vs.ofBytes(x.GetStringBytes())
	case fastjson.TypeTrue, fastjson.TypeFalse:
		return vs.of(x.Type() == fastjson.TypeTrue)
	case fastjson.TypeNumber:
		v := vs.keep(number, x.MarshalTo(vs.text))
		if !slices.ContainsFunc(v.bytes, func(c byte) bool { return c-'0' > 9 && c != '-' }) {
			return v
		}
		if parsed, err := strconv.ParseFloat(string(v.bytes), 64); err == nil {
			return vs.ofFloat(parsed, 64)
		}
		return value{text, v.bytes}
	}
	return value{shape: compound}
}

// asNumber leaves the value as it is, unless it can be read as a number.
func (vs *values) asNumber(v value) value {
	switch {
	case v.shape == truth && v.bytes[0] == 't':
		return vs.ofFloat(1, 64)
	case v.shape == truth:
		return vs.ofFloat(0, 64)
	case v.shape == text && bytes.IndexByte(v.bytes, ':') < 0:
		if x, err := strconv.ParseFloat(string(v.bytes), 64); err == nil && !math.IsNaN(x) && !math.IsInf(x, 0) {
			return vs.ofFloat(x, 64)
		}
	}
	return v
}
