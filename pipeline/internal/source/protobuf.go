package source

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bufbuild/protocompile/parser"
	"github.com/bufbuild/protocompile/reporter"
	"github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/sr"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

type protoSchema struct{ protoreflect.FileDescriptor }

// confluentDecimal is how Kafka Connect writes a decimal. A registry has this file built in, and does not serve it.
var confluentDecimal = schemaFile{"confluent/type/decimal.proto",
	`syntax = "proto3"; package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }`}

// parseProtobuf takes the files that it imports first, and itself last.
func parseProtobuf(files []schemaFile) (schema, error) {
	known := new(protoregistry.Files)
	for _, builtIn := range []protoreflect.FileDescriptor{
		timestamppb.File_google_protobuf_timestamp_proto, wrapperspb.File_google_protobuf_wrappers_proto, structpb.File_google_protobuf_struct_proto,
	} {
		if err := known.RegisterFile(builtIn); err != nil {
			return nil, err
		}
	}
	var linked protoreflect.FileDescriptor
	for _, file := range append([]schemaFile{confluentDecimal}, files...) {
		if _, err := known.FindFileByPath(file.name); err == nil {
			continue
		}
		described, err := describeProto(file)
		if err != nil {
			return nil, err
		}
		// The registry's other built-in files stay unknown, and the fields of their types unread.
		if linked, err = (protodesc.FileOptions{AllowUnresolvable: true}).New(described, known); err != nil {
			return nil, err
		}
		if err := known.RegisterFile(linked); err != nil {
			return nil, err
		}
	}
	return protoSchema{linked}, nil
}

// describeProto takes a file's text, or its descriptor in base64, as some serializers register it.
func describeProto(file schemaFile) (*descriptorpb.FileDescriptorProto, error) {
	if raw, err := base64.StdEncoding.DecodeString(file.text); err == nil {
		described := new(descriptorpb.FileDescriptorProto)
		err := proto.Unmarshal(raw, described)
		described.Name = &file.name
		return described, err
	}
	faults := reporter.NewHandler(nil)
	syntax, err := parser.Parse(file.name, strings.NewReader(file.text), faults)
	if err != nil {
		return nil, err
	}
	result, err := parser.ResultFromAST(syntax, false, faults)
	if err != nil {
		return nil, err
	}
	return result.FileDescriptorProto(), nil
}

// maxNesting bounds the numbers that name a message within its file.
const maxNesting = 32

func (s protoSchema) decoder(paths [][]string) decoder {
	return func(payload []byte, found []node) error {
		indexes, payload, err := new(sr.ConfluentHeader).DecodeIndex(payload, maxNesting)
		var described protoreflect.MessageDescriptor
		within := s.Messages()
		for _, i := range indexes {
			if described = nil; i < 0 || i >= within.Len() {
				break
			}
			described = within.Get(i)
			within = described.Messages()
		}
		if err != nil || described == nil {
			return errors.New("names no message of its Protobuf schema")
		}
		message := dynamicpb.NewMessage(described)
		if err := (proto.UnmarshalOptions{AllowPartial: true, DiscardUnknown: true}).Unmarshal(payload, message); err != nil {
			return fmt.Errorf("does not fit its Protobuf schema: %.200s", err.Error())
		}
		for i, path := range paths {
			found[i] = node{message, path}
		}
		return nil
	}
}

// protoField is nil for a field that is not set, unless Protobuf cannot tell that from a zero.
func protoField(m protoreflect.Message, name string) any {
	field := m.Descriptor().Fields().ByName(protoreflect.Name(name))
	if field == nil || field.Kind() == 0 || field.HasPresence() && !m.Has(field) {
		return nil
	}
	switch v := m.Get(field); {
	case field.IsList():
		items := make([]any, v.List().Len())
		for i := range items {
			items[i] = protoItem(field, v.List().Get(i))
		}
		return items
	case field.IsMap():
		items := map[string]any{}
		for key, item := range v.Map().Range {
			items[key.String()] = protoItem(field.MapValue(), item)
		}
		return items
	default:
		return protoItem(field, v)
	}
}

func protoItem(field protoreflect.FieldDescriptor, v protoreflect.Value) any {
	if field.Kind() != protoreflect.EnumKind {
		return v.Interface()
	}
	if named := field.Enum().Values().ByNumber(v.Enum()); named != nil {
		return string(named.Name())
	}
	return int64(v.Enum())
}

// unwrap gives the value that a well-known message stands for, and any other message as it is.
func unwrap(m protoreflect.Message) any {
	described := m.Descriptor()
	get := func(number protoreflect.FieldNumber) protoreflect.Value {
		return m.Get(described.Fields().ByNumber(number))
	}
	switch described.ParentFile().Path() {
	case "google/protobuf/timestamp.proto":
		return time.Unix(get(1).Int(), get(2).Int())
	case "google/protobuf/wrappers.proto":
		return get(1).Interface()
	case confluentDecimal.name:
		return avro.RatFromBytes(get(1).Bytes(), int(get(3).Int()))
	case "google/protobuf/struct.proto":
		if described.Name() != "Value" {
			return protoField(m, string(described.Fields().ByNumber(1).Name()))
		}
		set := m.WhichOneof(described.Oneofs().Get(0))
		if set == nil || set.Kind() == protoreflect.EnumKind {
			return nil
		}
		if set.Message() != nil {
			return unwrap(m.Get(set).Message())
		}
		return m.Get(set).Interface()
	}
	return m
}
