package logfile

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"
	"github.com/x448/float16"
)

// leaf is the type of a Parquet column.
type leaf struct {
	physical parquet.Type
	width    int // Of a value in bytes, or 0 if that varies.
	// depth is the definition level of a value that is not null.
	depth     byte
	levelBits int
	// text writes a value as a CSV export would.
	text func(text, value []byte) []byte
	// number gives the number that the text spells. It is nil for other types.
	number func(value []byte) float64
}

var little = binary.LittleEndian

const secondsPerDay = 24 * 60 * 60

// newLeaf gives nil for a column of lists.
func newLeaf(column *parquet.Column, element format.SchemaElement) *leaf {
	if column.MaxRepetitionLevel() > 0 {
		return nil
	}
	l := &leaf{depth: byte(column.MaxDefinitionLevel()), levelBits: bits.Len(uint(column.MaxDefinitionLevel()))}
	l.setPhysical(element)
	logical := element.LogicalType.Value
	if converted := column.Type().LogicalType(); logical == nil && converted != nil {
		logical = converted.Value
	}
	if l.setLogical(logical); element.ConvertedType.Valid && element.ConvertedType.V == deprecated.Interval {
		l.text = appendInterval
	}
	return l
}

func (l *leaf) setPhysical(element format.SchemaElement) {
	switch element.Type.V {
	case format.Boolean:
		l.physical, l.width = parquet.BooleanType, 1
		l.text = func(text, v []byte) []byte { return strconv.AppendBool(text, v[0] != 0) }
	case format.Int32, format.Int64:
		if l.physical, l.width = parquet.Int64Type, 8; element.Type.V == format.Int32 {
			l.physical, l.width = parquet.Int32Type, 4
		}
		l.text = func(text, v []byte) []byte { return strconv.AppendInt(text, signed(v), 10) }
		l.number = func(v []byte) float64 { return float64(signed(v)) }
	case format.Int96: // Spark's timestamp: the nanosecond of a Julian day.
		const unixEpochDay = 2440588
		l.physical, l.width = parquet.Int96Type, 12
		l.text = func(text, v []byte) []byte {
			return appendTime(text, time.Unix((signed(v[8:])-unixEpochDay)*secondsPerDay, signed(v[:8])))
		}
	case format.Float:
		l.physical, l.width = parquet.FloatType, 4
		l.text = func(text, v []byte) []byte {
			return strconv.AppendFloat(text, float64(math.Float32frombits(little.Uint32(v))), 'f', -1, 32)
		}
		l.number = spelledSingle
	case format.Double:
		l.physical, l.width = parquet.DoubleType, 8
		l.setFloat(func(v []byte) float64 { return math.Float64frombits(little.Uint64(v)) })
	case format.FixedLenByteArray:
		l.physical, l.width, l.text = parquet.FixedLenByteArrayType(int(element.TypeLength.V)), int(element.TypeLength.V), appendBinary
	default:
		l.physical, l.text = parquet.ByteArrayType, appendBinary
	}
}

func (l *leaf) setFloat(number func([]byte) float64) {
	l.number, l.text = number, func(text, v []byte) []byte { return strconv.AppendFloat(text, number(v), 'f', -1, 64) }
}

func (l *leaf) setLogical(logical format.LogicalTypeValue) {
	switch logical := logical.(type) {
	case *format.StringType, *format.EnumType, *format.JsonType:
		l.text = func(text, v []byte) []byte { return append(text, v...) }
	case *format.IntType:
		if !logical.IsSigned {
			l.text = func(text, v []byte) []byte { return strconv.AppendUint(text, unsigned(v), 10) }
			l.number = func(v []byte) float64 { return float64(unsigned(v)) }
		}
	case *format.Float16Type:
		l.setFloat(func(v []byte) float64 { return float64(float16.Frombits(little.Uint16(v)).Float32()) })
	case *format.DecimalType:
		const longestScale = 100
		d := decimal{scale: max(0, min(int(logical.Scale), longestScale)), bigEndian: l.number == nil}
		l.text, l.number = d.appendText, d.number
	case *format.DateType:
		l.number, l.text = nil, func(text, v []byte) []byte { return appendTime(text, time.Unix(signed(v)*secondsPerDay, 0)) }
	case *format.TimestampType:
		unit := logical.Unit.Value.Duration()
		l.number, l.text = nil, func(text, v []byte) []byte { return appendTime(text, sinceEpoch(signed(v), unit)) }
	case *format.TimeType:
		unit := logical.Unit.Value.Duration()
		l.number, l.text = nil, func(text, v []byte) []byte {
			if time.Duration(signed(v))*unit == 24*time.Hour {
				return append(text, "24:00:00"...)
			}
			return sinceEpoch(signed(v), unit).UTC().AppendFormat(text, time.TimeOnly+".999999999")
		}
	case *format.UUIDType:
		l.text = func(text, v []byte) []byte {
			return fmt.Appendf(text, "%x-%x-%x-%x-%x", v[:4], v[4:6], v[6:8], v[8:10], v[10:])
		}
	}
}

