package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

func init() { commands = append(commands, simulateCommand) }

func simulateCommand() *cobra.Command {
	var flags simulationFlags
	var algorithm string
	var compare bool
	command := &cobra.Command{
		Use:   "simulate SPEC",
		Short: "Run an experiment many times on made-up means, and report its cost and errors",
		Long: "Simulate runs the experiment on all cores against the spec's simulation.means. It reports wrong answers,\n" +
			"samples, rounds, and the floor under any method's samples. The same seed gives the same figures.",
		Example: "  bestbasis simulate configs/partition.yaml\n  bestbasis simulate configs/partition.yaml --compare --runs 50",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			_, world, err := flags.load(cmd, args[0])
			if err != nil {
				return err
			}
			method := cmp.Or(algorithm, world.Method())
			var rivals []string
			if compare {
				if rivals = world.Rivals(); !slices.Contains(rivals, method) {
					rivals = append(rivals, method)
				}
			}
			if err := world.Check(method, flags.options); err != nil {
				return inputError{err}
			}
			return flags.show(cmd, func(options simulate.Options) (printable, error) {
				return world.Report(cmd.Context(), method, rivals, options)
			})
		},
	}
	flags.register(command, 200, "how many times to run the experiment")
	command.Flags().StringVar(&algorithm, "algorithm", "",
		"instead of the spec's: adaptive, exact-expgap, pac-sampleprune, avgpac-recurelim, naive-1, naive-2, split, even-split or clucb")
	command.Flags().BoolVar(&compare, "compare", false, "also run adaptive, an even split, CLUCB and the paper's algorithm for the goal")
	return command
}

// simulationFlags are those that simulate and plan share.
type simulationFlags struct {
	options simulate.Options
	asJSON  bool
}

func (f *simulationFlags) register(command *cobra.Command, runs int, runsHelp string) {
	command.Flags().IntVar(&f.options.Runs, "runs", runs, runsHelp)
	command.Flags().Uint64Var(&f.options.Seed, "seed", 0, "fixes the rewards and the solver's choices (default: the spec's seed, or 1)")
	command.Flags().BoolVar(&f.asJSON, "json", false, "print JSON")
}

func (f *simulationFlags) load(cmd *cobra.Command, path string) (*api.Spec, *simulate.World, error) {
	s, err := readSpecArgument(cmd, path)
	if err != nil {
		return nil, nil, inputError{err}
	}
	if !cmd.Flags().Changed("seed") {
		f.options.Seed = *cmp.Or(s.Seed, new(uint64(1)))
	}
	world, err := simulate.NewWorld(s, f.options.Seed)
	if err != nil {
		return nil, nil, inputError{fmt.Errorf("%s: %w", path, err)}
	}
	return s, world, nil
}

type printable interface{ Print(io.Writer) }

// show does the work under a progress bar, and prints its result.
func (f *simulationFlags) show(cmd *cobra.Command, work func(simulate.Options) (printable, error)) error {
	options := f.options
	progress := terminal.NewProgress(cmd.ErrOrStderr(), "", int64(options.Runs))
	options.Progress = func(label string, done int) {
		if done == 1 {
			progress.Close()
			progress.Describe(label)
		}
		progress.Set(int64(done))
	}
	result, err := work(options)
	progress.Close()
	if err != nil {
		return err
	}
	if f.asJSON {
		return printJSON(cmd.OutOrStdout(), result)
	}
	result.Print(cmd.OutOrStdout())
	return nil
}
