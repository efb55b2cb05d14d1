// Command table prints the comparison of docs/samples.md for the specs that it is given.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"math"
	"os"

	"gonum.org/v1/gonum/stat"

	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/internal/status"
)

func main() {
	if len(os.Args) < 2 {
		log.Fatal("usage: table SPEC...")
	}
	var reports []*simulate.Report
	for _, path := range os.Args[1:] {
		report, err := compare(path)
		if err != nil {
			log.Fatal(err)
		}
		reports = append(reports, report)
	}
	printSamples(os.Stdout, reports)
	printRounds(os.Stdout, reports)
}

func compare(path string) (*simulate.Report, error) {
	s, err := specfile.Load(path)
	if err != nil {
		return nil, err
	}
	world, err := simulate.NewWorld(s, 1)
	if err != nil {
		return nil, err
	}
	rivals := world.Rivals()
	return world.Report(context.Background(), rivals[0], rivals, simulate.Options{Runs: 200, Seed: 1})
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
