package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/bestbasis/bestbasis/pipeline"
)

// refusal is an error that knows its status code.
type refusal struct {
	code    int
	message string
}

func (r *refusal) Error() string { return r.message }

func refuse(code int, format string, args ...any) error {
	return &refusal{code, fmt.Sprintf(format, args...)}
}

func codeOf(err error) int {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return refused.code
	}
	switch {
	case errors.Is(err, pipeline.ErrInvalid):
		return http.StatusUnprocessableEntity
	case errors.Is(err, pipeline.ErrForbidden):
		return http.StatusForbidden
	case errors.Is(err, pipeline.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, pipeline.ErrConflict):
		return http.StatusConflict
	case errors.Is(err, pipeline.ErrBusy):
		return http.StatusTooManyRequests
	case errors.Is(err, pipeline.ErrUnavailable), errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

func (a *httpAPI) writeError(w http.ResponseWriter, r *http.Request, route route, err error) {
	code, message := codeOf(err), err.Error()
	switch code {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="bestbasis"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
		// A partition without an owner is often a broker that is down. The reason is not for feeders, as at /readyz.
		if errors.Is(err, pipeline.ErrUnavailable) && callerOf(r).may(readMetrics) {
			if reason := a.service.Ready(); reason != nil {
				message += " (this instance is not ready: " + reason.Error() + ")"
			}
		}
	case http.StatusInternalServerError:
		a.Logger.Error("a call failed", "method", r.Method, "path", route.logged(r), "error", err)
		message = "the service failed; its diagnostics have the cause"
	}
	if isPage(r) {
		a.errorPage(w, r, code, message)
		return
	}
	_ = writeJSON(w, code, map[string]string{"error": message}) // Strings always encode.
}

func writeJSON(w http.ResponseWriter, code int, value any) error {
	text, err := json.Marshal(value)
	if err == nil {
		writeBody(w, code, "application/json", append(text, '\n'))
	}
	return err
}

func writeBody(w http.ResponseWriter, code int, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(code)
	_, _ = w.Write(body) // There is nobody to tell that the client has gone.
}
