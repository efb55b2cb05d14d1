package replay

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/internal/logfile"
)

// A filter remembers its answer for so many values.
const mostRemembered = 1000

// filter keeps the rows whose cell is one of wanted, if there are any, and none of unwanted.
type filter struct {
	column           string
	wanted, unwanted []string
	seen             map[string]bool
	kept             bool
	// met has the values named that some cell had, and otherCase a cell that missed one only by its case.
	met       map[string]bool
	otherCase string
}

// parseFilters makes one filter for each column named.
func parseFilters(conditions []string) ([]*filter, error) {
	var filters []*filter
	for _, condition := range conditions {
		column, value, ok := strings.Cut(condition, "=")
		column, negated := strings.CutSuffix(column, "!")
		if !ok || column == "" {
			return nil, fmt.Errorf("--where: give COL=VALUE or COL!=VALUE, not %q", condition)
		}
		i := slices.IndexFunc(filters, func(f *filter) bool { return logfile.Fold(f.column) == logfile.Fold(column) })
		if i < 0 {
			i, filters = len(filters), append(filters, &filter{column: column, seen: map[string]bool{}, met: map[string]bool{}})
		}
		if f := filters[i]; negated {
			f.unwanted = append(f.unwanted, canonical(value))
		} else {
			f.wanted = append(f.wanted, canonical(value))
		}
	}
	return filters, nil
}

var midnight = regexp.MustCompile(`^\d{4}-\d\d-\d\d[ T]00:00(:00(\.0+)?)?(Z|\+00:?00)?$`)

// canonical undoes what saving a table does to a value: 1 becomes 1.0, true becomes TRUE, 1 or yes, and a date
// gains a time. It leaves 007 and 1.10 as they are.
func canonical(value string) string {
	value = logfile.Name(value)
	switch strings.ToLower(value) {
	case "true", "yes", "y":
		return "1"
	case "false", "no", "n":
		return "0"
	}
	if len(value) > len(time.DateOnly) && midnight.MatchString(value) {
		return value[:len(time.DateOnly)]
	}
	if mark := strings.IndexAny(value, ".,"); mark > 0 && (value[mark+1:] == "0" || value[mark+1:] == "00") && allDigits(strings.TrimPrefix(value[:mark], "-")) {
		return value[:mark]
	}
	return value
}

func (f *filter) keeps(cell []byte) bool {
	keep, known := f.seen[string(cell)]
	if !known {
		value := canonical(string(cell))
		keep = (f.wanted == nil || slices.Contains(f.wanted, value)) && !slices.Contains(f.unwanted, value)
		f.note(value, f.wanted)
		f.note(value, f.unwanted)
		if f.kept = f.kept || keep; len(f.seen) < mostRemembered {
			f.seen[string(cell)] = keep
		}
	}
	return keep
}

func (f *filter) note(value string, named []string) {
	if slices.Contains(named, value) {
		f.met[value] = true
	} else if slices.ContainsFunc(named, func(name string) bool { return strings.EqualFold(name, value) }) {
		f.otherCase = max(f.otherCase, value)
	}
}

// slips words the signs that the filter kept other rows than were meant.
func (f *filter) slips() []string {
	var slips []string
	if unmet := slices.DeleteFunc(slices.Concat(f.wanted, f.unwanted), func(value string) bool { return f.met[value] }); len(unmet) > 0 {
		slips = append(slips, fmt.Sprintf("--where: no row has %s in column %s, which holds %s.", logfile.List(unmet, mostListed), logfile.Quote(f.column), f.values()))
	}
	if f.otherCase != "" {
		slips = append(slips, fmt.Sprintf("--where: %s in column %s differs from the value given only in case, and did not match it.",
			logfile.Quote(f.otherCase), logfile.Quote(f.column)))
	}
	return slips
}

func (f *filter) values() string { return logfile.List(slices.Sorted(maps.Keys(f.seen)), 12) }

func (f *filter) explainNone() error {
	return fmt.Errorf("--where: no row is left; column %s holds %s", logfile.Quote(f.column), f.values())
}
