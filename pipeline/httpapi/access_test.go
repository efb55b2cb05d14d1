package httpapi

import (
	"cmp"
	"encoding/base64"
	"maps"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

const formHeader = "Content-Type: application/x-www-form-urlencoded"

const namedTokens = `tokens:
- {name: olga, role: operator, token: olga-secret}
- {name: mona, role: monitor, token: mona-secret}
- {name: fred, role: feeder, token: fred-secret}
- {name: north, role: site, token: north-secret, strata: [north]}
- {name: tess, role: operator, token: tess-secret, experiments: [t]}
- {name: otto, role: operator, token: otto-secret, experiments: [other]}
- {name: nina, role: monitor, token: nina-secret, strata: [north]}
`

func as(name string) string { return "Authorization: Bearer " + name + "-secret" }

func signedInAs(name string) string {
	return "Cookie: " + sessionCookie + "=" + newSession(name+"-secret", time.Now().Add(time.Hour).Unix())
}

func TestEachRoleOnEachRoute(t *testing.T) {
	config := withTokens
	config.Tokens, _ = tokensFile(t, namedTokens)
	s := start(t, config)
	callers := [][]string{
		{"", "Authorization: Bearer ", "Authorization: Bearer operator-secre", signedInAs("north"), signedInAs("feeder")},
		{asOperator, "Authorization: bearer operator-secret", as("olga")},
		{as("mona")},
		{asFeeder, as("fred")},
		{as("north")},
		{signedInAs("operator"), signedInAs("olga"), signedInAs("mona")},
		{as("tess")},
		{as("otto")},
		{as("nina")},
	}
	// A letter for each caller: stranger, operator, monitor, feeder, site, browser, an operator of this experiment,
	// one of another, and a monitor of a stratum. With y it gets in, with 1 it gets 401, and with 3 it gets 403.
	table := map[string]string{
		"GET /healthz":                                "yyyyyyyyy",
		"GET /readyz":                                 "yyyyyyyyy",
		"GET /sign-in":                                "yyyyyyyyy",
		"POST /sign-out":                              "yyyyyyyyy",
		"POST /sign-in":                               "111111111",
		"POST /internal/v1/call":                      "111111111",
		"GET /nowhere":                                "1yyyyyyyy",
		"GET /openapi.json":                           "1yyyyyyyy",
		"GET /schemas/{file}":                         "1yyyyyyyy",
		"GET /v1/experiments/{name}/requests":         "1yyy3yy33",
		"GET /v1/experiments/{name}/split":            "1yyy3yy33",
		"POST /v1/experiments/{name}/assign":          "1y3yy1y33",
		"POST /v1/observations":                       "1y3yy1yy3",
		"GET /v1/experiments/{name}/units":            "1yy3yyy3y",
		"GET /v1/experiments/{name}/units/{id...}":    "1yy3yyy3y",
		"GET /{$}":                                    "1yy33yyy3",
		"GET /v1/experiments":                         "1yy33yyy3",
		"GET /experiments/{name}":                     "1yy33yy33",
		"GET /v1/experiments/{name}":                  "1yy33yy33",
		"GET /v1/experiments/{name}/audit":            "1yy33yy33",
		"GET /v1/experiments/{name}/export":           "1yy33yy33",
		"GET /v1/experiments/{name}/report":           "1yy33yy33",
		"GET /metrics":                                "1yy33y333",
		"GET /v1/backup":                              "1y3331333",
		"POST /v1/experiments":                        "1y3331y33",
		"PATCH /v1/experiments/{name}":                "1y3331y33",
		"DELETE /v1/experiments/{name}":               "1y3331y33",
		"POST /v1/experiments/{name}/stop":            "1y3331y33",
		"POST /v1/experiments/{name}/resume":          "1y3331y33",
		"POST /v1/experiments/{name}/close":           "1y3331y33",
		"POST /v1/experiments/{name}/reconcile":       "1y3331y33",
		"DELETE /v1/experiments/{name}/units/{id...}": "1y3331y33",
	}
	for _, route := range s.api.routes() {
		if table[route.method+" "+route.path] == "" {
			t.Errorf("%s %s has no row", route.method, route.path)
		}
	}
	bodies := map[string]string{"experiments": twoArms("t", ""), "assign": `{"unit":"p","stratum":"north"}`, "reconcile": `{"units":[]}`}
	fill := strings.NewReplacer("{name}", "t", "{id...}", "p", "{file}", "spec.json", "{$}", "")
	for _, route := range slices.Sorted(maps.Keys(table)) {
		want := table[route]
		s.call("POST /v1/experiments", twoArms("t", ""), asOperator)
		for i, headers := range callers {
			for _, header := range headers {
				got := s.call(fill.Replace(route), cmp.Or(bodies[path.Base(route)], "{}"), header)
				if letter := cmp.Or(map[int]byte{401: '1', 403: '3'}[got.code], 'y'); letter != want[i] || got.code >= 500 {
					t.Errorf("%s with %q: %d %.200s, want %c", route, header, got.code, got.body, want[i])
				}
			}
		}
	}
}

func TestALimitedTokenGetsNothingOfOtherExperiments(t *testing.T) {
	tokens, _ := tokensFile(t, namedTokens)
	s := start(t, Config{Tokens: tokens})
	s.expect(201, "", "POST /v1/experiments", twoArms("t", ""), as("tess"))
	s.expect(201, "", "POST /v1/experiments", twoArms("hidden-one", ""), as("olga"))
	for _, header := range []string{as("tess"), signedInAs("tess")} {
		for target, own := range map[string]string{"GET /": "/experiments/t", "GET /v1/experiments": `"name":"t"`} {
			if got := s.expect(200, own, target, "", header); strings.Contains(got.body, "hidden-one") {
				t.Errorf("%s shows another experiment", target)
			}
		}
		s.expect(403, "", "GET /experiments/hidden-one", "", header)
		s.expect(403, "", "GET /v1/experiments/absent", "", header)
		s.expect(403, "limited", "GET /metrics", "", header)
	}
	s.expect(422, "no rights", "POST /v1/observations", `{"experiment":"hidden-one","id":"p","reward":1}`, as("tess"))
}

func TestOnlyTheseRoutesNeedNoToken(t *testing.T) {
	var open []string
	for _, route := range new(httpAPI).routes() {
		if route.needs == anyone {
			open = append(open, route.path)
		}
	}
	if got := strings.Join(open, " "); got != "/healthz /readyz /sign-in /sign-in /sign-out /internal/v1/call" {
		t.Error(got)
	}
	start(t, withTokens).expect(401, "only instances", "POST /internal/v1/call", "", asOperator)
}

func TestAnUnsetTokenAdmitsNobody(t *testing.T) {
	serve(t, failing{}, Config{Token: "t"}, defaultLimits).expect(401, "", "GET /openapi.json", "", "Authorization: Bearer ")
	s := serve(t, failing{}, Config{FeedToken: "f"}, defaultLimits)
	s.expect(401, "", "GET /v1/experiments", "", "Authorization: Bearer ")
	s.expect(401, "", "GET /", "", "Cookie: "+sessionCookie+"="+newSession("", time.Now().Add(time.Hour).Unix()))
	s.expect(401, "", "POST /sign-in", "token=", formHeader)
}

func TestSigningIn(t *testing.T) {
	s := start(t, withTokens)
	s.expect(401, `name="experiment" type="hidden" value="t"`, "GET /experiments/t", "")
	s.expect(401, "not the operator", "POST /sign-in", "token=feeder-secret", formHeader)
	if got := s.expect(303, "", "GET /sign-in", ""); got.header.Get("Location") != "/" {
		t.Errorf("a bookmark of the form leads to %q", got.header.Get("Location"))
	}
	got := s.expect(303, "", "POST /sign-in", "token=operator-secret&experiment=//other.test", formHeader)
	cookie, err := http.ParseSetCookie(got.header.Get("Set-Cookie"))
	if err != nil || !cookie.HttpOnly || strings.Contains(cookie.Value, "secret") || got.header.Get("Location") != "/experiments/%2F%2Fother.test" {
		t.Fatalf("%v, %v", got.header, err)
	}
	s.expect(200, "Sign out", "GET /", "", "Cookie: "+cookie.Name+"="+cookie.Value)
	until := strconv.FormatInt(time.Now().Unix()+60, 10)
	fromDigest := until + "." + base64.RawURLEncoding.EncodeToString(sessionCipher(digestOf("operator-secret")).Seal(nil, nil, []byte("a guess"), []byte(until)))
	for _, stale := range []string{"9" + cookie.Value, newSession("operator-secret", time.Now().Unix()-1), newSession("changed", time.Now().Unix()+60), fromDigest} {
		s.expect(401, "Sign in", "GET /", "", "Cookie: "+cookie.Name+"="+stale)
	}
}

func TestOtherSitesCannotDriveAnOpenService(t *testing.T) {
	s := start(t, Config{AllowedHosts: []string{"Stats.test"}})
	for _, header := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: http://other.test", "Origin: null"} {
		s.expect(403, "another site", "POST /v1/experiments", twoArms("t", ""), header, "Content-Type: text/plain")
	}
	for _, host := range []string{"rebound.test", "localhost.rebound.test:8080", "127.0.0.1.rebound.test"} {
		s.expect(403, "--allowed-hosts", "POST /v1/experiments", twoArms("t", ""), "Host: "+host, "Sec-Fetch-Site: same-origin")
		s.expect(403, "--allowed-hosts", "GET /v1/experiments", "", "Host: "+host)
		s.expect(200, "", "GET /healthz", "", "Host: "+host)
	}
	for _, host := range []string{"localhost:8080", "[::1]:8080", "stats.test:443"} {
		s.expect(200, `{"experiments":[]}`, "GET /v1/experiments", "", "Host: "+host)
	}
	s.expect(201, "", "POST /v1/experiments", twoArms("t", ""), "Origin: "+s.URL)
}
