package observation

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"iter"
)

// Packed is a message that the service made itself, in a form that is quicker than JSON to write and to read.
// Each field is a tag, a length and its bytes. The tag is twice the field's number, plus 1 if it holds a number.
type Packed []byte

// Field is the number of one of a message's fields.
type Field byte

// FieldNamed panics unless a message can have the field.
func FieldNamed(name string) Field {
	field := fieldNamed([]byte(name))
	if field < 0 {
		panic("a message has no field " + name)
	}
	return Field(field)
}

// Text appends a field that holds text.
func (p Packed) Text(field Field, text []byte) Packed { return p.add(byte(field)<<1, text) }

// Number appends a field that holds a number, as JSON writes it.
func (p Packed) Number(field Field, digits []byte) Packed { return p.add(byte(field)<<1|1, digits) }

func (p Packed) add(tag byte, content []byte) Packed {
	return append(binary.AppendUvarint(append(p, tag), uint64(len(content))), content...)
}

// all yields the number -1 for damage, and ends there.
func (p Packed) all() iter.Seq2[int, value] {
	return func(yield func(int, value) bool) {
		for rest := p; len(rest) > 0; {
			field, v := int(rest[0]>>1), value{shape: text + shape(rest[0]&1)}
			size, read := binary.Uvarint(rest[1:])
			if field >= fieldTotal || read <= 0 || size > uint64(len(rest)-1-read) {
				yield(-1, v)
				return
			}
			rest = rest[1+read:]
			if v.bytes, rest = rest[:size:size], rest[size:]; !yield(field, v) {
				return
			}
		}
	}
}

// Glance finds what a message is about, and checks nothing.
func (p Packed) Glance() (experiment, id []byte) {
	for field, v := range p.all() {
		switch field {
		case fieldExperiment:
			experiment = v.bytes
		case fieldID:
			return experiment, v.bytes
		}
	}
	return experiment, nil
}

func (f *fields) readPacked(message Packed) error {
	*f = fields{}
	for field, v := range message.all() {
		if field < 0 {
			return errors.New("the message is damaged")
		}
		f[field] = v
	}
	return nil
}

// JSON is the message as a platform would have sent it.
func (p Packed) JSON() []byte {
	out := []byte{'{'}
	for field, v := range p.all() {
		if field < 0 {
			break
		}
		if len(out) > 1 {
			out = append(out, ',')
		}
		if v.shape == text {
			v.bytes, _ = json.Marshal(string(v.bytes)) // Any string has a form.
		}
		out = append(append(out, `"`+fieldNames[field]+`":`...), v.bytes...)
	}
	return append(out, '}')
}
