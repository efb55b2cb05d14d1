package platform

import (
	"context"
	"fmt"
	"io"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/story"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

// Print writes a status in full, and judges it by the true means.
func (p *Platform) Print(w io.Writer, st *api.Status) {
	told := story.Tell(st, story.Options{})
	if told.Remedy.Command != "" { // No service is left to raise it on.
		told.Remedy = story.Message{Text: "The spec's budget has run out."}
	}
	terminal.Print(w, told)
	if st.State == api.Done {
		fmt.Fprintf(w, "\n%s\n", p.judgement(st))
	}
}

func (p *Platform) judgement(st *api.Status) string {
	if p.Right(st.Basis) {
		return "By the true means, which the solver never saw, the answer is right."
	}
	return "By the true means, which the solver never saw, the answer is WRONG."
}

// PrintBrief writes the result of a small experiment on click rates, with the true rates in place of the details.
func (p *Platform) PrintBrief(ctx context.Context, w io.Writer, st *api.Status) {
	const comparisons = 20
	if st.State != api.Done || len(st.Warnings) > 0 {
		p.Print(w, st)
		return
	}
	told := story.Tell(st, story.Options{Metric: "a click rate"})
	told.Details, told.Guarantee = nil, ""
	terminal.Print(w, told, story.Column{Heading: "true", Cell: func(arm story.Arm) string {
		return fmt.Sprintf("%.1f%%", 100*p.spec.Simulation.Means[arm.ID])
	}})
	fmt.Fprintf(w, "\nThe proof holds however often you look, and while click rates rise and fall together from round to round.\n")
	fmt.Fprintf(w, "It took %s samples.", status.Count(st.Samples))
	if even, err := p.world.Run(ctx, simulate.EvenSplit, simulate.Options{Runs: comparisons, Seed: p.seed}); err == nil {
		fmt.Fprintf(w, " An even split needs about %s on average.", status.About(int64(even.MeanSamples)))
	}
	fmt.Fprintln(w)
}
