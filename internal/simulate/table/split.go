package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
)

func printSplitSamples(w io.Writer, paths []string) error {
	fmt.Fprintln(w, "| Instance | Exact requests | Split | Ratio |")
	fmt.Fprintln(w, "|---|--:|--:|--:|")
	var ratios []float64
	for _, path := range paths {
		_, world, err := load(path)
		if err != nil {
			return err
		}
		r, err := world.Report(context.Background(), api.Split, []string{world.Method(), api.Split}, options)
		if err != nil {
			return err
		}
		exact := r.Compare[0].MeanSamples
		ratios = append(ratios, r.MeanSamples/exact)
		fmt.Fprintf(w, "| %s | %s | %s | %.2f |\n", r.Name, count(exact), count(r.MeanSamples), r.MeanSamples/exact)
	}
	fmt.Fprintf(w, "| **Geometric mean** | | | **%.2f** |\n\n", stat.GeometricMean(ratios, nil))
	return nil
}

// timedCases are the examples of the guides, with delays in days.
var timedCases = []struct {
	path, traffic string
	delay         float64
}{
	{"configs/clickstream.yaml", "banner=10000 feed=10000", 65.0 / 1440},
	{"configs/clickstream.yaml", "banner=100000 feed=100000", 65.0 / 1440},
	{"configs/clickstream.yaml", "banner=1000000 feed=1000000", 65.0 / 1440},
	{"configs/trial.yaml", "mild=40/month severe=25/month", 120},
}

func printSplitTimes(w io.Writer) error {
	fmt.Fprintln(w, "| Spec | Traffic | Days with the best rounds | Days with a split | Ratio | Ratio of units |")
	fmt.Fprintln(w, "|---|---|--:|--:|--:|--:|")
	for _, c := range timedCases {
		timed := options
		timed.Pace.Delay = c.delay
		for rate := range strings.FieldsSeq(c.traffic) {
			if err := timed.Pace.AddTraffic(rate); err != nil {
				return err
			}
		}
		s, world, err := load(c.path)
		if err != nil {
			return err
		}
		s.Sampling, s.Rounds = api.Active, api.Rounds{}
		plan, err := world.Plan(context.Background(), timed)
		if err != nil {
			return err
		}
		best := plan.Rounds[slices.IndexFunc(plan.Rounds, func(o simulate.RoundsOption) bool { return o.Soonest })]
		split, err := world.Run(context.Background(), api.Split, timed)
		if err != nil {
			return err
		}
		fmt.Fprintf(w, "| %s | `%s` | %.4g | %.4g | %.2f | %.2f |\n",
			s.Name, c.traffic, best.MeanDays, split.MeanDays, split.MeanDays/best.MeanDays, split.MeanServed/best.MeanServed)
	}
	return nil
}
