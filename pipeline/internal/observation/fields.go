package observation

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/valyala/fastjson"
)

// The numbers are stored, in packed messages.
const (
	fieldType = iota
	fieldExperiment
	fieldRequest
	fieldArm
	fieldID
	fieldReward
	fieldCount
	fieldSum
	fieldSumSquares
	fieldRevision
	fieldTime
	fieldSplit
	fieldUnit
	fieldCovariate
	fieldReason
	fieldTotal
)

var fieldNames = [fieldTotal]string{"type", "experiment", "request", "arm", "id", "reward", "count", "sum", "sum_squares", "revision", "time", "split", "unit", "covariate", "reason"}

// fieldsByHint spares a search: the first letter and the length tell nearly all the names apart.
var fieldsByHint = func() (table [256][]int) {
	for field, name := range fieldNames {
		table[hint(name)] = append(table[hint(name)], field)
	}
	return table
}()

func hint[Text string | []byte](name Text) byte { return name[0]<<3 + byte(len(name)) }

// fieldNamed returns -1 for a field that means nothing here.
func fieldNamed(name []byte) int {
	if len(name) == 0 {
		return -1
	}
	for _, field := range fieldsByHint[hint(name)] {
		if string(name) == fieldNames[field] {
			return field
		}
	}
	return -1
}

type shape uint8

const (
	absent shape = iota
	text
	number
	other
)

// value is a string's content, or the JSON of anything else.
type value struct {
	shape shape
	bytes []byte
}

type fields [fieldTotal]value

// readAny takes any JSON. With an error it has still read what it could.
func (f *fields) readAny(parser *fastjson.Parser, message []byte) (err error) {
	*f = fields{}
	parsed, err := parser.ParseBytes(message)
	if err != nil {
		return syntaxError(message, err)
	}
	object, err := parsed.Object()
	if err != nil {
		return fmt.Errorf("a message must be a JSON object, and this is a JSON %s", parsed.Type())
	}
	object.Visit(func(name []byte, v *fastjson.Value) {
		switch field := fieldNamed(name); {
		case field < 0 || v.Type() == fastjson.TypeNull:
		case f[field].shape != absent && field < fieldSplit:
			err = fmt.Errorf("%q is given twice", name)
		case v.Type() == fastjson.TypeString:
			f[field] = value{text, v.GetStringBytes()}
		case v.Type() == fastjson.TypeNumber:
			f[field] = value{number, v.MarshalTo(nil)}
		default:
			f[field] = value{other, v.MarshalTo(nil)}
		}
	})
	return err
}

func syntaxError(message []byte, cause error) error {
	if len(bytes.TrimSpace(message)) == 0 {
		return errors.New("the message is empty")
	}
	return fmt.Errorf("the message is not valid JSON: %.200s", cause.Error())
}

// readFlat takes nearly every real message in a fifth of the time: valid JSON that holds only numbers and
// strings without escapes. It reports false for anything else.
func (f *fields) readFlat(message []byte) bool {
	*f = fields{}
	rest, ok := skipPast(message, '{')
	for ok {
		var name []byte
		if name, rest, ok = plainString(rest); !ok {
			return false
		}
		if rest, ok = skipPast(rest, ':'); !ok {
			return false
		}
		v := value{shape: text}
		if rest[0] == '"' {
			v.bytes, rest, ok = plainString(rest)
		} else {
			v.shape = number
			v.bytes, rest, ok = plainNumber(rest)
		}
		if field := fieldNamed(name); field >= 0 {
			ok = ok && f[field].shape == absent
			f[field] = v
		}
		if !ok || string(rest) == "}" {
			return ok
		}
		rest, ok = skipPast(rest, ',')
	}
	return false
}

// skipPast passes a mark and the one space that may follow it. Something is left if it succeeds.
func skipPast(data []byte, mark byte) (rest []byte, ok bool) {
	if len(data) < 3 || data[0] != mark {
		return nil, false
	}
	if data[1] == ' ' {
		return data[2:], true
	}
	return data[1:], true
}

// plainLength counts the bytes before the first that ends a JSON string, or needs an escape in one.
func plainLength(data []byte) (n int) {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	// Eight bytes at a time. Taking x from a byte under 128 sets its top bit just if it is below x, and the first such mark is exact.
	for ; n+8 <= len(data); n += 8 {
		word := binary.LittleEndian.Uint64(data[n:])
		if marks := ((word - ' '*ones) | (word ^ '"'*ones - ones) | (word ^ '\\'*ones - ones)) &^ word & tops; marks != 0 {
			return n + bits.TrailingZeros64(marks)/8
		}
	}
	for n < len(data) && data[n] >= ' ' && data[n] != '"' && data[n] != '\\' {
		n++
	}
	return n
}

func plainString(data []byte) (content, rest []byte, ok bool) {
	end := 1 + plainLength(data[1:])
	if data[0] != '"' || end == len(data) || data[end] != '"' {
		return nil, nil, false
	}
	return data[1:end], data[end+1:], true
}

// smallWhole reads digits that a float64 holds exactly, such as a reward of 1 or most times, faster than strconv does.
func smallWhole(digits []byte) (x float64, ok bool) {
	if len(digits) == 0 || len(digits) > 16 {
		return 0, false
	}
	var n uint64
	for _, c := range digits {
		if c-'0' > 9 {
			return 0, false
		}
		n = 10*n + uint64(c-'0')
	}
	return float64(n), n <= 1<<53
}

// plainNumber takes decimals with no exponent.
func plainNumber(data []byte) (digits, rest []byte, ok bool) {
	i := 0
	skipDigits := func() (count int) {
		for ; i < len(data) && data[i]-'0' <= 9; i++ {
			count++
		}
		return count
	}
	if data[0] == '-' {
		i++
	}
	whole := skipDigits()
	ok = whole == 1 || whole > 1 && data[i-whole] != '0'
	if ok && i < len(data) && data[i] == '.' {
		i++
		ok = skipDigits() > 0
	}
	return data[:i], data[i:], ok
}
