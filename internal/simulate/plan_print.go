package simulate

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

// Print writes the plan for people.
func (p *Plan) Print(w io.Writer) {
	if p.Tie != nil {
		printTie(w, p.Tie)
	}
	if p.Cost != nil {
		p.printCost(w)
	}
	if len(p.Goals) > 0 {
		p.printGoals(w)
	}
	if len(p.Arms) > 0 {
		rows := [][]string{{"Arm", "Closest opponent", "Gap", "Samples", "Share"}}
		for _, arm := range p.Arms {
			rows = append(rows, []string{arm.ID, arm.Opponent, status.Number(arm.Gap), about(arm.Samples), percent(arm.Share)})
		}
		fmt.Fprint(w, "\nThe arms that cost most\n", terminal.Table(rows, 2))
	}
	if p.WithoutControl != nil {
		p.printControl(w)
	}
	if len(p.Epsilons) > 0 {
		p.printEpsilons(w)
	}
	if len(p.Rounds) > 1 {
		p.printRounds(w)
	}
	if !p.Pace.Timed() {
		fmt.Fprintln(w, "\nAdd --traffic and --delay to see how long it takes.")
	}
}

func (p *Plan) printCost(w io.Writer) {
	c := p.Cost
	if c.Undecided > 0 && c.MeanSamples == 0 {
		fmt.Fprintf(w, neverStarts, c.Algorithm)
		return
	}
	fmt.Fprintf(w, "%s, if the guessed means are right (%s, runs: %s)\n", p.Name, c.Algorithm, count(float64(c.Runs)))
	rows := [][]string{
		{"Samples", fmt.Sprintf("%s on average; 9 runs in 10 need at most %s", about(c.MeanServed), about(c.P90Served))},
		{"Rounds", count(c.MeanRounds)},
	}
	if p.Pace.Timed() {
		span := timeSpan(c.MeanDays)
		rows = append(rows, []string{"Time", fmt.Sprintf("%s on average; 9 runs in 10 take at most %s", span(c.MeanDays), span(c.P90Days))})
	}
	if c.Idle >= 0.005 {
		rows = append(rows, []string{"Idle", percent(c.Idle) + " of the time, traffic has no open round to go to"})
	}
	if c.Undecided > 0 {
		rows = append(rows, []string{"Certified", fmt.Sprintf("%s of runs; the others run out of budget, at a median tolerance of %s",
			certified(*c), status.Bound(c.UndecidedTolerance))})
	}
	fmt.Fprint(w, terminal.Table(rows, 2))
}

func (p *Plan) printEpsilons(w io.Writer) {
	rows := [][]string{{"epsilon"}}
	var results []Result
	for _, option := range p.Epsilons {
		rows, results = append(rows, []string{status.Number(option.Epsilon)}), append(results, option.Result)
	}
	p.addCosts(rows, results)
	if p.Cost != nil && p.Cost.MeanServed > 0 {
		rows[0] = append(rows[0], "Saves")
		for i, r := range results {
			if r.Undecided < r.Runs { // Giving up sooner is no saving.
				rows[i+1] = append(rows[i+1], percent(1-r.MeanServed/p.Cost.MeanServed))
			}
		}
	}
	fmt.Fprint(w, "\nWith a larger epsilon\n", terminal.Table(rows, 0))
}

func (p *Plan) printRounds(w io.Writer) {
	rows := [][]string{{"min_size", "growth", "in_flight"}}
	var results []Result
	for _, option := range p.Rounds {
		s := option.Settings
		row := []string{"default", "default", strconv.Itoa(s.InFlight)}
		if s.MinSize > 0 {
			row[0] = status.Count(s.MinSize)
		}
		if s.Growth > 0 {
			row[1] = status.Number(s.Growth)
		}
		rows, results = append(rows, row), append(results, option.Result)
	}
	p.addCosts(rows, results)
	if p.Pace.Limited() {
		rows[0] = append(rows[0], "Idle")
		for i, r := range results {
			rows[i+1] = append(rows[i+1], percent(r.Idle))
		}
	}
	rows[1] = append(rows[1], "as written")
	fmt.Fprint(w, "\nWith other rounds\n", terminal.Table(rows, 0))

	switch i := slices.IndexFunc(p.Rounds, func(o RoundsOption) bool { return o.Soonest }); {
	case i == 0:
		fmt.Fprintln(w, "Soonest: the rounds as written.")
	case i > 0:
		fmt.Fprintf(w, "Soonest: rounds: {%s}\n", settingsText(p.Rounds[i].Settings))
	}
}

func settingsText(s api.Rounds) string {
	if s.MinSize == 0 {
		return fmt.Sprintf("in_flight: %d", s.InFlight)
	}
	return fmt.Sprintf("min_size: %d, in_flight: %d", s.MinSize, s.InFlight)
}

// addCosts adds columns to a heading and a row for each result.
func (p *Plan) addCosts(rows [][]string, results []Result) {
	column := func(heading string, cell func(Result) string) {
		rows[0] = append(rows[0], heading)
		for i, r := range results {
			rows[i+1] = append(rows[i+1], cell(r))
		}
	}
	column("Samples", func(r Result) string { return about(r.MeanServed) })
	column("Rounds", func(r Result) string { return count(r.MeanRounds) })
	if p.Pace.Timed() {
		shortest := math.Inf(1)
		for _, r := range results {
			shortest = min(shortest, r.MeanDays)
		}
		column("Time", func(r Result) string { return timeSpan(shortest)(r.MeanDays) })
	}
	if slices.ContainsFunc(results, func(r Result) bool { return r.Undecided > 0 }) {
		column("Certified", certified)
	}
	if p.bestEffort {
		column("Loss", func(r Result) string { return lossText(r, p.Worth) })
	}
}

// timeSpan writes days in the unit that suits a typical number of them.
func timeSpan(typical float64) func(days float64) string {
	unit, length := "days", 1.0
	switch {
	case typical < 2.0/24:
		unit, length = "minutes", 1.0/24/60
	case typical < 2:
		unit, length = "hours", 1.0/24
	case typical > 6*daysPerMonth:
		unit, length = "months", daysPerMonth
	}
	return func(days float64) string {
		if days/length < 9.95 {
			return fmt.Sprintf("%.1f %s", days/length, unit)
		}
		return status.Number(math.Round(days/length)) + " " + unit
	}
}

// certified rounds down, so that 100% means every run.
func certified(r Result) string { return strconv.Itoa(100*(r.Runs-r.Undecided)/r.Runs) + "%" }

func about(x float64) string { return count(significant(x, 3)) }

func percent(share float64) string { return strconv.Itoa(int(math.Round(100*share))) + "%" }
