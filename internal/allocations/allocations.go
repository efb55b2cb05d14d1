// Package allocations reads a table of who got which arm.
package allocations

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/dates"
	"github.com/bestbasis/bestbasis/internal/sheet"
)

// rounded matches a long number as a spreadsheet shortens it.
var rounded = regexp.MustCompile(`^\d[.,]\d+E\+\d+$`)

// Read takes the columns unit and arm, and stratum and time if they are there. The notes say what was read and left out.
func Read(file []byte) (units []api.Allocation, notes []string, err error) {
	rows, notes, err := readRows(file)
	if err != nil {
		return nil, nil, err
	}
	var times, names []string
	var timed []int
	var erased, uncounted int
	for _, r := range rows {
		switch unit := r.cells["unit"]; {
		case unit == "" && strings.EqualFold(r.cells["erased"], "true"):
			erased++
		// One that was supplied after an earlier restore is not counted either, but has another state.
		case r.cells["state"] == "not_counted" || r.cells["state"] == "" && strings.EqualFold(r.cells["counted"], "false"):
			uncounted++
		case unit == "" || r.cells["arm"] == "":
			return nil, nil, fmt.Errorf("%s: needs both a unit and an arm", r.place)
		case rounded.MatchString(unit):
			return nil, nil, fmt.Errorf("%s: a spreadsheet has rounded the id %s; save the column as text", r.place, logfile.Quote(unit))
		default:
			if text := r.cells["time"]; text != "" {
				times, timed, names = append(times, text), append(timed, len(units)), append(names, r.place)
			}
			units = append(units, api.Allocation{Unit: sheet.Text(unit), Arm: sheet.Text(r.cells["arm"]), Stratum: sheet.Text(r.cells["stratum"])})
		}
	}
	if len(units) == 0 {
		return nil, nil, errors.New("lists no allocation; if there were none, give --none")
	}
	for i, text := range times {
		// A bare number or a time of day gives an order, but no date.
		if at, kind, _ := dates.Read([]string{text}, ""); kind != dates.Calendar || at[0].Year() <= 1970 {
			return nil, nil, fmt.Errorf("%s: %s is not a time such as 2026-03-01T10:00:00Z", names[i], logfile.Quote(text))
		}
	}
	instants, _, err := dates.Read(times, "")
	if ambiguous, ok := errors.AsType[*dates.AmbiguousError](err); ok {
		return nil, nil, fmt.Errorf("the time %s may have its day or its month first; write times as 2026-03-01 10:00", logfile.Quote(ambiguous.Text))
	} else if err != nil && len(times) > 0 {
		return nil, nil, fmt.Errorf("the times have no format in common: %w", err)
	}
	for i, at := range timed {
		units[at].Time = instants[i].UTC()
	}
	notes = append(notes, fmt.Sprintf("Allocations read: %d.", len(units)))
	if _, has := rows[0].cells["stratum"]; !has {
		notes = append(notes, `There is no column "stratum", so they have none.`)
	}
	if erased+uncounted > 0 {
		notes = append(notes, fmt.Sprintf("Left out: %d whose id was erased, and %d that were not randomised.", erased, uncounted))
	}
	if erased > 0 {
		notes = append(notes, "If an erased unit was assigned after the backup, supply it with its id from the site's records, and erase it again.")
	}
	return units, notes, nil
}

type row struct {
	place string
	cells map[string]string
}

func readRows(file []byte) (rows []row, notes []string, err error) {
	columns := []logfile.Column{{Name: "unit", Flag: "the header"}, {Name: "arm", Flag: "the header"}}
	table, err := logfile.Open(bytes.NewReader(file), columns, logfile.Options{})
	if err != nil {
		return nil, nil, err
	}
	defer func() { table.Close() }()
	for _, name := range []string{"stratum", "time", "counted", "state", "erased"} {
		more := append(columns[:len(columns):len(columns)], logfile.Column{Name: name, Flag: "the header"})
		wider, err := logfile.Open(bytes.NewReader(file), more, logfile.Options{})
		if logfile.LacksColumn(err) {
			continue
		} else if err != nil {
			return nil, nil, err
		}
		table.Close()
		table, columns = wider, more
	}
	var ids []string
	for {
		cells, err := table.Next()
		if errors.Is(err, io.EOF) {
			return rows, table.Notes(ids), nil
		} else if err != nil {
			return nil, nil, err
		}
		r := row{table.Place(table.Line()), map[string]string{}}
		for i, column := range columns {
			r.cells[column.Name] = logfile.Trim(string(cells[i]))
		}
		rows, ids = append(rows, r), append(ids, r.cells["unit"])
	}
}
