package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/sr"
	"github.com/valyala/fastjson"
)

// node is as far along a path as a decoder goes: a value of its library's, and the steps that are left.
type node struct {
	value any
	rest  []string
}

// decoder reads a payload, and finds a node for each of its paths. They last until its next call.
type decoder func(payload []byte, found []node) error

// schema is one from the registry.
type schema interface {
	decoder(paths [][]string) decoder
}

// document is a record's key or its value.
type document struct {
	name     string
	registry *Registry
	paths    [][]string

	// decoded says that found is for the record in hand.
	decoded  bool
	found    []node
	plain    decoder
	decoders map[schemaID]decoder
}

// maxDecoders bounds those kept, since a careless producer can register a schema for each record.
const maxDecoders = 1000

func (d *document) decode(ctx context.Context, r *Record, data []byte) error {
	clear(d.found)
	var id schemaID
	var err error
	decode, isKey := d.plain, d.name == "key"
	if d.registry != nil {
		if id, data, err = d.unframe(r, data); err != nil && !isKey {
			return errors.New("the value does not start with a schema's id, as a Schema Registry's serializers write it")
		}
	}
	switch {
	case id != schemaID{}:
		if decode, err = d.decoderFor(ctx, id, r); err != nil {
			return err
		}
	case isKey && !bytes.HasPrefix(data, []byte(`"`)):
		// It is text, unless a path leads into it.
		for i, path := range d.paths {
			d.found[i] = node{data, path}
		}
		d.decoded = true
		return nil
	case !isKey && len(data) > 0 && data[0] == 0:
		return errors.New("the value is not JSON, and looks like a Schema Registry's; set the source's format")
	case decode == nil:
		d.plain = jsonSchema{}.decoder(d.paths)
		decode = d.plain
	}
	if err := decode(data, d.found); err != nil {
		return fmt.Errorf("the %s %w", d.name, err)
	}
	d.decoded = true
	return nil
}

// unframe finds the schema's id: in a header if there is one, and else before the payload.
func (d *document) unframe(r *Record, data []byte) (id schemaID, payload []byte, err error) {
	var framing sr.ConfluentHeader
	if len(r.Headers) > 0 {
		if header := r.header("__" + d.name + "_schema_id"); header != nil {
			// What follows the id there belongs before a Protobuf payload.
			data = append(header[:len(header):len(header)], data...)
			id.number, id.guid, payload, err = framing.DecodeIDOrGUID(data)
			return id, payload, err
		}
	}
	if id.number, payload, err = framing.DecodeID(data); err != nil || id.number == 0 {
		return schemaID{}, data, sr.ErrBadHeader
	}
	return id, payload, nil
}

func (d *document) decoderFor(ctx context.Context, id schemaID, r *Record) (decoder, error) {
	if known := d.decoders[id]; known != nil {
		return known, nil
	}
	s, err := d.registry.find(ctx, id, r.Timestamp)
	if err != nil {
		return nil, err
	}
	if len(d.decoders) == maxDecoders {
		clear(d.decoders)
	}
	d.decoders[id] = s.decoder(d.paths)
	return d.decoders[id], nil
}

// jsonSchema reads JSON, which describes itself. It was the producer's job to validate it.
type jsonSchema struct{}

func (jsonSchema) decoder(paths [][]string) decoder {
	var parser fastjson.Parser
	return func(payload []byte, found []node) error {
		parsed, err := parser.ParseBytes(bytes.TrimPrefix(payload, []byte("\ufeff")))
		if err != nil {
			// The library's error repeats the value, which may be private.
			return errors.New("is not valid JSON")
		}
		for i, path := range paths {
			found[i] = withinObjects(parsed, path)
		}
		return nil
	}
}

func withinObjects(at *fastjson.Value, path []string) node {
	for ; len(path) > 0 && at.Type() == fastjson.TypeObject; path = path[1:] {
		if at = at.GetObject().Get(path[0]); at == nil {
			return node{}
		}
	}
	return node{at, path}
}
