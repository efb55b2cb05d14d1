// Package dashboard renders the service's pages, and the report that can be sent on. Each is one self-contained document that reads without JavaScript.
package dashboard

import (
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/charts"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/story"
)

var (
	//go:embed pages.html
	markup string
	//go:embed story.html
	storyMarkup string
	//go:embed style.css
	pageStyle string
	//go:embed live.js
	script string

	style = pageStyle + string(charts.CSS())
)

// ContentSecurityPolicy allows the pages' own style and script, and no other.
var ContentSecurityPolicy = "default-src 'none'; style-src " + digest(style) + "; script-src " + digest(script) +
	"; img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

func digest(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

var pages = template.Must(template.New("").Funcs(template.FuncMap{
	"style":  func() template.CSS { return template.CSS(style) },
	"script": func() template.JS { return template.JS(script) },
	"count":  status.Count, "length": func(n int) string { return status.Count(int64(n)) }, "date": story.Date,
	"verdict": story.Verdict, "doubts": status.Doubts,
	"standing": func(s api.Summary) string { label, _ := story.Standing(s); return label },
	"tone":     func(s api.Summary) string { _, tone := story.Standing(s); return tone },
	"expected": func(st *api.Status) int64 { return st.Samples + st.Remaining },
	"listing":  func(s *story.Story, arms []story.Arm) map[string]any { return map[string]any{"Story": s, "Arms": arms} },
	"lifts":    charts.Lifts, "levels": charts.Levels, "tolerance": charts.Tolerance, "samples": charts.Samples,
}).Parse(markup + storyMarkup))

// Visit is what a page needs to know of the call for it.
type Visit struct {
	// Origin is the service's address as the browser knows it, such as http://localhost:8080.
	Origin   string
	Query    url.Values
	SignedIn bool
}

// frame is what every page has around its content.
type frame struct {
	Visit
	Title string
	// Live pages update themselves.
	Live bool
}

// List shows the experiments: those still running first, and then the newest.
func List(w io.Writer, visit Visit, summaries []api.Summary) error {
	ended := func(s api.Summary) int {
		if s.State == api.Running {
			return 0
		}
		return 1
	}
	ordered := slices.SortedFunc(slices.Values(summaries), func(a, b api.Summary) int {
		return cmp.Or(ended(a)-ended(b), b.Created.Compare(a.Created), strings.Compare(a.Name, b.Name))
	})
	return pages.ExecuteTemplate(w, "list", struct {
		frame
		Page page[api.Summary]
	}{frame{visit, "Experiments", true}, paginate(ordered, visit.Query, func(s api.Summary) string { return s.Name })})
}

// SignIn asks for a token, and then leads to an experiment, or to the list if that is "".
func SignIn(w io.Writer, experiment, problem string) error {
	return pages.ExecuteTemplate(w, "sign-in", struct {
		frame
		Experiment, Problem string
	}{frame{Title: "Sign in"}, experiment, problem})
}

// Problem says why a page cannot be shown. It gives way to the page once that can be.
func Problem(w io.Writer, visit Visit, code int, message string) error {
	return pages.ExecuteTemplate(w, "problem", struct {
		frame
		Message string
	}{frame{visit, http.StatusText(code), code != http.StatusForbidden}, message})
}
