package httpapi

import (
	"embed"
	"encoding/json"
	"net/http"
	"strings"
	"sync"

	"go.yaml.in/yaml/v3"
)

var (
	//go:embed openapi.yaml
	openAPISource []byte
	//go:embed schemas/*.json
	schemaFiles embed.FS
)

// openAPIDocument holds the schemas too, so that a tool needs to fetch nothing else.
var openAPIDocument = sync.OnceValues(func() (document map[string]any, err error) {
	if err := yaml.Unmarshal(openAPISource, &document); err != nil {
		return nil, err
	}
	files, err := schemaFiles.ReadDir("schemas")
	if err != nil {
		return nil, err
	}
	schemas := document["components"].(map[string]any)["schemas"].(map[string]any)
	for _, file := range files {
		text, err := schemaFiles.ReadFile("schemas/" + file.Name())
		if err != nil {
			return nil, err
		}
		schemas[strings.TrimSuffix(file.Name(), ".json")] = json.RawMessage(text)
	}
	return document, nil
})

func (a *httpAPI) openAPI(w http.ResponseWriter, _ *http.Request) error {
	return reply(w)(openAPIDocument())
}

func (a *httpAPI) schema(w http.ResponseWriter, r *http.Request) error {
	text, err := schemaFiles.ReadFile("schemas/" + r.PathValue("file"))
	if err != nil {
		return refuse(http.StatusNotFound, "no such schema; /openapi.json lists them")
	}
	writeBody(w, http.StatusOK, "application/schema+json", text)
	return nil
}
