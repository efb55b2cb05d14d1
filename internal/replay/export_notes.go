package replay

import (
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/status"
)

const sumsCode = "total_rows"

// exportNotes says where the log was not read as it stands.
func (l *Log) exportNotes(rows *collector) []api.Warning {
	var notes []api.Warning
	add := func(when bool, code, format string, args ...any) {
		if when {
			notes = append(notes, note(code, format, args...))
		}
	}
	e, v, sums := &rows.export, rows.values, slices.Clone(rows.export.sums)
	for _, row := range rows.held {
		sums = append(sums, row.line)
	}
	add(sums != nil, sumsCode, "Totals and subtotals were left out, so that nothing counts twice: %s. If they are no sums, --keep-sums keeps them.",
		rows.places(sums))
	add(e.suspects != nil, sumsCode, "These lines equal the sum of others, but are labelled like them, and were kept: %s. If they are sums, delete them.",
		rows.places(e.suspects))
	if named := rows.likelySums(); named != nil {
		add(true, sumsCode, "These are named like sums of other rows, and were read as arms: %s.%s", logfile.List(named, mostListed), l.omitAdvice(rows, named))
	}
	add(e.merged != nil, "merged_labels", "Blank cells took the label above them, as in a pivot table, in the columns %s.", logfile.List(e.merged, mostListed))
	add(e.unserved != nil, "not_served", "These arms had no trials and were left out, so the result is about the others only: %s.",
		logfile.List(e.unserved, mostListed))
	add(v.fractions, "fractions", "Column %s holds fractions. They were read as shares of a success, from 0 to 1 for each trial.", logfile.Quote(l.options.Reward))
	if l.options.Trials == "" {
		add(v.capped > 0, "capped", "Values outside the range %v:%v that count as its nearer end: %s. The result is about the capped rewards.",
			v.low, v.high, status.Count(v.capped))
	} else {
		add(v.capped > 0, "capped", "Lines whose successes were outside 0 to their trials, and count as the nearer end: %s. The result is about the capped rewards.",
			status.Count(v.capped))
	}
	return append(notes, l.unreadSums(rows)...)
}

func (c *collector) places(lines []int) string {
	places := make([]string, min(len(lines), mostListed))
	for i := range places {
		places[i] = c.reader.Place(lines[i])
	}
	if len(lines) > mostListed {
		return strings.Join(places, ", ") + " and " + status.Count(int64(len(lines)-mostListed)) + " more"
	}
	return strings.Join(places, ", ")
}

// unreadSums looks for subtotals in a log of totals that was too long to be read as a report. They were counted.
func (l *Log) unreadSums(c *collector) []api.Warning {
	const mostLooked = 4096
	if c.trials == 0 || c.export.whole || c.export.keepSums {
		return nil
	}
	rows := slices.DeleteFunc(slices.Clone(c.sample.Rows[:min(mostLooked, len(c.sample.Rows))]), func(row logfile.SampleRow) bool {
		_, leftOut := slices.BinarySearch(c.export.sums, row.Line)
		return leftOut || !c.wants(row)
	})
	sums := c.findSums(rows).Sums
	first := slices.Index(sums, true)
	if first < 0 {
		return nil
	}
	w := note(sumsCode, "The log has subtotals, as in %s, and is too long for them to be left out, so units count twice.", c.reader.Place(rows[first].Line))
	best, most := -1, 0
	for at, label := range rows[first].Cells {
		score := 0
		for i, row := range rows {
			if row.Cells[at] == label && sums[i] {
				score += 2
			} else if row.Cells[at] == label {
				score--
			}
		}
		if score > most && c.sample.Columns[at] != "" && at != c.sample.Asked[rewardCell] && at != c.sample.Asked[c.trials] {
			best, most = at, score
		}
	}
	if w.Doubt = true; best >= 0 {
		w.Message += " " + l.options.rerun("--where", c.sample.Columns[best]+"!="+rows[first].Cells[best])
	}
	return []api.Warning{w}
}
