package httpapi

import (
	"io"
	"net/http"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/paging"
	"github.com/bestbasis/bestbasis/internal/strict"
)

func (a *httpAPI) close(w http.ResponseWriter, r *http.Request) error {
	reason, err := a.reason(w, r)
	if err != nil {
		return err
	}
	return reply(w)(a.service.CloseEnrolment(because(r, reason), r.PathValue("name")))
}

func (a *httpAPI) reconcile(w http.ResponseWriter, r *http.Request) error {
	return a.withBody(w, r, a.limits.observationsBody, func(text []byte) error {
		var body struct {
			Units  []api.Allocation `json:"units"`
			Reason string           `json:"reason"`
		}
		err := decodeBody(text, &body, func(given map[string]bool) error {
			if !given["units"] {
				return &strict.Error{Field: "units", Reason: "is missing; list the allocations made since the backup, or give [] if there were none"}
			}
			return nil
		})
		if err != nil {
			return err
		}
		return reply(w)(a.service.Reconcile(because(r, body.Reason), r.PathValue("name"), body.Units))
	})
}

func (a *httpAPI) units(w http.ResponseWriter, r *http.Request) error {
	return serveList(a, w, r, "units", unitColumns, func(cursor string) ([]api.Unit, string, error) {
		page, err := a.service.Units(r.Context(), r.PathValue("name"), cursor)
		return page.Units, page.Next, err
	})
}

func (a *httpAPI) audit(w http.ResponseWriter, r *http.Request) error {
	return serveList(a, w, r, "events", auditColumns, a.auditPages(r))
}

func (a *httpAPI) auditPages(r *http.Request) paging.Fetch[api.AuditEvent] {
	return func(cursor string) ([]api.AuditEvent, string, error) {
		page, err := a.service.Audit(r.Context(), r.PathValue("name"), cursor)
		return page.Events, page.Next, err
	}
}

// serveList answers with one page as JSON, or with all of them as CSV.
func serveList[T any](a *httpAPI, w http.ResponseWriter, r *http.Request, key string, columns []column[T], fetch paging.Fetch[T]) error {
	format, err := formatOf(r)
	if err != nil {
		return err
	}
	if format == "csv" {
		return a.download(w, r.PathValue("name")+"-"+key+".csv", csvType, func(out io.Writer) error { return writeCSV(out, columns, fetch) })
	}
	items, next, err := fetch(r.URL.Query().Get("cursor"))
	return reply(w)(map[string]any{key: append([]T{}, items...), "next": next}, err)
}

var errNoID = refuse(http.StatusNotFound, "the path lacks the unit's id")

func (a *httpAPI) unit(w http.ResponseWriter, r *http.Request) error {
	format, err := formatOf(r)
	if err != nil {
		return err
	}
	if r.PathValue("id") == "" {
		return errNoID
	}
	unit, err := a.service.Unit(r.Context(), r.PathValue("name"), r.PathValue("id"))
	if err != nil || format == "json" {
		return reply(w)(unit, err)
	}
	return a.download(w, r.PathValue("name")+"-unit.csv", csvType, func(out io.Writer) error {
		return writeCSV(out, unitColumns, func(string) ([]api.Unit, string, error) { return []api.Unit{unit}, "", nil })
	})
}

func (a *httpAPI) erase(w http.ResponseWriter, r *http.Request) error {
	reason, err := a.reason(w, r)
	if err != nil {
		return err
	}
	id := r.PathValue("id")
	if id == "" {
		return errNoID
	}
	return reply(w)(map[string]string{"erased": id}, a.service.Erase(because(r, reason), r.PathValue("name"), id))
}
