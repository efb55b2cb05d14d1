package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bestbasis/bestbasis/internal/settings"
	"github.com/bestbasis/bestbasis/internal/terminal"
	"github.com/bestbasis/bestbasis/pipeline/kafka"
)

const maxPeeked = 10_000

func init() { commands = append(commands, newPeekCommand) }

func newPeekCommand() *cobra.Command {
	var count int
	command := &cobra.Command{
		Use:   "peek [SOURCE...]",
		Short: "Show what the newest events of a source would become",
		Long: `Read the newest records of each SOURCE in the settings, or of them all. For each record, show its partition
and offset, and the observation that it would become, or why it would not.

It takes the settings of serve, needs no service running, and writes nothing.`,
		Example: "  bestbasis peek clicks --config configs/service/sources.yaml",
		RunE: func(cmd *cobra.Command, names []string) error {
			config, err := settings.LoadSources(cmd.Flags(), os.Environ())
			if err != nil {
				return inputError{err}
			}
			cluster, err := config.Cluster()
			if err != nil {
				return inputError{err}
			}
			cluster.Logger = config.Logger(cmd.ErrOrStderr())
			known := config.SourceNames()
			if len(names) == 0 {
				names = known
			}
			if count < 1 || count > maxPeeked {
				return inputError{fmt.Errorf("--count: %d is not between 1 and %d", count, maxPeeked)}
			}
			for _, name := range names {
				if !slices.Contains(known, name) {
					return inputError{fmt.Errorf("there is no source %q; the settings have %q", name, known)}
				}
				lines, err := kafka.Peek(cmd.Context(), cluster, name, count)
				if err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				if len(lines) == 0 {
					lines = []string{"has no records"}
				}
				for _, line := range lines {
					if _, err := fmt.Fprintln(cmd.OutOrStdout(), name, terminal.Safe(line)); err != nil {
						return err
					}
				}
			}
			return nil
		},
	}
	settings.AddFlags(command.Flags())
	// The other flags of serve work too, so that its command line can be copied.
	command.Flags().VisitAll(func(flag *pflag.Flag) { flag.Hidden = flag.Name != "config" && flag.Name != "brokers" })
	command.Flags().IntVarP(&count, "count", "n", 10, "show `N` records of each source")
	return command
}
