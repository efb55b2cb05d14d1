//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	// prose promises nothing.
	prose = []string{"description", "summary", "title", "$schema", "info"}
	// schemaPath matches where the OpenAPI document has a schema, and inputPath where callers write to it.
	schemaPath = regexp.MustCompile(`\.schema$|^\.components\.schemas\.\w+$`)
	inputPath  = regexp.MustCompile(`\.requestBody\.|\.parameters\.|^\.components\.schemas\.(spec|observation)$`)
)

// The document holds the schemas of the spec and of every message too.
func TestSchemasAreNoStricterAndNoPoorer(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		document := func(b *build) object { return decode[object](t, b.serve(t, t.TempDir(), nil).get(t, "/openapi.json")) }
		for _, broken := range documentBreaks("", document(release), document(tree)) {
			t.Error(broken)
		}
	})
}

func documentBreaks(path string, old, current any) (breaks []string) {
	if current == nil {
		return []string{path + " is gone"}
	}
	if schemaPath.MatchString(path) {
		return schemaBreaks(path, old, current, inputPath.MatchString(path))
	}
	switch old := old.(type) {
	case object:
		current, _ := current.(object)
		for _, key := range slices.Sorted(maps.Keys(old)) {
			if !slices.Contains(prose, key) {
				breaks = append(breaks, documentBreaks(path+"."+key, old[key], current[key])...)
			}
		}
		if current["required"] == true && old["required"] != true {
			breaks = append(breaks, path+" is now required")
		}
	case []any:
		breaks = unmatched(path, old, list(current), func(a, b any) bool { return documentBreaks(path+".item", a, b) == nil })
	default:
		if old != current {
			breaks = []string{fmt.Sprintf("%s is %v, and the release has %v", path, current, old)}
		}
	}
	return breaks
}

func list(value any) []any {
	if items, isList := value.([]any); isList || value == nil {
		return items
	}
	return []any{value}
}

// unmatched tells of the items that have no match among the candidates.
func unmatched(path string, items, candidates []any, match func(item, candidate any) bool) (breaks []string) {
	for _, item := range items {
		if !slices.ContainsFunc(candidates, func(candidate any) bool { return match(item, candidate) }) {
			breaks = append(breaks, fmt.Sprintf("%s differs in %v", path, item))
		}
	}
	return breaks
}

// schemaBreaks lists where an input takes less than it did, or an output promises less.
// A keyword that it does not know must stay as it was.
func schemaBreaks(path string, oldSchema, currentSchema any, input bool) (breaks []string) {
	old, isObject := oldSchema.(object)
	current, stillObject := currentSchema.(object)
	if !isObject || !stillObject {
		return unmatched(path, []any{oldSchema}, []any{currentSchema}, reflect.DeepEqual)
	}
	keywords := maps.Clone(old)
	maps.Copy(keywords, current)
	for _, keyword := range slices.Sorted(maps.Keys(keywords)) {
		was, is, path := old[keyword], current[keyword], path+"."+keyword
		// All that narrow allows, wide must allow.
		narrow, wide := is, was
		if input {
			narrow, wide = was, is
		}
		var found []string
		switch {
		case slices.Contains(prose, keyword), keyword == "default" && was == nil:
		case keyword == "properties":
			fields, _ := was.(object)
			kept, _ := is.(object)
			for _, name := range slices.Sorted(maps.Keys(fields)) {
				if kept[name] == nil {
					found = append(found, path+"."+name+" is gone")
				} else {
					found = append(found, schemaBreaks(path+"."+name, fields[name], kept[name], input)...)
				}
			}
		case keyword == "required":
			found = unmatched(path, list(wide), list(narrow), reflect.DeepEqual)
		case wide == nil && keyword != "default":
		case narrow == nil || is == nil:
			found = []string{fmt.Sprintf("%s is %v, and the release has %v", path, is, was)}
		case keyword == "type":
			found = unmatched(path, list(narrow), list(wide), func(a, b any) bool { return a == b || a == "integer" && b == "number" })
		case keyword == "enum":
			// An output may gain a word, as a status does with a new algorithm, which only those who chose it see.
			found = unmatched(path, list(was), list(is), reflect.DeepEqual)
		case keyword == "oneOf", keyword == "anyOf":
			found = unmatched(path, list(was), list(is), func(a, b any) bool { return schemaBreaks(path, a, b, input) == nil })
		case keyword == "items", keyword == "additionalProperties", keyword == "then":
			found = schemaBreaks(path, was, is, input)
		case looserBound(keyword, narrow, wide):
		case !reflect.DeepEqual(was, is):
			found = []string{fmt.Sprintf("%s is %v, and the release has %v", path, is, was)}
		}
		breaks = append(breaks, found...)
	}
	return breaks
}

func looserBound(keyword string, narrow, wide any) bool {
	number := func(value any) float64 {
		n, _ := value.(json.Number).Float64()
		return n
	}
	bound := strings.ToLower(strings.TrimPrefix(keyword, "exclusive"))
	return strings.HasPrefix(bound, "min") && number(wide) < number(narrow) || strings.HasPrefix(bound, "max") && number(wide) > number(narrow)
}

func TestSchemaBreaksKnowsWhichWayAChangeGoes(t *testing.T) {
	for _, c := range []struct {
		old, current              string
		breaksInput, breaksOutput bool
	}{
		{`{"properties":{"a":{}}}`, `{"properties":{"a":{},"b":{}},"description":"new"}`, false, false},
		{`{"properties":{"title":{}}}`, `{"properties":{}}`, true, true},
		{`{}`, `{"required":["a"]}`, true, false},
		{`{"required":["a"]}`, `{}`, false, true},
		{`{"items":{"type":["string","number"]}}`, `{"items":{"type":"string"}}`, true, false},
		{`{"type":"integer"}`, `{"type":"number"}`, false, true},
		{`{"enum":["a","b"]}`, `{"enum":["a"]}`, true, true},
		{`{"enum":["a"]}`, `{"enum":["a","b"]}`, false, false},
		{`{"exclusiveMinimum":0}`, `{"exclusiveMinimum":1}`, true, false},
		{`{"maxLength":10}`, `{"maxLength":20}`, false, true},
		{`{}`, `{"additionalProperties":false}`, true, false},
		{`{"pattern":"a"}`, `{"pattern":"b"}`, true, true},
		{`{"default":1}`, `{}`, true, true},
		{`{"anyOf":[{"required":["a"]},{"required":["b"]}]}`, `{"anyOf":[{"required":["a"]}]}`, true, true},
	} {
		for input, want := range map[bool]bool{true: c.breaksInput, false: c.breaksOutput} {
			if breaks := schemaBreaks("", decode[any](t, []byte(c.old)), decode[any](t, []byte(c.current)), input); (breaks != nil) != want {
				t.Errorf("from %s to %s, with input %t: %v", c.old, c.current, input, breaks)
			}
		}
	}
}
