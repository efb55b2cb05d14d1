package main

import (
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

func init() { commands = append(commands, newStopCommand) }

func newStopCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "stop NAME",
		Short:   "End an experiment now, and keep what it has certified",
		Example: "  bestbasis stop spring-ads",
		Args:    cobra.ExactArgs(1),
	}
	show := jsonFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		var st api.Status
		if _, err := service.Call(cmd.Context(), http.MethodPost, client.Experiment(args[0])+"/stop", nil, &st); err != nil {
			return err
		}
		return show(st, func(out io.Writer) { terminal.PrintStatus(out, &st) })
	})
}
