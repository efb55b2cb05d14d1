package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/solver"
)

func init() { commands = append(commands, planCommand) }

func planCommand() *cobra.Command {
	var flags simulationFlags
	var traffic []string
	var delay string
	command := &cobra.Command{
		Use:   "plan SPEC",
		Short: "Estimate an experiment's samples and duration from guessed means",
		Long: "Plan simulates the experiment on the guesses in simulation.means. It says how many samples and rounds it needs\n" +
			"and how long that takes, which arms make it expensive, what a larger epsilon would save, and which\n" +
			"rounds settings finish soonest.",
		Example: "  bestbasis plan configs/partition.yaml --traffic 200000 --delay 1h\n" +
			"  bestbasis plan trial.yaml --traffic mild=40/month --traffic severe=15/month --delay 90d",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			s, world, err := flags.load(cmd, args[0])
			if err != nil {
				return err
			}
			if flags.options.Pace, err = readPace(s, traffic, delay); err != nil {
				return inputError{err}
			}
			if !cmd.Flags().Changed("runs") {
				flags.options.Runs = min(100, max(2, 4000/len(s.Arms)))
				if s.Goal == string(solver.BestEffort) { // A loss varies more than a cost does.
					flags.options.Runs *= 4
				}
			}
			if err := world.Check(world.Method(), flags.options); err != nil {
				return inputError{err}
			}
			return flags.show(cmd, func(options simulate.Options) (printable, error) { return world.Plan(cmd.Context(), options) })
		},
	}
	flags.register(command, 0, "runs of each variant (default 100, and fewer above 40 arms; four times that for best-effort)")
	command.Flags().StringArrayVar(&traffic, "traffic", nil,
		"units a day, or a `rate` such as 40/month; repeat as GROUP=RATE for groups with traffic of their own")
	command.Flags().StringVar(&delay, "delay", "",
		"the `duration` from a unit's start to its outcome, such as 1h or 90d (default: attribution's window and grace)")
	return command
}

func readPace(s *api.Spec, traffic []string, delay string) (simulate.Pace, error) {
	var pace simulate.Pace
	for _, text := range traffic {
		if err := pace.AddTraffic(text); err != nil {
			return pace, fmt.Errorf("--traffic %q: %w", text, err)
		}
	}
	var wait api.Duration
	if s.Attribution != nil {
		wait = s.Attribution.Window + s.Attribution.Grace
	}
	if delay != "" {
		if err := wait.UnmarshalText([]byte(delay)); err != nil {
			return pace, fmt.Errorf("--delay: %w", err)
		}
	}
	pace.Delay = time.Duration(wait).Hours() / 24
	return pace, nil
}
