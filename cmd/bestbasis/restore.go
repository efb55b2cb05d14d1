package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/internal/settings"
	"github.com/bestbasis/bestbasis/state"
)

func init() { commands = append(commands, newRestoreCommand) }

func newRestoreCommand() *cobra.Command {
	var data string
	command := &cobra.Command{
		Use:     "restore FILE",
		Short:   "Unpack a backup into a new data directory",
		Long:    "Unpack a backup into a data directory that is absent or empty, and prove that it opens. A FILE of - is standard input.",
		Example: "  bestbasis restore bestbasis.tar.gz --data restored\n  bestbasis serve --data restored",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			backup := cmd.InOrStdin()
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return inputError{err}
				}
				defer file.Close()
				backup = file
			}
			data = cmp.Or(data, os.Getenv("BESTBASIS_DATA"), settings.DefaultData)
			if err := state.Restore(data, backup); err != nil {
				return inputError{err}
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "Restored. Start it with: bestbasis serve --data %s\n\n"+
				"An experiment that assigns may have forgotten later allocations, so it will enrol nobody until you supply them:\n"+
				"    bestbasis reconcile NAME FILE.csv\n"+
				"If there were none since the backup, give --none in place of the file.\n", data)
			return err
		},
	}
	command.Flags().StringVar(&data, "data", "", "the `DIR` to fill (default $BESTBASIS_DATA, or "+settings.DefaultData+")")
	return command
}
