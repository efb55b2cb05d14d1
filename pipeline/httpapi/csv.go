package httpapi

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/paging"
	"github.com/bestbasis/bestbasis/internal/sheet"
)

const csvType = "text/csv; charset=utf-8"

// column is named as its field is in JSON.
type column[T any] struct {
	name  string
	value func(T) any
}

var unitColumns = []column[api.Unit]{
	{"unit", func(u api.Unit) any { return u.Unit }},
	{"arm", func(u api.Unit) any { return orBlank(u.Arm) }},
	{"group", func(u api.Unit) any { return u.Group }},
	{"stratum", func(u api.Unit) any { return u.Stratum }},
	{"time", func(u api.Unit) any { return u.Time }},
	{"counted", func(u api.Unit) any { return u.Counted }},
	{"state", func(u api.Unit) any { return u.State }},
	{"outcome", func(u api.Unit) any { return orBlank(u.Outcome) }},
	{"revision", func(u api.Unit) any { return u.Revision }},
	{"revisions", func(u api.Unit) any {
		earlier := make([]string, len(u.Revisions))
		for i, r := range u.Revisions {
			earlier[i] = fmt.Sprintf("revision %d: %s", r.Revision, cell(r.Outcome))
		}
		return strings.Join(earlier, "; ")
	}},
	{"covariate", func(u api.Unit) any { return orBlank(u.Covariate) }},
	{"withdrawn", func(u api.Unit) any { return u.Withdrawn }},
	{"erased", func(u api.Unit) any { return u.Erased }},
	{"subject", func(u api.Unit) any { return u.Subject }},
}

var auditColumns = []column[api.AuditEvent]{
	{"number", func(e api.AuditEvent) any { return e.Number }},
	{"time", func(e api.AuditEvent) any { return e.Time }},
	{"type", func(e api.AuditEvent) any { return e.Type }},
	{"by", func(e api.AuditEvent) any { return e.By }},
	{"unit", func(e api.AuditEvent) any { return e.Unit }},
	{"arm", func(e api.AuditEvent) any { return e.Arm }},
	{"stratum", func(e api.AuditEvent) any { return e.Stratum }},
	{"old", func(e api.AuditEvent) any { return e.Old }},
	{"new", func(e api.AuditEvent) any { return e.New }},
	{"revision", func(e api.AuditEvent) any { return e.Revision }},
	{"reason", func(e api.AuditEvent) any { return e.Reason }},
	{"effect", func(e api.AuditEvent) any { return e.Effect }},
	{"lane", func(e api.AuditEvent) any { return e.Lane }},
	{"round", func(e api.AuditEvent) any { return e.Round }},
	{"subject", func(e api.AuditEvent) any { return e.Subject }},
	{"salt", func(e api.AuditEvent) any { return e.Salt }},
	{"reason_hash", func(e api.AuditEvent) any { return e.ReasonHash }},
	{"hash", func(e api.AuditEvent) any { return e.Hash }},
}

func orBlank[T any](value *T) any {
	if value == nil {
		return ""
	}
	return *value
}

func cell(value any) string {
	switch v := value.(type) {
	case string:
		text := sheet.Cell(v)
		if len(text) > sheet.CellBytes {
			return strings.ToValidUTF8(text[:sheet.CellBytes], "") + "…"
		}
		return text
	case json.RawMessage:
		var decoded any
		_ = json.Unmarshal(v, &decoded) // What is not a number or a string is shown as it is.
		switch decoded.(type) {
		case float64, string:
			return cell(decoded)
		}
		return cell(string(v))
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case time.Time:
		if v.IsZero() {
			return ""
		}
		return v.UTC().Format(time.RFC3339Nano)
	}
	return fmt.Sprint(value)
}

// writeCSV writes nothing until it has the first page, so that a refusal still gets its status code.
func writeCSV[T any](w io.Writer, columns []column[T], fetch paging.Fetch[T]) error {
	var page bytes.Buffer
	out, row := csv.NewWriter(&page), make([]string, len(columns))
	for i, c := range columns {
		row[i] = c.name
	}
	_ = out.Write(row) // A buffer takes everything.
	for cursor := ""; ; {
		items, next, err := fetch(cursor)
		if err != nil {
			return err
		}
		for _, item := range items {
			for i, c := range columns {
				row[i] = cell(c.value(item))
			}
			_ = out.Write(row)
		}
		out.Flush()
		text := page.Bytes()
		// Excel reads UTF-8 only behind a byte-order mark, which is a nuisance to other programs.
		if cursor == "" && len(text) > utf8.RuneCount(text) {
			text = append([]byte("\ufeff"), text...)
		}
		if _, err := w.Write(text); err != nil || next == "" {
			return err
		}
		page.Reset()
		cursor = next
	}
}
