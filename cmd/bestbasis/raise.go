package main

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/terminal"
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
	show := jsonFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		change := map[string]any{}
		for name, value := range map[string]any{"budget": *budget, "epsilon": *epsilon} {
			if cmd.Flags().Changed(name) {
				change[name] = value
			}
		}
		body, err := json.Marshal(change)
		if err != nil {
			return inputError{errors.New("--epsilon needs a finite number")}
		}
		var st api.Status
		if _, err := service.Call(cmd.Context(), http.MethodPatch, client.Experiment(args[0]), body, &st); err != nil {
			return err
		}
		return show(st, func(out io.Writer) { terminal.PrintStatus(out, &st) })
	})
}
