package main

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/internal/client"
)

func init() { commands = append(commands, newDeleteCommand) }

func newDeleteCommand() *cobra.Command {
	return remote(&cobra.Command{
		Use:     "delete NAME",
		Short:   "Remove an experiment with all its data, and free its name",
		Example: "  bestbasis export spring-ads --output spring-ads.json && bestbasis delete spring-ads",
		Args:    cobra.ExactArgs(1),
	}, func(cmd *cobra.Command, service *client.Client, args []string) error {
		if _, err := service.Call(cmd.Context(), http.MethodDelete, client.Experiment(args[0]), nil, &struct{}{}); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "Deleted %s.\n", args[0])
		return err
	})
}