func signed(v []byte) int64 {
	if len(v) == 4 {
		return int64(int32(little.Uint32(v)))
	}
	return int64(little.Uint64(v))
}

func unsigned(v []byte) uint64 {
	if len(v) == 4 {
		return uint64(little.Uint32(v))
	}
	return little.Uint64(v)
}

// spelledSingle reads the single-precision 0.1 as 0.1, so that it lies within a range that ends there.
func spelledSingle(v []byte) float64 {
	x := float64(math.Float32frombits(little.Uint32(v)))
	if x != math.Trunc(x) || math.Abs(x) > 1<<24 {
		var text [32]byte
		x, _ = strconv.ParseFloat(string(strconv.AppendFloat(text[:0], x, 'e', -1, 32)), 64)
	}
	return x
}

// appendBinary writes bytes that are not text in hexadecimal, so that different ids stay different.
func appendBinary(text, v []byte) []byte {
	if utf8.Valid(v) && !bytes.ContainsFunc(v, func(r rune) bool { return r < ' ' }) {
		return append(text, v...)
	}
	return hex.AppendEncode(append(text, "0x"...), v)
}

// appendInterval writes months, days and milliseconds as ISO 8601 does.
func appendInterval(text, v []byte) []byte {
	return fmt.Appendf(text, "P%dM%dDT%sS", unsigned(v[:4]), unsigned(v[4:8]), strconv.FormatFloat(float64(unsigned(v[8:]))/1000, 'f', -1, 64))
}

func sinceEpoch(count int64, unit time.Duration) time.Time {
	perSecond := int64(time.Second / unit)
	return time.Unix(count/perSecond, count%perSecond*int64(unit))
}

func appendTime(text []byte, t time.Time) []byte {
	if t.Unix()%secondsPerDay == 0 && t.Nanosecond() == 0 {
		return t.UTC().AppendFormat(text, time.DateOnly)
	}
	return t.UTC().AppendFormat(text, time.DateTime+".999999999")
}

// decimal is a whole number of units of ten to the minus scale: an integer, or bytes in two's complement.
type decimal struct {
	scale     int
	bigEndian bool
}

// small gives the units if a float64 holds them exactly.
func (d decimal) small(v []byte) (units int64, ok bool) {
	if !d.bigEndian {
		units, v = signed(v), nil
	} else if len(v) > 0 {
		units = int64(int8(v[0]) >> 7)
	}
	for ; units < 1<<53 && units > -1<<53; units, v = units<<8|int64(v[0]), v[1:] {
		if len(v) == 0 {
			return units, true
		}
	}
	return 0, false
}

func (d decimal) appendText(text, v []byte) []byte {
	start := len(text)
	if units, ok := d.small(v); ok {
		text = strconv.AppendInt(text, units, 10)
	} else if !d.bigEndian {
		text = strconv.AppendInt(text, signed(v), 10)
	} else if units := new(big.Int).SetBytes(v); v[0] >= 0x80 {
		text = units.Sub(units, new(big.Int).Lsh(big.NewInt(1), uint(8*len(v)))).Append(text, 10)
	} else {
		text = units.Append(text, 10)
	}
	if d.scale == 0 {
		return text
	}
	if text[start] == '-' {
		start++
	}
	for len(text)-start <= d.scale {
		text = slices.Insert(text, start, '0')
	}
	return slices.Insert(text, len(text)-d.scale, '.')
}

func (d decimal) number(v []byte) float64 {
	// Both operands are exact, so the quotient is the correctly rounded value.
	if units, ok := d.small(v); ok && d.scale <= 22 {
		return float64(units) / math.Pow10(d.scale)
	}
	x, _ := strconv.ParseFloat(string(d.appendText(nil, v)), 64)
	return x
}
