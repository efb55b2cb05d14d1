package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/allocations"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

func init() { commands = append(commands, newReconcileCommand) }

func newReconcileCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "reconcile NAME {FILE | --none}",
		Short: "After a restore, supply the allocations made since the backup",
		Long: `A restored experiment that assigns enrols nobody until it is told who was assigned since the backup.

FILE is a table with the columns unit and arm, and if you have them stratum and time. It may be one that
"units --csv" wrote, and may list units that the experiment still knows. Give - to read standard input.
A time with no zone is UTC. Outcomes are not read: report those again afterwards.`,
		Example: "  bestbasis reconcile my-trial allocations.csv\n  bestbasis reconcile my-trial --none",
		Args:    cobra.RangeArgs(1, 2),
	}
	none := command.Flags().Bool("none", false, "confirm that nobody was assigned since the backup")
	return administering(command, func(cmd *cobra.Command, args []string, body map[string]any) (method, route string, err error) {
		switch {
		case *none == (len(args) == 2):
			err = errors.New("give either a file of the allocations made since the backup, or --none if there were none")
		case *none:
			body["units"] = []api.Allocation{}
		default:
			body["units"], err = readAllocations(cmd, args[1])
		}
		return http.MethodPost, "/reconcile", err
	})
}

func readAllocations(cmd *cobra.Command, path string) ([]api.Allocation, error) {
	input, err := openInput(cmd, path)
	if err != nil {
		return nil, err
	}
	defer input.Close()
	file, err := io.ReadAll(input)
	if err != nil {
		return nil, err
	}
	units, notes, err := allocations.Read(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for _, note := range notes {
		fmt.Fprintln(cmd.ErrOrStderr(), terminal.Safe(note))
	}
	return units, nil
}
