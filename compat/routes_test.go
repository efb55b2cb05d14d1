//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

// answers calls each route as each kind of caller, and then reads the metrics.
func (s *service) answers(t *testing.T, routes []string) (facts []string) {
	for _, route := range routes {
		method, path, _ := strings.Cut(route, " ")
		path = strings.NewReplacer("{name}", "routes", "{file}", "spec.json", "{$}", "").Replace(path)
		for caller, token := range map[string]string{"anyone": "", "a feeder": feederToken, "an operator": operatorToken} {
			s.call(t, operatorToken, http.MethodPost, "/v1/experiments", "name: routes"+threeArms)
			code, _, err := programtest.Call(t.Context(), token, method, s.url+path, nil)
			check(t, err)
			if s.build != tree && (code == http.StatusNotFound || code == http.StatusMethodNotAllowed) {
				t.Fatalf("the release answers %s with %d", route, code)
			}
			facts = append(facts, fmt.Sprintf("the answer %d to %s from %s", code, route, caller))
		}
	}
	series := regexp.MustCompile(`(?m)^# TYPE bestbasis_.*|^bestbasis_\w+(\{.*\})?`)
	for _, name := range series.FindAllString(string(s.get(t, "/metrics")), -1) {
		// How often a start is not ready is chance, and the routes have been named once already.
		facts = append(facts, "the metric "+regexp.MustCompile(`(code|method|route)="[^"]*"`).ReplaceAllString(name, "$1"))
	}
	return facts
}

func TestRoutesAndMetricsAreKept(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		// The table of routes has the dashboard's too, which the OpenAPI document leaves out.
		routes := release.find(t, `"[A-Z]+", "/[^"]*"`)
		for i, route := range routes {
			routes[i] = strings.NewReplacer(`"`, "", ",", "").Replace(route)
		}
		old := release.serve(t, t.TempDir(), nil)
		var documented []string
		for path, operations := range decode[struct{ Paths map[string]object }](t, old.get(t, "/openapi.json")).Paths {
			for method := range operations {
				if method != "parameters" {
					documented = append(documented, strings.ToUpper(method)+" "+path)
				}
			}
		}
		wantKept(t, routes, documented) // Or the search has missed some.
		wantKept(t, tree.serve(t, t.TempDir(), nil).answers(t, routes), old.answers(t, routes))
	})
}
