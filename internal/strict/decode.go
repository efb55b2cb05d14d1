package strict

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// decoder fills Go values from a cursor, by their JSON names.
type decoder struct {
	cursor
	redirect Redirect
	values   int
	names    map[reflect.Type][]string
	// given holds the fields written outside any list, which tells a zero from an omission. A blank one is false.
	given map[string]bool
}

func newDecoder(c cursor, redirect Redirect) *decoder {
	return &decoder{cursor: c, redirect: redirect, names: map[reflect.Type][]string{}, given: map[string]bool{}}
}

func (d *decoder) errorf(format string, args ...any) error {
	return &Error{Line: d.line(), Reason: fmt.Sprintf(format, args...)}
}

// under adds a step to the front of an error's path.
func under(step any, err error) error {
	if e, ok := errors.AsType[*Error](err); ok {
		e.path = append(At(step), e.path...)
		e.Field = e.path.String()
	}
	return err
}

func (d *decoder) expect(want shape) error {
	switch got, text := d.value(); {
	case got == want, want == scalar && got == null && text != "":
		return nil
	case got == scalar:
		return d.errorf("needs %s, not %s", want, Quote(text))
	default:
		return d.errorf("needs %s, not %s", want, got)
	}
}

// decode fills v. Its name is "" beneath a list or a map, and "." at the root.
func (d *decoder) decode(v reflect.Value, name string) error {
	if d.values++; d.values > maxValues {
		return d.errorf("more than %d values, the limit", maxValues)
	}
	kind, text := d.value()
	if d.redirect != nil && v.Kind() == reflect.Struct {
		target, err := d.redirect(v.Addr().Interface(), kind == mapping, text)
		if err != nil {
			return d.errorf("%v", err)
		}
		if target == nil {
			return nil
		}
		v = reflect.ValueOf(target).Elem()
	}
	if _, isText := v.Addr().Interface().(encoding.TextUnmarshaler); isText && kind == scalar {
		return d.decodeScalar(v)
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return d.decode(v.Elem(), name)
	case reflect.Struct:
		return d.decodeStruct(v, name)
	case reflect.Slice:
		return d.decodeList(v)
	case reflect.Map:
		return d.decodeMap(v)
	}
	return d.decodeScalar(v)
}

func (d *decoder) decodeScalar(v reflect.Value) error {
	if err := d.expect(scalar); err != nil {
		return err
	}
	_, text := d.value()
	if err := SetScalar(v, text); err != nil {
		return d.errorf("%v", err)
	}
	return nil
}

func (d *decoder) fieldNames(t reflect.Type) []string {
	if d.names[t] == nil {
		for field := range t.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			d.names[t] = append(d.names[t], name)
		}
	}
	return d.names[t]
}

func (d *decoder) decodeStruct(v reflect.Value, name string) error {
	names := d.fieldNames(v.Type())
	if kind, text := d.value(); kind == scalar && name != "." {
		return d.errorf("needs a map, such as {%s: ...}, not %s", names[0], Quote(text))
	}
	if err := d.expect(mapping); err != nil {
		return err
	}
	var seen uint64
	return d.children(func(key string) error {
		i := slices.Index(names, key)
		switch {
		case key == "$schema" && name == ".":
			return nil
		case i < 0:
			return d.errorf("unknown key %s%s", Quote(key), Choices(key, names))
		case seen&(1<<i) != 0:
			return under(key, d.errorf("is given twice"))
		}
		seen |= 1 << i
		field := v.Field(i)
		// In YAML, null is a fair name for an arm or a group.
		kind, text := d.value()
		_, isText := field.Addr().Interface().(encoding.TextUnmarshaler)
		if isText && field.Kind() == reflect.Slice && kind == null {
			// A list that may be written as one word gets the word null, to refuse it or give it a meaning.
			return under(key, SetScalar(field, "null"))
		}
		blank := kind == null && (text == "" || name != "" || field.Kind() != reflect.String)
		inner := ""
		if name != "" {
			inner = strings.TrimLeft(name+"."+key, ".")
			d.given[inner] = !blank
		}
		if blank {
			return nil
		}
		if err := d.decode(field, inner); err != nil {
			return under(key, err)
		}
		return nil
	})
}

func (d *decoder) decodeList(v reflect.Value) error {
	if err := d.expect(list); err != nil {
		return err
	}
	size := d.size()
	if size > MaxItems {
		return d.errorf("more than %d items, the limit", MaxItems)
	}
	// Growing a long list would take several times its memory.
	v.Set(reflect.MakeSlice(v.Type(), 0, size))
	return d.children(func(string) error {
		i := v.Len()
		v.SetLen(i + 1)
		if err := d.decode(v.Index(i), ""); err != nil {
			return under(i, err)
		}
		return nil
	})
}

func (d *decoder) decodeMap(v reflect.Value) error {
	if err := d.expect(mapping); err != nil {
		return err
	}
	v.Set(reflect.MakeMap(v.Type()))
	item := reflect.New(v.Type().Elem()).Elem()
	return d.children(func(key string) error {
		before := v.Len()
		if before == MaxItems {
			return d.errorf("more than %d items, the limit", MaxItems)
		}
		if err := d.decode(item, ""); err != nil {
			return under(key, err)
		}
		if v.SetMapIndex(reflect.ValueOf(key), item); v.Len() == before {
			return under(key, d.errorf("is given twice"))
		}
		return nil
	})
}

// SetScalar reads a word, number, truth value or encoding.TextUnmarshaler from text.
func SetScalar(v reflect.Value, text string) error {
	if custom, ok := v.Addr().Interface().(encoding.TextUnmarshaler); ok {
		return custom.UnmarshalText([]byte(text))
	}
	switch v.Kind() {
	case reflect.String:
		v.SetString(text)
	case reflect.Bool:
		truth, err := parseBool(text)
		v.SetBool(truth)
		return err
	case reflect.Float64:
		x, err := parseNumber(text)
		v.SetFloat(x)
		return err
	case reflect.Uint64:
		n, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, 64)
		if err != nil {
			return fmt.Errorf("needs a whole number from 0 to 2^64-1, not %s", Quote(text))
		}
		v.SetUint(n)
	default:
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			x, err := parseNumber(text)
			if err != nil || x != math.Trunc(x) {
				return fmt.Errorf("needs a whole number, not %s", Quote(text))
			}
			if math.Abs(x) >= 1<<63 {
				return fmt.Errorf("%s is too large", Quote(text))
			}
			n = int64(x)
		}
		v.SetInt(n)
	}
	return nil
}

// parseBool reads true or false, in any spelling that YAML has had for them.
func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "y", "1":
		return true, nil
	case "false", "no", "off", "n", "0":
		return false, nil
	}
	return false, fmt.Errorf("needs true or false, not %s", Quote(text))
}

func parseNumber(text string) (float64, error) {
	x, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	if err == nil && !math.IsNaN(x) && !math.IsInf(x, 0) {
		return x, nil
	}
	if strings.ContainsAny(text, ",%") {
		return 0, fmt.Errorf("needs a plain number such as 0.05, not %s", Quote(text))
	}
	return 0, fmt.Errorf("needs a finite number, not %s", Quote(text))
}
