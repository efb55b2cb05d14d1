// Command table prints the comparisons of docs/samples.md for the specs that it is given. Run it from the project's root.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"os"

	"gonum.org/v1/gonum/stat"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/internal/status"
)

var options = simulate.Options{Runs: 200, Seed: 1}

func main() {
	split := flag.Bool("split", false, "compare a split with exact requests")
	usual := flag.Bool("usual", false, "compare with the tests in common use")
	budget := flag.Int("budget", 0, "compare the picks of some methods under a budget, on multiples of so many problems")
	flag.Uint64Var(&options.Seed, "seed", options.Seed, "fixes the runs")
	if flag.Parse(); flag.NArg() == 0 {
		log.Fatal("usage: table [-split | -usual] SPEC... | table -budget RUNS METHOD...")
	}
	if *budget > 0 {
		if err := printBudgets(os.Stdout, flag.Args(), *budget, options.Seed); err != nil {
			log.Fatal(err)
		}
		return
	}
	if *usual {
		if err := printUsual(os.Stdout, flag.Args()); err != nil {
			log.Fatal(err)
		}
		return
	}
	if *split {
		if err := errors.Join(printSplitSamples(os.Stdout, flag.Args()), printSplitTimes(os.Stdout)); err != nil {
			log.Fatal(err)
		}
		return
	}
	var reports []*simulate.Report
	for _, path := range flag.Args() {
		report, err := compare(path)
		if err != nil {
			log.Fatal(err)
		}
		reports = append(reports, report)
	}
	printSamples(os.Stdout, reports)
	printRounds(os.Stdout, reports)
}

func load(path string) (*api.Spec, *simulate.World, error) {
	s, err := specfile.Load(path)
	if err != nil {
		return nil, nil, err
	}
	world, err := simulate.NewWorld(s, 1)
	return s, world, err
}

func compare(path string) (*simulate.Report, error) {
	_, world, err := load(path)
	if err != nil {
		return nil, err
	}
	rivals := world.Rivals()
	return world.Report(context.Background(), rivals[0], rivals, options)
}

func printSamples(w io.Writer, reports []*simulate.Report) {
	fmt.Fprintln(w, "| Instance | Arms | Rank | Goal | Floor | `adaptive` | Even split | CLUCB | Paper |")
	fmt.Fprintln(w, "|---|--:|--:|---|--:|--:|--:|--:|--:|")
	var floors []float64
	var ratios [4][]float64
	for _, r := range reports {
		floor := ""
		if r.Floor != nil {
			floor, floors = count(*r.Floor), append(floors, *r.Floor/r.MeanSamples)
		}
		fmt.Fprintf(w, "| %s | %d | %d | %s | %s |", r.Name, r.Arms, r.Rank, r.Goal, floor)
		for i := range ratios {
			fmt.Fprintf(w, " %s |", count(r.Compare[i].MeanSamples))
			ratios[i] = append(ratios[i], r.Compare[i].MeanSamples/r.MeanSamples)
		}
		fmt.Fprintln(w)
	}
	fmt.Fprintf(w, "| **Ratio to `adaptive`, geometric mean** | | | | **%.2f** |", stat.GeometricMean(floors, nil))
	for _, column := range ratios {
		fmt.Fprintf(w, " **%.1f** |", stat.GeometricMean(column, nil))
	}
	fmt.Fprint(w, "\n\n")
}

func printRounds(w io.Writer, reports []*simulate.Report) {
	fmt.Fprintln(w, "| Instance | `adaptive` | Even split | CLUCB | Paper |")
	fmt.Fprintln(w, "|---|--:|--:|--:|--:|")
	var wrong, runs [4]int
	for _, r := range reports {
		fmt.Fprintf(w, "| %s |", r.Name)
		for i := range wrong {
			fmt.Fprintf(w, " %s |", count(r.Compare[i].MeanRounds))
			wrong[i], runs[i] = wrong[i]+r.Compare[i].Wrong, runs[i]+r.Compare[i].Runs
		}
		fmt.Fprintln(w)
	}
	fmt.Fprint(w, "| **Wrong answers** |")
	for i := range wrong {
		fmt.Fprintf(w, " **%d of %s** |", wrong[i], count(float64(runs[i])))
	}
	fmt.Fprintln(w)
}

func count(x float64) string { return status.Count(int64(math.Round(x))) }
