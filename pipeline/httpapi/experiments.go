package httpapi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"unicode/utf8"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/paging"
	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/pipeline"
)

const largeSpec = 1 << 20

func (a *httpAPI) create(w http.ResponseWriter, r *http.Request) error {
	return a.withBody(w, r, a.limits.specBody, func(document []byte) error {
		if len(document) > largeSpec {
			select {
			case a.heavy <- struct{}{}:
				defer func() { <-a.heavy }()
			case <-r.Context().Done():
				return r.Context().Err()
			}
		}
		status, created, err := a.service.Create(r.Context(), document)
		if errors.Is(err, pipeline.ErrInvalid) {
			return explainInvalidSpec(r, document, err)
		}
		if err != nil {
			return err
		}
		if !created {
			return writeJSON(w, http.StatusOK, status)
		}
		w.Header().Set("Location", "/v1/experiments/"+status.Name)
		return writeJSON(w, http.StatusCreated, status)
	})
}

func explainInvalidSpec(r *http.Request, document []byte, err error) error {
	if err.Error() == strict.ErrEmpty.Error() {
		err = fmt.Errorf("the spec %w", err)
	}
	if r.Header.Get("Content-Type") == "application/x-www-form-urlencoded" &&
		len(document) > 0 && document[0] != '{' && !bytes.ContainsAny(document, "\r\n") {
		return fmt.Errorf("%w; curl -d drops a file's line breaks, so use --data-binary", err)
	}
	return err
}

func (a *httpAPI) list(w http.ResponseWriter, r *http.Request) error {
	summaries, err := a.service.List(r.Context())
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, map[string]any{"experiments": summaries})
}

// reply returns a function that writes a call's result, unless the call failed.
func reply(w http.ResponseWriter) func(any, error) error {
	return func(result any, err error) error {
		if err != nil {
			return err
		}
		return writeJSON(w, http.StatusOK, result)
	}
}

func (a *httpAPI) status(w http.ResponseWriter, r *http.Request) error {
	return reply(w)(a.service.Status(r.Context(), r.PathValue("name")))
}

func (a *httpAPI) stop(w http.ResponseWriter, r *http.Request) error {
	return reply(w)(a.service.Stop(because(r, a.anyReason(w, r)), r.PathValue("name")))
}

func (a *httpAPI) delete(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("name")
	return reply(w)(map[string]string{"deleted": name}, a.service.Delete(r.Context(), name))
}

type reasoned struct {
	Reason string `json:"reason"`
}

// anyReason finds a reason in the body of a route that takes any body at all.
func (a *httpAPI) anyReason(w http.ResponseWriter, r *http.Request) string {
	var given reasoned
	_ = a.withBody(w, r, a.limits.smallBody, func(body []byte) error { return json.Unmarshal(bytes.TrimPrefix(body, byteOrderMark), &given) })
	return given.Reason
}

// reason reads a body that is empty, or has a reason and nothing else.
func (a *httpAPI) reason(w http.ResponseWriter, r *http.Request) (string, error) {
	var given reasoned
	err := a.withBody(w, r, a.limits.smallBody, func(body []byte) error {
		if len(bytes.TrimSpace(body)) == 0 {
			return nil
		}
		return decodeBody(body, &given, nil)
	})
	return given.Reason, err
}

func (a *httpAPI) decode(w http.ResponseWriter, r *http.Request, target any, check func(given map[string]bool) error) error {
	return a.withBody(w, r, a.limits.smallBody, func(body []byte) error { return decodeBody(body, target, check) })
}

var byteOrderMark = []byte("\ufeff")

// decodeBody reads JSON as a spec is read: a misspelt key is refused, and a number may stand for a name.
func decodeBody(body []byte, target any, check func(given map[string]bool) error) error {
	// A guess at the encoding could give a unit another id than its outcome has.
	if !utf8.Valid(body) {
		return refuse(http.StatusUnprocessableEntity, "the body is not UTF-8")
	}
	// Read as YAML, a script's NaN or None would pass for a name.
	if err := json.Unmarshal(bytes.TrimPrefix(body, byteOrderMark), new(json.RawMessage)); err != nil {
		return refuse(http.StatusUnprocessableEntity, "the body is not valid JSON: %v", err)
	}
	if err := strict.Decode(body, "the body", target, check); err != nil {
		return refuse(http.StatusUnprocessableEntity, "%v", err)
	}
	return nil
}

func (a *httpAPI) change(w http.ResponseWriter, r *http.Request) error {
	var change struct {
		Budget  int64     `json:"budget"`
		Epsilon float64   `json:"epsilon"`
		Add     []api.Arm `json:"add"`
		Retire  []string  `json:"retire"`
		Pause   []string  `json:"pause"`
		Resume  []string  `json:"resume"`
		Reason  string    `json:"reason"`
	}
	err := a.decode(w, r, &change, func(given map[string]bool) error {
		// To the service a zero means no change, which is not what its writer meant.
		if given["budget"] && change.Budget <= 0 || given["epsilon"] && change.Epsilon <= 0 {
			return &strict.Error{Reason: "budget and epsilon can only be raised"}
		}
		return nil
	})
	if err != nil {
		return err
	}
	arms := api.ArmChange{Add: change.Add, Retire: change.Retire, Pause: change.Pause, Resume: change.Resume, Reason: change.Reason}
	return reply(w)(a.service.ChangeArms(because(r, change.Reason), r.PathValue("name"), arms, api.Change{Budget: change.Budget, Epsilon: change.Epsilon}))
}

