package platform

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

// Print writes a status in full, and judges it by the true means.
func (p *Platform) Print(w io.Writer, st *api.Status) {
	terminal.PrintStatus(w, st)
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

// PrintBrief writes the result of a small experiment on click rates, and shows where the samples went.
func (p *Platform) PrintBrief(ctx context.Context, w io.Writer, st *api.Status) {
	const barWidth, comparisons = 24, 20
	if st.State != api.Done || len(st.Warnings) > 0 {
		p.Print(w, st)
		return
	}
	group := func(a api.ArmStatus) int {
		name := p.spec.Arms[p.arms[a.ID]].Group
		return slices.IndexFunc(st.Arms, func(first api.ArmStatus) bool { return p.spec.Arms[p.arms[first.ID]].Group == name })
	}
	arms := slices.SortedStableFunc(slices.Values(st.Arms), func(a, b api.ArmStatus) int {
		return cmp.Or(group(a)-group(b), cmp.Compare(b.Mean, a.Mean))
	})
	most := slices.MaxFunc(arms, func(a, b api.ArmStatus) int { return cmp.Compare(a.Count, b.Count) }).Count
	rows := [][]string{{"", "ad", "clicks", "true", "samples", ""}}
	for _, arm := range arms {
		mark := ""
		if slices.Contains(st.Basis, arm.ID) {
			mark = "*"
		}
		filled := int((barWidth*arm.Count + most - 1) / most)
		rows = append(rows, []string{mark, arm.ID, percent(arm.Mean), percent(p.spec.Simulation.Means[arm.ID]), status.Count(arm.Count),
			strings.Repeat("▇", filled) + strings.Repeat(" ", barWidth-filled)})
	}
	fmt.Fprintf(w, "%s\n%s\n", terminal.Table(rows, 2), strings.Replace(status.Verdict(st.Summary), "chosen set", "set marked *", 1))
	fmt.Fprintf(w, "The proof holds however often you look, and while click rates rise and fall together from round to round.\n")
	fmt.Fprintf(w, "It took %s samples.", status.Count(st.Samples))
	if even, err := p.world.Run(ctx, simulate.EvenSplit, simulate.Options{Runs: comparisons, Seed: p.seed}); err == nil {
		fmt.Fprintf(w, " An even split needs about %s on average.", status.About(int64(even.MeanSamples)))
	}
	fmt.Fprintln(w)
}

func percent(rate float64) string { return fmt.Sprintf("%.1f%%", 100*rate) }
