package source

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/twmb/avro"
)

type avroSchema struct{ *avro.Schema }

// parseAvro takes the schemas that it refers to first, and itself last.
func parseAvro(files []schemaFile) (_ schema, err error) {
	var cache avro.SchemaCache
	var parsed *avro.Schema
	for _, file := range files {
		if parsed, err = cache.Parse(file.text, avro.WithLaxNames(nil)); err != nil {
			return nil, err
		}
	}
	return avroSchema{parsed}, nil
}

// projection is the part of a schema that some paths lead into. The library skips all the rest.
type projection struct {
	// name is the field's in its record.
	name   string
	fields []*projection
	schema *avro.SchemaNode
}

// record gives the fields of a record, or of one that may be null. It gives nil for anything else.
func (p *projection) record() []avro.SchemaField {
	if b := p.schema.Branches; len(b) == 2 && b[0].Type == "null" {
		return b[1].Fields
	} else if len(b) == 2 && b[1].Type == "null" {
		return b[0].Fields
	}
	return p.schema.Fields
}

// child finds a field by its name or an alias, and gives its number among those that are read. It is -1 if there is none.
func (p *projection) child(step string) int {
	all := p.record()
	at := slices.IndexFunc(all, func(f avro.SchemaField) bool { return f.Name == step })
	if at < 0 {
		at = slices.IndexFunc(all, func(f avro.SchemaField) bool { return slices.Contains(f.Aliases, step) })
	}
	if at < 0 {
		return -1
	}
	if i := slices.IndexFunc(p.fields, func(f *projection) bool { return f.name == all[at].Name }); i >= 0 {
		return i
	}
	p.fields = append(p.fields, &projection{name: all[at].Name, schema: &all[at].Type})
	return len(p.fields) - 1
}

func (p *projection) goType() reflect.Type {
	if p.record() == nil {
		return reflect.TypeFor[any]()
	}
	var fields []reflect.StructField
	for i, f := range p.fields {
		fields = append(fields, reflect.StructField{Name: fmt.Sprint("F", i), Type: f.goType(), Tag: reflect.StructTag(fmt.Sprintf("avro:%q", f.name))})
	}
	if p.schema.Branches != nil {
		return reflect.PointerTo(reflect.StructOf(fields))
	}
	return reflect.StructOf(fields)
}

// route is a path through a projection: the numbers of its fields, and the steps that are left.
type route struct {
	fields  []int
	rest    []string
	missing bool
}

func (r *route) follow(at reflect.Value) node {
	for _, i := range r.fields {
		if at = reflect.Indirect(at); !at.IsValid() {
			return node{}
		}
		at = at.Field(i)
	}
	if r.missing || at.Kind() == reflect.Pointer && at.IsNil() {
		return node{}
	}
	return node{at.Interface(), r.rest}
}

func (s avroSchema) decoder(paths [][]string) decoder {
	root, routes := &projection{schema: s.Root().ExpandReferences()}, make([]route, len(paths))
	for i, rest := range paths {
		r := &routes[i]
		for at := root; len(rest) > 0 && at.record() != nil && !r.missing; rest = rest[1:] {
			child := at.child(rest[0])
			if r.missing = child < 0; !r.missing {
				r.fields, at = append(r.fields, child), at.fields[child]
			}
		}
		r.rest = rest
	}
	target := reflect.New(root.goType())
	pointer, decoded, options := target.Interface(), target.Elem(), []avro.Opt{avro.SkipUnknown(), avro.AliasInput()}
	return func(payload []byte, found []node) error {
		decoded.SetZero()
		rest, err := s.Decode(payload, pointer, options...)
		if err == nil && len(rest) > 0 {
			err = errors.New("bytes are left over")
		}
		if err != nil {
			return fmt.Errorf("does not fit its Avro schema: %.200s", err.Error())
		}
		for i := range routes {
			found[i] = routes[i].follow(decoded)
		}
		return nil
	}
}
