package httpapi

import (
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

// tokensFile opens a file of tokens, and returns a function that rewrites it.
func tokensFile(t *testing.T, text string) (*TokensFile, func(string)) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "tokens.yaml")
	write := func(text string) { programtest.Check(t, os.WriteFile(path, []byte(text), 0o600)) }
	write(text)
	tokens, err := OpenTokensFile(path, quiet)
	programtest.Check(t, err)
	return tokens, write
}

func TestTokensFollowTheirFile(t *testing.T) {
	const olga = "tokens:\n- {name: olga, role: operator, token: olga-secret}\n"
	mona := fmt.Sprintf("- {name: mona, role: monitor, sha256: %x}\n", digestOf("mona-secret"))
	tokens, write := tokensFile(t, olga)
	var log programtest.Output
	tokens.logger = slog.New(slog.NewTextHandler(&log, nil))
	s := start(t, Config{Tokens: tokens})
	expect := func(code int, header string) {
		t.Helper()
		s.expect(code, "", "GET /v1/experiments", "", header, "Host: stats.test")
	}
	expect(401, "")
	expect(200, as("olga"))
	expect(401, as("mona"))

	write(olga + mona)
	expect(200, as("mona"))
	expect(401, fmt.Sprintf("Authorization: Bearer %x", digestOf("mona-secret")))
	cookie, err := http.ParseSetCookie(s.expect(303, "", "POST /sign-in", "token=mona-secret", formHeader).header.Get("Set-Cookie"))
	programtest.Check(t, err)
	session := "Cookie: " + cookie.Name + "=" + cookie.Value
	expect(200, session)

	write(olga)
	for _, spoil := range []func(){
		func() {}, func() { write("") }, func() { write(olga + mona + "- {name: olga-secret") }, func() { _ = os.Remove(tokens.path) },
	} {
		spoil()
		expect(401, "")
		expect(401, as("mona"))
		expect(401, session)
	}
	expect(503, as("olga"))
	serve(t, failing{}, Config{Token: "operator-secret", Tokens: tokens}, defaultLimits).expect(200, "", "GET /metrics", "", asOperator)
	write(olga)
	expect(200, as("olga"))
	write("tokens: []\n")
	expect(401, as("olga"))
	expect(401, "")
	if got := log.String(); strings.Count(got, "until their file is mended") != 3 || strings.Contains(got, "secret") {
		t.Error(got)
	}
}

func TestNoBeginningOfATokensFileGivesMoreThanTheWhole(t *testing.T) {
	const whole = `tokens:
  - name: north
    role: site
    token: north-secret
    experiments: [t]
    strata:
      - site-12
      - site-13
  - {name: tess, role: operator, token: tess-secret, experiments: [t]}
  - name: mona
    role: monitor
    experiments:
      - t1
      - t2
    strata: [north]
    token: mona-secret
`
	all, err := parseTokens([]byte(whole), "f")
	if err != nil || len(all) != 3 {
		t.Fatal(all, err)
	}
	within := func(part, whole []string) bool {
		return (len(part) == 0) == (len(whole) == 0) && slices.Equal(part, whole[:len(part)])
	}
	for cut := range len(whole) {
		callers, err := parseTokens([]byte(whole[:cut]), "f")
		for key, c := range callers {
			if want := all[key]; err == nil && (c.Name != want.Name || c.rights != want.rights || !within(c.Experiments, want.Experiments) || !within(c.Strata, want.Strata)) {
				t.Errorf("%q gives %+v", whole[:cut], c)
			}
		}
	}
}

func TestFaultsOfATokensFileAreNamedWithoutItsTokens(t *testing.T) {
	for entries, want := range map[string]string{
		"- hunter2":                                                                             "line 2: tokens[0]: needs a map",
		"- {name: a, role: hunter2, token: x}":                                                  "tokens[0].role: needs operator",
		"- {name: a, role: monitor, token hunter2}":                                             "unknown key",
		"- {name: a, role: monitor, token:hunter2}":                                             "unknown key",
		"- {name: a, role: monitor, token: *hunter2}":                                           "anchor",
		"- {name: a, role: monitor, token: &hunter2}":                                           "needs quotes",
		"- {name: a, role: monitor, token: !hunter2 }":                                          "needs quotes",
		"- {name: a, role: monitor, sha256: hunter2}":                                           "64 hexadecimal",
		"- {name: a, role: monitor, token: hunter2é}":                                           "printable ASCII",
		"- {name: a, role: monitor, token: '${A}'}":                                             "expanded",
		"- {name: topic, role: monitor, token: x}":                                              "own meanings",
		"- {name: a, role: site, strata: [“n”], token: hunter2}":                                "curly quotes",
		"- {name: a, role: site, role: operator, token: hunter2}":                               "line 2: tokens[0].role: is given twice",
		"- {role: monitor, token: hunter2}":                                                     "name: needs",
		"- {name: a, role: site, token: hunter2}":                                               "at least one",
		"- {name: a, role: site, token: x, strata: hunter2}":                                    "needs a list",
		"- {name: a, role: operator, token: hunter2, strata: [n]}":                              "whole experiments",
		"- {name: a, role: monitor, token: hunter2, experiments: []}":                           "is empty",
		"- {name: a, role: monitor, experiments: , token: hunter2}":                             "is empty",
		"- name: a\n  role: monitor\n  token: hunter2\n  experiments: [t]":                      "line 5: experiments: move it above",
		"- name: a\n  role: monitor\n  token: hunter2\n  strata: [n]":                           "move it above",
		"- {name: a, role: monitor, token: hunter2}\n- {name: b, role: feeder, token: hunter2}": "line 3: tokens[1].token: is that of an earlier",
		fmt.Sprintf("- {name: a, role: monitor, sha256: %x}", digestOf("")):                     "empty token",
	} {
		if _, err := parseTokens([]byte("tokens:\n"+entries+"\n"), "f"); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", entries, err)
		}
	}
}
