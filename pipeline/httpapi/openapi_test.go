package httpapi

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/pipeline"
)

func TestDocumentListsTheRoutesAndWhoMayCallThem(t *testing.T) {
	served, documented := map[string]string{}, map[string]string{}
	for _, route := range new(httpAPI).routes() {
		if !isPage(httptest.NewRequest("GET", strings.TrimSuffix(route.path, "{$}"), nil)) && route.path != "/sign-out" && route.path != pipeline.PeerPath {
			var admitted []object
			for _, role := range []string{"operator", "monitor", "feeder", "site"} {
				if roles[role]&route.needs != 0 {
					admitted = append(admitted, object{role: []string{}})
				}
			}
			served[route.method+" "+strings.ReplaceAll(route.path, "...", "")] = fmt.Sprint(admitted)
		}
	}
	for path := range lookUp("paths") {
		for method := range lookUp("paths", path) {
			if operation := lookUp("paths", path, method); operation != nil {
				documented[strings.ToUpper(method)+" "+path] = strings.Replace(fmt.Sprint(operation["security"]), "<nil>", fmt.Sprint(lookUp()["security"]), 1)
			}
		}
	}
	if !maps.Equal(served, documented) {
		t.Errorf("served     %v\ndocumented %v", served, documented)
	}
}

func TestDocumentsAreServed(t *testing.T) {
	s := start(t, Config{})
	s.expect(200, `"openapi":"3.1.0"`, "GET /openapi.json", "")
	for name := range lookUp("components", "schemas") {
		s.expect(200, `"title": "`+name+`"`, "GET /schemas/"+name+".json", "")
	}
	s.expect(404, "no such schema", "GET /schemas/..%2Fopenapi.yaml", "")
}

func TestSchemasHaveTheFieldsOfTheirTypes(t *testing.T) {
	var compare func(where string, goType reflect.Type, schema object)
	compare = func(where string, goType reflect.Type, schema object) {
		for goType.Kind() == reflect.Pointer || goType.Kind() == reflect.Slice {
			if goType.Kind() == reflect.Slice {
				schema, _ = schema["items"].(object)
			}
			goType = goType.Elem()
		}
		if goType.Kind() != reflect.Struct || goType.Implements(reflect.TypeFor[json.Marshaler]()) {
			return
		}
		if goType == reflect.TypeFor[api.Flow]() { // It is spelt out once.
			schema = lookUp("components", "schemas", "status", "properties", "accounts", "properties", "total")
		}
		properties, _ := schema["properties"].(object)
		properties = maps.Clone(properties)
		delete(properties, "$schema")
		for _, field := range reflect.VisibleFields(goType) {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
				property, found := properties[name].(object)
				if !found {
					t.Errorf("the schema lacks %s.%s", where, name)
				}
				delete(properties, name)
				compare(where+"."+name, field.Type, property)
			}
		}
		if len(properties) > 0 {
			t.Errorf("%s has no fields %v", where, slices.Sorted(maps.Keys(properties)))
		}
	}
	for name, value := range map[string]any{
		"spec": api.Spec{}, "status": pipeline.Status{}, "request": pipeline.Request{}, "split": api.SplitMessage{},
		"unit": api.Unit{}, "audit": api.AuditEvent{},
	} {
		compare(name, reflect.TypeOf(value), lookUp("components", "schemas", name))
	}
}

func TestSpecSchemaAcceptsTheExamples(t *testing.T) {
	files, _ := filepath.Glob("../../configs/*.yaml")
	if len(files) == 0 {
		t.Fatal("no examples")
	}
	for _, file := range files {
		text, _ := os.ReadFile(file)
		var written any
		if err := yaml.Unmarshal(text, &written); err != nil {
			t.Fatal(err)
		}
		normalized, err := specfile.Load(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, form := range []any{written, normalized} {
			asJSON, _ := json.Marshal(form)
			if err := validate(string(asJSON), "components", "schemas", "spec"); err != nil {
				t.Errorf("%s: %v", file, err)
			}
		}
	}
	if validate(`{"name":"t","constraint":{"type":"uniform","k":1},"arms":[{"id":"a"}],"delta":1}`, "components", "schemas", "spec") == nil {
		t.Error("the schema accepts a delta of 1")
	}
}

func TestObservationSchemaAgreesWithTheService(t *testing.T) {
	s := start(t, Config{})
	s.expect(201, "", "POST /v1/experiments", twoArms("bare", "rounds: {min_size: 100}"))
	s.expect(201, "", "POST /v1/experiments", twoArms("joined", "attribution: {window: 1h}"))
	bare := fmt.Sprintf(`{"experiment":"bare","request":%q,`, s.openRequests("bare")[0].Request)
	joined := fmt.Sprintf(`{"experiment":"joined","request":%q,`, s.openRequests("joined")[0].Request)
	for message, valid := range map[string]bool{
		bare + `"id":"a","reward":1}`:                                            true,
		bare + `"id":7,"reward":0.0}`:                                            true,
		bare + `"id":"b","count":5,"sum":2,"sum_squares":2}`:                     true,
		joined + `"type":"exposure","id":"c","time":"2026-03-01T10:00:00Z"}`:     true,
		`{"experiment":"joined","type":"conversion","id":"c","time":1772359300}`: true,
		bare + `"id":"d"}`:                   false,
		bare + `"reward":1}`:                 false,
		bare + `"id":"e","count":5}`:         false,
		bare + `"id":"f","type":"purchase"}`: false,
	} {
		got, err := s.call("POST /v1/observations", message), validate(message, "components", "schemas", "observation")
		if (got.code == 200) != valid || (err == nil) != valid {
			t.Errorf("%s\nservice: %s\nschema: %v", message, got.body, err)
		}
	}
}
