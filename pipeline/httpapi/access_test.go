package httpapi

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

const formHeader = "Content-Type: application/x-www-form-urlencoded"

func TestWhoMayCallWhat(t *testing.T) {
	s := start(t, withTokens)
	s.expect(201, "", "POST /v1/experiments", twoArms("t", ""), asOperator)
	signedIn := "Cookie: " + sessionCookie + "=" + s.api.session(time.Now().Add(time.Hour).Unix())
	const in = 0 // Any answer but 401 and 403.
	for target, want := range map[string]struct{ stranger, feeder, browser int }{
		"GET /healthz":                    {in, in, in},
		"GET /readyz":                     {in, in, in},
		"GET /openapi.json":               {401, in, in},
		"GET /schemas/spec.json":          {401, in, in},
		"GET /nowhere":                    {401, in, in},
		"GET /v1/experiments/t/requests":  {401, in, in},
		"GET /v1/experiments/t/split":     {401, in, in},
		"POST /v1/experiments/t/assign":   {401, in, 401},
		"POST /v1/observations":           {401, in, 401},
		"GET /":                           {401, 403, in},
		"GET /experiments/t":              {401, 403, in},
		"GET /metrics":                    {401, 403, in},
		"GET /v1/experiments":             {401, 403, in},
		"GET /v1/experiments/t":           {401, 403, in},
		"GET /v1/experiments/t/export":    {401, 403, in},
		"GET /v1/experiments/t/report":    {401, 403, in},
		"GET /v1/backup":                  {401, 403, 401},
		"POST /v1/experiments":            {401, 403, 401},
		"POST /v1/experiments/t/resume":   {401, 403, 401},
		"PATCH /v1/experiments/t":         {401, 403, 401},
		"POST /v1/experiments/other/stop": {401, 403, 401},
		"DELETE /v1/experiments/other":    {401, 403, 401},
	} {
		for header, code := range map[string]int{
			"": want.stranger, "Authorization: Bearer ": want.stranger, "Authorization: Bearer operator-secre": want.stranger,
			asFeeder: want.feeder, signedIn: want.browser, asOperator: in, "Authorization: bearer operator-secret": in,
		} {
			got := s.call(target, "", header)
			if refused := got.code == 401 || got.code == 403; refused && got.code != code || !refused && code != in {
				t.Errorf("%s with %q: %d, want %d", target, header, got.code, code)
			}
		}
	}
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
	s.expect(401, "", "GET /", "", "Cookie: "+sessionCookie+"="+s.api.session(time.Now().Add(time.Hour).Unix()))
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
	otherToken := newAPI(failing{}, Config{Token: "changed"}, defaultLimits)
	for _, stale := range []string{"9" + cookie.Value, s.api.session(time.Now().Unix() - 1), otherToken.session(time.Now().Unix() + 60)} {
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