func (a *httpAPI) resume(w http.ResponseWriter, r *http.Request) error {
	return reply(w)(a.service.Resume(because(r, a.anyReason(w, r)), r.PathValue("name")))
}

func (a *httpAPI) assign(w http.ResponseWriter, r *http.Request) error {
	var body api.Enrolment
	if err := a.decode(w, r, &body, nil); err != nil {
		return err
	}
	if strata := callerOf(r).Strata; body.Stratum == "" && len(strata) == 1 {
		body.Stratum = strata[0]
	}
	return reply(w)(a.service.Enrol(r.Context(), r.PathValue("name"), body))
}

func (a *httpAPI) requests(w http.ResponseWriter, r *http.Request) error {
	page, err := a.service.Requests(r.Context(), r.PathValue("name"), r.URL.Query().Get("cursor"))
	if err != nil {
		return err
	}
	if page.Concealed && !callerOf(r).may(readResults) {
		page.Requests, page.Next = nil, ""
	}
	// Over HTTP a full request says so with a zero.
	type listed struct {
		pipeline.Request
		Remaining int64 `json:"remaining"`
	}
	requests := make([]listed, len(page.Requests))
	for i, request := range page.Requests {
		requests[i] = listed{request, request.Remaining}
	}
	return writeJSON(w, http.StatusOK, struct {
		Requests []listed `json:"requests"`
		pipeline.RequestPage
	}{requests, page})
}

func (a *httpAPI) split(w http.ResponseWriter, r *http.Request) error {
	split, err := a.service.Split(r.Context(), r.PathValue("name"))
	if err == nil && split.Concealed && !callerOf(r).may(readResults) {
		return refuse(http.StatusForbidden, "the experiment conceals its split from feeders; call assign for each unit")
	}
	return reply(w)(split, err)
}

func (a *httpAPI) observe(w http.ResponseWriter, r *http.Request) error {
	return a.withBody(w, r, a.limits.observationsBody, func(body []byte) error {
		return a.withRoomForReceipt(body, func() error { return a.applyBatch(w, r, body) })
	})
}

func (a *httpAPI) applyBatch(w http.ResponseWriter, r *http.Request, body []byte) error {
	receipt, err := a.service.Observe(r.Context(), body)
	if errors.Is(err, pipeline.ErrInvalid) {
		// Bad messages come back in the receipt, so this is a body with too many.
		return refuse(http.StatusRequestEntityTooLarge, "%v", err)
	}
	if err != nil {
		return err
	}
	if len(receipt.Rejected) > 0 && receipt.Accepted+receipt.Duplicate+receipt.Late == 0 {
		return writeJSON(w, http.StatusUnprocessableEntity, receipt)
	}
	return writeJSON(w, http.StatusOK, receipt)
}

func (a *httpAPI) export(w http.ResponseWriter, r *http.Request) error {
	format, err := formatOf(r)
	if err != nil {
		return err
	}
	exported, err := a.service.Export(r.Context(), r.PathValue("name"))
	if err != nil {
		return err
	}
	if format == "csv" {
		return a.download(w, exported.Spec.Name+".csv", csvType, exported.WriteCSV)
	}
	if exported.Result.Audit != nil {
		exported.Trail = paging.All(a.auditPages(r))
	}
	return a.download(w, exported.Spec.Name+".json", "application/json", exported.WriteJSON)
}

func formatOf(r *http.Request) (string, error) {
	format := cmp.Or(r.URL.Query().Get("format"), "json")
	if format != "json" && format != "csv" {
		return "", refuse(http.StatusUnprocessableEntity, "format %.40q is not json or csv", format)
	}
	return format, nil
}

func (a *httpAPI) backup(w http.ResponseWriter, _ *http.Request) error {
	if a.Backup == nil {
		return refuse(http.StatusNotFound, "this service offers no backup")
	}
	return a.download(w, "bestbasis-backup.tar.gz", "application/gzip", a.Backup)
}

// download streams a file. If that fails midway it breaks the connection, so that a part cannot pass for the whole.
func (a *httpAPI) download(w http.ResponseWriter, name, contentType string, write func(io.Writer) error) error {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	out := &watchedWriter{Writer: w}
	err := write(out)
	if err != nil && out.used {
		a.Logger.Warn("a download was cut short", "file", name, "error", err)
		panic(http.ErrAbortHandler)
	}
	if err != nil {
		w.Header().Del("Content-Disposition")
	}
	return err
}

type watchedWriter struct {
	io.Writer
	used bool
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	w.used = true
	return w.Writer.Write(p)
}
