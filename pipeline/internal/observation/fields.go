package observation

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/valyala/fastjson"
)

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

// fieldNamed returns -1 for a field that means nothing here.
func fieldNamed(name []byte) int {
	for field, known := range &fieldNames {
		if len(name) == len(known) && name[0] == known[0] && string(name) == known {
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

// endsPlain marks the bytes that end a string or need more care.
var endsPlain = func() (table [256]bool) {
	for c := range table {
		table[c] = c < ' ' || c == '"' || c == '\\'
	}
	return table
}()

func plainString(data []byte) (content, rest []byte, ok bool) {
	if data[0] != '"' {
		return nil, nil, false
	}
	data = data[1:]
	for i, c := range data {
		if endsPlain[c] {
			return data[:i], data[i+1:], c == '"'
		}
	}
	return nil, nil, false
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
