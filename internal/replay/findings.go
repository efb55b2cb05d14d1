package replay

import (
	"fmt"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/dates"
	"github.com/bestbasis/bestbasis/internal/replay/notice"
)

// mostGroups is the most values of a column for which a message offers an answer in each.
const mostGroups = 50

// word gives a finding's cause, what it does to the result, and the command that mends it.
func (l *Log) word(f notice.Finding) api.Warning {
	o, column := &l.options, "column "+logfile.Quote(f.Column)
	shares := fmt.Sprintf("%s has from %.0f%% to %.0f%% of the units that it shares with %s",
		logfile.Quote(l.arms[f.Contest.Chosen].id), 100*f.Least, 100*f.Most, logfile.Quote(l.arms[f.Contest.Rival].id))
	var code, cause, remedy string
	var flags []string
	switch f.Kind {
	case notice.SharesByTime:
		code, cause = "shares_changed", fmt.Sprintf("The arms' shares change along %s, as in a ramp-up: %s.", column, shares)
		remedy, flags = "Compare them only within periods.", timeFlags(f)
	case notice.SharesByOrder:
		code, cause = "shares_changed", fmt.Sprintf("The arms' shares change from the first rows to the last, and so do the rewards: %s.", shares)
		remedy = "Export the log with each row's time, and name that column with --time."
	case notice.SharesByFile:
		code, cause = "shares_changed", fmt.Sprintf("The arms' shares differ from file to file, and so do the rewards: %s.", shares)
		remedy = "Export the log with each row's time, and name that column with --time. Or replay the files one at a time."
	case notice.SharesByValue:
		code, cause = "confounded", fmt.Sprintf("The arms' shares differ by %s, and so do the rewards: %s.", column, shares)
		remedy = "Unless the arm itself changes that column, compare like with like."
		switch {
		case f.Values > mostGroups:
			remedy = "Unless the arm itself changes that column, log the chance that each row's arm had, and name it with --propensity."
		case o.Group == "" && o.Spec == nil && o.Split == "" && !slices.Contains(f.Blanks, ""):
			flags = []string{"--group", f.Column}
		default:
			flags = []string{"--where", f.Column + "=" + f.Common}
		}
	case notice.Repeats:
		code, cause = "repeated_units", fmt.Sprintf("The ids in %s repeat and keep their arm, so the rows are not independent units.", column)
	case notice.Events:
		code, cause = "repeated_units", fmt.Sprintf("The ids in %s have a row for each event, so the means are shares of events and not of units.", column)
	case notice.Crossovers:
		code, cause = "repeated_units", fmt.Sprintf("The ids in %s repeat, and some are in more than one arm.", column)
	case notice.Copies:
		code, cause = "repeated_units", fmt.Sprintf("Rows that share a time in %s share their arm too, as when exports overlap.", column)
	case notice.Propensity:
		code, cause = "propensity", fmt.Sprintf("The arms were drawn with chances that vary, and %s seems to hold them.", column)
		remedy, flags = "Weigh each row by its chance.", []string{"--propensity", f.Column}
		if f.Form != "" {
			remedy, flags = "It has their "+f.Form+". Export it as plain probabilities, and name it with --propensity.", nil
		}
	case notice.RunningTotals:
		code, cause = "running_totals", "The lines only grow, as running totals do, so each unit is counted again in every later line."
		remedy, flags = "Count it once.", []string{"--cumulative"}
		for _, name := range f.Series {
			flags = append(flags, "--series", name)
		}
		if f.Column != "" {
			flags = append(flags, timeFlags(f)...)
		}
	case notice.Dispersion:
		code, cause = dispersionCode, fmt.Sprintf("Lines of the same time vary %s times as much as binomial counts would, so their units may not be independent.", roughly(f.Excess))
		remedy = "Replay a log with a row for each unit."
	}
	if code == "repeated_units" {
		remedy, flags = "Count each unit once.", []string{"--unit", f.Column}
		if !o.Cap && !o.anyReward() && !l.twoValued() {
			remedy, flags = "Count each unit once, with the sum of its rewards, capped to the range.", append(flags, "--cap")
		}
	}
	if len(f.Blanks) > 0 && flags != nil && f.Kind != notice.SharesByValue {
		remedy += " Rows where that column is blank must be left out."
		for _, blank := range f.Blanks {
			flags = append(flags, "--where", f.Column+"!="+blank)
		}
	}
	effect := "That could have made this result."
	if f.Unsure {
		effect = "That is harmless if the column is an outcome, and if not it could have made this result."
	} else if !f.Matters {
		effect = "That seems too slight to undo this result, but the guarantee does not cover it."
	}
	switch {
	case flags != nil && f.Column == "" && f.Kind != notice.RunningTotals:
		remedy += " Give the column a name in the header, and then " + flags[0] + " that name."
	case flags != nil:
		remedy += " " + o.rerun(flags...)
	}
	return api.Warning{Code: code, Message: cause + " " + effect + " " + remedy, Doubt: f.Matters}
}

func timeFlags(f notice.Finding) []string {
	flags := []string{"--time", f.Column}
	switch {
	case f.Ambiguous && f.MonthFirst:
		return append(flags, "--dates", string(dates.MonthFirst))
	case f.Ambiguous:
		return append(flags, "--dates", string(dates.DayFirst))
	}
	return flags
}
