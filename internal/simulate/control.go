package simulate

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/terminal"
	"github.com/bestbasis/bestbasis/matroid"
)

// keepsControls reports whether there are controls, and basis holds them all.
func (t *truth) keepsControls(basis []int) bool {
	controls := t.spec.Controls()
	return controls != nil && !slices.ContainsFunc(controls, func(c int) bool { return !slices.Contains(basis, c) })
}

// dropsBetterControl reports whether basis has an arm in the place of a control that is better.
func (t *truth) dropsBetterControl(basis []int) bool {
	controls := t.spec.Controls()
	if controls == nil {
		return false
	}
	for _, block := range matroid.Swaps(t.matroid, basis) {
		for _, c := range block.Outside {
			worse := func(f int) bool { return t.lead(swap{c, f}) > tie && !slices.Contains(controls, f) }
			if slices.Contains(controls, c) && slices.ContainsFunc(block.Inside, worse) {
				return true
			}
		}
	}
	return false
}

// withoutControl is the cost of the spec if it named no control. It is nil if it names none.
func (t *truth) withoutControl(ctx context.Context, options Options) (*Result, error) {
	if t.spec.Control == nil {
		return nil, nil
	}
	cost, err := t.variant(func(s *api.Spec) { s.Control = nil }).run(ctx, "without the control", t.Method(), options)
	return &cost, err
}

func (p *Plan) printControl(w io.Writer) {
	rows := [][]string{{"control"}, {"as written"}, {"none"}}
	p.addCosts(rows, []Result{*p.Cost, *p.WithoutControl})
	fmt.Fprint(w, "\nWhat naming the control costs\n", terminal.Table(rows, 1))
	fmt.Fprintf(w, "The answer is to keep what you have in %s of runs.\n", percent(float64(p.Cost.Kept)/float64(p.Cost.Runs)))
}
