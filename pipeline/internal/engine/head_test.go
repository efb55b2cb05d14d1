package engine

import (
	"reflect"
	"strings"
	"testing"
)

// The encoder would drop both fields without a word.
func TestNoTwoFieldsOfAHeadShareANumber(t *testing.T) {
	for _, head := range []reflect.Type{reflect.TypeFor[experimentHead](), reflect.TypeFor[partitionHead]()} {
		owners := map[string]string{}
		var visit func(reflect.Type)
		visit = func(part reflect.Type) {
			for field := range part.Fields() {
				number, _, _ := strings.Cut(field.Tag.Get("cbor"), ",")
				if field.Anonymous {
					visit(field.Type)
				} else if number == "" || owners[number] != "" {
					t.Errorf("%s.%s needs a number of its own, and has %q like %q", part, field.Name, number, owners[number])
				}
				owners[number] = field.Name
			}
		}
		visit(head)
	}
}
