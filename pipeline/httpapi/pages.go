package httpapi

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/internal/dashboard"
	"github.com/bestbasis/bestbasis/internal/story"
)

func isPage(r *http.Request) bool {
	return r.URL.Path == "/" || r.URL.Path == "/sign-in" || strings.HasPrefix(r.URL.Path, "/experiments/")
}

func (a *httpAPI) visit(r *http.Request) dashboard.Visit {
	visit := dashboard.Visit{Query: r.URL.Query(), SignedIn: callerOf(r).signedIn, Origin: "http://" + r.Host}
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		visit.Origin = "https://" + r.Host
	}
	return visit
}

func writePage(w http.ResponseWriter, code int, render func(io.Writer) error) error {
	var page bytes.Buffer
	if err := render(&page); err != nil {
		return err
	}
	w.Header().Set("Content-Security-Policy", dashboard.ContentSecurityPolicy)
	w.Header().Set("Referrer-Policy", "same-origin")
	writeBody(w, code, "text/html; charset=utf-8", page.Bytes())
	return nil
}

func (a *httpAPI) listPage(w http.ResponseWriter, r *http.Request) error {
	summaries, err := a.service.List(r.Context())
	if err != nil {
		return err
	}
	return writePage(w, http.StatusOK, func(out io.Writer) error { return dashboard.List(out, a.visit(r), summaries) })
}

func (a *httpAPI) experimentPage(w http.ResponseWriter, r *http.Request) error {
	status, err := a.service.Status(r.Context(), r.PathValue("name"))
	if err != nil {
		return err
	}
	return writePage(w, http.StatusOK, func(out io.Writer) error { return dashboard.Experiment(out, a.visit(r), status) })
}

func (a *httpAPI) report(w http.ResponseWriter, r *http.Request) error {
	exported, err := a.service.Export(r.Context(), r.PathValue("name"))
	if err != nil {
		return err
	}
	return a.download(w, exported.Spec.Name+".html", "text/html; charset=utf-8", func(out io.Writer) error {
		return dashboard.ReportRecord(out, exported, story.Options{Now: time.Now()})
	})
}

func (a *httpAPI) errorPage(w http.ResponseWriter, r *http.Request, code int, message string) {
	err := writePage(w, code, func(out io.Writer) error {
		switch {
		case code != http.StatusUnauthorized:
			return dashboard.Problem(out, a.visit(r), code, message)
		case r.URL.Path == "/sign-in":
			return dashboard.SignIn(out, r.PostForm.Get("experiment"), message)
		}
		return dashboard.SignIn(out, r.PathValue("name"), "")
	})
	if err != nil {
		http.Error(w, message, code)
	}
}
