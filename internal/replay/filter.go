package replay

import (
	"fmt"
	"maps"
	"slices"
	"strings"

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
			i, filters = len(filters), append(filters, &filter{column: column, seen: map[string]bool{}})
		}
		if f := filters[i]; negated {
			f.unwanted = append(f.unwanted, canonical(value))
		} else {
			f.wanted = append(f.wanted, canonical(value))
		}
	}
	return filters, nil
}

// canonical undoes what saving a table does to a value: 1 becomes 1.0, and true becomes TRUE, 1 or yes.
// It leaves 007 and 1.10 as they are.
func canonical(value string) string {
	value = logfile.Name(value)
	switch strings.ToLower(value) {
	case "true", "yes", "y":
		return "1"
	case "false", "no", "n":
		return "0"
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
		if f.kept = f.kept || keep; len(f.seen) < mostRemembered {
			f.seen[string(cell)] = keep
		}
	}
	return keep
}

func (f *filter) explainNone() error {
	return fmt.Errorf("--where: no row is left; column %s holds %s", logfile.Quote(f.column), logfile.List(slices.Sorted(maps.Keys(f.seen)), 12))
}
