package main

import (
	"errors"
	"math"
	"net/http"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, newRaiseCommand) }

func newRaiseCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "raise NAME",
		Short: "Raise an experiment's budget or epsilon, and resume it if it is undecided",
		Long: "Raise an experiment's budget or epsilon, and resume it if it is undecided. Neither can be lowered again.\n" +
			"With no flag, resume one whose certificate a correction undid.",
		Example: "  bestbasis raise spring-ads --budget 8000000",
		Args:    cobra.ExactArgs(1),
	}
	budget := command.Flags().Int64("budget", 0, "allow `N` samples in all")
	epsilon := command.Flags().Float64("epsilon", 0, "accept an answer within `E` of the best")
	return administering(command, func(cmd *cobra.Command, _ []string, body map[string]any) (string, string, error) {
		if math.IsNaN(*epsilon) || math.IsInf(*epsilon, 0) {
			return "", "", errors.New("--epsilon needs a finite number")
		}
		for name, value := range map[string]any{"budget": *budget, "epsilon": *epsilon} {
			if cmd.Flags().Changed(name) {
				body[name] = value
			}
		}
		return http.MethodPatch, "", nil
	})
}
