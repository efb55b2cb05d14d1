package simulate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/terminal"
	"github.com/bestbasis/bestbasis/solver"
)

// Report is the result of one method, with what is needed to judge it.
type Report struct {
	Name    string  `json:"name"`
	Arms    int     `json:"arms"`
	Rank    int     `json:"rank"`
	Goal    string  `json:"goal"`
	Epsilon float64 `json:"epsilon,omitempty"`
	Delta   float64 `json:"delta"`
	Seed    uint64  `json:"seed"`
	Result
	// Worth is the sum of the best set's means. It is set under a budget, if no reward is negative.
	Worth float64 `json:"worth,omitempty"`
	// Floor is nil where the bound does not apply.
	Floor *float64 `json:"floor"`
	// Tie names two arms that keep an exact goal from ever being met.
	Tie []string `json:"tie,omitempty"`
	// Compare has every method of a comparison, this one included.
	Compare []Result `json:"compare,omitempty"`
}

// Report runs method, or if there are rivals, each of those, which must include it.
func (t *truth) Report(ctx context.Context, method string, rivals []string, options Options) (*Report, error) {
	s := t.spec
	report := &Report{
		Name: s.Name, Arms: len(s.Arms), Rank: len(t.best), Goal: s.Goal, Epsilon: s.Epsilon, Delta: s.Delta,
		Seed: options.Seed, Tie: t.Tie(), Worth: t.Worth(),
	}
	if floor := math.Round(t.Floor()); floor > 0 {
		report.Floor = &floor
	}
	if len(rivals) == 0 {
		var err error
		report.Result, err = t.Run(ctx, method, options)
		return report, err
	}
	for _, rival := range rivals {
		result, err := t.Run(ctx, rival, options)
		if refusal, ok := errors.AsType[*solver.ConfigError](err); ok && refusal.Field == "epsilon" {
			// Its first round is too large to count, which is a finding and no reason to drop the comparison.
			result = Result{Algorithm: rival, Runs: options.Runs, Undecided: options.Runs}
		} else if err != nil {
			return nil, err
		}
		if report.Compare = append(report.Compare, result); rival == method {
			report.Result = result
		}
	}
	return report, nil
}

// Print writes the report for people.
func (r *Report) Print(w io.Writer) {
	goal := r.Goal
	if r.Epsilon > 0 {
		goal += " within " + status.Number(r.Epsilon)
	}
	fmt.Fprintf(w, "%s: %d of %s arms, %s, delta %v, seed %d\n\n", r.Name, r.Rank, status.Count(int64(r.Arms)), goal, r.Delta, r.Seed)

	results := r.Compare
	if results == nil {
		results = []Result{r.Result}
	}
	if solver.Goal(r.Goal) == solver.BestEffort {
		r.printPicks(w, results)
		return
	}
	rows := [][]string{{"Method", "Runs", "Wrong", "Undecided", "Mean samples", "Median", "90th pct", "Rounds"}}
	for _, m := range results {
		row := []string{
			m.Algorithm, count(float64(m.Runs)), count(float64(m.Wrong)), count(float64(m.Undecided)),
			count(m.MeanSamples), count(m.MedianSamples), count(m.P90Samples), count(m.MeanRounds),
		}
		switch first := results[0]; {
		case m.Undecided > 0:
			row = append(row, "cut short")
		case len(results) > 1 && first.Undecided == 0 && first.MeanSamples > 0:
			row = append(row, fmt.Sprintf("%.1fx", m.MeanSamples/first.MeanSamples))
		}
		rows = append(rows, row)
	}
	fmt.Fprintln(w, terminal.Table(rows, 1))

	if r.MeanServed > r.MeanSamples+0.5 {
		fmt.Fprintf(w, "Rounds still in flight at the end start up to %s more units.\n", count(r.MeanServed-r.MeanSamples))
	}
	for _, m := range results {
		switch {
		case m.Undecided == 0:
		case m.MeanSamples == 0:
			fmt.Fprintf(w, neverStarts, m.Algorithm)
		default:
			fmt.Fprintf(w, "%s needs more than shown: its undecided runs ran out of samples at a median tolerance of %s.\n",
				m.Algorithm, status.Bound(m.UndecidedTolerance))
		}
	}
	switch {
	case r.Tie != nil:
		printTie(w, r.Tie)
	case r.Floor == nil:
		fmt.Fprintln(w, "No floor: it needs two-valued rewards, steady means, rival arms, and an exact or pac goal.")
	case solver.Goal(r.Goal) == solver.Exact:
		fmt.Fprintf(w, "Floor: %s samples. No method with this guarantee needs fewer on average.\n", count(*r.Floor))
	default:
		fmt.Fprintf(w, "Floor: %s samples to certify the best set. Another set within epsilon may cost less.\n", count(*r.Floor))
	}
}

const neverStarts = "%s never starts: its first round alone needs more samples than are allowed.\n"

func printTie(w io.Writer, tie []string) {
	fmt.Fprintf(w, "Arms %s and %s are tied, so the exact goal never ends. Set an epsilon, or a budget to stop at.\n",
		terminal.Safe(tie[0]), terminal.Safe(tie[1]))
}

func count(x float64) string {
	if x > 1e18 { // A floor can pass what an int64 holds.
		return status.Number(x)
	}
	return status.Count(int64(math.Round(x)))
}
